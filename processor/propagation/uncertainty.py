from dualwave.processor.propagation.atmosphere import humidity_error  # noqa  # SHIM
from dualwave.processor.propagation.atmosphere import temperature_error_k  # noqa  # SHIM
from dualwave.processor.propagation.permittivity import kappa_error  # noqa  # SHIM
