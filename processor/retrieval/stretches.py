"""Cuts a ray into stretches of liquid echo, and measures the water in each, for lwp.py.

The DWR's total rise over a stretch holds all its water (Eccles and Mueller 1971, eq. 4). So it
makes up for the gates that have no LWC: at the window's edges, and in short gaps. The way that the
DWR is extrapolated to a stretch's edges is our own.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from dualwave.processor.attenuation.window import sum_along
from dualwave.processor.compile.fastmath import DB_PER_NEPER, exp
from dualwave.processor.compile.jit import OutFloats, helper
from dualwave.processor.fields import Flag, Target

# A gate's role in the LWP. The last two end a stretch. Narrow types let the loops vectorise.
VALUED = np.int8(0)  # it has an LWC
EDGE = np.int8(1)  # liquid echo with a usable DWR, but no LWC
BLIND = np.int8(2)  # liquid echo with no DWR
CLEAR = np.int8(3)  # no echo
LEFT_OUT = np.int8(4)  # echo that may hold liquid, but whose DWR is not attenuation
DRY = np.int8(5)  # ice, melting snow, insects or clutter

_INCONSISTENT = int(Flag.INCONSISTENT)
_UNTRUSTED = int(Flag.INCONSISTENT | Flag.WATER_WITHHELD)
_RAIN = np.int8(Target.RAIN)
_ICE = np.int8(Target.ICE)
_HAIL = np.int8(Target.HAIL)
_INSECTS = np.int8(Target.INSECTS)
_CLUTTER = np.int8(Target.CLUTTER)

_MIN_RISE_GATES = 3  # the fewest that a line is fitted to
_MIN_VARIANCE_DB2 = 1e-6


class Ray(NamedTuple):
    """One ray's gates."""

    role: np.ndarray
    target: np.ndarray
    dbz: np.ndarray
    dwr_db: np.ndarray
    variance: np.ndarray
    db_km: np.ndarray
    lwc: np.ndarray
    slope: np.ndarray
    relative_error: np.ndarray
    gas_error_db_km: np.ndarray
    kappa: np.ndarray
    kappa_error: np.ndarray
    height_m: np.ndarray
    snr_db: np.ndarray


class Water(NamedTuple):
    """A stretch's water and its errors, as sums over gates of g m⁻³. NaN if it is not measured."""

    total: float
    noise_variance: float  # of the part that `Attenuation.error_of_sum` does not give
    relation_error: float
    gas_error: float


@helper
def root_reflectivity(dbz: float32) -> float32:
    """√Z, or 0 where there is no echo."""
    return float32(0) if np.isnan(dbz) else exp(dbz * float32(0.5 / DB_PER_NEPER))


@helper
def assign_roles(ray: Ray, flags: np.ndarray, near_reach: int, far_reach: int) -> None:
    """Fills `ray.role`."""
    role = ray.role
    target = ray.target
    dbz = ray.dbz
    dwr_db = ray.dwr_db
    lwc = ray.lwc
    gates = len(role)
    any_left_out = False
    unvalued = EDGE if far_reach else BLIND  # with no window, there are no edges to make up for
    for g in range(gates):
        kind = target[g]
        no_dwr = np.isnan(dwr_db[g])
        no_echo = np.isnan(dbz[g])
        stray = (kind == _INSECTS) | (kind == _CLUTTER)
        non_liquid = (kind >= _ICE) & (kind <= _CLUTTER)
        valued = (not np.isnan(lwc[g])) & (flags[g] & _INCONSISTENT == 0) & (not stray)
        part = BLIND if no_dwr else unvalued
        part = LEFT_OUT if (flags[g] & _UNTRUSTED != 0) & (not no_dwr) else part
        part = CLEAR if no_echo else part
        part = DRY if non_liquid else part
        part = LEFT_OUT if kind == _HAIL else part
        part = VALUED if valued else part
        role[g] = part
        any_left_out |= part == LEFT_OUT
    if not any_left_out:
        return

    # A gate is also flagged when only its window is spoiled. Its own DWR is sound if it lies in
    # the window of a good value.
    for g in range(gates):
        if role[g] == LEFT_OUT and target[g] != _HAIL:
            for other in range(max(g - far_reach, 0), min(g + near_reach + 1, gates)):
                if role[other] == VALUED:
                    role[g] = EDGE


@helper
def next_stretch(role: np.ndarray, start: int, max_clear_gates: int) -> tuple[int, int]:
    """The first gate of the next stretch, and the gate after its last. Equal if there is none."""
    first = start
    while first < len(role) and role[first] > EDGE:
        first += 1
    end = first
    g = first
    while g < len(role) and role[g] <= EDGE:
        for part in role[g:]:
            if part > EDGE:
                break
            g += 1
        end = g
        clear_gates = 0
        while g < len(role) and EDGE < role[g] <= CLEAR:
            clear_gates += role[g] == CLEAR
            g += 1
        if clear_gates > max_clear_gates:
            break
    return first, end


