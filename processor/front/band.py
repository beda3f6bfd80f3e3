"""One band's front end, from what its source gives to moments, one row a dwell."""

import functools
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dualwave.processor.blocks import Moments, Pulses
from dualwave.processor.front.averaging import RayAverager
from dualwave.processor.front.integrate import Integrator, Sums
from dualwave.processor.front.moments import estimate_moments
from dualwave.processor.front.sums import NOT_FINITE, PULSES
from dualwave.processor.radar import Band, Gates, Radar
from dualwave.processor.settings import BandSettings, Settings, SiteSettings

log = logging.getLogger(__name__)

_OVERRIDES = ("frequency_ghz", "noise_dbm", "radar_constant_db", "beam_width_deg", "pulse_width_us")


class FrontEnd:
    """Belongs to one thread. `counts` says what became of every pulse."""

    def __init__(self, band: Band, settings: Settings) -> None:
        self.counts: Counter[str] = Counter()
        self._band, self._chain, self._site = band, settings.chain, settings.site
        self._settings: BandSettings = getattr(settings, band)
        self._integrator, self._averager = Integrator(self._chain), RayAverager(self._chain)
        self._warn = functools.cache(log.warning)
        self._latest_ns = np.iinfo(np.int64).min

    def push(self, block: Pulses | Moments) -> Iterator[Moments]:
        """The dwells that `block` completes."""
        radar = _overridden(block.radar, self._settings, self._site)
        if radar != block.radar or self._settings.clock_offset_s:
            time_ns = block.time_ns + round(self._settings.clock_offset_s * 1e9)
            block = replace(block, radar=radar, time_ns=time_ns)
        if isinstance(block, Pulses):
            self.counts["pulses_received"] += len(block)
            yield from self._moments(self._integrator.push(block))
        elif self._chain.dwell_s or self._chain.dwell_deg:
            yield from map(self._calibrated, self._averager.push(block))
        elif len(block):
            yield self._calibrated(block)

    def close(self) -> Iterator[Moments]:
        """Ends the open dwell with what it has."""
        yield from self._moments(self._integrator.close())
        yield from map(self._calibrated, self._averager.close())

    def _moments(self, blocks: Iterable[Sums]) -> Iterator[Moments]:
        for sums in blocks:
            counts = sums.counts.sum(axis=0)
            self.counts["pulses_used"] += int(counts[PULSES])
            if counts[NOT_FINITE]:
                self.counts["dropped_not_finite"] += int(counts[NOT_FINITE])
                self._warn(f"{self._band} band: leaving out pulses with NaN or infinite samples")
            time_ns = sums.dwells["time_ns"]
            if time_ns[0] < self._latest_ns or (time_ns[1:] < time_ns[:-1]).any():
                self._warn(f"{self._band} band: time runs backwards; rays keep the order given")
            self._latest_ns = time_ns[-1]
            moments = estimate_moments(sums, self._chain.min_snr_db)
            yield self._calibrated(replace(moments, notes=self._assumptions(sums.radar)))

    def _assumptions(self, radar: Radar) -> dict[str, str]:
        notes = {"independent_samples": "from the lag-1 correlation of the pulses"}
        if radar.noise_dbm is None:
            notes["noise"] = f"unknown, so none is removed; set {self._band}.noise_dbm"
        if radar.radar_constant_db is None:
            notes["calibration"] = (
                "unknown, so dBZ is offset, but attenuation is not; "
                f"set {self._band}.radar_constant_db"
            )
        for topic in notes.keys() & {"noise", "calibration"}:
            self._warn(f"{self._band} band: {topic} {notes[topic]}")
        return notes

    def _calibrated(self, moments: Moments) -> Moments:
        if not self._settings.calibration_db:
            return moments
        gain = 10 ** (self._settings.calibration_db / 10)
        return replace(moments, reflectivity=moments.reflectivity * gain)


@functools.lru_cache(maxsize=16)
def _overridden(radar: Radar, settings: BandSettings, site: SiteSettings) -> Radar:
    gates = radar.gates
    if settings.gate_spacing_m is not None:
        gates = Gates(gates.first_m, settings.gate_spacing_m, gates.count)
    first_m = gates.first_m if settings.first_gate_m is None else settings.first_gate_m
    if shift_m := first_m + settings.range_offset_m - gates.first_m:
        uneven_m = gates.uneven_m and tuple(range_m + shift_m for range_m in gates.uneven_m)
        gates = replace(gates, first_m=gates.first_m + shift_m, uneven_m=uneven_m)
    given = {name: value for name in _OVERRIDES if (value := getattr(settings, name)) is not None}
    place = replace(radar.site, **site.model_dump(exclude_none=True))
    return replace(radar, gates=gates, site=place, **given)
