"""Cloud water from one wavelength, corrected for its own attenuation (Donaldson 1955).

With Z = α W², the echo gives an uncorrected LWC, Y = √(Z / α). The true LWC is
W = Y / (1 − ∫ K Y dr) (eq. 11), where K is one-way, and so half of the paper's table 1. The
fraction of the signal that is lost is f_A = 1 − (1 − ∫ K Y dr)² (eq. 16). Below, 1 − ∫ K Y dr is
called the transmission.

This is an estimate and not a measurement, so it has fields of its own. Drizzle has about 4,000
times the α of cloud, so on a ray that may hold any, the error is about as large as the value.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualwave.processor.attenuation.estimator import Lwp
from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.compile.jit import Doubles, Floats, Grid, OutFlagGrid, helper, kernel
from dualwave.processor.fields import Flag
from dualwave.processor.propagation.tables import Beam
from dualwave.processor.retrieval.relations import is_cloud
from dualwave.processor.settings import Settings

COEFFICIENTS = {"cloud": 0.048, "drizzle": 200.0}  # α, for Z in mm⁶ m⁻³ and W in g m⁻³
# The values of f_A that divide the paper's three regions.
SLIGHT = 0.36  # below this, the correction hardly matters
UNSAFE = 0.75  # above this, the correction is unsafe
_MIN_TRANSMISSION = (1 - UNSAFE) ** 0.5
_SCATTER = 2 / DB_PER_NEPER  # of ln W at a given Z: Atlas's 53 %, or 2 dB
_LOCAL_SCATTER = 0.2  # our own assumption: the part of that scatter that changes along a ray
_MAX_LWC_G_M3 = 5.0  # our own limit: more than this is rain that has been taken for cloud

_SLIGHT_FLAG = int(Flag.SINGLE_BAND_SLIGHT)
_CORRECTED_FLAG = int(Flag.SINGLE_BAND_CORRECTED)
_UNSAFE_FLAG = int(Flag.SINGLE_BAND_UNSAFE)
_WITHHELD_FLAG = int(Flag.WATER_WITHHELD)


class BandCalibration(NamedTuple):
    """Whether a band has the frequency and calibration that the method needs, and its error."""

    usable: bool
    error_db: float


@dataclass(frozen=True)
class SingleBand:
    """Donaldson's method, set up for one pair of radars.

    Attributes:
        coefficient: α in Z = α W².
        always: Whether it is applied to every ray, or only to rays that have no DWR.
        long: The long band's calibration.
        short: The short band's.
        gate_m: Gate spacing.
    """

    coefficient: float
    always: bool
    long: BandCalibration
    short: BandCalibration
    gate_m: float

    @property
    def usable(self) -> bool:
        """Whether either band can be used."""
        return self.long.usable or self.short.usable

    def __str__(self) -> str:
        return f"Z = {self.coefficient:g} W², corrected for attenuation (Donaldson 1955)"

    def retrieve(
        self,
        dbz: np.ndarray,
        variance: np.ndarray,
        kappa: np.ndarray,
        calibration_error_db: np.ndarray,
        radiometer_lwp: Lwp | None,
        drizzling: np.ndarray,
        flags: np.ndarray,
    ) -> dict[str, np.ndarray]:
        """Estimates the LWC and the LWP, and sets each gate's region in `flags`.

        Args:
            dbz: Gas-corrected reflectivity, shape (ray, gate). NaN gates are left out.
            variance: The relative variance of the power, shape (ray, gate).
            kappa: One-way attenuation in dB/km per g m⁻³, shape (ray, gate).
            calibration_error_db: Shape (ray,).
            radiometer_lwp: Where given, it rescales α for the ray. The profile keeps the shape of
                √Z, so under drizzle the LWP is then right and the LWC is not.
            drizzling: Whether each ray may hold drizzle or rain, shape (ray,).
            flags: The gates' flags.

        Returns:
            The single-band fields, by name.
        """
        if radiometer_lwp is None:
            unknown = np.full(len(dbz), np.nan)
            radiometer_lwp = Lwp(unknown, unknown)
        uncorrected_g_m3 = 10 ** (dbz / 20) / np.float32(self.coefficient**0.5)
        log_error = _log_error(calibration_error_db)
        gate_loss = kappa * np.float32(self.gate_m / 1e3 / DB_PER_NEPER)
        lwc, lwc_error, fraction_lost, lwc_sum, lwc_sum_error = _retrieve(
            uncorrected_g_m3,
            variance,
            gate_loss,
            log_error,
            radiometer_lwp.g_m2.astype(float) / self.gate_m,
            radiometer_lwp.error_g_m2.astype(float) / self.gate_m,
            flags,
        )
        # The share of the estimate that is false if the echo is all from drizzle.
        false_share = max(1 - (self.coefficient / COEFFICIENTS["drizzle"]) ** 0.5, 0)
        false_share = drizzling * np.float32(false_share)
        lwc_error = np.hypot(lwc_error, false_share[:, None] * lwc)
        unconstrained = np.isnan(radiometer_lwp.g_m2)
        lwc_sum_error = np.hypot(lwc_sum_error, unconstrained * false_share * lwc_sum)
        return {
            "single_band_liquid_water_content": lwc,
            "single_band_liquid_water_content_error": lwc_error,
            "fractional_attenuation": fraction_lost,
            "single_band_liquid_water_path": self.gate_m * lwc_sum,
            "single_band_liquid_water_path_error": self.gate_m * lwc_sum_error,
        }

    def error_against(self, radar_g_m2: np.ndarray, radiometer: Lwp, beam: Beam) -> np.ndarray:
        """The error by which to judge the difference between this method's LWP and a radiometer's.

        It is what the method's error would be if α and the radiometer were both right. So it leaves
        out drizzle, and does not grow with an inflated estimate. The error is a factor, and the
        logarithmic mean of the two LWPs turns it into g m⁻². Arrays have shape (ray,).
        """
        from scipy.special import exprel  # (eˣ − 1) / x

        band = self.long if self.long.usable else self.short
        kappa = beam.kappa_long if self.long.usable else beam.kappa_short
        true_g_m2 = np.maximum(radiometer.g_m2, radiometer.error_g_m2)
        # Eq. 21's magnification, averaged over a path of the radiometer's LWP.
        loss = kappa[:, 0] * true_g_m2 / np.float32(1e3 * DB_PER_NEPER)
        magnification = np.minimum(exprel(loss), 1 / _MIN_TRANSMISSION)
        mean_g_m2 = true_g_m2 * exprel(np.log(radar_g_m2 / true_g_m2))
        return (_log_error(band.error_db) * magnification * mean_g_m2).astype(np.float32)


def _log_error(calibration_error_db: np.ndarray | float) -> np.ndarray:
    """The standard error of ln Y that is common to a whole ray."""
    return np.hypot(_SCATTER, calibration_error_db / (2 * DB_PER_NEPER))


def choose_single_band(
    settings: Settings,
    long_ghz: float | None,
    short_ghz: float | None,
    *,
    long_calibrated: bool,
    short_calibrated: bool,
    gate_m: float,
    one_band: bool,
) -> SingleBand | None:
    """Sets the method up, or returns None if the settings do not call for it.

    `one_band` is whether a band has given no data at all. If the settings name a source for both
    bands, that band is taken to be late and not absent.
    """
    use = settings.single_band.use
    one_band_site = one_band and not (settings.long.source and settings.short.source)
    if use == "never" or (use == "alone" and not one_band_site):
        return None
    coefficient = settings.single_band.coefficient
    if not coefficient:
        if not is_cloud(settings, long_ghz, short_ghz):
            return None
        coefficient = "cloud"
    if isinstance(coefficient, str):
        coefficient = COEFFICIENTS[coefficient]
    long = BandCalibration(bool(long_ghz and long_calibrated), settings.long.calibration_error_db)
    short = BandCalibration(
        bool(short_ghz and short_calibrated), settings.short.calibration_error_db
    )
    return SingleBand(coefficient, use == "always", long, short, gate_m)


@kernel
def _retrieve(
    uncorrected: Grid,
    variance: Grid,
    gate_loss: Grid,
    log_error: Doubles,
    target_sum: Doubles,
    target_error: Doubles,
    flags: OutFlagGrid,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Applies eq. 11 along each ray.

    Beyond the safe limit the correction is held, so W is a lower bound there and never diverges.

    Args:
        uncorrected: Y, in g m⁻³.
        variance: The relative variance of the power.
        gate_loss: K times the gate spacing, in nepers per g m⁻³.
        log_error: The standard error of ln Y that is common to a whole ray.
        target_sum: The sum of W along each ray according to a radiometer, or NaN.
        target_error: Its standard error.
        flags: Receives the region of each gate.

    Returns:
        W, its error and f_A at each gate; then each ray's sum of W, and the error of that.
    """
    rays, gates = uncorrected.shape
    lwc = np.full((rays, gates), np.nan, np.float32)
    lwc_error = np.full((rays, gates), np.nan, np.float32)
    fraction_lost = np.full((rays, gates), np.nan, np.float32)
    lwc_sum = np.full(rays, np.nan, np.float32)
    lwc_sum_error = np.full(rays, np.nan, np.float32)
    for r in range(rays):
        gain = 1.0
        common_error = log_error[r]
        local_error = 0.0
        if not np.isnan(target_sum[r] + target_error[r]):
            gain, common_error = _fit_gain(
                uncorrected[r], gate_loss[r], common_error, target_sum[r], target_error[r]
            )
            local_error = _LOCAL_SCATTER
        loss = 0.0
        total = 0.0
        total_error = 0.0
        for g in range(gates):
            y = gain * uncorrected[r, g]
            if not y > 0:
                continue
            transmission = max(1 - loss - gate_loss[r, g] * y / 2, 0.0)
            loss += gate_loss[r, g] * y
            water = y / max(transmission, _MIN_TRANSMISSION)
            fraction = 1 - transmission * transmission
            fraction_lost[r, g] = fraction
            flags[r, g] |= _region_flag(fraction)
            if water > _MAX_LWC_G_M3:
                flags[r, g] |= _WITHHELD_FLAG
                continue
            # An error in Y is magnified by 1 / √(1 − f_A) (eq. 21).
            error = water * np.sinh(common_error) / max(transmission, _MIN_TRANSMISSION / 2)
            lwc[r, g] = water
            lwc_error[r, g] = np.sqrt(error**2 + water**2 * (local_error**2 + variance[r, g] / 4))
            total += water
            total_error += error
        if total:
            lwc_sum[r] = total
            lwc_sum_error[r] = total_error
    return lwc, lwc_error, fraction_lost, lwc_sum, lwc_sum_error


