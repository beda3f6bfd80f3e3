"""What a recording holds, found by reading all of it."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from dualwave.drivers.recordings.playback import Recording
from dualwave.processor.blocks import Moments, Pulses
from dualwave.processor.radar import Radar

_MAX_LISTED = 20  # gaps and configurations; the rest are only counted
_GAP_STEPS = 1.9  # above the widest PRT stagger, and under the 2 that one lost pulse leaves


def take_inventory(recording: Recording, advance: Callable[[], None]) -> dict[str, Any]:
    """Reads a whole recording, and calls `advance` after each block.

    Returns:
        Plain values, which `dualwave inspect --json` prints. A gap with a negative length is a
        step back in time.
    """
    tally = _Tally()
    for block in recording:
        tally.add(block)
        advance()
    first = recording.parts[0]
    row_name = "pulses" if recording.holds_pulses else "rays"
    return {
        "files": list(map(str, recording.paths)),
        **first.selection,
        **first.details,
        row_name: tally.rows,
        "start": _iso(first.first_time_ns),
        "end": _iso(tally.last_ns),
        "scan_modes": sorted(tally.scan_modes),
        "sweeps": tally.sweeps,
        "configuration_count": tally.configuration_count,
        "configurations": tally.configurations,
        "gap_count": tally.gap_count,
        "gaps": tally.gaps,
        "damage": {cause: count for cause, count in recording.counts.items() if cause != "bytes"},
        "skipped": dict(sorted(recording.skipped.items())),
    }


class _Tally:
    """Counts the pulses or rays, sweeps, radar configurations and gaps of successive blocks."""

    def __init__(self) -> None:
        self.rows = 0
        self.last_ns = 0
        self.sweeps = 0
        self.scan_modes: set[str] = set()
        self.configuration_count = 0
        self.configurations: list[dict[str, Any]] = []
        self.gap_count = 0
        self.gaps: list[dict[str, Any]] = []
        self._radar: Radar | None = None
        self._sweep: tuple[str, int] | None = None

    def add(self, block: Pulses | Moments) -> None:
        if block.radar != self._radar:
            self._add_configuration(block)
        sweep = (block.scan.mode, block.scan.sweep)
        if sweep != self._sweep:  # changes are counted, as the numbers recur in each volume
            self._sweep = sweep
            self.sweeps += 1
            self.scan_modes.add(block.scan.mode)
        self._add_gaps(block)
        self.rows += len(block)
        self.last_ns = block.time_ns[-1]

    def _add_configuration(self, block: Pulses | Moments) -> None:
        self._radar = block.radar
        self.configuration_count += 1
        if len(self.configurations) < _MAX_LISTED:
            configuration = asdict(block.radar)
            configuration["from"] = _iso(block.time_ns[0])
            gates = configuration["gates"]
            gates["uneven"] = gates.pop("uneven_m") is not None
            self.configurations.append(configuration)

    def _add_gaps(self, block: Pulses | Moments) -> None:
        previous_ns = self.last_ns if self.rows else block.time_ns[0]
        steps_ns = np.diff(block.time_ns, prepend=previous_ns)
        gap_rows = np.flatnonzero((steps_ns > _GAP_STEPS * _usual_step_ns(block)) | (steps_ns < 0))
        self.gap_count += len(gap_rows)
        for row in gap_rows[: _MAX_LISTED - len(self.gaps)]:
            after = _iso(block.time_ns[row] - steps_ns[row])
            self.gaps.append({"after": after, "seconds": steps_ns[row] / 1e9})


def _usual_step_ns(block: Pulses | Moments) -> float:
    """The dwell of rays, or the PRT of pulses. Infinite if the block is too short to show it."""
    if isinstance(block, Moments):
        return float(block.dwell_ns[0])
    if block.radar.prt_s:
        return block.radar.prt_s * 1e9
    if len(block) > 2:
        return float(np.median(np.diff(block.time_ns)))
    return np.inf


def _iso(time_ns: int | np.integer) -> str:
    return f"{np.datetime64(int(time_ns) // 1000, 'us')}Z"
