"""Everything that two bands' moments say of their alignment, as settings of the short band."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.calibration import antenna
from dualwave.processor.calibration.estimate import FEWEST_RAYS, Estimate, unknown
from dualwave.processor.calibration.levels import NoiseSurvey, relative_calibration
from dualwave.processor.calibration.overlay import moved, overlay, seconds
from dualwave.processor.calibration.pointing import clock_and_pointing
from dualwave.processor.calibration.search import Scales, likeness, scales, search
from dualwave.processor.calibration.shifts import Shifts, refine
from dualwave.processor.calibration.stretches import choose, stretches
from dualwave.processor.plan import Planner
from dualwave.processor.propagation.ancillary import Ancillary
from dualwave.processor.propagation.conditions import Conditions
from dualwave.processor.radar import BANDS, Band
from dualwave.processor.settings import Settings

OFFSETS = (
    "range_offset_m", "clock_offset_s", "azimuth_offset_deg", "elevation_offset_deg",
    "calibration_db",
)  # fmt: skip
# A place that was searched for has had many chances to look alike, so it must do better.
_LEAST_LIKENESS, _LEAST_IF_SEARCHED, _PLAINLY_BETTER = 0.5, 0.65, 0.03
_STRONG_DB = 6.0  # over the noise; weaker echo is seen only when it fades up


class Alignment(NamedTuple):
    """Estimates by the setting's dotted key. Each is a total, with what was already set."""

    estimates: dict[str, Estimate]
    used: Moments | None  # the long band's rays that gave the offsets


def align(
    bands: Mapping[Band, Iterable[Moments]], settings: Settings, ancillary: Ancillary | None = None
) -> Alignment:
    """From the moments that the front ends gave under `settings`."""
    noise = {band: NoiseSurvey() for band in bands}
    feeds = (stretches(noise[b].watch(bands[b]) if b in bands else ()) for b in BANDS)
    why = "it needs both bands" if len(bands) < 2 else f"a band has under {FEWEST_RAYS} rays"
    offsets, used = dict.fromkeys(OFFSETS, unknown(why)), None
    for long, short in choose(*feeds):
        if min(len(long), len(short)) >= FEWEST_RAYS:
            found = _offsets(long, short, settings, ancillary)
            if (solved := found["range_offset_m"].value is not None) or used is None:
                offsets, used = found, long
            if solved:
                break
    estimates = {f"{band}.noise_dbm": survey.estimate() for band, survey in noise.items()}
    for name, each in offsets.items():
        total = None if each.value is None else float(each.value + getattr(settings.short, name))
        estimates[f"short.{name}"] = each._replace(value=total)
    return Alignment(estimates, used)


def _offsets(
    long: Moments, short: Moments, settings: Settings, ancillary: Ancillary | None
) -> dict[str, Estimate]:
    moving = antenna.motion(long)
    short_s = seconds(short, long)
    meet = short_s[0] < seconds(long, long)[-1] and short_s[-1] > 0
    expected_s = 0.0 if meet else -short_s[0]
    angles_s = moving.axis and antenna.lag_of_angles_s(long, short, moving.axis, expected_s)
    shifts, why = _shifts(long, short, moving.groups, expected_s, angles_s)
    found = clock_and_pointing(long, short, moving, angles_s, shifts, why, settings.chain)
    if shifts is None:
        return dict.fromkeys(OFFSETS, unknown(why)) | found
    offset = Estimate(shifts.values[0], float(np.sqrt(shifts.covariance[0, 0])))
    if not shifts.covariance[1:].any():
        offset = offset._replace(note="if the clocks agree")
    calibration = _calibration(long, short, moving.groups, shifts, settings, ancillary)
    return {"range_offset_m": offset, **found, "calibration_db": calibration}


def _shifts(
    long: Moments, short: Moments, groups: np.ndarray, expected_s: float, angles_s: float | None
) -> tuple[Shifts | None, str]:
    """The shifts, and why any of them could not be found."""
    if min(np.isfinite(each.reflectivity).sum() for each in (long, short)) < 10 * FEWEST_RAYS:
        return None, "a band has little or no echo"
    if not (scale := scales(long, short)).gates:
        return None, "the echo is too even or too thin: no feature stands out from its fading"
    peaks = [search(long, short, groups == n, scale, expected_s) for n in range(groups.max() + 1)]
    if not (best := max(filter(None, peaks), default=None)):
        return None, "the bands' echoes are not alike at any offset"
    starts = [[0, *[lag_s] * len(peaks)] for lag_s in (expected_s, angles_s) if lag_s is not None]
    searched = [best.offset_m, *((peak or best).lag_s for peak in peaks)]
    starts.append(searched)

    def alike(at: np.ndarray) -> float:
        return likeness(overlay(long, short, at[0], at[1:][groups]), scale)

    def solve(starts: list[list[float]], scale: Scales) -> Shifts | None:
        """Smooth weather has false peaks, so a later start must plainly beat an earlier one."""
        found, most = None, _LEAST_LIKENESS
        for start in map(np.array, starts):
            if found and alike(start) < most:
                continue
            shifts = refine(long, short, groups, start, scale)
            least = max(most, _LEAST_IF_SEARCHED * (start.any() and start.tolist() == searched))
            if shifts and (score := alike(shifts.values)) > least:
                found, most = shifts, score + _PLAINLY_BETTER
        return found

    if scale.rays and (shifts := solve(starts, scale)):
        return shifts, ""
    if shifts := solve([each for each in starts if not any(each[1:])], scale._replace(rays=0)):
        return shifts, "the echo changes too little with time"
    return None, "the echo has too few features that both bands share"


def _calibration(
    long: Moments,
    short: Moments,
    groups: np.ndarray,
    shifts: Shifts,
    settings: Settings,
    ancillary: Ancillary | None,
) -> Estimate:
    if not (long.radar.frequency_ghz and (short_ghz := short.radar.frequency_ghz)):
        return unknown("a frequency is unknown; set long.frequency_ghz and short.frequency_ghz")
    if not long.metadata.calibrated:
        return unknown("weak echo cannot be told from strong; set long.radar_constant_db")
    conditions, planner = Conditions(settings, ancillary), Planner(settings)
    _, sounding = next(iter(conditions.soundings(long.time_ns)))
    plan = planner(long, moved(short, shifts.values[0]), sounding)
    vapour_scale = conditions.vapour_kg_m2(long.time_ns) / plan.vapour_kg_m2
    beam = plan.beam(planner.elevations_deg(long), vapour_scale)
    clear = overlay(_strong(long), _strong(short), shifts.values[0], shifts.values[1:][groups])
    strong = np.isfinite(clear.long_dbz + clear.short_dbz)

    def at(values: np.ndarray) -> Estimate:
        both = overlay(long, short, values[0], values[1:][groups])
        return relative_calibration(both, beam, plan.provenance.gates.range_m, strong, short_ghz)

    found = at(shifts.values)
    if found.value is None or found.error is None:
        return found
    # An edge is steep, so the doubt in each shift is a doubt in the ratio there.
    nudged = (
        at(shifts.values + each).value for each in np.diag(shifts.covariance.diagonal() ** 0.5)
    )
    changes = [value - found.value for value in nudged if value is not None]
    return found._replace(error=float(np.linalg.norm([found.error, *changes])))


def _strong(rays: Moments) -> Moments:
    weak = rays.fields.get("signal_to_noise", np.inf) < _STRONG_DB
    return replace(rays, reflectivity=np.where(weak, np.nan, rays.reflectivity))
