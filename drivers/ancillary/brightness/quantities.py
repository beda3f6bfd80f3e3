"""The names, units and possible values of what a record may hold."""

import re
from typing import NamedTuple

import numpy as np

from dualwave.drivers.ancillary.radiometers.series import AZIMUTH, ELEVATION, TO_DEG, TO_KG_M2

_METRES = {"m": 1.0, "km": 1e3, "ft": 0.3048, "m_agl": 1.0, "km_agl": 1e3, "ft_agl": 0.3048}
_LEVEL = {"dB": 1.0, "dBm": 1.0, "dbm": 1.0, "DBM": 1.0, "dBW": 1.0}
_BRIGHTNESS = re.compile(r"(?i)\W*(?:t[\s_]?bs?(?![a-z])|tb[\s_]?sky|(?:sky[\s_]+)?brightness)")
_NOT_THE_VALUE = re.compile(r"(?i)err|uncert|std|(?<![a-z])(?:sd|qc)(?![a-z])|flag|offset")
_CHANNEL = re.compile(r"(?i)(\d+(?:[.,p_]\d+)?)[\s_]*(ghz|cm|mm)(?![a-z])")
_LIGHT_GHZ = {"cm": 29.9792458, "mm": 299.792458}  # times the wavelength in each unit


class Quantity(NamedTuple):
    names: tuple[str, ...]  # the first is the one that we write
    factors: dict[str, float]  # by unit, with ours first; empty for a yes or no
    limits: tuple[float, float] = -np.inf, np.inf


BRIGHTNESS = Quantity(("tb",), {"K": 1.0}, (-5, 350))  # a calibration's zero has noise
QUANTITIES = {  # by the field of `Record`
    "elevation_deg": Quantity(ELEVATION, TO_DEG),
    "azimuth_deg": Quantity(AZIMUTH, TO_DEG),
    "beacon_db": Quantity(("beacon", "beacon level", "beacon signal", "beacon power"), _LEVEL),
    "absorption_db": Quantity(("absorption", "attenuation"), {"dB": 1.0}, (-3, 100)),
    "rain_mm_h": Quantity(
        ("rain rate", "rainfall rate", "rain intensity"), {"mm/h": 1.0, "m/s": 3.6e6}, (0, 500)
    ),
    "cloud_base_m": Quantity(("cloud base", "cloud base height", "cbh"), _METRES, (0, 20e3)),
    "cloud_top_m": Quantity(("cloud top", "cloud top height", "cth"), _METRES, (0, 20e3)),
    "vapour_kg_m2": Quantity(("iwv", "pwv"), TO_KG_M2, (0.01, 120)),
    "wet": Quantity(("wet", "wet antenna", "wet window"), {}),
    "clear": Quantity(("clear", "clear sky"), {}),
    "calibrating": Quantity(("calibrating", "calibration", "self calibration"), {}),
}


class Samples(NamedTuple):
    """A file's rows as it gives them, in our units."""

    time_ns: np.ndarray
    channels: list[tuple[float, np.ndarray]]  # GHz, or NaN if it is not stated; and kelvin
    others: dict[str, np.ndarray]  # by the keys of `QUANTITIES`


def is_brightness(name: str) -> bool:
    return bool(_BRIGHTNESS.match(name)) and not _NOT_THE_VALUE.search(name)


def frequency_ghz(name: str) -> float:
    """From a name such as "tb 28.56 GHz", "tb_22p2ghz" or "Tb 0.8 cm"; NaN if it has none."""
    if not (found := _CHANNEL.search(name)):
        return np.nan
    number, unit = float(re.sub(r"\D", ".", found[1])), found[2].lower()
    return number if unit == "ghz" or not number else _LIGHT_GHZ[unit] / number
