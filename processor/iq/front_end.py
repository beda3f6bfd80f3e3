"""One band's front end, from what its source gives to moments, one row a dwell."""

import functools
import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from dualwave.processor.blocks import BandMetadata, Moments, Pulses, uncalibrated_note
from dualwave.processor.errors import WarnOnce
from dualwave.processor.iq.autocorrelation import NOT_FINITE, PAIRS, PULSES
from dualwave.processor.iq.averaging import RayAverager
from dualwave.processor.iq.filters.batch import Cleaner
from dualwave.processor.iq.filters.clutter import FEWEST_PULSES
from dualwave.processor.iq.filters.saturation import Ceiling
from dualwave.processor.iq.integrate import Integrator, Sums
from dualwave.processor.iq.moments import estimate_moments
from dualwave.processor.iq.noise import NoiseTracker
from dualwave.processor.iq.order import PulseOrder
from dualwave.processor.iq.site import SteadySite
from dualwave.processor.radar import Band, Gates, Radar
from dualwave.processor.settings import BandSettings, Settings, SiteSettings
from dualwave.processor.settings.band import clock_offset_ns
from dualwave.processor.timing import DwellGrid, is_clock_jump

log = logging.getLogger(__name__)

Block = TypeVar("Block", Pulses, Moments)

_OVERRIDES = ("frequency_ghz", "noise_dbm", "radar_constant_db", "beam_width_deg", "pulse_width_us")
_WARNINGS = {
    "dropped_not_finite": "leaving out pulses with NaN or infinite samples",
    "dropped_repeated": "leaving out pulses that have come before",
    "dropped_late": "leaving out pulses that come after their dwell has ended",
    "dropped_bad_time": "leaving out pulses whose times their neighbours contradict",
    "clock_steps_back": "time runs backwards; rays keep the order given",
}
_ENOUGH_TO_PAIR = 8  # pulses in a dwell
_EARLY_1970_NS = 10**16  # today's date, in microseconds or any coarser unit, is under this
_LEAST_PRT_S = 1e-6


class Revision(NamedTuple):
    """New settings, for the first dwell that begins at or after `from_ns` by their clock."""

    number: int
    settings: Settings
    from_ns: int


