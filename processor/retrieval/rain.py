"""Rain's liquid water and rate from its attenuation (Eccles and Mueller 1971, sections 5 and 6)."""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from dualwave.processor.elementary import signed_power
from dualwave.processor.jit import Grid, OutGrid, kernel


@dataclass(frozen=True)
class RainRelation:
    """M = k Aᵇ in g m⁻³ and R = rate_k A^rate_b in mm/h, for A in dB/km one-way."""

    source: str
    k: float
    b: float
    log_variance: float  # of log10 M about the relation, from the variety of drop spectra
    rate_k: float = 0.013 ** (-1 / 1.15)  # X band: A = 0.013 R^1.15 (Wexler and Atlas 1963)
    rate_b: float = 1 / 1.15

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


@kernel
def power_law(attenuation: Grid, k: float, b: float) -> np.ndarray:
    """sign(A) k |A|ᵇ. Noise makes weak attenuation negative, and clipping would bias averages."""
    out = np.empty_like(attenuation)
    for r in range(len(out)):
        for g in range(out.shape[1]):
            out[r, g] = float32(k) * signed_power(attenuation[r, g], float32(b))
    return out


@kernel
def power_law_slope(attenuation: Grid, error: Grid, k: float, b: float, out: OutGrid) -> None:
    """The law's slope between A − error and A + error. Its tangent at zero is infinite."""
    for r in range(len(out)):
        for g in range(out.shape[1]):
            high = signed_power(attenuation[r, g] + error[r, g], float32(b))
            low = signed_power(attenuation[r, g] - error[r, g], float32(b))
            out[r, g] = float32(k / 2) * (high - low) / error[r, g]
