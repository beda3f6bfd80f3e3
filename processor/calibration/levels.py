"""Each band's noise, and the short band's calibration against the long's."""

from collections.abc import Iterable, Iterator

import numpy as np

from dualwave.processor.blocks import Moments
from dualwave.processor.calibration.differences import ahead
from dualwave.processor.calibration.estimate import FEWEST_RAYS, Estimate, jackknife, unknown
from dualwave.processor.calibration.overlay import Overlay
from dualwave.processor.compile.fastmath import DB_PER_NEPER
from dualwave.processor.propagation.atmosphere import FREEZING_K
from dualwave.processor.propagation.tables import Beam
from dualwave.processor.retrieval.single_band import COEFFICIENTS

_STATED_DB = 5e-4  # a ray's noise this close to the stated one is the stated one, rounded
_NOISE_BIAS_DB = 0.05  # where quiet gates are few, some hold the skirts of echo
_MOST_NOISE_RAYS = 1 << 14
_MOST_CLOUD_G_M3 = 0.5  # a stronger echo is from larger drops
_MOST_PATH_DB = 0.2
_MIE_DB = 0.05  # assumed to be left below the limit of `rayleigh_dbz`


class NoiseSurvey:
    """The noise of the rays that measured it. A long recording's are thinned evenly."""

    def __init__(self) -> None:
        self._dbm, self._stride, self._seen, self._from_pulses = np.empty(0), 1, 0, False

    def watch(self, blocks: Iterable[Moments]) -> Iterator[Moments]:
        for block in blocks:
            if "noise" in block.fields and block.pulses.any():
                self._from_pulses = True
                self._add(block.fields["noise"], block.radar.noise_dbm)
            yield block

    def _add(self, dbm: np.ndarray, stated_dbm: float | None) -> None:
        dbm = dbm[np.isfinite(dbm)]
        if stated_dbm is not None:
            dbm = dbm[np.abs(dbm - stated_dbm) > _STATED_DB]
        self._dbm = np.append(self._dbm, dbm[-self._seen % self._stride :: self._stride])
        self._seen += len(dbm)
        if len(self._dbm) > _MOST_NOISE_RAYS:
            self._dbm, self._stride = self._dbm[::2], 2 * self._stride

    def estimate(self) -> Estimate:
        if not self._from_pulses:
            return unknown("it is measured only from pulses")
        if len(self._dbm) < FEWEST_RAYS:
            return unknown(f"under {FEWEST_RAYS} rays have enough gates free of echo")
        dbm = self._dbm.clip(*np.percentile(self._dbm, [10, 90]))  # the sun is not the receiver
        value, error = jackknife(lambda kept: dbm[kept].mean(), np.arange(len(dbm)))
        return Estimate(value, float(np.hypot(error, _NOISE_BIAS_DB)), "from echo-free gates")


def rayleigh_dbz(short_ghz: float) -> float:
    """The strongest echo whose drops are taken to be small beside the short wavelength."""
    return 25.0 if short_ghz < 12 else 10.0 if short_ghz < 60 else -10.0


def relative_calibration(
    both: Overlay, beam: Beam, range_m: np.ndarray, strong: np.ndarray, short_ghz: float
) -> Estimate:
    """What to add to the short band's dBZ, from the near edge of weak, liquid echo.

    `strong` marks gates well above both bands' noise. Each gate is chosen by those before it,
    since choosing by its own fading would bias it.
    """
    lengths_km = np.diff(range_m.clip(0), prepend=0) / 1e3  # the first reaches the antenna
    dbz = np.where(np.isnan(both.long_dbz), both.short_dbz, both.long_dbz)
    cloud_g_m3 = np.minimum(np.sqrt(10 ** (dbz / 10) / COEFFICIENTS["cloud"]), _MOST_CLOUD_G_M3)
    path_db = 2 * np.nancumsum(beam.kappa * cloud_g_m3 * lengths_km, axis=1)
    weak = ahead(np.fmax.accumulate(dbz, axis=1), -1) < rayleigh_dbz(short_ghz)
    # The logarithm of a fading power reads low by half its relative variance.
    ratio_db = (
        both.long_dbz - both.short_dbz + (both.long_db2 - both.short_db2) / (2 * DB_PER_NEPER)
    )
    # The water is only a guess, so half of its loss is removed, and half is the error.
    ratio_db = ratio_db - beam.air_db - path_db / 2
    edge = weak & (path_db < _MOST_PATH_DB) & np.isfinite(ratio_db)
    edge &= ahead(strong.astype(float), -1) == 1
    used = edge & (beam.temperature_k > FREEZING_K)
    if used.any(axis=1).sum() < FEWEST_RAYS:
        if edge.any(axis=1).sum() >= FEWEST_RAYS:
            return unknown("the echo's near edge is below 0 °C, and ice and water differ in |K|²")
        return unknown(
            f"under {FEWEST_RAYS} rays begin with echo weaker than {rayleigh_dbz(short_ghz):g} dBZ "
            "that both bands see well, before water can have attenuated it"
        )
    samples = ratio_db[used]
    spread = 5 * np.median(np.abs(samples - np.median(samples)))
    samples = samples.clip(np.median(samples) - spread, np.median(samples) + spread)
    value, error = jackknife(lambda kept: samples[kept].mean(), np.nonzero(used)[0])
    gas_db = np.broadcast_to(2 * np.cumsum(beam.gas_error_db_km * lengths_km, axis=1), used.shape)
    errors = error, path_db[used].mean() / 2, gas_db[used].mean(), _MIE_DB
    return Estimate(value, float(np.linalg.norm(errors)), "against the long band")
