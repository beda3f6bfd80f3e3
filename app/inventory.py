"""What a recording holds, found by reading all of it."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from dualwave.drivers.recordings.noise import with_dwr_noise
from dualwave.drivers.recordings.playback import Recording
from dualwave.drivers.reflectivity.variance import MAX_SAMPLES
from dualwave.processor.blocks import Moments, Pulses
from dualwave.processor.radar import Radar
from dualwave.processor.settings import Settings

_MAX_LISTED = 20  # gaps and configurations; the rest are only counted
_GAP_STEPS = 1.9  # above the widest PRT stagger, and under the 2 that one lost pulse leaves
_SAME_RADAR = 0.05  # frequencies within this share are not two bands
_SHORT_BAND_SETTINGS = {"clock_offset_s", "range_offset_m", "independent_samples"}
_LOG_SAMPLES_EDGES = np.arange(-3, np.log10(MAX_SAMPLES) + 0.01, 0.002)  # in steps of 0.5 %


def as_pair(recordings: list[Recording], settings: Settings) -> list[Recording]:
    """The same recordings; if they are two bands' reflectivity, with the noise that the DWR shows.

    The lower frequency is the long band, or else the first. The other takes those `short.*`
    settings that the DWR's scatter depends on.
    """
    if len(recordings) != 2 or any(each.holds_pulses for each in recordings):
        return recordings
    first, second = recordings
    ratio = (second.frequency_ghz or np.nan) / (first.frequency_ghz or np.nan)
    if abs(ratio - 1) < _SAME_RADAR or first.parts == second.parts:
        return recordings
    order = -1 if ratio < 1 else 1
    long, short = recordings[::order]
    update = settings.short.model_dump(include=_SHORT_BAND_SETTINGS)
    short = replace(short, settings=short.settings.model_copy(update=update))
    pair = with_dwr_noise(settings, {"long": long, "short": short})
    return [pair["long"], pair["short"]][::order]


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
        **tally.sample_counts(),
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
        self._sample_notes: list[str] = []
        self._samples_histogram = np.zeros(len(_LOG_SAMPLES_EDGES) - 1, np.int64)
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
        if isinstance(block, Moments):
            self._add_samples(block)
        self.rows += len(block)
        self.last_ns = block.time_ns[-1]

    def sample_counts(self) -> dict[str, Any]:
        """The independent samples of the gates with echo, to two figures. Pulses give nothing."""
        if not self._sample_notes:
            return {}
        counts: dict[str, float | None] = {}
        cumulative = np.cumsum(self._samples_histogram)
        for name, quantile in {"p10": 0.1, "median": 0.5, "p90": 0.9}.items():
            counts[name] = None
            if cumulative[-1]:
                index = np.searchsorted(cumulative, quantile * cumulative[-1])
                counts[name] = float(f"{10 ** _LOG_SAMPLES_EDGES[index : index + 2].mean():.2g}")
        return {"independent_samples": counts | {"sources": self._sample_notes}}

    def _add_samples(self, block: Moments) -> None:
        note = block.metadata.remarks.get("independent_samples")
        if note and note not in self._sample_notes:
            self._sample_notes.append(note)
        log_samples = -np.log10(block.variance[block.variance > 0])
        limits = _LOG_SAMPLES_EDGES[0], _LOG_SAMPLES_EDGES[-1]
        bins = len(self._samples_histogram)
        self._samples_histogram += np.histogram(np.clip(log_samples, *limits), bins, limits)[0]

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
