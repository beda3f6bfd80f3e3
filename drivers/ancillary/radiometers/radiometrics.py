"""Radiometrics' level 2 CSV: several tables, interleaved.

A row's third cell is its record type. The header of type 300 serves the types 301 to 309, and so
on. We call such a group of types a section.
"""

import logging
import re
from collections import defaultdict, deque

import numpy as np

from dualwave.drivers.ancillary.formats import InputFile
from dualwave.drivers.ancillary.radiometers.plain import is_yes
from dualwave.drivers.ancillary.radiometers.series import TO_G_M2, TO_KG_M2, Readings
from dualwave.drivers.ancillary.timestamps import NO_TIME, row_times_ns
from dualwave.drivers.netcdf import printable
from dualwave.drivers.table import Table, parse_table
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

_TYPE = re.compile(r"[0-9]{1,4}([.,][0-9]*)?([eE]\+?0?[0-3])?")  # a spreadsheet may write 301.0
_HEADER = re.compile(r"(?im)^[^\w\n]*record[^\w\n]*?([,;\t|])[^\w\n]*date/time[^\w\n]+\d")
_PATH_SECTION = 300  # LWP and IWV
_OLD_PATH_SECTION = 10
_WEATHER_SECTION = 200
_PATH_TYPE = 301
_WEATHER_TYPE = 201
_TEMPERATURE_TYPE = 401


def recognises(file: InputFile) -> bool:
    return bool(_HEADER.search(file.text[:100_000]))


def describe() -> str:
    return "Radiometrics level 2 CSV"


def read(file: InputFile) -> Readings:
    """The zenith retrievals, or all of them if none is at the zenith."""
    sections = _Sections(file)
    table = sections.table(_PATH_SECTION) or sections.table(_OLD_PATH_SECTION)
    lwp = table and table.find("int liquid", "lqint")
    iwv = table and table.find("int vapor", "vint")
    if not (table and lwp and iwv):
        raise InputError(
            f"{file.path}: a Radiometrics file with no LWP and IWV; we read level 2 (lv2)"
        )

    time_ns = row_times_ns(table, month_first=True)
    quality = table.find("data quality")
    good = is_yes(table, quality) if quality else True
    lwp_g_m2 = np.where(good, table.scaled(lwp, TO_G_M2), np.nan)
    iwv_kg_m2 = np.where(good, table.scaled(iwv, TO_KG_M2), np.nan)
    retrievals = [sections.retrievals.get(line, "") for line in table.line_numbers]
    elevation_deg = np.array([_elevation_deg(retrieval) for retrieval in retrievals])
    weather: Table | None = table
    if not table.find("rain"):
        weather = sections.table(_WEATHER_SECTION)

    keep = time_ns != NO_TIME
    if (elevation_deg == 90).any():
        keep &= elevation_deg == 90
    return Readings(
        time_ns=time_ns[keep],
        liquid_g_m2=lwp_g_m2[keep],
        vapour_kg_m2=iwv_kg_m2[keep],
        elevation_deg=elevation_deg[keep],
        rainy=_rainy(table, weather)[keep],
    )


class _Sections:
    """A file's lines, sorted into its sections."""

    def __init__(self, file: InputFile) -> None:
        self._path = file.path
        self._lines = file.text.split("\n")
        self._headers: dict[int, int] = {}  # each section's header, as an index into the lines
        self._rows: dict[int, list[int]] = defaultdict(list)
        self.retrievals: dict[int, str] = {}  # the name for each row of paths, by line number

        separator = next(_HEADER.finditer(file.text))[1]
        # Each retrieval names itself in its temperature profile. Their paths follow in that order.
        pending_names: deque[str] = deque()
        last_type = 0
        for n, line in enumerate(self._lines):
            cells = [cell.strip(" \"'\xa0") for cell in line.split(separator, 4)[:4]]
            if len(cells) < 4 or not _TYPE.fullmatch(cells[2]):
                continue
            record_type = int(float(cells[2].replace(",", ".")))
            if _HEADER.match(line):
                self._headers.setdefault(record_type, n)
                continue
            section = record_type // 10 * 10
            self._rows[section].append(n)
            if record_type == _TEMPERATURE_TYPE:
                if last_type != _TEMPERATURE_TYPE:
                    pending_names.clear()
                pending_names.append(cells[3])
            elif section == _PATH_SECTION and pending_names:
                self.retrievals[n + 1] = pending_names.popleft()
            if record_type in (_TEMPERATURE_TYPE, _PATH_TYPE, _WEATHER_TYPE):
                last_type = record_type

    def table(self, section: int) -> Table | None:
        """One section's table. The other lines are blanked, so that line numbers stay right."""
        if section not in self._headers or not self._rows[section]:
            return None
        lines = [""] * len(self._lines)
        for n in self._headers[section], *self._rows[section]:
            lines[n] = self._lines[n]
        return parse_table("\n".join(lines), self._path)


def _elevation_deg(retrieval: str) -> float:
    """From a retrieval's name, such as "Zenith" or "Angle20(N)"."""
    match = re.match(r"(?i)angle ?(\d\d)\b", retrieval)
    if match:
        return float(match[1])
    if retrieval.lower().startswith("angle"):
        return np.nan
    return 90.0


def _rainy(paths: Table, weather: Table | None) -> np.ndarray:
    """The rain sensor's latest state at each row of `paths`; dry before its first."""
    rain = weather and weather.find("rain")
    if not (weather and rain):
        log.warning("%s: no 'Rain' column, so wet readings pass as dry", printable(str(paths.path)))
        return np.zeros(len(paths.line_numbers), bool)
    states = np.append(False, is_yes(weather, rain))
    return states[np.searchsorted(weather.line_numbers, paths.line_numbers, side="right")]
