"""Turns one radar's packets into `Pulses`, a block for each run under one `Radar` and `Scan`."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np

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
    fields_of,
    is_stated,
)
from dualwave.drivers.iq.iwrf.samples import Report, Setup, Storage, block_of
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
from dualwave.processor.radar import Scan
from dualwave.processor.settings import BandSettings

Row = Annotated[np.ndarray, Layout(np.int32)]

# These three are our own judgement.
_PRT_JITTER = 0.05  # the closest stagger in use, 4/5, is far outside this
_PRT_HOLD_PULSES = 256  # a PRT that changes again sooner is staggered
_ANGLE_HOLD_PULSES = 4  # a "fixed" angle that changes again sooner is following the antenna

# The header fields that say how a pulse is laid out, and all that can change its `Setup`.
_LAYOUT_FIELDS = ("big", "gates", "channels", "encoding", "pulse_width_us", "first_m", "spacing_m")
_SETUP_FIELDS = (
    *_LAYOUT_FIELDS, "kind", "radar_id", "prt_s", "next_prt_s", "scan_mode", "sweep",
    "fixed_azimuth_deg", "fixed_elevation_deg",
)  # fmt: skip
_PULSE_FIELDS: Any = ROW_TYPES[PULSE].fields
_SETUP_MASK = np.zeros(ROW_WORDS, np.int32)
_SETUP_MASK[[_PULSE_FIELDS[name][1] // 4 for name in _SETUP_FIELDS]] = -1


class _Run(NamedTuple):
    """Consecutive pulses that share a set-up, as the scanner's rows."""

    setup: Setup
    rows: np.ndarray