class FrontEnd:
    """Belongs to one thread, but any may set `coming`. `counts` says what became of every pulse."""

    def __init__(self, band: Band, settings: Settings) -> None:
        self.counts: Counter[str] = Counter()
        self.noise_dbm: float | None = None  # as last removed
        self.coming = Revision(0, settings, 0)
        self._band, self._order = band, PulseOrder(self.counts)
        self._noise = NoiseTracker()
        self._warn = WarnOnce(log)
        self._adopt(self.coming)

    def push(self, block: Pulses | Moments, live: bool = False) -> Iterator[Moments]:
        """The dwells that `block` completes. If `live`, a full dwell ends at its last pulse."""
        if isinstance(block, Pulses):
            self.counts["pulses_received"] += len(block)
            if len(block) and 0 <= block.time_ns[-1] < _EARLY_1970_NS:
                self._check_unit_of_time(block)
            for pulses in self._order.push(block, self._chain):
                yield from self._integrate(pulses, live)
            self._warn_of_losses()
        elif self._chain.dwell_s or self._chain.dwell_deg:
            yield from map(self._calibrated, self._averager.push(self._corrected(block)))
        elif len(block):
            yield self._calibrated(self._corrected(block))

    def left_s(self, now_ns: int) -> float:
        """Of the open dwell, which may be one of earlier settings; 0 if dwells are by angle."""
        now_ns += clock_offset_ns(self._settings)
        return DwellGrid.of(self._chain).remaining_s(now_ns) or 0.0

    def close(self) -> Iterator[Moments]:
        """Ends the open dwell with what it has."""
        for pulses in self._order.close(self._chain):
            yield from self._integrate(pulses)
        yield from self._moments(self._integrator.close())
        yield from map(self._calibrated, self._averager.close())
        self._warn_of_losses()

    def _adopt(self, revision: Revision) -> None:
        self._revision, settings = revision.number, revision.settings
        self._chain, self._site = settings.chain, settings.site
        self._settings: BandSettings = getattr(settings, self._band)
        self._clean = settings.clean
        self._stated: Radar | None = None
        self._steady = SteadySite()
        cleaner = Cleaner(settings.clean, Ceiling(self._settings.saturation_dbm))
        self._integrator, self._averager = (
            Integrator(self._chain, cleaner),
            RayAverager(self._chain),
        )

    def _integrate(self, pulses: Pulses, live: bool = False) -> Iterator[Moments]:
        if (coming := self.coming).number != self._revision and len(pulses):
            corrected = self._corrected(pulses)
            starts = self._integrator.cutter.starts(corrected)
            offset_ns = clock_offset_ns(getattr(coming.settings, self._band))
            early_ns = coming.from_ns - offset_ns - pulses.time_ns[starts]
            if len(due := starts[(early_ns <= 0) | is_clock_jump(early_ns)]):
                yield from self._moments(self._integrator.push(corrected[: due[0]]))
                yield from self._moments(self._integrator.close())
                self._adopt(coming)
                pulses = pulses[due[0] :]
        yield from self._moments(self._integrator.push(self._corrected(pulses), live))

    def _corrected(self, block: Block) -> Block:
        if not len(block):
            return block
        if block.radar is not self._stated:  # sources give the same object until it changes
            radar = _overridden(block.radar, self._settings, self._site)
            if isinstance(block, Pulses):
                site = self._steady(radar.site, int(block.time_ns[0]))
                radar = radar if site == radar.site else replace(radar, site=site)
            self._stated, self._radar = block.radar, block.radar if radar == block.radar else radar
        radar = self._radar
        if turn_deg := self._settings.azimuth_offset_deg:
            block = replace(block, azimuth_deg=(block.azimuth_deg + turn_deg) % 360)
        if tilt_deg := self._settings.elevation_offset_deg:
            block = replace(block, elevation_deg=block.elevation_deg + tilt_deg)
        if radar is block.radar and not self._settings.clock_offset_s:
            return block
        time_ns = block.time_ns + clock_offset_ns(self._settings)
        return replace(block, radar=radar, time_ns=time_ns)

    def _moments(self, blocks: Iterable[Sums]) -> Iterator[Moments]:
        for sums in blocks:
            counts = sums.counts.sum(axis=0).tolist()
            self.counts["pulses_used"] += counts[PULSES]
            if counts[NOT_FINITE]:
                self.counts["dropped_not_finite"] += counts[NOT_FINITE]
            if not counts[PAIRS] and counts[PULSES] >= _ENOUGH_TO_PAIR * len(sums.dwells):
                cause = f"{self._band} band: no pulse of a dwell follows the one before it"
                self._warn(f"{cause}, so there is no velocity, and errors may be too small")
            if self._clean.noise:
                noise_mw = self._noise(sums)
            else:
                noise_mw = np.full(len(sums.dwells), sums.radar.noise_mw)
            self.noise_dbm = 10 * math.log10(noise_mw[-1]) if noise_mw[-1] else None
            if 0 in noise_mw.tolist():
                self._warn(f"noise unknown, so none is removed; set {self._band}.noise_dbm")
            if self._clean.clutter:
                self._check_clutter_filter(sums)
            labels = self._assumptions(sums.radar), self._revision
            moments = estimate_moments(sums, noise_mw, self._chain.min_snr_db, *labels)
            if sums.radar.noise_dbm is None and np.isnan(moments.reflectivity[-1]).all():
                cause = "a ray has nothing above its own floor, which is taken for noise"
                self._warn(f"{cause}; if echo fills it, set {self._band}.noise_dbm")
            yield self._calibrated(moments)

    def _check_unit_of_time(self, pulses: Pulses) -> None:
        step_s = float(np.ptp(pulses.time_ns)) / 1e9 / len(pulses)
        if 0 < step_s < max((pulses.radar.prt_s or 0) / 200, _LEAST_PRT_S):
            self._warn(
                f"{self._band} band: the pulses' times hardly move; are they in nanoseconds?"
            )

    def _check_clutter_filter(self, sums: Sums) -> None:
        if sums.scan.mode == "vertical" or np.any(np.abs(sums.dwells["elevation_deg"] - 90) < 5):
            self._warn("clean.clutter is on at the zenith, where it takes still cloud for clutter")
        if sums.counts[:, PULSES].max() < FEWEST_PULSES and len(sums.dwells) > 1:
            self._warn(f"clean.clutter does nothing to dwells of under {FEWEST_PULSES} pulses")

    def _warn_of_losses(self) -> None:
        for cause in self.counts.keys() & _WARNINGS.keys():
            self._warn(f"{self._band} band: {_WARNINGS[cause]}")

    def _assumptions(self, radar: Radar) -> BandMetadata:
        notes = {"independent_samples": "from the lag-1 correlation of the pulses"}
        notes["noise"] = "the calibration's"
        if radar.noise_dbm is None:
            notes["noise"] = f"none; set {self._band}.noise_dbm"
        if self._clean.noise:
            notes["noise"] = f"from echo-free gates, or else recent rays, or else {notes['noise']}"
        if radar.radar_constant_db is None:
            self._warn(f"{self._band} band: calibration {uncalibrated_note(self._band)}")
        return BandMetadata(calibrated=radar.radar_constant_db is not None, remarks=notes)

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
        gates = gates.shifted(shift_m)
    given = {name: value for name in _OVERRIDES if (value := getattr(settings, name)) is not None}
    place = replace(radar.site, **site.model_dump(exclude_none=True))
    return replace(radar, gates=gates, site=place, **given)
