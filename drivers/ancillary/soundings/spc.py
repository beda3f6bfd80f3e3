"""The text of the Storm Prediction Center and of SHARPpy: levels between %RAW% and %END%."""

import re

from dualwave.drivers.ancillary.formats import InputFile
from dualwave.drivers.ancillary.soundings.plain import profile_from_table
from dualwave.drivers.ancillary.soundings.profile import RawProfile, check_line_count
from dualwave.drivers.table import parse_table
from dualwave.processor.errors import InputError

_RAW = re.compile(r"(?i)%RAW%")
_END = re.compile(r"(?i)%END%")
_HEADINGS = "LEVEL(hPa)", "HGHT(m_msl)", "TEMP(C)", "DWPT(C)", "WDIR(deg)", "WSPD(knot)"


def recognises(file: InputFile) -> bool:
    return bool(_RAW.search(file.text))


def describe() -> str:
    return "SPC text"


def read(file: InputFile) -> list[RawProfile]:
    """The one ascent, at the time in its title."""
    check_line_count(file)
    title, body, *more = _RAW.split(file.text)
    if more:
        raise InputError(f"{file.path}: %RAW% comes more than once; give each ascent its own file")
    rows = _END.split(body)[0].partition("\n")[2].rstrip(' "')
    separator = next((each for each in ";\t|," if each in rows), " ")
    # The format fixes the columns. Their headings replace %RAW%, so that line numbers stay right.
    header = "\n" * title.count("\n") + separator.join(_HEADINGS)
    table = parse_table(f"{header}\n{rows}", file.path)
    return [profile_from_table(table, title.split("\n"))]
