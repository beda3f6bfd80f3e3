"""Rejects pulsed interference: another transmitter's pulse, over a run of gates of one of ours.

The method and its thresholds are our own. Interference under about 10 dB over the echo is only
partly removed, and continuous interference not at all.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy import float32, uint64

from dualwave.processor.compile.fastmath import exp, log
from dualwave.processor.compile.jit import Doubles, Floats, Grid, Layout, OutGrid, helper, kernel
from dualwave.processor.fields import Flag
from dualwave.processor.iq.autocorrelation import SampleMask, read_sample
from dualwave.processor.iq.segments import Segment, Words

FEWEST_PULSES = 8
_LONE_RATIO = 14.0  # times a gate's usual power; a fading echo reaches it about once in a million
_RUN_RATIO = 3.5  # the same, for the mean over _RUN_GATES independent gates
_RUN_GATES = 16

_OutSampleMask = Annotated[np.ndarray, Layout(np.bool_, 2, writable=True)]


def reject_interference(segment: Segment, under_clutter: bool) -> Segment:
    """Marks contaminated samples as rejected, interpolates over them, and flags their gates.

    Args:
        segment: One of under `FEWEST_PULSES` pulses passes unchanged.
        under_clutter: Also seek interference that is weaker than the clutter, which would
            otherwise be left behind by the clutter filter.
    """
    if len(segment.scale) < FEWEST_PULSES:
        return segment
    times = segment.elapsed_s()
    if not (np.diff(times) > 0).all():
        times = np.arange(len(times), dtype=float)
    quantum = segment.scale.min() if segment.received.dtype == np.int16 else 0.0
    gates_per_sample = segment.radar.gates_per_sample

    iq = segment.iq()
    rejected = np.empty(iq.shape, bool)
    for channel in range(len(iq)):
        interleaved = iq[channel].view(float32)
        hits = find_interference(iq[channel], quantum, gates_per_sample)
        interpolate_hits(interleaved, hits, times)
        if under_clutter:
            roughness = _roughness(interleaved, hits, times).view(np.complex64)
            hits |= find_interference(roughness, quantum, gates_per_sample)
            interpolate_hits(interleaved, hits, times)
        rejected[channel] = hits

    has_hits = rejected.any(axis=1)
    flags = segment.flags.copy()
    flags[has_hits] |= Flag.INTERFERENCE.value
    changed = segment.changed | has_hits
    return replace(segment, filtered_iq=iq, rejected=rejected, changed=changed, flags=flags)


def find_interference(iq: np.ndarray, quantum: float, gates_per_sample: float) -> np.ndarray:
    """Finds the samples that stand far above their gate's usual power, alone or in a run of gates.

    Args:
        iq: Complex64 samples, shape (pulse, gate).
        quantum: The digitiser's step, in the units of `iq`, or 0.
        gates_per_sample: How many neighbouring gates make one independent sample.

    Returns:
        The hits: whether each sample is contaminated, shape (pulse, gate).
    """
    hits = np.zeros(iq.shape, bool)
    if len(iq) >= FEWEST_PULSES:
        _find_hits(
            iq.view(np.int32).reshape(-1), quantum, round(_RUN_GATES * gates_per_sample), hits
        )
    return hits


@kernel
def _find_hits(words: Words, quantum: float, run_gates: int, hits: _OutSampleMask) -> None:
    pulses, gates = hits.shape
    power = np.empty((pulses, gates), float32)
    for p in range(pulses):
        for g in range(uint64(gates)):
            i, q = read_sample(words, 2 * gates * p, g, float32(1), False)
            power[p, g] = i * i + q * q
    usual = _usual_power(power, quantum)

    ratio = np.empty(gates, float32)
    for p in range(pulses):
        # A slowly fading echo can swell far above its usual power, but not for one pulse alone.
        # At the segment's ends, the neighbours are taken from the other side.
        two_before = power[p - 2 if p > 1 else p + 2]
        before = power[abs(p - 1)]
        after = power[p + 1 if p + 1 < pulses else p - 1]
        two_after = power[p + 2 if p + 2 < pulses else p - 2]
        strong_gates = 0
        for g in range(gates):
            nearby = min(min(two_before[g], before[g]), min(after[g], two_after[g]))
            excess = power[p, g] / max(usual[g], nearby)
            ratio[g] = excess if excess > 0 else float32(0)  # a blanked gate must not hide its run
            hits[p, g] = ratio[g] > float32(_LONE_RATIO)
            strong_gates += ratio[g] > float32(_RUN_RATIO)
        if strong_gates and gates >= run_gates:
            _mark_runs(ratio, run_gates, hits[p])


@helper
def _usual_power(power: Grid, quantum: float) -> np.ndarray:
    """Each gate's mean power, from its geometric mean, which a few huge samples hardly move."""
    pulses, gates = power.shape
    floor = np.zeros(gates, float32)  # keeps samples of zero out of the logarithm
    for p in range(pulses):
        for g in range(gates):
            floor[g] += power[p, g]
    for g in range(gates):
        floor[g] = floor[g] * float32(1e-6 / pulses) + float32(quantum**2 / 2 + 1e-37)
    usual = np.zeros(gates, float32)
    for p in range(pulses):
        for g in range(gates):
            usual[g] += log(power[p, g] + floor[g])
    for g in range(gates):
        # The mean of an exponential distribution is exp(Euler's γ) times its geometric mean.
        usual[g] = exp(usual[g] * float32(1 / pulses) + float32(np.euler_gamma))
    return usual


