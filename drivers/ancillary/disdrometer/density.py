"""Size classes and concentrations, from a file's units to mm and m⁻³ mm⁻¹."""

import logging
import re
from pathlib import Path

import numpy as np

from dualwave.drivers.netcdf import plain_units
from dualwave.processor.errors import InputError
from dualwave.processor.retrieval.site_relation import Spectra

log = logging.getLogger(__name__)

TO_MM = {"mm": 1.0, "um": 1e-3, "μm": 1e-3, "cm": 10.0, "m": 1e3}
LOGARITHM = re.compile(r"(?i)(?<![a-z])(?:log[ _]?10|log(?:arithm\w*)?|lg|ln)(?![a-km-z]{2})")
COUNTS = "raw counts need a sampling area and fall speeds; export N(D) in m-3 mm-1"

_PER_M3 = {"m3": 1.0, "l": 1e3, "l1": 1e3, "cm3": 1e6}
# Each unit as its letters and digits: its factor, and whether it is for a whole class.
_UNITS = {
    spelling: (per_m3 / mm, False)
    for volume, per_m3 in _PER_M3.items()
    for length, mm in TO_MM.items()
    for size in (length, f"{length}1")
    for spelling in (volume + size, size + volume)
} | {"m4": (1e-3, False), "cm4": (1e5, False)}
_UNITS |= {volume: (per_m3, True) for volume, per_m3 in _PER_M3.items()}
_MOST_LOG = 7  # of N in m⁻³ mm⁻¹: drizzle reaches 5
_LARGEST_CLASS_MM = 1, 30  # Parsivel's last is 24.5


def as_spectra(
    time_ns: np.ndarray,
    values: np.ndarray,
    unit: str,
    diameter_mm: np.ndarray,
    width_mm: np.ndarray | None,
    path: Path,
) -> Spectra:
    """Checked spectra from `values`, shaped (time, class). Its errors do not name the file."""
    order = np.argsort(diameter_mm)
    diameter_mm, values = diameter_mm[order], values[:, order]
    if len(order) < 3 or not (np.diff(diameter_mm, prepend=0) > 0).all():
        raise InputError("needs three size classes or more, with diameters positive and distinct")
    if not _LARGEST_CLASS_MM[0] <= diameter_mm[-1] <= _LARGEST_CLASS_MM[1]:
        raise InputError(f"the largest class is {diameter_mm[-1]:g} mm; check the diameters' unit")
    width_mm = _widths_mm(diameter_mm, path) if width_mm is None else width_mm[order]
    # Edges taken for centres overlap by a third where the width doubles.
    spacing = np.diff(diameter_mm) / np.convolve(width_mm, [0.5, 0.5], "valid").clip(1e-9)
    if not ((width_mm > 0).all() and spacing.min() > 0.8 and np.median(spacing) < 1.25):
        raise InputError("the widths do not suit these diameters as the classes' centres")

    density = _density(values, unit, diameter_mm, width_mm)
    unmeasured = np.isnan(density).all(axis=0)  # as Parsivel's first two classes are
    if unmeasured.any() and not unmeasured.all():
        sizes = ", ".join(f"{each:g}" for each in diameter_mm[unmeasured])
        log.warning("%s: no values at %s mm, so taken to have no such drops", path, sizes)
        density[:, unmeasured] = 0
    return Spectra(time_ns, density, diameter_mm, width_mm)


def _widths_mm(centre_mm: np.ndarray, path: Path) -> np.ndarray:
    """Classes that touch and never narrow, as Parsivel's and Thies's; failing that, midpoints."""
    widths = [centre_mm[1] - centre_mm[0]]
    for step in np.diff(centre_mm):
        widths.append(2 * step - widths[-1])
    touching = (np.array(widths[1:]) > 0.9 * np.array(widths[:-1])).all()
    how = "classes that touch" if touching else "classes that end midway between them"
    log.warning("%s: no widths given, so its diameters are taken as the centres of %s", path, how)
    return np.array(widths) if touching else np.gradient(centre_mm)


def _density(
    values: np.ndarray, unit: str, diameter_mm: np.ndarray, width_mm: np.ndarray
) -> np.ndarray:
    factor, whole_class, logarithmic = _meaning(unit)
    if logarithmic:
        if (values > _MOST_LOG - np.log10(factor)).any():
            raise InputError(f"{np.nanmax(values):g} is too large to be in {unit!r}")
        # Parsivels write an empty class as -9.999, inexact in float32, and some programs as 0.
        values = np.where((values == 0) | np.isclose(values, -9.999), 0, 10**values)
    elif (values < 0).any():
        raise InputError(
            f"N(D) of {np.nanmin(values):g} is negative; for logarithms, give the unit as "
            "log10(m-3 mm-1)"
        )
    elif not whole_class:
        filled = values[values > 0]
        # One small drop a minute is already 4 to 25 m⁻³ mm⁻¹, so only counts hold a 1 there.
        if (filled % 1 == 0).all() and (values[:, diameter_mm < 0.7] == 1).any():
            raise InputError(f"the values look like counts, not {unit}: {COUNTS}")
        if filled.size > 100 and filled.max() * factor < _MOST_LOG:
            raise InputError(f"no value is above {filled.max():g}: log10 N, not {unit}?")
    return values * factor / (width_mm if whole_class else 1)


def _meaning(unit: str) -> tuple[float, bool, bool]:
    """A unit's factor, whether it is per class and not per mm, and whether it is a logarithm."""
    if not unit:
        raise InputError("N(D) has no unit; state it, or give one such as --unit 'm-3 mm-1'")
    text, logs = re.subn(r"log_?10", "", plain_units(unit))
    key = re.sub(r"^\W*(?:1|drops|number|counts?)?|per|[\W_]", "", text)
    if key in _UNITS and re.search(r"/|-|per", text):
        factor, whole_class = _UNITS[key]
        return factor, whole_class, logs > 0
    if key in ("", "unitless") and not logs:
        raise InputError(f"N(D) is in {unit[:40]!r}: {COUNTS}")
    raise InputError(f"N(D) is in {unit[:40]!r}, not a unit like m-3 mm-1 or log10(m-3 mm-1)")
