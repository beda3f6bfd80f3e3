"""The names, units and possible values of what a file of brightness temperatures may hold."""

import re
from typing import NamedTuple

import numpy as np

from dualwave.drivers.ancillary.radiometers.series import (
    AZIMUTH_NAMES,
    ELEVATION_NAMES,
    TO_DEG,
    TO_KG_M2,
)

_TO_M = {"m": 1.0, "km": 1e3, "ft": 0.3048, "m_agl": 1.0, "km_agl": 1e3, "ft_agl": 0.3048}
_TO_DB = {"dB": 1.0, "dBm": 1.0, "dbm": 1.0, "DBM": 1.0, "dBW": 1.0}
_BRIGHTNESS = re.compile(r"(?i)\W*(?:t[\s_]?bs?(?![a-z])|tb[\s_]?sky|(?:sky[\s_]+)?brightness)")
_NOT_THE_VALUE = re.compile(r"(?i)err|uncert|std|(?<![a-z])(?:sd|qc)(?![a-z])|flag|offset")
_CHANNEL = re.compile(r"(?i)(\d+(?:[.,p_]\d+)?)[\s_]*(ghz|cm|mm)(?![a-z])")
_LIGHT_SPEED = {"cm": 29.9792458, "mm": 299.792458}  # in GHz times each unit of wavelength


class Quantity(NamedTuple):
    """How one quantity is named in a file, and the values that we judge possible."""

    names: tuple[str, ...]  # the first is the one that we write
    factors: dict[str, float]  # by unit, with ours first; empty for a yes or no
    limits: tuple[float, float] = -np.inf, np.inf

    @property
    def unit(self) -> str:
        """Our unit; empty for a yes or no."""
        return next(iter(self.factors), "")


class Channel(NamedTuple):
    """One channel's samples."""

    frequency_ghz: float  # NaN if the file does not state it
    brightness_k: np.ndarray


class Samples(NamedTuple):
    """A file's samples in our units, unchecked and in its own order."""

    time_ns: np.ndarray
    channels: list[Channel]
    auxiliary: dict[str, np.ndarray]  # by the keys of `QUANTITIES`


BRIGHTNESS = Quantity(("tb",), {"K": 1.0}, (-5, 350))  # a calibration's zero has noise
QUANTITIES = {  # by the field of `Record`
    "elevation_deg": Quantity(ELEVATION_NAMES, TO_DEG),
    "azimuth_deg": Quantity(AZIMUTH_NAMES, TO_DEG),
    # A satellite beacon's received level, at the frequency of the brightness temperature.
    "beacon_db": Quantity(("beacon", "beacon level", "beacon signal", "beacon power"), _TO_DB),
    # How far that level is below its clear-sky value, so it must not include the gas.
    "absorption_db": Quantity(("absorption", "attenuation"), {"dB": 1.0}, (-3, 100)),
    "rain_mm_h": Quantity(
        ("rain rate", "rainfall rate", "rain intensity"), {"mm/h": 1.0, "m/s": 3.6e6}, (0, 500)
    ),
    "cloud_base_m": Quantity(("cloud base", "cloud base height", "cbh"), _TO_M, (0, 20e3)),
    "cloud_top_m": Quantity(("cloud top", "cloud top height", "cth"), _TO_M, (0, 20e3)),
    "vapour_kg_m2": Quantity(("iwv", "pwv"), TO_KG_M2, (0.01, 120)),
    "wet": Quantity(("wet", "wet antenna", "wet window"), {}),
    "clear": Quantity(("clear", "clear sky"), {}),
    "calibrating": Quantity(("calibrating", "calibration", "self calibration"), {}),
}


def is_brightness(name: str) -> bool:
    """Whether a name is that of a brightness temperature, and not of its error or its flag."""
    return bool(_BRIGHTNESS.match(name)) and not _NOT_THE_VALUE.search(name)


def frequency_in_name_ghz(name: str) -> float:
    """From a name such as "tb 28.56 GHz", "tb_22p2ghz" or "Tb 0.8 cm"; NaN if it has none."""
    match = _CHANNEL.search(name)
    if not match:
        return np.nan
    number = float(re.sub(r"\D", ".", match[1]))
    unit = match[2].lower()
    if unit == "ghz" or number == 0:
        return number
    return _LIGHT_SPEED[unit] / number
