"""Rain's liquid water and rate from its attenuation (Eccles and Mueller 1971, sections 5 and 6)."""

import functools
from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from dualwave.processor.propagation.scattering import gamma_spectra, integrate_spectra

# A law that misses the water by more than a factor of two (one standard deviation) is no use.
_WORST_LOG_VARIANCE = np.log10(2) ** 2


@dataclass(frozen=True)
class RainRelation:
    """M = k Aᵇ in g m⁻³ and R = rate_k A^rate_b in mm/h, for A in dB/km one-way."""

    kind: ClassVar[str] = "rain"
    source: str
    k: float
    b: float
    log_variance: float  # of log10 M about the relation, from the variety of drop spectra
    rate_k: float = 0.013 ** (-1 / 1.15)  # X band: A = 0.013 R^1.15 (Wexler and Atlas 1963)
    rate_b: float = 1 / 1.15
    long_share: float = 0.025  # the long band's own attenuation over A; S/X's, by Mie theory

    @property
    def scatter(self) -> float:
        """The standard deviation of M from drop sizes, as a share of M (table 2)."""
        deviation = self.log_variance**0.5
        return (10**deviation - 10**-deviation) / 2

    def __str__(self) -> str:
        return f"rain, M = {self.k:.3g} A^{self.b:.3g} ({self.source})"


PUBLISHED = {  # table 1, at 3.2 cm and 10 °C
    "illinois": RainRelation("Illinois, Eccles and Mueller 1971", 2.23, 0.787, 0.0191),
    "north-carolina": RainRelation("North Carolina, Eccles and Mueller 1971", 2.64, 0.728, 0.0182),
    "new-jersey": RainRelation("New Jersey, Eccles and Mueller 1971", 2.22, 0.70, 0.0180),
}


@functools.lru_cache(maxsize=64)
def mie_relation(
    long_ghz: float, short_ghz: float, liquid_model: str = "itu-p840"
) -> RainRelation | None:
    """The laws for any pair's differential attenuation, by Mie theory at 10 °C.

    They are regressions in logarithms, as the paper's are, but over model spectra. None if the
    pair cannot measure rain, as when large drops attenuate the short band no more than the long.
    """
    long, short = (
        integrate_spectra(*_rain_family(), ghz, model=liquid_model) for ghz in (long_ghz, short_ghz)
    )
    attenuation = short.attenuation_db_km - long.attenuation_db_km
    if not (attenuation > 0).all():
        return None
    k, b, log_variance = fit_power_law(attenuation, short.water_g_m3)
    if b <= 0 or log_variance > _WORST_LOG_VARIANCE:
        return None
    rate_k, rate_b, _ = fit_power_law(attenuation, short.rate_mm_h)
    source = f"Mie theory at {long_ghz:.4g} and {short_ghz:.4g} GHz over gamma spectra"
    long_share = float(long.attenuation_db_km.sum() / attenuation.sum())
    return RainRelation(source, k, b, log_variance, rate_k, rate_b, long_share)


def fit_power_law(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """k and b in y = k xᵇ, by least squares in logarithms, and log10 y's variance about it."""
    log_x, log_y = np.log10(x), np.log10(y)
    b, log_k = np.polyfit(log_x, log_y, 1)
    return float(10**log_k), float(b), float(np.var(log_y - b * log_x, ddof=2))


def _rain_family() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Equally likely spectra from light rain to a downpour, and their bins' centres and widths.

    The intercept is lognormal about Marshall and Palmer's 8000 m⁻³ mm⁻¹. Two standard deviations
    reach from a thunderstorm's few large drops (1,300) to warm rain's many small ones (50,000).
    """
    log_intercept = NormalDist(np.log10(8000), 0.4)
    water_g_m3, intercept, shape = np.meshgrid(
        np.geomspace(0.05, 2.5, 12),
        [10 ** log_intercept.inv_cdf((i + 0.5) / 15) for i in range(15)],
        [0, 3, 6],
    )
    edges_mm = np.geomspace(0.05, 8, 81)
    diameter_mm = np.sqrt(edges_mm[1:] * edges_mm[:-1])
    spectra = gamma_spectra(diameter_mm, water_g_m3.ravel(), intercept.ravel(), shape.ravel())
    return spectra, diameter_mm, np.diff(edges_mm)
