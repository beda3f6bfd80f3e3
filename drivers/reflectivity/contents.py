"""What a dialect finds in a file, in our units and with NaN for what is missing."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dualwave.processor.radar import Radar, Scan

GateReader = Callable[[slice], np.ndarray]  # float32 (ray, gate), for consecutive rays


@dataclass(frozen=True, eq=False)
class Sweep:
    """Rays taken under one configuration."""

    radar: Radar
    scan: Scan
    rows: np.ndarray  # in the file


@dataclass(frozen=True)
class Readers:
    """One band's gates."""

    variable: str
    dbz: GateReader
    linear: GateReader | None = None  # as stored, where that is in mm⁶ m⁻³
    snr_db: GateReader | None = None
    width_m_s: GateReader | None = None


@dataclass(frozen=True, eq=False)
class Contents:
    """One band of one open file. Arrays have one value a row; gates are read on demand."""

    readers: Readers
    sweeps: list[Sweep]  # rays with no time, or of another mode, are in none
    time_ns: np.ndarray  # not positive where there is none
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    position: np.ndarray  # (row, 3): latitude, longitude, altitude
    pulses: np.ndarray  # (row, 1), or (1, gate) where they change along the ray
    prt_s: np.ndarray  # likewise
    notes: dict[str, str]  # what was assumed or undone, by topic


def take(read: GateReader, rows: np.ndarray) -> np.ndarray:
    """The gates of any rows, read in as few runs as they allow."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
    return np.concatenate([read(slice(int(run[0]), int(run[-1]) + 1)) for run in runs])
