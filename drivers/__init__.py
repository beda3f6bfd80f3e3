"""Input and output: files, sockets and other instruments, with a module for each format."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dualwave.drivers.ancillary.watch import load_ancillary
    from dualwave.drivers.archive.reader import read_archive
    from dualwave.drivers.iq.iwrf import IwrfEncoder
    from dualwave.drivers.messaging.messages import Ray
    from dualwave.drivers.messaging.subscriber import Subscriber
    from dualwave.drivers.settings_file import load_settings

__all__ = ["IwrfEncoder", "Ray", "Subscriber", "load_ancillary", "load_settings", "read_archive"]

_MODULES = {
    "IwrfEncoder": "iq.iwrf",
    "Ray": "messaging.messages",
    "Subscriber": "messaging.subscriber",
    "load_ancillary": "ancillary.watch",
    "load_settings": "settings_file",
    "read_archive": "archive.reader",
}


def __getattr__(name: str) -> object:
    """Imports each driver at its first use, so that a command starts without the others."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
