"""Picks reflectivity, and what goes with it, from a file's fields of gates."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.reflectivity.contents import GateReader, Readers
from dualwave.drivers.reflectivity.noise import HIGHEST_DBZ, LOWEST_DBZ
from dualwave.processor.errors import InputError
from dualwave.processor.settings import BandSettings

_BANDS_GHZ = {"s": 3, "c": 5, "x": 9, "ku": 14, "k": 24, "ka": 35, "w": 94, "g": 200}
_STEM = r"(?:dbz[eh]?|z[eh]?|refl(?:ectivity)?)"
_PLAIN = re.compile(r"dbzh?|z[ehg]?|zh2l|reflectivity(_copol|_best_estimate)?", re.I)
_BANDED = re.compile(
    rf"{_STEM}_?(?P<band>k[au]?|[scxw]|(?<=_)g|\d+(?:\.\d+)?(?=_?ghz)|35|94|95)(_?band|_?ghz)?",
    re.I,
)
# Vertical or cross-polar, unfiltered, or corrected for the very attenuation that we measure.
_SECOND_CHOICE = re.compile(
    r"(^|_)(v|vv|hv|vh|th|tv|dbt[hv]?|dbzv|total|tot|corr|corrected|crosspolar|xpol|xhc|ze45)(_|$)",
    re.I,
)
_SNR = re.compile(r"signal_?to_?noise|^snr", re.I)
_WIDTH = re.compile(r"spec(trum|tral)?_?width|^width|^(wradh?|sw|rmsg?|sigma)$", re.I)
_SPEEDS = ("m/s", "ms-1", "meters_per_second", "meterspersecond")
_LINEAR = re.compile(r"mm\+?6(/m\+?3|\.?m-3)|z$|linear")
# MIRA's Z is adjusted for Mie scattering and its Ze leaves out some targets; Zg is as measured.
_MIRA = ("Zg", "Zh2l")
# Two-way decibels that Cloudnet's categorize files and ARM's KAZRCOR have added.
_CORRECTIONS = {
    "Z": r"radar_(gas|liquid|rain|melting)_atten",
    "reflectivity": r"gaseous_attenuation_correction",
    "reflectivity_copol": r"gaseous_attenuation_correction(_copol)?",
}
_SAYS_CORRECTED = re.compile(
    r"(?<!not been )(?<!not )(?<!un)corrected for [\w ]{0,20}(gas|attenuation)"
    r"|(?<!no )(?<!not )\b(gas|attenuation)[- ]corrected"
)
_SCALED = re.compile(r"(.+?)\(?x(10+)\)?")  # "dBZ (X100)", in ARM's older ARSCL
_BEST_ESTIMATE = re.compile(r"reflectivity_?best_?estimate", re.I)  # ARM's merged modes
_NO_ECHO = re.compile(r"noise|background|clear|bad|mask|invalid|^no")
_SAMPLED_RAYS = 64


@dataclass(frozen=True)
class Field:
    """One variable of gates. Its units and what is `said` of it are in lower case."""

    read: GateReader
    units: str
    said: str = ""
    flags: Mapping[int, str] | None = None

    @classmethod
    def of(cls, variable: Any, read: GateReader) -> "Field":
        units, said = netcdf.units(variable), netcdf.meaning(variable)
        if scaled := _SCALED.fullmatch(units):
            # The library has already applied a `scale_factor`.
            times = int(scaled[2]) if np.all(getattr(variable, "scale_factor", 1) == 1) else 1
            return cls(lambda rows: read(rows) / times, scaled[1], said)
        return cls(read, units, said, netcdf.flag_meanings(variable))


class SeveralBandsError(InputError):
    """The file holds one reflectivity for each of several bands."""

    def __init__(self, message: str, variables: list[str]) -> None:
        super().__init__(message)
        self.variables = variables


def named_band_ghz(variable: str) -> float | None:
    """Roughly the frequency that a name such as ZeW implies: enough to put bands in order."""
    found = _BANDED.fullmatch(variable)
    return (_BANDS_GHZ.get(found["band"].lower()) or float(found["band"])) if found else None


def choose(
    fields: dict[str, Field], rays: int, settings: BandSettings, notes: dict[str, str]
) -> Readers:
    """The band's readers. What had to be assumed goes into `notes`."""
    name = settings.variable or _evident_reflectivity(fields)
    if name not in fields:
        raise InputError(
            f"the `variable` setting is {name!r}, but the fields on time and range are: "
            f"{', '.join(fields) or 'none'}"
        )
    field = fields[name]
    is_linear = _is_linear(name, field, rays, settings, notes)
    mask = fields.get("background_mask") if name == "reflectivity" else None  # as in BASTA's
    if mask and not settings.variable and _one_is_echo(mask):
        notes["mask"] = "only gates whose background_mask is 1 are kept; `variable` turns that off"
        field = replace(field, read=partial(_where_good, field.read, mask.read))
    linear = field.read if is_linear else None
    dbz = _as_measured(_decibels(linear) if linear else field.read, name, fields, notes)
    if name in _MIRA or (name == "Ze" and "SNRg" in fields):
        snr, width = (fields.get(kind + name[1:].removeprefix("e")) for kind in ("SNR", "RMS"))
        snr_db = (snr.read if snr.units == "db" else _decibels(snr.read)) if snr else None
        return Readers(name, dbz, linear, snr_db, width.read if width else None)
    if sum(named_band_ghz(each) is not None for each in fields) > 1:
        return Readers(name, dbz, linear)  # a lone companion may be the other band's
    companions = _companion(fields, _SNR, ("db",)), _companion(fields, _WIDTH, _SPEEDS)
    return Readers(name, dbz, linear, *companions)


