"""Rain attenuation and LWC at the ground, from a disdrometer or from a rain gauge."""

from typing import NamedTuple

import numpy as np

from dualwave.processor.propagation.scattering import gamma_spectra, integrate_spectra
from dualwave.processor.retrieval.site_relation import DropSpectra

_EDGES_MM = np.geomspace(0.05, 8, 61)
_WATER_G_M3 = np.geomspace(1e-4, 20, 80)
_MARSHALL_PALMER = 8000.0  # m⁻³ mm⁻¹
_INTERCEPT_SPREAD = 2.0  # assumed: real rain's intercept is within this factor two times in three

# Assumed relative standard errors of the attenuation.
_AMOUNT_ERROR = 0.1  # from Gorelik and Kalashnikov (1972)
_RATIO_ERROR = 0.02


class GroundRain(NamedTuple):
    """The rain at each time. NaN where it is unknown."""

    attenuation_db_km: np.ndarray  # (time, channel)
    water_g_m3: np.ndarray
    amount_error: np.ndarray  # relative error that both channels' attenuations share
    ratio_error: np.ndarray  # relative error of one channel's attenuation against the other's


def from_rate(
    rate_mm_h: np.ndarray, frequency_ghz: tuple[float, ...], temperature_k: float, model: str
) -> GroundRain:
    """Marshall-Palmer rain at each rate. Its errors come from varying the intercept.

    Args:
        rate_mm_h: The gauge's rain rate, shape (time,).
        frequency_ghz: The two channels.
        temperature_k: The drops' temperature.
        model: The permittivity model.
    """
    diameter_mm = np.sqrt(_EDGES_MM[1:] * _EDGES_MM[:-1])
    width_mm = np.diff(_EDGES_MM)
    intercepts = _MARSHALL_PALMER * np.array([[1], [1 / _INTERCEPT_SPREAD], [_INTERCEPT_SPREAD]])
    spectra = gamma_spectra(diameter_mm, _WATER_G_M3, intercepts)
    rains = [
        integrate_spectra(spectra, diameter_mm, width_mm, ghz, temperature_k, model)
        for ghz in frequency_ghz
    ]
    log_rate = np.log(np.maximum(rate_mm_h, 1e-9))
    # Shape (quantity, intercept, LWC). The quantities are each channel's attenuation, then LWC.
    tables = np.log([rain.attenuation_db_km for rain in rains] + [rains[0].water_g_m3])
    log_nominal, log_fewer_drops, log_more_drops = (
        np.array([np.interp(log_rate, np.log(rates), row) for row in tables[:, intercept]])
        for intercept, rates in enumerate(rains[0].rate_mm_h)
    )
    relative_change = (log_more_drops - log_fewer_drops) / 2
    nominal = np.exp(log_nominal) * (rate_mm_h > 0)
    return GroundRain(
        attenuation_db_km=nominal[:-1].T,
        water_g_m3=nominal[-1],
        amount_error=np.hypot(_AMOUNT_ERROR, np.abs(relative_change).max(axis=0)),
        ratio_error=np.hypot(_RATIO_ERROR, relative_change[0] - relative_change[1]),
    )


def from_spectra(
    spectra: DropSpectra,
    time_ns: np.ndarray,
    length_s: float,
    frequency_ghz: tuple[float, ...],
    temperature_k: float,
    model: str,
) -> GroundRain:
    """The rain in measured drop size distributions (Gorelik and Kalashnikov 1972, eq. 4).

    Each time takes the mean distribution within half of `length_s`. Gaps are not filled. The last
    three arguments are as in `from_rate`.
    """
    order = np.argsort(spectra.time_ns)
    order = order[np.isfinite(spectra.density_m3_mm[order]).all(axis=1)]
    record_ns = spectra.time_ns[order]
    # A disdrometer that is slower than the radiometer still covers the time between its records.
    spacing_s = 0.0
    if len(order) > 1:
        spacing_s = min(float(np.median(np.diff(record_ns))) / 1e9, 600)
    reach_ns = int(max(length_s, spacing_s) * 1e9) // 2
    first, end = np.searchsorted(record_ns, [time_ns - reach_ns, time_ns + reach_ns])
    running = np.pad(spectra.density_m3_mm[order].cumsum(axis=0), ((1, 0), (0, 0)))
    mean = (running[end] - running[first]) / np.where(end > first, end - first, np.nan)[:, None]
    rains = [
        integrate_spectra(
            mean, spectra.diameter_mm, spectra.width_mm, ghz, temperature_k, model, parts=5
        )
        for ghz in frequency_ghz
    ]
    return GroundRain(
        attenuation_db_km=np.transpose([rain.attenuation_db_km for rain in rains]),
        water_g_m3=rains[0].water_g_m3,
        amount_error=np.full(len(time_ns), _AMOUNT_ERROR),
        ratio_error=np.full(len(time_ns), _RATIO_ERROR),
    )
