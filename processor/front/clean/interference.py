"""Pulses of another transmitter, which strike one of our pulses over a run of gates."""

from typing import Annotated

import numpy as np
from numpy import float32

from dualwave.processor.elementary import exp, log
from dualwave.processor.front.sums import Words, sample
from dualwave.processor.jit import Layout, kernel

FEWEST_PULSES = 8
_LONE = 14.0  # times a gate's usual power; a fading echo reaches it about once in a million
_IN_A_RUN = 3.5  # the same, in the mean over _RUN independent gates
_RUN = 16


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
            ratio[g] = power[p, g] / max(usual[g], around)
            hits[p, g] = ratio[g] > float32(_LONE)
            strong += ratio[g] > float32(_IN_A_RUN)
        for first in range(0, gates - run + 1 if strong else 0, run):
            total = float32(0)
            for g in range(np.uint64(first), np.uint64(first + run)):
                total += ratio[g]
            for g in range(first, first + run if total > _IN_A_RUN * run else first):
                hits[p, g] = True


def bridge(iq: np.ndarray, hits: np.ndarray) -> None:
    """Puts its neighbours' mean in place of each hit, so that clutter stays smooth."""
    pulse, gate = np.divmod(np.flatnonzero(hits), hits.shape[1])
    beside = np.clip([pulse - 1, pulse + 1], 0, len(iq) - 1)
    clean = ~hits[beside, gate]
    iq[pulse, gate] = (iq[beside, gate] * clean).sum(axis=0) / np.maximum(clean.sum(axis=0), 1)
