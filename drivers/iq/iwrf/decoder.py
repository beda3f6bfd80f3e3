"""Turns one radar's packets into `Pulses`, a block for each run under one `Radar` and `Scan`."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Annotated, Any

import numpy as np

from dualwave.drivers.iq.iwrf.headers import Report, Setup, block_of
from dualwave.drivers.iq.iwrf.metadata import (
    ALTERNATING,
    HHVV,
    MAX_PRT_S,
    RHI_CODES,
    SWITCHED,
    Metadata,
    scan_of,
)
from dualwave.drivers.iq.iwrf.packets import (
    FIRST_FIELD,
    KIND,
    METADATA,
    MISSING,
    PULSE,
    RADAR_ID,
    ROW_TYPES,
    ROW_WORDS,
    given,
    named,
)
from dualwave.drivers.iq.iwrf.samples import Storage
from dualwave.processor.blocks import UNNUMBERED, Pulses
from dualwave.processor.compile.jit import (
    FlagGrid,
    Floats,
    Integers,
    Layout,
    OutFloats,
    brief_kernel,
)
from dualwave.processor.errors import InputError
from dualwave.processor.settings import BandSettings

Row = Annotated[np.ndarray, Layout(np.int32)]

_PRT_JITTER = 0.05  # the closest stagger in use, 4/5, is far outside this
_PRT_CALM = 256  # pulses; a PRT that changes again sooner is staggered
_ANGLE_CALM = 4  # likewise, for a "fixed" angle that follows the antenna
_SHAPE = ("big", "gates", "channels", "encoding", "pulse_width_us", "first_m", "spacing_m")
_STEADY = (
    *_SHAPE, "kind", "radar_id", "prt_s", "next_prt_s", "scan_mode", "sweep",
    "fixed_azimuth_deg", "fixed_elevation_deg",
)  # fmt: skip
_PLACES: Any = ROW_TYPES[PULSE].fields
_STEADY_MASK = np.zeros(ROW_WORDS, np.int32)
_STEADY_MASK[[_PLACES[name][1] // 4 for name in _STEADY]] = -1


class Decoder:
    """Holds what one radar's packets have said so far. `radar_id` is that of its pulses."""

    def __init__(self, radar_id: int, settings: BandSettings) -> None:
        self.radar_id = radar_id
        self.metadata = Metadata(settings)
        self._own_kinds: set[int] = set()
        self._usual, self._alike_for = np.zeros(ROW_WORDS, np.int32), 0  # a row; pulses like it
        self._known: tuple[bytes, Setup] | None = None  # the last, and what it was made from
        self._prt_state, self._angle_state = np.full((2, 4), np.nan, np.float32)
        self._previous = (UNNUMBERED, 0)  # the last pulse's number and hv_flag

    def concerns(self, rows: np.ndarray) -> np.ndarray:
        """Which rows are this radar's. In metadata, an id of 0 matches any other."""
        ids = rows[:, RADAR_ID]
        shared = (rows[:, KIND] != PULSE) & ((ids == 0) | (self.radar_id == 0))
        return shared | (ids == self.radar_id)

    def prime(self, rows: np.ndarray) -> None:
        """Adopts the first metadata in `rows`, for the pulses that come before it."""
        rows = rows[self.concerns(rows)]
        for kind in METADATA:
            found = rows[rows[:, KIND] == kind]
            if len(found):
                self._adopt(found[np.argmax(found[:, RADAR_ID] == self.radar_id)])

    def unchanged_by(self, rows: np.ndarray) -> Setup | None:
        """The present set-up, if it has long held and `rows` are only more pulses like the last."""
        settled = self._alike_for > _PRT_CALM
        if self._known and settled and _alike(rows, self._usual, _STEADY_MASK):
            return self._known[1]
        return None

    def decode(self, data: np.ndarray, rows: np.ndarray, report: Report) -> list[Pulses]:
        """The pulses among the scanner's `rows` of `data`. The rows are left as they were."""
        wanted = self.concerns(rows)
        is_pulse = rows[:, KIND] == PULSE
        places = np.flatnonzero(wanted & is_pulse)
        pulses = rows.take(places, axis=0)
        runs: list[tuple[Setup, np.ndarray]] = []
        start = 0
        for place in self._changes(rows, np.flatnonzero(wanted & ~is_pulse)):
            stop = int(np.searchsorted(places, place))
            runs += self._runs(pulses[start:stop], report)
            self._adopt(rows[place])
            start = stop
        runs += self._runs(pulses[start:], report)
        return [
            block_of(data, np.concatenate([part for _, part in group]), setup, report)
            for setup, group in groupby(runs, key=lambda run: run[0])
        ]

    def _adopt(self, row: np.ndarray) -> None:
        self.metadata.adopt(int(row[KIND]), row)
        self._known, self._alike_for = None, 0

    def _changes(self, rows: np.ndarray, places: np.ndarray) -> list[int]:
        """Those of the metadata at `places` that say something new."""
        changes: list[int] = []
        for kind in set(rows[places, KIND].tolist()):
            found = places[rows[places, KIND] == kind]
            # Once a radar has sent its own packet of a kind, those of other ids are not its own.
            own = rows[found, RADAR_ID] == self.radar_id
            found = found[own | ~(np.logical_or.accumulate(own) | (kind in self._own_kinds))]
            if own.any():
                self._own_kinds.add(kind)
            said = np.vstack([self.metadata.rows[kind], rows[found]])[:, FIRST_FIELD:]
            changes += found[(said[1:] != said[:-1]).any(axis=1)].tolist()
        return sorted(changes)

    def _runs(self, rows: np.ndarray, report: Report) -> Iterator[tuple[Setup, np.ndarray]]:
        """Splits pulses that share their metadata wherever their own headers change."""
        if not len(rows):
            return
        if setup := self.unchanged_by(rows):
            yield setup, rows
            return
        alike = _alike(rows, self._usual, _STEADY_MASK)
        self._usual = rows[-1].copy()
        yield from self._split(rows, report)
        plain = self.metadata.mode not in (*ALTERNATING, SWITCHED)
        untouched = _alike(rows[-1:], self._usual, _STEADY_MASK)  # or angles were filled in
        self._alike_for = self._alike_for + len(rows) if alike and plain and untouched else 0

    def _split(self, rows: np.ndarray, report: Report) -> Iterator[tuple[Setup, np.ndarray]]:
        metadata = self.metadata
        prt_s = self._prt_s(named(rows, PULSE))
        if metadata.mode in ALTERNATING:
            kept = self._one_polarisation(named(rows, PULSE))
            if not kept.any():
                return
            rows, prt_s = rows[kept], 2 * prt_s[kept]
        pulses = named(rows, PULSE)
        if metadata.mode == SWITCHED:
            cause = "the receivers swap on each pulse, so the channel read mixes H and V"
            report("mixed_polarisation_pulses", len(rows), pulses["at"][0], cause)
        code, sweep, fixed_deg = self._scan(pulses)

        columns = code, sweep, fixed_deg, prt_s, *(pulses[name] for name in _SHAPE)
        bits = np.array([column.view(np.int32) for column in columns])  # so that NaN equals NaN
        changed = (bits[:, 1:] != bits[:, :-1]).any(axis=0)
        for start, stop in pairwise([0, *(np.flatnonzero(changed) + 1).tolist(), len(rows)]):
            first, made_from = pulses[start], bits[:, start].tobytes()
            if self._known and self._known[0] == made_from:
                yield self._known[1], rows[start:stop]
                continue
            try:
                setup = Setup(
                    metadata.radar(first, float(str(prt_s[start])) if prt_s[start] > 0 else None),
                    scan_of(int(code[start]), int(sweep[start]), fixed_deg[start]),
                    Storage(
                        int(first["encoding"]),
                        bool(first["big"]),
                        int(first["gates"]),
                        metadata.channel(int(first["channels"])),
                        metadata.saturation_dbm,
                    ),
                )
            except InputError as error:
                self._known = None
                report("unusable_pulses", stop - start, first["at"], str(error))
            else:
                self._known = made_from, setup
                yield setup, rows[start:stop]

    def _prt_s(self, pulses: Any) -> np.ndarray:
        """Each pulse's nominal PRT, free of jitter; NaN if it is staggered or unknown."""
        metadata = self.metadata
        if metadata.staggered or metadata.mode == HHVV:
            return np.full(len(pulses), np.nan, np.float32)
        stated = np.float32(metadata.prt_s or 0)
        prt_s, next_s = pulses["prt_s"], pulses["next_prt_s"]
        prt_s = np.where((prt_s > 0) & (prt_s < MAX_PRT_S), prt_s, stated)
        next_s = np.where(next_s > 0, next_s, prt_s)
        era = np.full(len(pulses), stated.view(np.int32) % 1_000_003, np.int64)
        _steady(prt_s, next_s, era, _PRT_JITTER, _PRT_CALM, self._prt_state)
        return np.where(np.abs(prt_s - stated) <= _PRT_JITTER * stated, stated, prt_s)

    def _scan(self, pulses: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pulse's scan mode, sweep and fixed angle. Fills in the pulses' fixed angles."""
        segment = self.metadata.segment
        code = np.where(pulses["scan_mode"] > 0, pulses["scan_mode"], segment["scan_mode"])
        sweep = np.where(pulses["sweep"] >= 0, pulses["sweep"], segment["sweep"])
        rhi = np.zeros(len(pulses), bool)
        for rhi_code in RHI_CODES:
            rhi |= code == rhi_code
        azimuth, elevation = pulses["fixed_azimuth_deg"], pulses["fixed_elevation_deg"]
        fixed_deg = np.where(rhi, azimuth, elevation)
        if not (known := given(fixed_deg)).all():
            fixed_deg[~known] = segment["fixed_deg"] if given(segment["fixed_deg"]) else MISSING
            azimuth[rhi], elevation[~rhi] = fixed_deg[rhi], fixed_deg[~rhi]
        era = (sweep.astype(np.int64) & 0xFFFF) << 5 | code & 31
        _steady(fixed_deg, fixed_deg, era, 0.0, _ANGLE_CALM, self._angle_state)
        return code, sweep, fixed_deg

    def _one_polarisation(self, pulses: Any) -> np.ndarray:
        """Which of the alternating pulses are wanted. Renumbers them to rise by one."""
        number, flag = pulses["number"], pulses["hv_flag"]
        second = np.zeros(len(pulses), bool)  # of the two in HH or VV
        if self.metadata.mode == HHVV:
            second = np.diff(number, prepend=self._previous[0]) == 1
            second &= np.diff(flag, prepend=self._previous[1]) == 0
        self._previous = int(number[-1]), int(flag[-1])
        number[:] = np.where(number == MISSING, UNNUMBERED, (number - second) // 2 + second)
        return (flag == 0) == self.metadata.vertical


@brief_kernel
def _alike(rows: FlagGrid, usual: Row, mask: Row) -> bool:
    """Whether every row has the usual values, in the bits of the mask."""
    for r in range(len(rows)):
        found = np.int32(0)
        for w in range(ROW_WORDS):
            found = np.int32(found | (rows[r, w] ^ usual[w]) & mask[w])
        if found:
            return False
    return True


@brief_kernel
def _steady(
    values: OutFloats, coming: Floats, era: Integers, tolerance: float, calm: int, state: OutFloats
) -> None:
    """Holds `values` at one level until they leave its relative `tolerance`.

    Values that leave it again within `calm` pulses have no level, and become NaN. All is
    forgotten when `era` (below 2²⁴) changes; `coming` then tells if the next value will leave.
    """
    last_era, level, since, restless = state[0], state[1], state[2], state[3] > 0
    for p in range(len(values)):
        if era[p] != last_era:
            last_era, level = era[p], values[p]
            restless = abs(coming[p] - level) > tolerance * abs(level)
            since = 0 if restless else calm
        elif abs(values[p] - level) > tolerance * abs(level):
            level, restless, since = values[p], since < calm, 0
        else:
            since = min(since + 1, calm)
            restless = restless and since < calm
        values[p] = np.nan if restless else level
    state[0], state[1], state[2], state[3] = last_era, level, since, restless
