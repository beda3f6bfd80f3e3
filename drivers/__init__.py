"""One outside format or protocol a file."""

from dualwave.drivers.ancillary.watch import load_ancillary
from dualwave.drivers.products.cfradial import read_archive
from dualwave.drivers.products.messages import Ray
from dualwave.drivers.products.subscriber import Subscriber
from dualwave.drivers.radar.iwrf import IwrfEncoder
from dualwave.drivers.settings_file import load_settings

__all__ = ["IwrfEncoder", "Ray", "Subscriber", "load_ancillary", "load_settings", "read_archive"]
