"""The signal processor: arrays in, arrays out, with no file, socket, thread or clock.

Start at `Pipeline`. Its module, pipeline.py, lists every step from pulses to rays.
"""

from dualwave.processor.attenuation.contours import contour_crossings
from dualwave.processor.attenuation.eccles_mueller import accumulate_cube
from dualwave.processor.attenuation.uncertainty import (
    attenuation_error,
    degrees_of_freedom,
    detection_limit,
    false_alarm_rate,
)
from dualwave.processor.blocks import Pulses, Rays
from dualwave.processor.errors import InputError
from dualwave.processor.fields import FIELDS, Flag
from dualwave.processor.pipeline import Pipeline
from dualwave.processor.propagation.ancillary import Ancillary, RadiometerPaths
from dualwave.processor.propagation.atmosphere import Sounding
from dualwave.processor.radar import Gates, Radar, Scan, Site
from dualwave.processor.settings import Settings

__all__ = [
    "FIELDS",
    "Ancillary",
    "Flag",
    "Gates",
    "InputError",
    "Pipeline",
    "Pulses",
    "Radar",
    "RadiometerPaths",
    "Rays",
    "Scan",
    "Settings",
    "Site",
    "Sounding",
    "accumulate_cube",
    "attenuation_error",
    "contour_crossings",
    "degrees_of_freedom",
    "detection_limit",
    "false_alarm_rate",
]