@helper
def measure_stretch(
    ray: Ray,
    first: int,
    end: int,
    cloud: bool,
    reach: int,
    gate_m: float,
    noise_weights: OutFloats,
    scratch: OutFloats,
) -> Water:
    """The water in one stretch. It also fills the stretch's `noise_weights`.

    A gate with no LWC is first given that of the last gate with one, or of the next. What is then
    left of the DWR's rise is converted with the mean dM/dA of those gates. In cloud, the LWP is
    thus the rise over 2κ, whatever the gates' own values.
    """
    source = first
    while source < end and ray.role[source] != VALUED:
        source += 1
    if source == end:
        return _measure_thin_cloud(ray, first, end, cloud, reach, gate_m, scratch)

    # How many gates each value stands for.
    role = ray.role[first:end]
    counts = noise_weights[first:end]  # until the last step
    source -= first
    for g in range(len(role)):
        counts[g] = float32(1) if role[g] == VALUED else float32(np.nan)
    filled_gates = 0
    filled_slope = 0.0
    filled_relative_error = 0.0
    slopes = ray.slope[first:end]
    relative_error = ray.relative_error[first:end]
    for g in range(len(role)):
        if role[g] != VALUED:
            if g and role[g - 1] == VALUED:
                source = g - 1
            counts[source] += 1
            filled_gates += 1
            filled_slope += slopes[source]
            filled_relative_error += min(relative_error[source], 1)  # its LWC may be near 0

    lwc = ray.lwc[first:end]
    db_km = ray.db_km[first:end]
    gas_error_db_km = ray.gas_error_db_km[first:end]
    terms = scratch[: len(role)]
    for g in range(len(role)):
        terms[g] = counts[g] * lwc[g]
    total = np.float64(sum_along(terms))
    for g in range(len(role)):
        terms[g] = counts[g] * db_km[g]
    total_db_km = sum_along(terms)
    for g in range(len(role)):
        terms[g] = counts[g] * lwc[g] * relative_error[g]
    relation_error = np.float64(sum_along(terms))
    for g in range(len(role)):
        terms[g] = counts[g] * slopes[g] * gas_error_db_km[g]
    gas_error = np.float64(sum_along(terms))

    slope = 0.0
    noise_variance = 0.0
    if reach and filled_gates:
        rise_db_km, rise_variance = _total_rise(ray, first, end, reach, gate_m, scratch)
        slope = filled_slope / filled_gates
        rest = slope * (rise_db_km - total_db_km)
        total += rest
        relation_error += rest * filled_relative_error / filled_gates
        noise_variance = slope**2 * rise_variance
    for g in range(len(role)):
        counts[g] = counts[g] if np.isnan(counts[g]) else slopes[g] - float32(slope)
    return Water(total, noise_variance, relation_error, gas_error)


@helper
def _measure_thin_cloud(
    ray: Ray, first: int, end: int, cloud: bool, reach: int, gate_m: float, scratch: OutFloats
) -> Water:
    """The water in a stretch that fills no window. Only in cloud does the rise alone give it."""
    dwr_gates = 0
    rain = not cloud
    for g in range(first, end):
        dwr_gates += ray.role[g] == EDGE
        rain |= ray.target[g] == _RAIN
    if rain or dwr_gates < max(reach, _MIN_RISE_GATES):
        return Water(np.nan, np.nan, np.nan, np.nan)
    middle = (first + end) // 2
    slope = 1.0 / ray.kappa[middle]
    rise_db_km, rise_variance = _total_rise(ray, first, end, reach, gate_m, scratch)
    total = slope * rise_db_km
    gas_error = slope * ray.gas_error_db_km[middle] * (end - first)
    return Water(total, slope**2 * rise_variance, total * ray.kappa_error[middle], gas_error)


@helper
def _total_rise(
    ray: Ray, first: int, end: int, reach: int, gate_m: float, weights: OutFloats
) -> tuple[float, float]:
    """The DWR's rise over a stretch, as a sum over gates of one-way dB/km, and its variance.

    At each edge, a window's length of the DWR is extrapolated in two ways: as if the LWC were
    constant, and as if it varied as √Z. We take the mean, and put the difference in the variance.
    """
    weights[first:end] = 0
    fit_gates = 2 * reach + 1
    rise_db = 0.0
    variance = 0.0
    for edge, stop, inward in (first, end, 1), (end - 1, first - 1, -1):
        difference_db = 0.0
        for by_echo in range(2):
            level_db = _fit_edge(ray, edge, stop, inward, fit_gates, by_echo > 0, weights)
            rise_db -= inward * level_db / 2
            difference_db = level_db - difference_db
        variance += (difference_db / 2) ** 2
    # The edges of a thin stretch share gates, so their weights are added before they are squared.
    terms = weights[first:end]
    dwr_variance = ray.variance[first:end]
    for g in range(len(terms)):
        terms[g] *= terms[g] * dwr_variance[g]
    variance += float(sum_along(terms)) / 4
    per_db = 1e3 / (2 * gate_m)
    return rise_db * per_db, variance * per_db**2


@helper
def _fit_edge(
    ray: Ray, edge: int, stop: int, inward: int, fit_gates: int, by_echo: bool, weights: OutFloats
) -> float:
    """The DWR at the outer side of gate `edge`, by a weighted least-squares line.

    The line is against range, or against ∫√Z dr if `by_echo`. Each gate's weight in the result is
    added to `weights`, and is negative at the near edge.
    """
    role = ray.role
    dbz = ray.dbz
    dwr_db = ray.dwr_db
    variance = ray.variance
    sum_w = 0.0
    sum_wx = 0.0
    sum_wxx = 0.0
    level_db = 0.0
    for sums_are_known in range(2):
        depth = 0.0
        used_gates = 0
        g = edge
        while g != stop and used_gates < fit_gates:
            step = float(root_reflectivity(dbz[g])) if by_echo else 1.0
            x = depth + step / 2
            depth += step
            if role[g] <= EDGE and not np.isnan(dwr_db[g]):
                used_gates += 1
                w = 1.0 / (variance[g] + _MIN_VARIANCE_DB2)
                if sums_are_known:
                    weight = w * (sum_wxx - sum_wx * x) / (sum_w * sum_wxx - sum_wx**2)
                    weights[g] -= inward * weight
                    level_db += weight * dwr_db[g]
                else:
                    sum_w += w
                    sum_wx += w * x
                    sum_wxx += w * x * x
            g += inward
    return level_db