@helper
def _region_flag(fraction_lost: float) -> int:
    if fraction_lost > UNSAFE:
        return _UNSAFE_FLAG
    if fraction_lost > SLIGHT:
        return _CORRECTED_FLAG
    return _SLIGHT_FLAG


@helper
def _fit_gain(
    uncorrected: Floats, gate_loss: Floats, log_error: float, target_sum: float, target_error: float
) -> tuple[float, float]:
    """The most probable factor on Y given a radiometer's sum of W, and the error of its logarithm.

    The method is our own. The prior on the logarithm is Student's t with three degrees of freedom,
    because drizzle lies far out in its tail. The maximum is found by bisection.
    """
    log_gain = 0.0
    step = 4.0
    slope = 0.0
    for _ in range(16):
        total, slope = _sum_with_gain(uncorrected, gate_loss, np.exp(log_gain))
        prior_gradient = 4 * log_gain / (3 * log_error**2 + log_gain**2)
        if prior_gradient + (total - target_sum) * slope / target_error**2 > 0:
            log_gain -= step
        else:
            log_gain += step
        step /= 2
    return np.exp(log_gain), 1 / np.hypot(1 / log_error, slope / target_error)


@helper
def _sum_with_gain(uncorrected: Floats, gate_loss: Floats, gain: float) -> tuple[float, float]:
    """The sum of W if Y were multiplied by `gain`, and its derivative with respect to ln `gain`."""
    loss = 0.0
    total = 0.0
    slope = 0.0
    for g in range(len(uncorrected)):
        y = gain * uncorrected[g]
        if y > 0:
            transmission = max(1 - loss - gate_loss[g] * y / 2, _MIN_TRANSMISSION)
            loss += gate_loss[g] * y
            total += y / transmission
            if transmission > _MIN_TRANSMISSION:
                slope += y / (transmission * transmission)
            else:
                slope += y / transmission
    return total, slope
