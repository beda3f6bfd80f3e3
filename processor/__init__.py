"""The signal processor: arrays in, arrays out, with no file, socket, thread or clock."""

from dualwave.processor.blocks import Pulses, Rays
from dualwave.processor.errors import InputError
from dualwave.processor.radar import Gates, Radar, Scan, Site
from dualwave.processor.settings import Settings

__all__ = ["Gates", "InputError", "Pulses", "Radar", "Rays", "Scan", "Settings", "Site"]
