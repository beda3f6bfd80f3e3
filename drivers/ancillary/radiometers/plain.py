"""A plain table of times and paths, with units in its header."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dualwave.drivers.ancillary.radiometers.series import (
    AZIMUTH,
    ELEVATION,
    TO_DEG,
    TO_G_M2,
    TO_KG_M2,
    Readings,
)
from dualwave.drivers.ancillary.timestamps import NO_TIME, row_times_ns
from dualwave.drivers.netcdf import TO_M
from dualwave.drivers.table import Column, Table, parse_table
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

_LIQUID = ("lwp", "liquid water path", "liquid path", "liquid", "liq", "clwvi", "ilw")
_VAPOUR_FORMS = ("{}", "{} path", "water {} path", "integrated water {}", "precipitable water {}")
_VAPOUR = ["iwv", "pwv", "prw", "vap", "precipitable water"]
_VAPOUR += [form.format(word) for word in ("vapour", "vapor") for form in _VAPOUR_FORMS]
_ERRORS = [f"{name} {end}" for name in _LIQUID for end in ("error", "err", "uncertainty")]
_RAIN = ("rain", "rainy", "raining", "rain flag", "rain rate", "wet", "wet window")
_QUALITY = ("flag", "qc", "qc flag", "quality flag")
_ANSWERS = dict.fromkeys(("y", "yes", "true"), "1") | dict.fromkeys(("n", "no", "false"), "0")


def parse(text: str, path: Path) -> Readings:
    table = without_site(parse_table(text, path))
    liquid, vapour, error = table.find(*_LIQUID), table.find(*_VAPOUR), table.find(*_ERRORS)
    if not (liquid or vapour):
        raise InputError(f"{path}: no column is headed like 'lwp (g/m2)' or 'iwv (kg/m2)'")
    if liquid and error and not error.unit:
        error = error._replace(unit=liquid.unit)
    time_ns = row_times_ns(table)
    timed, bad = time_ns != NO_TIME, any_set(table, _QUALITY) > 0

    def values(column: Column | None, factors: dict[str, float], otherwise: float) -> np.ndarray:
        return table.scaled(column, factors) if column else np.full(len(timed), otherwise)

    return Readings(
        time_ns[timed],
        np.where(bad, np.nan, values(liquid, TO_G_M2, np.nan))[timed],
        values(error, TO_G_M2, np.nan)[timed],
        np.where(bad, np.nan, values(vapour, TO_KG_M2, np.nan))[timed],
        values(table.find(*AZIMUTH), TO_DEG, np.nan)[timed],
        values(table.find(*ELEVATION), TO_DEG, 90.0)[timed],
        any_set(table, _RAIN)[timed] > 0,
    )


def without_site(table: Table) -> Table:
    """An elevation in units of length is the site's, and not the beam's."""
    kept = [c for c in table.columns if c.name not in ELEVATION or c.unit.split("_")[0] not in TO_M]
    return replace(table, columns=kept)


def any_set(table: Table, names: Sequence[str]) -> np.ndarray:
    """1 where any column of these names says yes, 0 where none does, NaN if all are empty."""
    said = np.full(len(table.lines), np.nan)
    for n, column in enumerate(filter(None, map(table.find, names))):
        try:
            answers = is_set(table, column)
        except InputError as error:
            if not n:
                raise
            log.warning("%s; that column is left out", error)  # it may be a remark in words
        else:
            said = np.fmax(said, np.where([bool(cell) for cell in column.cells], answers, np.nan))
    return said


def is_set(table: Table, column: Column | None) -> np.ndarray:
    """Which rows say yes, true, or a number above 0."""
    if not column:
        return np.zeros(len(table.lines), bool)
    cells = [_ANSWERS.get(cell.lower(), cell) for cell in column.cells]
    return table.numbers(column._replace(cells=cells)) > 0
