"""From `long.source` and `short.source` to connections."""

from collections import Counter
from collections.abc import Mapping

from dualwave.drivers.iq.iwrf import IwrfClient
from dualwave.drivers.iq.source import LiveSource
from dualwave.drivers.iq.zmq_pulses import PulseReceiver
from dualwave.drivers.messaging.auth import source_keys
from dualwave.processor.errors import InputError
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import BandSettings, Settings


def open_sources(
    settings: Settings, counts: Mapping[Band, Counter[str]]
) -> dict[tuple[Band, ...], LiveSource]:
    """One source an address, keyed by the bands that it carries. None has connected yet.

    Each adds to the `counts` of its first band.
    """
    addresses: dict[str, dict[Band, BandSettings]] = {}
    for band in BANDS:
        if address := getattr(settings, band).source:
            addresses.setdefault(address, {})[band] = getattr(settings, band)
    if not addresses:
        raise InputError("no radar to connect to: set long.source and short.source")

    sources: dict[tuple[Band, ...], LiveSource] = {}
    for address, bands in addresses.items():
        band, own = next(iter(bands.items()))
        if address.startswith("iwrf://"):
            if any(each.server_key for each in bands.values()):
                raise InputError(f"{address}: IWRF cannot be encrypted, so remove its server_key")
            sources[tuple(bands)] = IwrfClient(address, bands, counts[band])
        elif not address.startswith("zmq+"):
            raise InputError(
                f"{band}.source = {address!r}: should begin iwrf://, zmq+tcp:// or zmq+ipc://"
            )
        elif len(bands) == 2:
            raise InputError(f"both bands have the source {address}, which can carry only one")
        else:
            sources[band,] = PulseReceiver(
                address, band, own, counts[band], source_keys(band, settings)
            )
    return sources
