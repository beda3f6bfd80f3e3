"""Tells a sounding file's format by its content, and says once what was wrong with it."""

import logging
from collections import Counter
from pathlib import Path

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.soundings import arm, cloudnet, igra, plain, spc, wyoming
from dualwave.drivers.ancillary.soundings.levels import LIMIT_LEVELS, Levels, cleaned
from dualwave.drivers.folders import require_file
from dualwave.drivers.text import read_text
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import Sounding

log = logging.getLogger(__name__)

LIMIT_TEXT_BYTES = 32 * 2**20  # some three years of one station in IGRA2
_SHORT_M = 8000.0  # above its ground; higher air holds about a hundredth of the vapour


def read_soundings(path: Path) -> list[Sounding]:
    """Every usable ascent or model time in a file, cleaned, with one warning for all repairs."""
    path = Path(path)
    require_file(path)
    with np.errstate(all="ignore"):  # wild values overflow before they are found and counted
        return _usable(_read(path), path)


def _read(path: Path) -> list[Levels]:
    if netcdf.is_netcdf(path):
        with netcdf.opened(path) as dataset, netcdf.reading(path):
            for layout in arm, cloudnet:
                if layout.looks_like(dataset):
                    return layout.read(dataset)
            raise InputError(
                "neither an ARM sonde (pres, tdry) nor a Cloudnet model file "
                "(height, pressure, temperature)"
            )
    text = read_text(path, LIMIT_TEXT_BYTES)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    if igra.looks_like(text):
        return igra.parse(text, path)
    if text.count("\n") > LIMIT_LEVELS:
        raise InputError(f"{path}: longer than the limit of {LIMIT_LEVELS} lines")
    return next((each for each in (spc, wyoming) if each.looks_like(text)), plain).parse(text, path)


def _usable(profiles: list[Levels], path: Path) -> list[Sounding]:
    soundings, failures = [], []
    repairs: Counter[str] = Counter()
    for levels in profiles:
        when = _when(levels.time_ns)
        try:
            if len(profiles) > 1 and not when:
                raise InputError("one of several ascents has no time")
            sounding, repaired = cleaned(levels, netcdf.printable(path.name) + when)
        except InputError as error:
            failures.append(f"{error}{when * (len(profiles) > 1)}")
        else:
            soundings.append(sounding)
            repairs += repaired
    if not soundings:
        raise InputError(f"{path}: {failures[0] if failures else 'it holds no profile'}")

    notes = [f"{what}: {count}" for what, count in repairs.items()]
    if failures:
        notes.append(f"skipped {len(failures)} of {len(profiles)} profiles, first {failures[0]}")
    if short := [each for each in soundings if np.ptp(each.height_m) < _SHORT_M]:
        which = "it ends" if len(soundings) == 1 else f"{len(short)} profiles end early, one"
        top_km = min(each.height_m[-1] for each in short) / 1e3
        notes.append(f"{which} at {top_km:.1f} km, extended by the standard atmosphere")
    if notes:
        log.warning("%s: %s", path, "; ".join(notes))
    return sorted(soundings, key=lambda each: each.time_ns or 0)


def _when(time_ns: int | None) -> str:
    return "" if time_ns is None else f" ({np.datetime64(time_ns // 60_000_000_000, 'm')}Z)"
