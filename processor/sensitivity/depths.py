from dualwave.processor.sensitivity.donaldson import Sight  # noqa  # SHIM
from dualwave.processor.sensitivity.donaldson import true_over_computed  # noqa  # SHIM
from dualwave.processor.sensitivity.donaldson import true_over_computed_apparent  # noqa  # SHIM
