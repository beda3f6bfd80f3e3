"""NOAA's Integrated Global Radiosonde Archive, version 2: many ascents from one station."""

import logging
import re
from pathlib import Path

import numpy as np

from dualwave.drivers.ancillary.soundings.launch import instant_ns
from dualwave.drivers.ancillary.soundings.levels import (
    LIMIT_LEVELS,
    Levels,
    first_known,
    vapour_at_dew_point,
)
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import FREEZING_K, saturation_hpa

log = logging.getLogger(__name__)

# Station, year, month, day, nominal hour, release time and the number of levels.
_HEADER = re.compile(r"(?im)^[ \t]*#[a-z]{2}\w{9}" + r"[^\S\n]+(\d{1,4})" * 6 + r"\b")
# Level type, elapsed time, pressure, height, temperature, relative humidity, dew-point
# depression, wind direction and speed. A quality flag or a minus may be all that parts them.
_LEVEL = re.compile(
    r"(?i)\s*[123][012]" + r"(?:[ab]\s*|\s+|(?=[-*]))(-?\d{1,6}|\*+(?!\*))" * 8 + r"\s*"
)
_MISSING = -9999, -8888  # never there, and removed by quality control
_UNKNOWN = 99  # as an hour or a minute
_DAY_NS = 86_400 * 10**9
_LIMIT_ASCENTS = 5000


def looks_like(text: str) -> bool:
    return bool(_HEADER.search(text[:5000]))


def parse(text: str, path: Path) -> list[Levels]:
    lines = text.replace("−", "-").split("\n")
    headers = [(n, found) for n, line in enumerate(lines) if (found := _HEADER.match(line))]
    if len(headers) > _LIMIT_ASCENTS:
        raise InputError(f"{path}: more than the limit of {_LIMIT_ASCENTS} ascents")
    profiles, cut_short = [], []
    ends = [n for n, _ in headers[1:]] + [len(lines)]
    for (start, header), end in zip(headers, ends, strict=True):
        *when, announced = map(int, header.groups())
        if end - start > LIMIT_LEVELS:
            raise InputError(f"{path}, line {start + 1}: over the limit of {LIMIT_LEVELS} levels")
        try:
            time_ns = _release_ns(*when)
        except ValueError:
            raise InputError(f"{path}, line {start + 1}: there is no such time") from None
        rows = _rows(lines, range(start + 1, end), path)
        cut_short += [start + 1] * (len(rows) < announced)
        profiles.append(_levels(rows, time_ns))
    if cut_short:
        log.warning("%s, line %d: fewer levels follow than it announces", path, cut_short[0])
    return profiles


def _rows(lines: list[str], span: range, path: Path) -> np.ndarray:
    rows = []
    for n in span:
        if found := _LEVEL.fullmatch(lines[n]):
            rows.append([_MISSING[0] if "*" in cell else int(cell) for cell in found.groups()])
        elif lines[n].lstrip()[:1].isdigit() and n < len(lines) - 1:  # the last may be half written
            raise InputError(f"{path}, line {n + 1}: not an IGRA2 level: {lines[n][:60]!r}")
    values = np.array(rows, float).reshape(-1, 8)
    return np.where(np.isin(values, _MISSING), np.nan, values)


def _levels(rows: np.ndarray, time_ns: int | None) -> Levels:
    _, pressure_pa, height_m = rows.T[:3]
    celsius, percent, depression_k, _, wind_m_s = rows.T[3:] / 10
    temperature_k = celsius + FREEZING_K
    vapour_hpa = first_known(
        vapour_at_dew_point(temperature_k - depression_k),
        percent / 100 * saturation_hpa(temperature_k),
    )
    air = pressure_pa / 100, temperature_k, vapour_hpa
    return Levels(height_m, *air, wind_m_s, time_ns, sparse=True)


def _release_ns(year: int, month: int, day: int, nominal_hour: int, release: int) -> int | None:
    """The date is the nominal one: the ascent for 00 UTC is released the evening before."""
    hour, minute = divmod(release, 100)
    if hour == _UNKNOWN:
        return None if nominal_hour == _UNKNOWN else instant_ns(year, month, day, nominal_hour, 0)
    time_ns = instant_ns(year, month, day, hour, 0 if minute == _UNKNOWN else minute)
    if nominal_hour != _UNKNOWN:
        time_ns += round((nominal_hour - hour) / 24) * _DAY_NS
    return time_ns
