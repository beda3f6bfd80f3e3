"""Lets a ceilometer's cloud base, or a Cloudnet classification, overrule the radar's own classes.

Hail and clutter are never overruled. Cloudnet has no class for hail, and clutter belongs to the
radar that sees it. Arrays have shape (ray, gate).
"""

import numpy as np

from dualwave.processor.classification.insects import MAX_INSECT_HEIGHT_M
from dualwave.processor.classification.phase import (
    CLASS_FLAGS,
    MAX_CLOUD_DBZ,
    MIN_DRIZZLE_DBZ,
    MIN_RAIN_DBZ,
)
from dualwave.processor.classification.supercooled import MAX_STRATUS_DEPTH_M
from dualwave.processor.fields import Flag, Target
from dualwave.processor.propagation.atmosphere import COLDEST_LIQUID_K, FREEZING_K
from dualwave.processor.propagation.tables import Beam

# These are judgements.
_BASE_ERROR_M = 60.0  # echo this little under the ceilometer's base may still be cloud
_UNSEEN_BASE_M = 300.0  # the radar may miss this much of a cloud's base, where droplets are small

_FLAG_OF_TARGET = np.zeros(len(Target), np.int32)
_FLAG_OF_TARGET[Target.DRIZZLE] = Flag.DRIZZLE
_FLAG_OF_TARGET[Target.ICE] = Flag.ICE
_FLAG_OF_TARGET[Target.MELTING] = Flag.MELTING_LAYER
_FLAG_OF_TARGET[Target.HAIL] = Flag.HAIL
_FLAG_OF_TARGET[Target.CLUTTER] = Flag.GROUND


def with_cloud_base(
    target: np.ndarray, dbz: np.ndarray, beam: Beam, sin_elevation: np.ndarray, base_m: np.ndarray
) -> np.ndarray:
    """The classes, given that there are droplets at the cloud base and none below it.

    Weak echo below the base is ice if it is cold, drizzle if it hangs from the cloud, and otherwise
    insects. The layer at the base is liquid, unless it holds snow. The ceilometer cannot see the
    layers above that one.

    Args:
        target: The radar's own classes.
        dbz: The long band's reflectivity.
        beam: Height and temperature at each gate.
        sin_elevation: One value for each row of `beam`.
        base_m: As in `TargetHints`, shape (ray,).
    """
    base_m = np.where(sin_elevation > 0, base_m, np.nan)
    above_base_m = beam.height_m - base_m[:, None]
    has_echo = ~np.isnan(dbz)
    is_cold = beam.temperature_k < FREEZING_K

    # The gates of one unbroken echo share a number.
    layer = np.cumsum(~has_echo, axis=1)
    at_base = has_echo & (above_base_m >= 0) & (above_base_m < _UNSEEN_BASE_M)
    base_layer = np.take_along_axis(layer, at_base.argmax(axis=1)[:, None], axis=1)
    in_cloud = has_echo & (layer == base_layer) & at_base.any(axis=1, keepdims=True)

    hinted = target.copy()
    is_below = above_base_m < -_BASE_ERROR_M
    not_cloud = is_below & (target == Target.LIQUID_CLOUD)
    is_low = beam.height_m < beam.height_m[:, :1] + MAX_INSECT_HEIGHT_M
    hinted[not_cloud] = Target.DRIZZLE
    hinted[not_cloud & is_low & ~in_cloud] = Target.INSECTS
    hinted[not_cloud & is_cold] = Target.ICE

    is_ice = target == Target.ICE
    has_snow = (in_cloud & is_ice & (dbz > MAX_CLOUD_DBZ)).any(axis=1, keepdims=True)
    droplets = in_cloud & (above_base_m >= 0) & (above_base_m < MAX_STRATUS_DEPTH_M)
    droplets &= (target == Target.INSECTS) | (is_ice & ~has_snow)
    droplets &= beam.temperature_k >= COLDEST_LIQUID_K
    hinted[droplets] = Target.LIQUID_CLOUD
    hinted[droplets & (dbz > MIN_DRIZZLE_DBZ)] = Target.DRIZZLE
    return hinted


def with_cloudnet(target: np.ndarray, dbz: np.ndarray, cloudnet: np.ndarray) -> np.ndarray:
    """Cloudnet's class at each gate where it has one and the radar has an echo.

    Cloudnet has one class for drizzle and rain, so the reflectivity divides them.
    """
    speaks = (cloudnet != Target.UNKNOWN) & (cloudnet != Target.NO_ECHO) & ~np.isnan(dbz)
    speaks &= (target != Target.HAIL) & (target != Target.CLUTTER)
    hinted = np.where(speaks, cloudnet, target)
    falling = speaks & ((cloudnet == Target.DRIZZLE) | (cloudnet == Target.RAIN))
    hinted[falling] = np.where(dbz[falling] < MIN_RAIN_DBZ, Target.DRIZZLE, Target.RAIN)
    return hinted


def reclassify(
    hinted: np.ndarray, dbz: np.ndarray, rayleigh_dbz: float, target: np.ndarray, flags: np.ndarray
) -> None:
    """Copies `hinted` into `target`, and makes `flags` agree wherever the class changes."""
    changed = hinted != target
    new = hinted[changed]
    non_rayleigh = (new <= Target.RAIN) & (dbz[changed] > rayleigh_dbz)
    bits = _FLAG_OF_TARGET[new] | non_rayleigh * np.int32(Flag.NON_RAYLEIGH)
    flags[changed] = flags[changed] & ~CLASS_FLAGS | bits
    target[changed] = new
