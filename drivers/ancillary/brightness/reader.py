"""One fixed line of sight from a file of brightness, with its channels chosen and checked."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dualwave.drivers import netcdf
from dualwave.drivers.ancillary.brightness.formats import from_netcdf, from_table
from dualwave.drivers.ancillary.brightness.quantities import BRIGHTNESS, QUANTITIES, Quantity
from dualwave.drivers.folders import require_file
from dualwave.processor.errors import InputError
from dualwave.processor.radiometry.series import Record

log = logging.getLogger(__name__)

_BAND_GHZ = 5, 100
_SAME_CHANNEL = 0.01  # as a share of the frequency
_SAME_LINE_DEG = 0.5


def read_record(
    path: Path, ghz: Sequence[float] = (), elevation_deg: float | None = None
) -> Record:
    """The samples in order of time.

    `ghz` picks channels, or names those that the file does not. `elevation_deg` does the same for
    the line of sight, which is otherwise the file's commonest. Samples along others are missing.
    """
    require_file(path)
    samples = (from_netcdf if netcdf.is_netcdf(path) else from_table)(path)
    if not samples.channels:
        raise InputError(f"{path}: no brightness is headed like 'tb 28.56 GHz (K)'")
    if not len(samples.time_ns):
        raise InputError(f"{path}: it holds no sample with a time")
    # A logger that stamps whole seconds repeats each time, and every sample still counts.
    rows = np.argsort(samples.time_ns, kind="stable")
    time_ns = samples.time_ns[rows]
    others: dict[str, Any] = {
        field: _possible(values[rows], QUANTITIES[field], path)
        for field, values in samples.others.items()
    }
    channels = _chosen(samples.channels, ghz, path)
    brightness_k = np.transpose([_possible(each[rows], BRIGHTNESS, path) for _, each in channels])

    elevations = others.pop("elevation_deg", np.full(len(rows), np.nan))
    if elevation_deg is None:
        elevation_deg = _commonest(elevations)
    if np.isnan(elevation_deg):
        if "beacon_db" in others or "absorption_db" in others:
            raise InputError(f"{path}: no 'elevation (deg)' for the beacon; give --elevation-deg")
        elevation_deg = 90.0
    if (elsewhere := np.abs(elevations - elevation_deg) > _SAME_LINE_DEG).all():
        raise InputError(f"{path}: no sample is at an elevation of {elevation_deg:g}°")
    azimuths = others.pop("azimuth_deg", np.full(len(rows), np.nan))
    azimuth_deg = _commonest(azimuths[~elsewhere])
    turned_deg = (azimuths - azimuth_deg + 180) % 360 - 180
    aside = np.abs(turned_deg * np.cos(np.radians(elevation_deg))) > _SAME_LINE_DEG
    name = netcdf.printable(str(path))
    for off, line in (
        (elsewhere, f"{elevation_deg:g}°"),
        (aside & ~elsewhere, f"azimuth {azimuth_deg:g}°"),
    ):
        if off.any():
            log.warning("%s: %d samples not at %s are left out", name, off.sum(), line)
            brightness_k[off] = np.nan
    frequencies = tuple(each for each, _ in channels)
    return Record(time_ns, frequencies, brightness_k, elevation_deg, azimuth_deg, **others)


def _chosen(
    channels: list[tuple[float, np.ndarray]], wanted: Sequence[float], path: Path
) -> list[tuple[float, np.ndarray]]:
    stated = np.array([ghz for ghz, _ in channels])
    listed = ", ".join(f"{each:.5g}" for each in stated)
    if np.isnan(stated).any():
        if len(wanted) != len(channels) or not np.isnan(stated).all():
            raise InputError(
                f"{path}: a brightness has no frequency; head it like 'tb 28.56 GHz (K)', "
                "or give --ghz once for each, in order"
            )
        channels = [(ghz, values) for ghz, (_, values) in zip(wanted, channels, strict=True)]
    elif wanted:
        nearest = [int(np.abs(stated - ghz).argmin()) for ghz in wanted]
        if not np.allclose(stated[nearest], wanted, rtol=_SAME_CHANNEL):
            raise InputError(f"{path}: its channels are {listed} GHz; --ghz must name those")
        channels = [channels[each] for each in nearest]
    if len(channels) > 2:
        raise InputError(f"{path}: choose one or two of {listed} GHz with --ghz")
    for ghz, _ in channels:
        if not _BAND_GHZ[0] <= ghz <= _BAND_GHZ[1]:
            raise InputError(f"{path}: {ghz:g} GHz is outside {_BAND_GHZ[0]} to {_BAND_GHZ[1]} GHz")
    return channels


def _possible(values: np.ndarray, quantity: Quantity, path: Path) -> np.ndarray:
    low, high = quantity.limits
    if (wild := (values < low) | (values > high)).any():
        cause = (
            f"{wild.sum()} values of {quantity.names[0]}, such as {values[wild][0]:g}, "
            f"lie outside {low:g} to {high:g} {next(iter(quantity.factors))}"
        )
        if wild.sum() == np.isfinite(values).sum():
            raise InputError(f"{path}: {cause}; is the unit right?")
        log.warning("%s: %s, and are left out", netcdf.printable(str(path)), cause)
    return np.where(wild, np.nan, values)


def _commonest(angles_deg: np.ndarray) -> float:
    known = angles_deg[np.isfinite(angles_deg)]
    if not len(known):
        return np.nan
    whole, counts = np.unique(known.round(), return_counts=True)
    return float(np.median(known[known.round() == whole[counts.argmax()]]))
