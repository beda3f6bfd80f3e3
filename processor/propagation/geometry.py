from dualwave.processor.geometry import EFFECTIVE_RADIUS_M  # noqa  # SHIM
from dualwave.processor.geometry import height_m  # noqa  # SHIM
from dualwave.processor.geometry import directions  # noqa  # SHIM
from dualwave.processor.geometry import near_field_m  # noqa  # SHIM
