"""Brightness temperatures in a table, headed like "tb 28.56 GHz (K)"."""

import re

import numpy as np

from dualwave.drivers.ancillary.brightness.quantities import (
    BRIGHTNESS,
    QUANTITIES,
    Channel,
    Samples,
    frequency_in_name_ghz,
    is_brightness,
)
from dualwave.drivers.ancillary.formats import InputFile
from dualwave.drivers.ancillary.radiometers.plain import any_yes, without_site_elevation
from dualwave.drivers.ancillary.timestamps import NO_TIME, row_times_ns
from dualwave.drivers.table import Column, Table, parse_table


def recognises(file: InputFile) -> bool:
    return not file.is_netcdf


def describe() -> str:
    return "a table of brightness temperatures"


def read(file: InputFile) -> Samples:
    """Every row that has a time."""
    table = without_site_elevation(parse_table(file.text, file.path))
    time_ns = row_times_ns(table)
    has_time = time_ns != NO_TIME
    channels = [
        Channel(frequency_in_name_ghz(column.heading), _brightness_k(table, column)[has_time])
        for column in table.columns
        if is_brightness(column.heading)
    ]
    auxiliary = {}
    for field, quantity in QUANTITIES.items():
        column = table.find(*quantity.names)
        if column and quantity.factors:
            auxiliary[field] = table.scaled(column, quantity.factors)[has_time]
        elif column:
            auxiliary[field] = any_yes(table, quantity.names)[has_time]
    return Samples(time_ns[has_time], channels, auxiliary)


def _brightness_k(table: Table, column: Column) -> np.ndarray:
    """In "tb (23.8 GHz) (K)" and "tb [23.8 GHz, K]", the brackets hold more than the unit."""
    if column.unit in ("GHz", "cm", "mm"):  # the unit of the channel, not of the values
        column = column._replace(name=column.heading, unit="")
    if re.search(r"(?i)[\s(\[,]k[)\]]\s*$", column.heading):
        column = column._replace(unit="K")
    return table.scaled(column, BRIGHTNESS.factors)
