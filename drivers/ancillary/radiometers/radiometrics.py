"""Radiometrics' level 2 CSV: several tables, interleaved.

A row's third cell is its type. The header of type 300 serves the types 301 to 309, and so on.
"""

import logging
import re
from collections import defaultdict, deque
from pathlib import Path

import numpy as np

from dualwave.drivers.ancillary.radiometers.plain import is_set
from dualwave.drivers.ancillary.radiometers.series import TO_G_M2, TO_KG_M2, Readings
from dualwave.drivers.ancillary.timestamps import NO_TIME, row_times_ns
from dualwave.drivers.netcdf import printable
from dualwave.drivers.table import Table, parse_table
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

_TYPE = re.compile(r"[0-9]{1,4}([.,][0-9]*)?([eE]\+?0?[0-3])?")  # a spreadsheet may write 301.0
_HEADER = re.compile(r"(?im)^[^\w\n]*record[^\w\n]*?([,;\t|])[^\w\n]*date/time[^\w\n]+\d")
_PATHS, _OLD_PATHS, _WEATHER, _TEMPERATURES = 300, 10, 200, 401


def looks_like(text: str) -> bool:
    return bool(_HEADER.search(text[:100_000]))


def parse(text: str, path: Path) -> Readings:
    lines = text.split("\n")
    separator = next(_HEADER.finditer(text))[1]
    headers: dict[int, int] = {}
    rows: dict[int, list[int]] = defaultdict(list)
    # Each retrieval names itself in its temperature profile. Their paths follow in that order.
    waiting: deque[str] = deque()
    retrievals, last_kind = {}, 0
    for n, line in enumerate(lines):
        cells = [cell.strip(" \"'\xa0") for cell in line.split(separator, 4)[:4]]
        if len(cells) < 4 or not _TYPE.fullmatch(cells[2]):
            continue
        kind = int(float(cells[2].replace(",", ".")))
        if _HEADER.match(line):
            headers.setdefault(kind, n)
            continue
        rows[kind // 10 * 10].append(n)
        if kind == _TEMPERATURES:
            if last_kind != _TEMPERATURES:
                waiting.clear()
            waiting.append(cells[3])
        elif kind // 10 * 10 == _PATHS:
            retrievals[n + 1] = waiting.popleft() if waiting else ""
        last_kind = kind if kind in (_TEMPERATURES, _PATHS + 1, _WEATHER + 1) else last_kind

    def table_of(kind: int) -> Table | None:
        """One type's table. The other lines are blanked, so that messages name the right one."""
        if kind not in headers or not rows[kind]:
            return None
        kept = {headers[kind], *rows[kind]}
        return parse_table("\n".join(line * (n in kept) for n, line in enumerate(lines)), path)

    table = table_of(_PATHS) or table_of(_OLD_PATHS)
    liquid = table and table.find("int liquid", "lqint")
    vapour = table and table.find("int vapor", "vint")
    if not (table and liquid and vapour):
        raise InputError(f"{path}: a Radiometrics file with no paths; we read level 2 (lv2)")

    time_ns = row_times_ns(table, month_first=True)
    quality = table.find("data quality")
    good = np.where(is_set(table, quality), 1.0, np.nan) if quality else 1.0
    elevation_deg = np.array([_elevation_deg(retrievals.get(line, "")) for line in table.lines])
    kept = (time_ns != NO_TIME) & ((elevation_deg == 90) | (elevation_deg != 90).all())
    return Readings(
        time_ns[kept],
        liquid_g_m2=(table.scaled(liquid, TO_G_M2) * good)[kept],
        vapour_kg_m2=(table.scaled(vapour, TO_KG_M2) * good)[kept],
        elevation_deg=elevation_deg[kept],
        rainy=_rain(table, table if table.find("rain") else table_of(_WEATHER))[kept],
    )


def _elevation_deg(retrieval: str) -> float:
    """From a name such as "Zenith" or "Angle20(N)"."""
    if found := re.match(r"(?i)angle ?(\d\d)\b", retrieval):
        return float(found[1])
    return np.nan if retrieval.lower().startswith("angle") else 90.0


def _rain(paths: Table, weather: Table | None) -> np.ndarray:
    """What the rain sensor last said, at each row of `paths`."""
    if not (weather and (rain := weather.find("rain"))):
        log.warning("%s: no 'Rain' column, so wet readings pass as dry", printable(str(paths.path)))
        return np.zeros(len(paths.lines), bool)
    said = np.append(False, is_set(weather, rain))
    return said[np.searchsorted(weather.lines, paths.lines, side="right")]
