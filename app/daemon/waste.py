"""Notices pulses that keep coming and give nothing, although no band is silent."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from dualwave.processor.matching.pairing import Pairer
from dualwave.processor.radar import BANDS, Band

_RADARS_CAUSES = ("repeated", "late", "bad_time", "not_finite")
_FEWEST_PULSES = 100
_MOST_DROPPED = 0.6  # a link that doubles every pulse loses nothing, and drops half
_FEWEST_DWELLS = 5  # a reload or a clock step leaves one or two without a partner


class Waste:
    """It counts from the last pulse used and the last pair, so dwells of any length are alike."""

    def __init__(self, pairer: Pairer) -> None:
        self._pairer, self._pairs = pairer, 0
        self._unpaired: Counter[Band] = Counter()
        self._last_used: dict[Band, Mapping[str, Any]] = {}

    def problems(self, bands: Mapping[Band, Mapping[str, Any]]) -> dict[str, str]:
        """By topic, from each band's part of the latest status."""
        found = {
            f"the {name} band's stream": f"the {name} band's pulses are being dropped as {cause}"
            for name, band in bands.items()
            if (cause := self._ruin(name, band))
        }
        if self._apart(any(band["state"] == "silent" for band in bands.values())):
            found["the pairing"] = "both bands give dwells, but none pair; compare their times"
        return found

    def _ruin(self, name: Band, band: Mapping[str, Any]) -> str | None:
        """The commonest cause, if most pulses have been dropped since one was last used."""
        then = self._last_used.setdefault(name, band)
        if band["pulses_used"] > then["pulses_used"]:
            self._last_used[name] = then = band
        dropped = {c: band["pulses_dropped"][c] - then["pulses_dropped"][c] for c in _RADARS_CAUSES}
        received = band["pulses_received"] - then["pulses_received"]
        ruined = sum(dropped.values()) >= max(_FEWEST_PULSES, _MOST_DROPPED * received)
        return max(dropped, key=dropped.__getitem__) if ruined else None

    def _apart(self, one_is_silent: bool) -> bool:
        unpaired = self._pairer.unpaired
        pairs = self._pairer.given["long"] - unpaired["long"]
        if pairs > self._pairs or one_is_silent:
            self._pairs, self._unpaired = pairs, unpaired.copy()
        return all(unpaired[band] - self._unpaired[band] >= _FEWEST_DWELLS for band in BANDS)
