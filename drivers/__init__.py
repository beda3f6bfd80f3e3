"""One outside format or protocol a file."""

from dualwave.drivers.products.cfradial import read_archive
from dualwave.drivers.products.messages import Ray
from dualwave.drivers.products.subscriber import Subscriber

__all__ = ["Ray", "Subscriber", "read_archive"]
