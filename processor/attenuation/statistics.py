from dualwave.processor.attenuation.uncertainty import attenuation_error  # noqa  # SHIM
from dualwave.processor.attenuation.uncertainty import degrees_of_freedom  # noqa  # SHIM
from dualwave.processor.attenuation.uncertainty import detection_limit  # noqa  # SHIM
from dualwave.processor.attenuation.uncertainty import false_alarm_rate  # noqa  # SHIM
