"""What a recording holds, found by reading all of it."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from dualwave.drivers.recordings.discovery import Recording
from dualwave.processor.blocks import Moments, Pulses

_LISTED = 20  # gaps and configurations; the rest are only counted
_GAP_STEPS = 1.9  # above the widest stagger, and under the 2 that one lost pulse leaves


def take_inventory(recording: Recording, advance: Callable[[], None]) -> dict[str, Any]:
    """Plain values, ready for JSON. A gap with a negative length is a step back in time."""
    rows, changes, gap_count, last_ns = 0, 0, 0, None
    radars: list[dict[str, Any]] = []
    gaps: list[dict[str, Any]] = []
    modes, scan, sweeps = set(), None, 0
    radar, first = None, recording.parts[0]
    for block in recording:
        if block.radar != radar:
            radar, changes = block.radar, changes + 1
            described: dict[str, Any] = asdict(radar) | {"from": _iso(block.time_ns[0])}
            described["gates"]["uneven"] = described["gates"].pop("uneven_m") is not None
            radars += [described][: _LISTED - len(radars)]
        steps_ns = np.diff(block.time_ns, prepend=block.time_ns[0] if last_ns is None else last_ns)
        found = np.flatnonzero((steps_ns > _GAP_STEPS * _usual_step_ns(block)) | (steps_ns < 0))
        gaps += [
            {"after": _iso(block.time_ns[row] - steps_ns[row]), "seconds": steps_ns[row] / 1e9}
            for row in found[: _LISTED - len(gaps)]
        ]
        rows, gap_count, last_ns = rows + len(block), gap_count + len(found), block.time_ns[-1]
        if (now := (block.scan.mode, block.scan.sweep)) != scan:  # numbers recur in each volume
            scan, sweeps = now, sweeps + 1
            modes.add(block.scan.mode)
        advance()
    return {
        "files": list(map(str, recording.paths)),
        **first.selection,
        **first.details,
        "pulses" if isinstance(block, Pulses) else "rays": rows,
        "start": _iso(first.first_time_ns),
        "end": _iso(block.time_ns[-1]),
        "scan_modes": sorted(modes),
        "sweeps": sweeps,
        "configuration_count": changes,
        "configurations": radars,
        "gap_count": gap_count,
        "gaps": gaps,
        "damage": {cause: count for cause, count in recording.counts.items() if cause != "bytes"},
        "skipped": dict(sorted(recording.skipped.items())),
    }


def _usual_step_ns(block: Pulses | Moments) -> float:
    if isinstance(block, Moments):
        return float(block.dwell_ns[0])
    measured_ns = np.median(np.diff(block.time_ns)) if len(block) > 2 else np.inf
    return block.radar.prt_s * 1e9 if block.radar.prt_s else float(measured_ns)


def _iso(time_ns: int | np.integer) -> str:
    return f"{np.datetime64(int(time_ns) // 1000, 'us')}Z"