def _first_choices(names: list[str]) -> list[str]:
    return [name for name in names if not _SECOND_CHOICE.search(name)] or names


def _evident_reflectivity(fields: dict[str, Field]) -> str:
    if mira := [name for name in _MIRA if name in fields]:
        return mira[0]
    candidates = [
        name
        for name, each in fields.items()
        if each.units.startswith(("dbz", "mm6"))
        or "equivalent_reflectivity_factor" in each.said
        or _PLAIN.fullmatch(name)
        or named_band_ghz(name)
    ]
    chosen = _first_choices(candidates)
    # Such as a sensitivity limit or an error, which share the unit.
    chosen = [n for n in chosen if not re.search(r"sensitiv|noise|error|^sl[vh]$", n, re.I)]
    if len(chosen) == 1:
        return chosen[0]
    if best := next(filter(_BEST_ESTIMATE.fullmatch, chosen), None):
        return best
    fault = "several fields are reflectivity" if chosen else "no field is plainly reflectivity"
    names = ", ".join(candidates if chosen else fields) or "(it has no fields)"
    message = f"{fault}; set `long.variable` or `short.variable` to one of: {names}"
    bands = set(map(named_band_ghz, chosen))
    if chosen and None not in bands and len(bands) == len(chosen):
        raise SeveralBandsError(message, chosen)
    raise InputError(message)


def _is_linear(
    name: str, field: Field, rays: int, settings: BandSettings, notes: dict[str, str]
) -> bool:
    if settings.units:
        return settings.units == "linear"
    if field.units.startswith("dbz") or field.units == "db":
        return False
    if _LINEAR.match(field.units):
        return True
    remedy = "set the band's `units` to `dBZ` or `linear`"
    if field.units not in ("", "1", "-", "none", "unitless"):
        raise InputError(f"{name} has units {field.units!r}, not dBZ or mm6 m-3; {remedy}")
    if "dbz" in name.lower():
        return False
    if "linear units" in field.said or name in _MIRA:
        return True
    rows = np.unique(np.linspace(0, rays - 1, _SAMPLED_RAYS).astype(int)).tolist()
    linear = _looks_linear(field.read(slice(row, row + 1)).ravel() for row in rows)
    if linear is None:
        raise InputError(f"{name} has no units, and its values could be either; {remedy}")
    taken = "mm6 m-3" if linear else "dBZ"
    notes["units"] = f"{name} has none, so its values are taken as {taken}; `units` overrides that"
    return linear


def _looks_linear(rays: Iterable[np.ndarray]) -> bool | None:
    """Decibels neither crowd around zero nor run into the hundreds; power is not far under zero."""
    values = np.concatenate(list(rays))
    values = values[(values > LOWEST_DBZ) & (values != 0) & ~np.isin(values, (999, 9999))]
    if not len(values):
        return None
    if np.mean(np.abs(values) < 0.1) > 0.2 or np.mean(values > HIGHEST_DBZ) > 0.01:
        return True
    return False if np.mean(values < -1) > 0.01 else None


def _one_is_echo(mask: Field) -> bool:
    return not mask.flags or (1 in mask.flags and not _NO_ECHO.search(mask.flags[1]))


def _where_good(read: GateReader, mask: GateReader, rows: slice) -> np.ndarray:
    return np.where(mask(rows) == 1, read(rows), np.nan)


def _decibels(read: GateReader) -> GateReader:
    def decibels(rows: slice) -> np.ndarray:
        linear = read(rows)
        return 10 * np.log10(np.where(linear > 0, linear, np.nan))

    return decibels


def _as_measured(
    dbz: GateReader, name: str, fields: dict[str, Field], notes: dict[str, str]
) -> GateReader:
    """Takes out the file's own corrections for attenuation, which is what we measure."""
    added = [each for each in fields if re.fullmatch(_CORRECTIONS.get(name, ""), each)]
    if added:
        notes["corrections"] = f"{', '.join(added)} taken back out of {name}"
        return lambda rows: dbz(rows) - sum(np.nan_to_num(fields[n].read(rows)) for n in added)
    if name.startswith("reflectivity") and "reflectivity_best_estimate" in fields:
        notes["corrections"] = (
            "ARM's ARSCL products are corrected for gas, by an amount that is not stored, so it is "
            "removed twice; if both bands' are, set atmosphere.gas to `none`"
        )
    if _SAYS_CORRECTED.search(fields[name].said):
        notes["corrections"] = (
            f"{name} is said to be corrected for attenuation, by an amount that is not stored; "
            "if that is for gas alone, in both bands, set atmosphere.gas to `none`"
        )
    return dbz


def _companion(
    fields: dict[str, Field], pattern: re.Pattern[str], units: tuple[str, ...]
) -> GateReader | None:
    """The one field of this kind. Of several, we cannot tell which goes with our band."""
    names = [
        name
        for name, each in fields.items()
        if each.units in units and any(map(pattern.search, [name, *each.said.split()[:1]]))
    ]
    names = _first_choices(names)
    return fields[names[0]].read if len(names) == 1 else None
