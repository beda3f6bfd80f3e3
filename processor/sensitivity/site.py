"""The sensitivity of a site's radars, by the processor's own thresholds, variance and physics."""

from dataclasses import dataclass

import numpy as np

from dualwave.processor.errors import InputError
from dualwave.processor.geometry import height_m
from dualwave.processor.iq.moments import detection_snr, independent_samples
from dualwave.processor.propagation.atmosphere import COLDEST_LIQUID_K, Sounding
from dualwave.processor.propagation.conditions import above_sea_level
from dualwave.processor.propagation.tables import Beam, BeamTables, Wave
from dualwave.processor.radar import LIGHT_M_S, Band, Gates, Radar
from dualwave.processor.retrieval.single_band import COEFFICIENTS
from dualwave.processor.sensitivity.donaldson import Sight
from dualwave.processor.settings import Settings

FARTHEST_M = 100_000.0


@dataclass(frozen=True)
class Receiver:
    """One band, with every parameter that its sensitivity depends on."""

    radar: Radar
    frequency_ghz: float
    prf_hz: float
    noise_dbz: float  # the reflectivity that has 0 dB SNR at 1 km

    def pulses(self, dwell_s: np.ndarray) -> np.ndarray:
        return np.maximum(np.rint(dwell_s * self.prf_hz), 1)

    def min_snr_db(self, dwell_s: float, min_snr_db: float) -> float:
        """The lowest SNR that passes the detection threshold in this dwell."""
        pulses = float(self.pulses(np.array(dwell_s)))
        return float(10 * np.log10(detection_snr(pulses, 10 ** (min_snr_db / 10))))

    def variance(self, dwell_s: np.ndarray, width_m_s: float, snr_db: float) -> np.ndarray:
        """The relative variance of the signal power's estimate, from fading and noise."""
        wavelength_m = LIGHT_M_S / (self.frequency_ghz * 1e9)
        rho_squared = np.exp(-((4 * np.pi * width_m_s / (wavelength_m * self.prf_hz)) ** 2))
        pulses = self.pulses(dwell_s)
        inverse_snr = 10 ** (-snr_db / 10)
        samples = np.vectorize(independent_samples, [float])(pulses, rho_squared)
        return 1 / samples + inverse_snr * (2 + inverse_snr) / pulses


@dataclass(frozen=True, eq=False)
class View:
    """A site's radars, with the elevation, dwell and spectrum width that the plan assumes."""

    settings: Settings
    sounding: Sounding
    bands: dict[Band, Receiver]
    elevation_deg: float
    dwell_s: float
    width_m_s: float
    farthest_m: float = FARTHEST_M

    @property
    def coefficient(self) -> float:
        """α in Z = α W²."""
        coefficient = self.settings.single_band.coefficient or "cloud"
        return COEFFICIENTS[coefficient] if isinstance(coefficient, str) else coefficient

    def air(self, gates: Gates, *bands: Band, coldest_k: float = COLDEST_LIQUID_K) -> Beam:
        """The atmosphere along the beam for two bands. A single band stands in for both."""
        waves = [Wave.of(self.bands[band].radar, getattr(self.settings, band)) for band in bands]
        sounding, altitude_m = self._sounding_and_altitude()
        atmosphere = self.settings.atmosphere
        pair = (waves[0], waves[-1])
        tables = BeamTables(sounding, atmosphere, pair, gates, altitude_m, coldest_k)
        sounding_kg_m2 = max(sounding.vapour_path_kg_m2(altitude_m), 1e-6)
        vapour_scale = (atmosphere.vapour_path_kg_m2 or np.nan) / sounding_kg_m2
        return tables(np.array([self.elevation_deg]), np.array([vapour_scale]))

    def noise_equivalent_dbz(self, band: Band, range_m: np.ndarray, air: Beam) -> np.ndarray:
        """The true reflectivity that has 0 dB SNR at each range, through clear air."""
        return self.bands[band].noise_dbz + 20 * np.log10(range_m / 1e3) + air.long_loss_db[0]

    def sight(self, band: Band) -> Sight:
        """One band's sensitivity, as far as its gates go and the air is warm enough for liquid."""
        receiver = self.bands[band]
        range_m = np.geomspace(0.1, self._liquid_reach_m(), 4000)
        air = self.air(Gates.at(range_m), band)
        min_dbz = self.noise_equivalent_dbz(band, range_m, air)
        min_dbz += receiver.min_snr_db(self.dwell_s, self.settings.chain.min_snr_db)
        cloud_db = np.cumsum(2 * air.kappa_long[0] * np.diff(range_m, prepend=0) / 1e3)
        return Sight(
            name=f"{band}, {receiver.frequency_ghz:.4g} GHz",
            range_m=range_m,
            min_water_db=min_dbz - 10 * np.log10(self.coefficient),
            cloud_db=cloud_db,
            corrected_db=cloud_db,
        )

    def _sounding_and_altitude(self) -> tuple[Sounding, float]:
        altitudes_m = (each.radar.site.altitude_m for each in self.bands.values())
        return above_sea_level(self.sounding, next((m for m in altitudes_m if m is not None), None))

    def _liquid_reach_m(self) -> float:
        sounding, altitude_m = self._sounding_and_altitude()
        range_m = np.linspace(0, self.farthest_m, 10_001)[1:]
        air = sounding.at(altitude_m + height_m(range_m, self.elevation_deg))
        liquid = np.logical_and.accumulate(air.temperature_k > COLDEST_LIQUID_K)
        if not liquid[0]:
            raise InputError("the air at the antenna is under −40 °C, so no cloud there is liquid")
        return max(float(range_m[liquid][-1]), 1.0)
