"""Makes a block of `Pulses` from the headers of a run of pulses that share one set-up."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dualwave.drivers.iq.iwrf.packets import MISSING, PULSE, ROW_TYPES, PulseRows, given
from dualwave.drivers.iq.iwrf.samples import Storage, locate
from dualwave.processor.blocks import UNNUMBERED, Pulses, assembled
from dualwave.processor.compile.jit import brief_kernel, helper
from dualwave.processor.radar import Radar, Scan

# Takes a counter's key, how many to add, the offset of the first in the data, and the cause.
Report = Callable[[str, int, int, str], None]

_MAX_SECONDS = 4_000_000_000  # the year 2096; a difference of two such times still fits int64


class Setup(NamedTuple):
    """What the pulses of one block share."""

    radar: Radar
    scan: Scan
    storage: Storage


def block_of(data: np.ndarray, rows: np.ndarray, setup: Setup, report: Report) -> Pulses:
    """`rows` are the scanner's, which has seen to it that the samples lie within `data`."""
    pulses = np.frombuffer(rows, ROW_TYPES[PULSE])
    number, time_ns, azimuth_deg, elevation_deg, *lacking = _read(pulses)
    for name, (count, at) in zip(("azimuth", "elevation"), lacking, strict=True):
        if count:
            report(f"missing_{name}s", count, at, f"a pulse gives no {name}, so 0° is assumed")
    samples, starts, scale = locate(data, pulses, setup.storage)
    return assembled(
        Pulses,
        radar=setup.radar,
        scan=setup.scan,
        samples=samples,
        starts=starts,
        scale=scale,
        number=number,
        time_ns=time_ns,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
    )


@helper
def _angle(
    measured: np.float32, commanded: np.float32, at: int, lacking: tuple[int, int]
) -> tuple[np.float32, tuple[int, int]]:
    """The measured angle, or else the commanded one, or else 0, which adds to `lacking`."""
    if given(measured) or given(commanded):
        return measured if given(measured) else commanded, lacking
    return np.float32(0), (lacking[0] + 1, lacking[1] if lacking[0] else at)


@brief_kernel
def _read(pulses: PulseRows) -> tuple:
    """Numbers, times and both angles. For each angle, how many pulses lack it, and the first."""
    count, turn = len(pulses), np.float32(360)
    number, time_ns = np.empty(count, np.int64), np.empty(count, np.int64)
    azimuth_deg, elevation_deg = np.empty(count, np.float32), np.empty(count, np.float32)
    no_azimuth = no_elevation = 0, 0
    for p in range(count):
        pulse, at = pulses[p], int(np.int64(pulses[p].at))
        number[p] = UNNUMBERED if pulse.number == MISSING else pulse.number
        time_ns[p] = min(max(pulse.seconds, -_MAX_SECONDS), _MAX_SECONDS) * 1_000_000_000
        time_ns[p] += 0 if pulse.nanoseconds == MISSING else pulse.nanoseconds
        angle, no_azimuth = _angle(pulse.azimuth_deg, pulse.fixed_azimuth_deg, at, no_azimuth)
        azimuth_deg[p] = angle + turn if angle < 0 else angle
        angle, no_elevation = _angle(
            pulse.elevation_deg, pulse.fixed_elevation_deg, at, no_elevation
        )
        elevation_deg[p] = angle - turn if angle > 180 else angle
    return number, time_ns, azimuth_deg, elevation_deg, no_azimuth, no_elevation