class Decoder:
    """Holds what one radar's packets have said so far. `radar_id` is that of its pulses."""

    def __init__(self, radar_id: int, settings: BandSettings) -> None:
        self.radar_id = radar_id
        self.metadata = Metadata(settings)
        self._own_kinds: set[int] = set()  # of the metadata that has come under its own id
        self._last_row = np.zeros(ROW_WORDS, np.int32)
        self._unchanged_pulses = 0  # in a row, with the set-up fields of `_last_row`
        self._setup: Setup | None = None
        self._setup_key = b""  # the header values that `_setup` was made from
        self._prt_state = np.full(4, np.nan, np.float32)
        self._angle_state = np.full(4, np.nan, np.float32)
        self._last_number = UNNUMBERED
        self._last_hv_flag = 0

    def owns(self, rows: np.ndarray) -> np.ndarray:
        """Which rows are this radar's. In metadata, an id of 0 matches any other."""
        ids = rows[:, RADAR_ID]
        shared = (rows[:, KIND] != PULSE) & ((ids == 0) | (self.radar_id == 0))
        return shared | (ids == self.radar_id)

    def prime(self, rows: np.ndarray) -> None:
        """Adopts the first metadata in `rows`, for the pulses that come before it."""
        rows = rows[self.owns(rows)]
        for kind in METADATA:
            packets = rows[rows[:, KIND] == kind]
            if len(packets):
                self._adopt(packets[np.argmax(packets[:, RADAR_ID] == self.radar_id)])

    def unchanged_setup(self, rows: np.ndarray) -> Setup | None:
        """The present set-up, if it has long held and `rows` are only more pulses like the last."""
        settled = self._unchanged_pulses > _PRT_HOLD_PULSES
        if self._setup and settled and _all_match(rows, self._last_row, _SETUP_MASK):
            return self._setup
        return None

    def decode(self, data: np.ndarray, rows: np.ndarray, report: Report) -> list[Pulses]:
        """The pulses among the scanner's `rows` of `data`. The rows are left as they were."""
        is_own = self.owns(rows)
        is_pulse = rows[:, KIND] == PULSE
        pulse_indices = np.flatnonzero(is_own & is_pulse)
        pulses = rows.take(pulse_indices, axis=0)
        runs: list[_Run] = []
        start = 0
        for index in self._new_metadata(rows, np.flatnonzero(is_own & ~is_pulse)):
            stop = int(np.searchsorted(pulse_indices, index))
            runs += self._runs(pulses[start:stop], report)
            self._adopt(rows[index])
            start = stop
        runs += self._runs(pulses[start:], report)
        return [
            block_of(data, np.concatenate([run.rows for run in group]), setup, report)
            for setup, group in groupby(runs, key=lambda run: run.setup)
        ]

    def _adopt(self, row: np.ndarray) -> None:
        self.metadata.adopt(int(row[KIND]), row)
        self._setup = None
        self._unchanged_pulses = 0

    def _new_metadata(self, rows: np.ndarray, metadata_indices: np.ndarray) -> list[int]:
        """The indices of those metadata packets that say something new, in order."""
        changes: list[int] = []
        for kind in set(rows[metadata_indices, KIND].tolist()):
            indices = metadata_indices[rows[metadata_indices, KIND] == kind]
            # Once a radar has sent its own packet of a kind, those of other ids are not its own.
            has_own_id = rows[indices, RADAR_ID] == self.radar_id
            has_sent_own = np.logical_or.accumulate(has_own_id) | (kind in self._own_kinds)
            indices = indices[has_own_id | ~has_sent_own]
            if has_own_id.any():
                self._own_kinds.add(kind)
            values = np.vstack([self.metadata.rows[kind], rows[indices]])[:, FIRST_FIELD:]
            changes += indices[(values[1:] != values[:-1]).any(axis=1)].tolist()
        return sorted(changes)

    def _runs(self, rows: np.ndarray, report: Report) -> Iterator[_Run]:
        """The runs among pulses that share their metadata. Counts how long nothing changes."""
        if not len(rows):
            return
        setup = self.unchanged_setup(rows)
        if setup:
            yield _Run(setup, rows)
            return
        unchanged = _all_match(rows, self._last_row, _SETUP_MASK)
        self._last_row = rows[-1].copy()
        yield from self._split(rows, report)
        # Pulses that must be picked out, reported or given their fixed angles have no fast path.
        simple_mode = self.metadata.mode not in (*ALTERNATING, SWITCHED)
        angles_were_stated = _all_match(rows[-1:], self._last_row, _SETUP_MASK)
        if unchanged and simple_mode and angles_were_stated:
            self._unchanged_pulses += len(rows)
        else:
            self._unchanged_pulses = 0

    def _split(self, rows: np.ndarray, report: Report) -> Iterator[_Run]:
        """Splits pulses wherever their own headers change the set-up."""
        prt_s = self._prt_s(fields_of(rows, PULSE))
        if self.metadata.mode in ALTERNATING:
            wanted = self._select_polarisation(fields_of(rows, PULSE))
            if not wanted.any():
                return
            rows = rows[wanted]
            prt_s = 2 * prt_s[wanted]
        pulses = fields_of(rows, PULSE)
        if self.metadata.mode == SWITCHED:
            cause = "the receivers swap on each pulse, so the channel read mixes H and V"
            report("mixed_polarisation_pulses", len(rows), pulses["at"][0], cause)
        scan_code, sweep, fixed_deg = self._scan(pulses)

        columns = [scan_code, sweep, fixed_deg, prt_s, *(pulses[name] for name in _LAYOUT_FIELDS)]
        bits = np.array([column.view(np.int32) for column in columns])  # so that NaN equals NaN
        changes = np.flatnonzero((bits[:, 1:] != bits[:, :-1]).any(axis=0)) + 1
        for start, stop in pairwise([0, *changes.tolist(), len(rows)]):
            key = bits[:, start].tobytes()
            if self._setup is None or key != self._setup_key:
                scan = scan_of(int(scan_code[start]), int(sweep[start]), fixed_deg[start])
                try:
                    self._setup = self._make_setup(pulses[start], prt_s[start], scan)
                except InputError as error:
                    self._setup = None
                    report("unusable_pulses", stop - start, pulses[start]["at"], str(error))
                    continue
                self._setup_key = key
            yield _Run(self._setup, rows[start:stop])

    def _make_setup(self, pulse: Any, prt_s: np.float32, scan: Scan) -> Setup:
        decimal_prt_s = float(str(prt_s)) if prt_s > 0 else None
        radar = self.metadata.radar(pulse, decimal_prt_s)
        storage = Storage(
            encoding=int(pulse["encoding"]),
            big_endian=bool(pulse["big"]),
            gates=int(pulse["gates"]),
            channel=self.metadata.channel(int(pulse["channels"])),
            saturation_dbm=self.metadata.saturation_dbm,
        )
        return Setup(radar, scan, storage)

    def _prt_s(self, pulses: Any) -> np.ndarray:
        """Each pulse's nominal PRT, free of jitter; NaN if it is staggered or unknown."""
        if self.metadata.staggered or self.metadata.mode == HHVV:
            return np.full(len(pulses), np.nan, np.float32)
        nominal_s = np.float32(self.metadata.prt_s or 0)
        prt_s = pulses["prt_s"]
        prt_s = np.where((prt_s > 0) & (prt_s < MAX_PRT_S), prt_s, nominal_s)
        next_prt_s = np.where(pulses["next_prt_s"] > 0, pulses["next_prt_s"], prt_s)
        context = np.full(len(pulses), nominal_s.view(np.int32) % 1_000_003, np.int64)
        _hold_level(prt_s, next_prt_s, context, _PRT_JITTER, _PRT_HOLD_PULSES, self._prt_state)
        return np.where(np.abs(prt_s - nominal_s) <= _PRT_JITTER * nominal_s, nominal_s, prt_s)

    def _scan(self, pulses: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pulse's scan mode, sweep and fixed angle. Fills in the pulses' fixed angles."""
        segment = self.metadata.scan_segment
        code = np.where(pulses["scan_mode"] > 0, pulses["scan_mode"], segment["scan_mode"])
        sweep = np.where(pulses["sweep"] >= 0, pulses["sweep"], segment["sweep"])
        is_rhi = np.zeros(len(pulses), bool)
        for rhi_code in RHI_CODES:
            is_rhi |= code == rhi_code
        fixed_deg = np.where(is_rhi, pulses["fixed_azimuth_deg"], pulses["fixed_elevation_deg"])
        missing = ~is_stated(fixed_deg)
        if missing.any():
            segment_deg = segment["fixed_deg"]
            fixed_deg[missing] = segment_deg if is_stated(segment_deg) else MISSING
            pulses["fixed_azimuth_deg"][is_rhi] = fixed_deg[is_rhi]
            pulses["fixed_elevation_deg"][~is_rhi] = fixed_deg[~is_rhi]
        context = (sweep.astype(np.int64) & 0xFFFF) << 5 | code & 31
        _hold_level(fixed_deg, fixed_deg, context, 0.0, _ANGLE_HOLD_PULSES, self._angle_state)
        return code, sweep, fixed_deg

    def _select_polarisation(self, pulses: Any) -> np.ndarray:
        """Which of the alternating pulses are wanted. Renumbers them to rise by one."""
        number = pulses["number"]
        hv_flag = pulses["hv_flag"]
        is_second = np.zeros(len(pulses), bool)  # of the two in HH or VV
        if self.metadata.mode == HHVV:
            is_second = np.diff(number, prepend=self._last_number) == 1
            is_second &= np.diff(hv_flag, prepend=self._last_hv_flag) == 0
        self._last_number = int(number[-1])
        self._last_hv_flag = int(hv_flag[-1])
        number[:] = np.where(number == MISSING, UNNUMBERED, (number - is_second) // 2 + is_second)
        return (hv_flag == 0) == self.metadata.vertical


@brief_kernel
def _all_match(rows: FlagGrid, reference: Row, mask: Row) -> bool:
    """Whether every row equals the reference, in the bits of the mask."""
    for r in range(len(rows)):
        differences = np.int32(0)
        for w in range(ROW_WORDS):
            differences = np.int32(differences | (rows[r, w] ^ reference[w]) & mask[w])
        if differences:
            return False
    return True


@brief_kernel
def _hold_level(
    values: OutFloats,
    next_values: Floats,
    context: Integers,
    tolerance: float,
    hold_pulses: int,
    state: OutFloats,
) -> None:
    """Removes the jitter from a header value, and finds where it has no steady level. Our own.

    Args:
        values: One for each pulse. Each is replaced by the level that it is near, or by NaN.
        next_values: What each pulse says that the next value will be. It is used only at the
            first pulse of a context, which has no history.
        context: A number under 2²⁴ for each pulse. The history is forgotten when it changes.
        tolerance: The relative departure that starts a new level.
        hold_pulses: Values that change level twice within this many pulses have no level.
        state: Four values carried from call to call. They start as NaN.
    """
    last_context = state[0]
    level = state[1]
    pulses_held = state[2]
    varying = state[3] > 0
    for p in range(len(values)):
        if context[p] != last_context:
            last_context = context[p]
            level = values[p]
            varying = abs(next_values[p] - level) > tolerance * abs(level)
            pulses_held = 0 if varying else hold_pulses
        elif abs(values[p] - level) > tolerance * abs(level):
            level = values[p]
            varying = pulses_held < hold_pulses
            pulses_held = 0
        else:
            pulses_held = min(pulses_held + 1, hold_pulses)
            varying = varying and pulses_held < hold_pulses
        values[p] = np.nan if varying else level
    state[0] = last_context
    state[1] = level
    state[2] = pulses_held
    state[3] = varying
