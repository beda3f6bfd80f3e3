"""Cloud water from one wavelength, corrected for its own attenuation (Donaldson 1955).

With Z = α W², the echo gives Y = √(Z / α), and W = Y / (1 − ∫ K Y dr) (eq. 11). K is one-way, so
half of the paper's table 1. The share of the signal lost is f_A = 1 − (1 − ∫ K Y dr)² (eq. 16).
"""

from dataclasses import dataclass

import numpy as np

from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.compile.jit import Doubles, Floats, Grid, OutFlagGrid, helper, kernel
from dualwave.processor.fields import Flag
from dualwave.processor.retrieval.water import is_cloud
from dualwave.processor.settings import Settings

COEFFICIENTS = {"cloud": 0.048, "drizzle": 200.0}  # α, for Z in mm⁶ m⁻³ and W in g m⁻³
SLIGHT, UNSAFE = 0.36, 0.75  # the f_A that part the paper's three regions
_SCATTER = 2 / DB_PER_NEPER  # of ln W at a given Z: Atlas's 53 %, or 2 dB
_LOCAL_SCATTER = 0.2  # the part of that, we assume, that changes along a ray
_MOST_G_M3 = 5.0  # more than this is rain, taken for cloud
_LEAST_LEFT = (1 - UNSAFE) ** 0.5

_SLIGHT, _CORRECTED = int(Flag.SINGLE_BAND_SLIGHT), int(Flag.SINGLE_BAND_CORRECTED)
_UNSAFE, _WITHHELD = int(Flag.SINGLE_BAND_UNSAFE), int(Flag.WATER_WITHHELD)


@dataclass(frozen=True)
class SingleBand:
    coefficient: float
    always: bool  # otherwise only on rays with no ratio
    usable: tuple[bool, bool]  # whether each band has a frequency and a calibration
    calibration_errors_db: tuple[float, float]
    gate_m: float

    def __str__(self) -> str:
        return f"Z = {self.coefficient:g} W², corrected for attenuation (Donaldson 1955)"

    def __call__(
        self,
        dbz: np.ndarray,
        variance: np.ndarray,
        kappa: np.ndarray,
        calibration_error_db: np.ndarray,
        known_g_m2: np.ndarray,
        flags: np.ndarray,
    ) -> dict[str, np.ndarray]:
        """`dbz` is free of gas. `known_g_m2` is each ray's path and its error, or NaN."""
        uncorrected = 10 ** (dbz / 20) / np.float32(self.coefficient**0.5)
        doubt = np.hypot(_SCATTER, calibration_error_db / (2 * DB_PER_NEPER))
        per_gate = kappa * np.float32(self.gate_m / 1e3 / DB_PER_NEPER)
        known, error = np.ascontiguousarray(known_g_m2, float) / self.gate_m
        grids, paths = _retrieve(uncorrected, variance, per_gate, doubt, known, error, flags)
        return {
            "single_band_liquid_water_content": grids[0],
            "single_band_liquid_water_content_error": grids[1],
            "fractional_attenuation": grids[2],
            "single_band_liquid_water_path": self.gate_m * paths[0],
            "single_band_liquid_water_path_error": self.gate_m * paths[1],
        }


def choose_single_band(
    settings: Settings,
    frequencies: tuple[float | None, float | None],
    calibrated: tuple[bool, bool],
    gate_m: float,
    alone: bool,
) -> SingleBand | None:
    """The method, if the settings ask for it. `alone` is whether one band has never been seen."""
    use, coefficient = settings.single_band.use, settings.single_band.coefficient
    alone &= not (settings.long.source and settings.short.source)  # or else it is merely late
    coefficient = coefficient or ("cloud" if is_cloud(settings, *frequencies) else None)
    if use == "never" or (use == "alone" and not alone) or not coefficient:
        return None
    alpha = COEFFICIENTS[coefficient] if isinstance(coefficient, str) else coefficient
    usable = bool(frequencies[0] and calibrated[0]), bool(frequencies[1] and calibrated[1])
    errors_db = settings.long.calibration_error_db, settings.short.calibration_error_db
    return SingleBand(alpha, use == "always", usable, errors_db, gate_m)


@helper
def _sum(uncorrected: Floats, per_gate: Floats, gain: float) -> tuple[float, float]:
    """The sum of W if Y were `gain` times as great, and its slope against ln `gain`."""
    lost = total = slope = 0.0
    for g in range(len(uncorrected)):
        y = gain * uncorrected[g]
        if y > 0:
            left = max(1 - lost - per_gate[g] * y / 2, _LEAST_LEFT)
            lost += per_gate[g] * y
            total += y / left
            slope += y / (left * left) if left > _LEAST_LEFT else y / left
    return total, slope


@helper
def _constrained(
    uncorrected: Floats, per_gate: Floats, doubt: float, known: float, known_error: float
) -> tuple[float, float]:
    """The likeliest gain in Y given a known sum of W, and the error left in its logarithm."""
    log_gain, step, slope = 0.0, 4.0, 0.0
    for _ in range(16):  # bisection
        total, slope = _sum(uncorrected, per_gate, np.exp(log_gain))
        pull = 4 * log_gain / (3 * doubt**2 + log_gain**2)  # Student's t, as drizzle is far out
        too_high = pull + (total - known) * slope / known_error**2 > 0
        log_gain, step = log_gain - step if too_high else log_gain + step, step / 2
    return np.exp(log_gain), 1 / np.hypot(1 / doubt, slope / known_error)


@kernel
def _retrieve(
    uncorrected: Grid,
    variance: Grid,
    per_gate: Grid,
    doubt: Doubles,
    known: Doubles,
    known_error: Doubles,
    flags: OutFlagGrid,
) -> tuple[np.ndarray, np.ndarray]:
    """W, its error and f_A at each gate; and each ray's sum of W, with its error.

    Beyond the safe limit the correction is held, so W is a lower bound and never diverges.
    """
    rays, gates = uncorrected.shape
    out = np.full((3, rays, gates), np.nan, np.float32)
    paths = np.full((2, rays), np.nan, np.float32)
    for r in range(rays):
        gain, common, local = 1.0, doubt[r], 0.0
        if known[r] + known_error[r] > -np.inf:
            gain, common = _constrained(
                uncorrected[r], per_gate[r], common, known[r], known_error[r]
            )
            local = _LOCAL_SCATTER
        lost = total = total_error = 0.0
        for g in range(gates):
            y = gain * uncorrected[r, g]
            if not y > 0:
                continue
            left = max(1 - lost - per_gate[r, g] * y / 2, 0.0)
            lost += per_gate[r, g] * y
            water = y / max(left, _LEAST_LEFT)
            fraction = out[2, r, g] = 1 - left * left
            flags[r, g] |= (
                _UNSAFE if fraction > UNSAFE else _CORRECTED if fraction > SLIGHT else _SLIGHT
            )
            if water > _MOST_G_M3:
                flags[r, g] |= _WITHHELD
                continue
            # An error in Y is magnified by 1 / √(1 − f_A) (eq. 21).
            error = water * np.sinh(common) / max(left, _LEAST_LEFT / 2)
            out[0, r, g] = water
            out[1, r, g] = np.sqrt(error**2 + water**2 * (local**2 + variance[r, g] / 4))
            total, total_error = total + water, total_error + error
        if total:
            paths[0, r], paths[1, r] = total, total_error
    return out, paths
