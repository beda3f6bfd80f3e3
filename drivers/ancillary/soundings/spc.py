"""The text of the Storm Prediction Center and of SHARPpy: levels between %RAW% and %END%."""

import re
from pathlib import Path

from dualwave.drivers.ancillary.soundings import plain
from dualwave.drivers.ancillary.soundings.levels import Levels
from dualwave.drivers.table import parse_table
from dualwave.processor.errors import InputError

_RAW = re.compile(r"(?i)%RAW%")
_END = re.compile(r"(?i)%END%")
_HEADINGS = "LEVEL(hPa)", "HGHT(m_msl)", "TEMP(C)", "DWPT(C)", "WDIR(deg)", "WSPD(knot)"


def looks_like(text: str) -> bool:
    return bool(_RAW.search(text))


def parse(text: str, path: Path) -> list[Levels]:
    title, body, *more = _RAW.split(text)
    if more:
        raise InputError(f"{path}: %RAW% comes more than once; give each ascent its own file")
    rows = _END.split(body)[0].partition("\n")[2].rstrip(' "')
    separator = next((each for each in ";\t|," if each in rows), " ")
    # The format fixes the columns. Their headings take the place of %RAW%, so lines keep count.
    table = parse_table("\n" * title.count("\n") + separator.join(_HEADINGS) + "\n" + rows, path)
    return [plain.levels_of(table, title.split("\n"))]
