"""Pulses of another transmitter, which strike one of our pulses over a run of gates."""

from typing import Annotated

import numpy as np
from numpy import float32

from dualwave.processor.compile.fastmath import exp, log
from dualwave.processor.compile.jit import Doubles, Grid, Layout, OutGrid, helper, kernel
from dualwave.processor.iq.autocorrelation import Words, sample

FEWEST_PULSES = 8
_LONE = 14.0  # times a gate's usual power; a fading echo reaches it about once in a million
_IN_A_RUN = 3.5  # the same, in the mean over _RUN independent gates
_RUN = 16

Hits = Annotated[np.ndarray, Layout(np.bool_, 2)]


def reject_interference(
    iq: np.ndarray, times_s: np.ndarray, step: float, gates_alike: float, under_clutter: bool
) -> np.ndarray:
    """Bridges the struck samples of (pulse, gate) in place, and returns which they are.

    What is weaker than clutter would outlive its filter, so `under_clutter` looks there too.
    """
    times = times_s if (np.diff(times_s) > 0).all() else np.arange(len(iq), dtype=float)
    parts, hits = iq.view(float32), find_interference(iq, step, gates_alike)
    bridge(parts, hits, times)
    if under_clutter and len(iq) >= FEWEST_PULSES:
        hits |= find_interference(
            _roughness(parts, hits, times).view(np.complex64), step, gates_alike
        )
        bridge(parts, hits, times)
    return hits


def find_interference(iq: np.ndarray, step: float, gates_alike: float) -> np.ndarray:
    """Which samples of (pulse, gate) are struck. `step` is the digitiser's, or 0."""
    hits = np.zeros(iq.shape, bool)
    if len(iq) >= FEWEST_PULSES:
        _find(iq.view(np.int32).reshape(-1), step, round(_RUN * gates_alike), hits)
    return hits


@kernel
def _find(
    words: Words, step: float, run: int, hits: Annotated[np.ndarray, Layout(np.bool_, 2, True)]
) -> None:
    pulses, gates = hits.shape
    power, ratio = np.empty((pulses, gates), float32), np.empty(gates, float32)
    floor, usual = np.zeros(gates, float32), np.zeros(gates, float32)
    for p in range(pulses):
        for g in range(np.uint64(gates)):
            i, q = sample(words, 2 * gates * p, g, float32(1), False)
            power[p, g] = i * i + q * q
            floor[g] += power[p, g]
    # A geometric mean is hardly moved by a few huge samples, but must be kept from zeros.
    for g in range(gates):
        floor[g] = floor[g] * float32(1e-6 / pulses) + float32(step**2 / 2 + 1e-37)
    for p in range(pulses):
        for g in range(gates):
            usual[g] += log(power[p, g] + floor[g])
    for g in range(gates):
        usual[g] = exp(usual[g] * float32(1 / pulses) + float32(np.euler_gamma))

    for p in range(pulses):
        # A slow echo can swell far above that, but not for one pulse alone.
        before, after = power[p - 2 if p > 1 else p + 2], power[p + 2 if p + 2 < pulses else p - 2]
        previous, following = power[abs(p - 1)], power[p + 1 if p + 1 < pulses else p - 1]
        strong = 0
        for g in range(gates):
            around = min(min(before[g], previous[g]), min(following[g], after[g]))
            over = power[p, g] / max(usual[g], around)
            ratio[g] = over if over > 0 else float32(0)  # a blanked gate must not blind its run
            hits[p, g] = ratio[g] > float32(_LONE)
            strong += ratio[g] > float32(_IN_A_RUN)
        for start in range(0, gates if strong and gates >= run else 0, run):
            first, total = min(start, gates - run), float32(0)
            for g in range(np.uint64(first), np.uint64(first + run)):
                total += ratio[g]
            for g in range(first, first + run if total > _IN_A_RUN * run else first):
                hits[p, g] = True


@kernel
def bridge(parts: OutGrid, hits: Hits, times: Doubles) -> None:
    """Draws a line over each run of hits, so that clutter stays smooth. I and Q come in turn."""
    pulses, gates = hits.shape
    for p in range(pulses):
        for g in range(gates if _any(hits[p]) else 0):
            if not hits[p, g]:
                continue
            end = p + 1
            while end < pulses and hits[end, g]:
                end += 1
            after = end if end < pulses else max(p - 1, 0)
            before = p - 1 if p else after
            share = (times[p] - times[before]) / (times[after] - times[before])
            share = share if after != before else 0.0
            for k in (2 * g, 2 * g + 1):
                parts[p, k] = parts[before, k] + share * (parts[after, k] - parts[before, k])


@kernel
def _roughness(parts: Grid, hits: Hits, times: Doubles) -> np.ndarray:
    """How far each sample lies from the line between its neighbours, which clutter hardly does."""
    out, last = np.empty_like(parts), len(parts) - 1
    for p in range(1, last):
        share = float32((times[p] - times[p - 1]) / (times[p + 1] - times[p - 1]))
        for k in range(parts.shape[1]):
            out[p, k] = parts[p, k] - parts[p - 1, k] - share * (parts[p + 1, k] - parts[p - 1, k])
        # A bridged sample lies on the line, and would lower the gate's usual roughness.
        for g in range(hits.shape[1] if p > 1 and _any(hits[p]) else 0):
            if hits[p, g]:
                out[p, 2 * g], out[p, 2 * g + 1] = out[p - 1, 2 * g], out[p - 1, 2 * g + 1]
    for k in range(parts.shape[1]):
        out[0, k], out[last, k] = out[1, k], out[last - 1, k]
    return out


@helper
def _any(hits: np.ndarray) -> bool:
    count = 0
    for g in range(len(hits)):
        count += hits[g]
    return count > 0