@helper
def _mark_runs(ratio: Floats, run_gates: int, hits: np.ndarray) -> None:
    """Marks each run of one pulse's gates whose mean ratio is too high. The last may overlap."""
    for start in range(0, len(ratio), run_gates):
        first = min(start, len(ratio) - run_gates)
        total = float32(0)
        for g in range(uint64(first), uint64(first + run_gates)):
            total += ratio[g]
        if total > _RUN_RATIO * run_gates:
            for g in range(first, first + run_gates):
                hits[g] = True


@kernel
def interpolate_hits(interleaved: OutGrid, hits: SampleMask, times: Doubles) -> None:
    """Replaces hits by linear interpolation in time, so that clutter stays smooth for its filter.

    Args:
        interleaved: I and Q in turn, shape (pulse, 2 * gate). It is changed in place.
        hits: Shape (pulse, gate).
        times: Each pulse's time, rising, in any unit.
    """
    pulses, gates = hits.shape
    for p in range(pulses):
        if not _any(hits[p]):
            continue
        for g in range(gates):
            if not hits[p, g]:
                continue
            after = p + 1
            while after < pulses and hits[after, g]:
                after += 1
            if after == pulses:
                after = max(p - 1, 0)
            before = p - 1 if p else after
            fraction = 0.0
            if after != before:
                fraction = (times[p] - times[before]) / (times[after] - times[before])
            for k in (2 * g, 2 * g + 1):
                rise = interleaved[after, k] - interleaved[before, k]
                interleaved[p, k] = interleaved[before, k] + fraction * rise


@kernel
def _roughness(interleaved: Grid, hits: SampleMask, times: Doubles) -> np.ndarray:
    """Each sample's distance from the line between its neighbours in time. Clutter has little."""
    out = np.empty_like(interleaved)
    last = len(interleaved) - 1
    for p in range(1, last):
        fraction = float32((times[p] - times[p - 1]) / (times[p + 1] - times[p - 1]))
        for k in range(interleaved.shape[1]):
            rise = interleaved[p + 1, k] - interleaved[p - 1, k]
            out[p, k] = interleaved[p, k] - interleaved[p - 1, k] - fraction * rise
        # An interpolated sample lies on the line, and would lower the gate's usual roughness.
        if p > 1 and _any(hits[p]):
            for g in range(hits.shape[1]):
                if hits[p, g]:
                    out[p, 2 * g] = out[p - 1, 2 * g]
                    out[p, 2 * g + 1] = out[p - 1, 2 * g + 1]
    for k in range(interleaved.shape[1]):
        out[0, k] = out[1, k]
        out[last, k] = out[last - 1, k]
    return out


@helper
def _any(hits: np.ndarray) -> bool:
    count = 0
    for g in range(len(hits)):
        count += hits[g]
    return count > 0
