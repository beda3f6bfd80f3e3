"""The rain at the ground, from a disdrometer's spectra or from a gauge and a model spectrum."""

from typing import NamedTuple

import numpy as np

from dualwave.processor.propagation.scattering import gamma_spectra, integrate_spectra
from dualwave.processor.retrieval.site_relation import Spectra

_EDGES_MM = np.geomspace(0.05, 8, 61)
_WATER_G_M3 = np.geomspace(1e-4, 20, 80)
_MARSHALL_PALMER = 8000.0  # m⁻³ mm⁻¹
_INTERCEPT_SPREAD = 2.0  # assumed: real rain's intercept is within this factor two times in three

# Assumed standard errors, as shares. The first is the paper's.
_AMOUNT_ERROR, _RATIO_ERROR = 0.1, 0.02


class GroundRain(NamedTuple):
    """One row a time; NaN where unknown."""

    attenuation_db_km: np.ndarray  # (time, channel)
    water_g_m3: np.ndarray
    amount_error: np.ndarray  # of both attenuations together, as a share
    ratio_error: np.ndarray  # of one against the other


def from_rate(
    rate_mm_h: np.ndarray, frequency_ghz: tuple[float, ...], temperature_k: float, model: str
) -> GroundRain:
    """Marshall and Palmer's rain at each rate. Its errors are those of not knowing the drops."""
    diameter_mm, width_mm = np.sqrt(_EDGES_MM[1:] * _EDGES_MM[:-1]), np.diff(_EDGES_MM)
    intercepts = _MARSHALL_PALMER * np.array([[1], [1 / _INTERCEPT_SPREAD], [_INTERCEPT_SPREAD]])
    spectra = gamma_spectra(diameter_mm, _WATER_G_M3, intercepts)
    rains = [
        integrate_spectra(spectra, diameter_mm, width_mm, ghz, temperature_k, model)
        for ghz in frequency_ghz
    ]
    log_rate = np.log(np.maximum(rate_mm_h, 1e-9))
    tables = np.log([*(each.attenuation_db_km for each in rains), rains[0].water_g_m3])
    usual, fewer, more = (
        np.array([np.interp(log_rate, np.log(rates), row) for row in tables[:, i]])
        for i, rates in enumerate(rains[0].rate_mm_h)
    )
    change, bulk = (more - fewer) / 2, np.exp(usual) * (rate_mm_h > 0)
    return GroundRain(
        bulk[:-1].T,
        bulk[-1],
        np.hypot(_AMOUNT_ERROR, np.abs(change).max(axis=0)),
        np.hypot(_RATIO_ERROR, change[0] - change[1]),
    )


def from_spectra(
    spectra: Spectra,
    time_ns: np.ndarray,
    length_s: float,
    frequency_ghz: tuple[float, ...],
    temperature_k: float,
    model: str,
) -> GroundRain:
    """Eq. 4, over the spectra within half an interval of each time. Gaps are not filled."""
    order = np.argsort(spectra.time_ns)
    order = order[np.isfinite(spectra.density_m3_mm[order]).all(axis=1)]
    read_ns = spectra.time_ns[order]
    # A disdrometer that is slower than the radiometer still covers the time between its records.
    spacing_s = min(float(np.median(np.diff(read_ns))) / 1e9, 600) if len(order) > 1 else 0
    reach_ns = int(max(length_s, spacing_s) * 1e9) // 2
    first, end = np.searchsorted(read_ns, [time_ns - reach_ns, time_ns + reach_ns])
    running = np.pad(spectra.density_m3_mm[order].cumsum(axis=0), ((1, 0), (0, 0)))
    mean = (running[end] - running[first]) / np.where(end > first, end - first, np.nan)[:, None]
    classes = spectra.diameter_mm, spectra.width_mm
    rains = [
        integrate_spectra(mean, *classes, ghz, temperature_k, model, parts=5)
        for ghz in frequency_ghz
    ]
    each = np.ones(len(time_ns))
    attenuation_db_km = np.transpose([rain.attenuation_db_km for rain in rains])
    return GroundRain(
        attenuation_db_km, rains[0].water_g_m3, _AMOUNT_ERROR * each, _RATIO_ERROR * each
    )
