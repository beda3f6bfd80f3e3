"""RPG's binary .LWP and .IWV files (its radiometers' software manual, appendix A)."""

import logging
from pathlib import Path

import numpy as np

from dualwave.drivers.ancillary.radiometers.series import MAX_READINGS, Readings
from dualwave.drivers.netcdf import LOCAL_TIME, printable
from dualwave.processor.errors import InputError

log = logging.getLogger(__name__)

_CODES = {  # what the file holds, and the type that its angles are packed in
    934501978: ("liquid_g_m2", "<f4"),
    934501000: ("liquid_g_m2", "<i4"),
    594811068: ("vapour_kg_m2", "<f4"),
    594811000: ("vapour_kg_m2", "<i4"),
}
_HEADER = np.dtype(
    [("code", "<i4"), ("count", "<i4"), ("span", "<f4", 2), ("utc", "<i4"), ("method", "<i4")]
)
_EPOCH_S = 978_307_200  # 1 January 2001
_LOW_QUALITY = 3


def looks_like(path: Path) -> bool:
    with path.open("rb") as file:
        return int.from_bytes(file.read(4), "little") in _CODES


def read(path: Path) -> Readings:
    with path.open("rb") as file:
        if len(start := file.read(_HEADER.itemsize)) < _HEADER.itemsize:
            raise InputError(f"{path}: cut short within its header")
        header = np.frombuffer(start, _HEADER)[0]
        quantity, angles = _CODES[int(header["code"])]
        record = np.dtype([("time", "<i4"), ("flag", "u1"), ("path", "<f4"), ("angles", angles)])
        if not 0 <= (count := int(header["count"])) <= MAX_READINGS:
            raise InputError(f"{path}: it claims {count} readings; we read up to {MAX_READINGS}")
        if header["utc"] != 1:
            raise InputError(f"{path}: {LOCAL_TIME}")
        data = file.read(count * record.itemsize)
        if file.read(1):
            raise InputError(f"{path}: longer than the {count} readings that its header states")
    records = np.frombuffer(data, record, len(data) // record.itemsize)
    if 0 < len(records) < count:
        log.warning("%s: cut short at %d of %d readings", printable(str(path)), len(records), count)

    rainy, bad = decode_flags(records["flag"])
    azimuth_deg, elevation_deg = _decode_angles(records["angles"])
    return Readings(
        (records["time"].astype(np.int64) + _EPOCH_S) * 10**9,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        rainy=rainy,
        **{quantity: np.where(bad, np.nan, records["path"].astype(float))},
    )


def decode_flags(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rain, which is bit 0, and low quality, which is the worst level in bits 1 and 2."""
    return flags & 1 == 1, flags >> 1 & 3 == _LOW_QUALITY


def _decode_angles(packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Azimuth and elevation. The sign is the elevation's.

    An integer has five digits of elevation and five of azimuth, in hundredths of a degree.
    A float is 1000 azimuth + elevation, in tenths, with a million for 100° of the elevation.
    """
    size = np.abs(np.where(np.isfinite(packed), packed.astype(float), np.nan))
    if packed.dtype.kind == "i":
        return size % 1e5 / 100, np.sign(packed) * (size // 1e5) / 100
    return size % 1e6 // 100 / 10, np.sign(packed) * (size % 100 + 100 * (size // 1e6))
