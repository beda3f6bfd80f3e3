"""Radiometers under the radars' scenes, by radiative transfer through thin layers.

Nothing here uses a retrieval's equations. Layers absorb and emit; what rain scatters is counted
as absorbed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dualwave.processor.propagation.ancillary import RadiometerPaths
from dualwave.processor.propagation.atmosphere import Sounding, standard_atmosphere
from dualwave.processor.propagation.scattering import fall_speed_m_s
from dualwave.processor.radiometry.series import Record
from dualwave.simulators.antenna import Antenna
from dualwave.simulators.scattering import Medium, Water
from dualwave.simulators.scenes import HOUR_S
from dualwave.simulators.simulation import Simulation

BEACON_GHZ = 28.56
SATELLITE = Antenna("pointing", 132.6, 32.6)  # COMSTAR, from Sheridan
PAIR_GHZ = 37.47, 22.21  # 0.8 and 1.35 cm

_ZENITH = Antenna("vertical")
_EDGES_M = np.r_[0:4000:20, 4000:12_000:100, 12_000:30_001:1000].astype(float)
_HIGHEST_WATER_M = 12_000.0  # the uniform scene has no top of its own
_SPACE_K = 2.725
_BLOCK_ROWS = 1024

Truth = dict[str, np.ndarray]  # one value a sample, under the names that the retrievals use


@dataclass(frozen=True)
class Flaws:
    """The errors of a simulated radiometer. All are our own choices.

    Attributes:
        noise_k: Noise of the brightness temperature, in 1 s.
        noise_db: Noise of the beacon's level, in 1 s.
        gain: Standard deviation of the relative gain error, which is drawn once for each channel.
        offset_k: Standard deviation of the offset, drawn likewise.
        humidity: Standard deviation of the sounding's relative humidity error. It is drawn once,
            and the humidity drifts by as much again.
        vapour_path: Standard deviation of a GNSS receiver's relative error in water vapour.
        daily_db: Amplitude of the beacon's daily cycle, as the satellite moves about its station.
        orbit_db: A step in the beacon's level, at noon.
        calibration_h: The brightness drops to zero for a minute this often.
        part_filled: Between these hours, cloud fills half the beam.
        gap: Between these hours there are no data.
        wet_db: The loss in a film of water on the reflector, which dries in ten minutes.
    """

    noise_k: float = 0.3
    noise_db: float = 0.02
    gain: float = 0.004
    offset_k: float = 0.3
    humidity: float = 0.06
    vapour_path: float = 0.02
    daily_db: float = 0.25
    orbit_db: float = 0.03
    calibration_h: float = 4.0
    part_filled: tuple[float, float] = (8.4, 8.7)
    gap: tuple[float, float] = (4.5, 4.8)
    wet_db: float = 0.3


class _SkyView(NamedTuple):
    brightness_k: np.ndarray  # (time, channel)
    loss_db: np.ndarray
    clear_k: np.ndarray  # what the brightness would be with no liquid
    truth: Truth


def beacon(
    sim: Simulation,
    seconds: float,
    sample_s: float = 5.0,
    flaws: Flaws = Flaws(),
) -> tuple[Record, Truth]:
    """Snider and Hogg's (1981) beacon receiver and radiometer, with a rain gauge."""
    random = np.random.default_rng((sim.seed, 1981))
    time_s = np.arange(0, seconds, sample_s)
    sky = _radiative_transfer(
        sim, SATELLITE, (BEACON_GHZ,), time_s, _humidity(random, time_s, flaws)
    )
    rate_mm_h = sky.truth["rain_rate_mm_h"]
    hours = time_s / HOUR_S
    part = _during(hours, flaws.part_filled)
    sky_k = np.where(part[:, None], (sky.brightness_k + sky.clear_k) / 2, sky.brightness_k)
    dry_s = time_s - np.maximum.accumulate(np.where(rate_mm_h > 0, time_s, -np.inf))
    film_db = flaws.wet_db * np.exp(-dry_s / 600)
    film_k = _air(sim).at(sim.site.altitude_m or 0).temperature_k
    sky_k += (film_k - sky_k) * (1 - 10 ** (-film_db[:, None] / 10))

    level_db = -95 - sky.loss_db[:, 0] - film_db + flaws.orbit_db * (hours > 12)
    level_db += flaws.daily_db * np.sin(2 * np.pi * hours / 23.93 + random.uniform(0, 2 * np.pi))
    level_db += random.normal(0, flaws.noise_db / sample_s**0.5, len(time_s))
    record = Record(
        _time_ns(sim, time_s),
        (BEACON_GHZ,),
        _measured(random, sky_k, hours, sample_s, flaws),
        SATELLITE.elevation_deg,
        SATELLITE.azimuth_deg,
        beacon_db=np.where(_during(hours, flaws.gap), np.nan, level_db),
        rain_mm_h=rate_mm_h,
    )
    return record, sky.truth


def pair(
    sim: Simulation,
    seconds: float,
    sample_s: float = 10.0,
    flaws: Flaws = Flaws(),
    frequency_ghz: tuple[float, float] = PAIR_GHZ,
) -> tuple[Record, Truth]:
    """Gorelik and Kalashnikov's two channels at the zenith, with a dry antenna.

    Beside them are a rain gauge, the cloud's base and top, and the integrated water vapour.
    """
    random = np.random.default_rng((sim.seed, 1972))
    time_s = np.arange(0, seconds, sample_s)
    sky = _radiative_transfer(sim, _ZENITH, frequency_ghz, time_s, _humidity(random, time_s, flaws))
    record = Record(
        _time_ns(sim, time_s),
        frequency_ghz,
        _measured(random, sky.brightness_k, time_s / HOUR_S, sample_s, flaws),
        90.0,
        rain_mm_h=sky.truth["rain_rate_mm_h"] * random.lognormal(0, 0.1),
        cloud_base_m=sky.truth["cloud_base_m"],
        cloud_top_m=sky.truth["cloud_top_m"],
        vapour_kg_m2=sky.truth["iwv_kg_m2"] * random.normal(1, flaws.vapour_path),
    )
    return record, sky.truth


def paths(
    sim: Simulation, seconds: float, sample_s: float = 1.0, error_g_m2: float = 20.0
) -> tuple[RadiometerPaths, Truth]:
    """A radiometer's own product while the radars run: the true LWP and vapour, with white noise.

    It shares a fixed beam that is 10° high or more. Otherwise it looks at the zenith.
    """
    random = np.random.default_rng((sim.seed, 2))
    time_s = np.arange(0, seconds + sample_s / 2, sample_s)
    shared = sim.antenna.mode == "pointing" and sim.antenna.elevation_deg >= 10
    antenna = sim.antenna if shared else _ZENITH
    truth = _radiative_transfer(sim, antenna, (), time_s, np.ones(len(time_s))).truth
    vapour_kg_m2 = truth["iwv_kg_m2"] * random.normal(1, 0.01, len(time_s))
    if not sim.atmosphere:
        vapour_kg_m2[:] = np.nan
    azimuth_deg, elevation_deg = antenna.angles_deg(time_s)
    readings = RadiometerPaths(
        time_ns=_time_ns(sim, time_s),
        liquid_g_m2=random.normal(truth["lwp_g_m2"], error_g_m2),
        liquid_error_g_m2=np.full(len(time_s), error_g_m2),
        vapour_kg_m2=vapour_kg_m2,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        rainy=truth["rain_rate_mm_h"] > 0,
    )
    return readings, truth


def _radiative_transfer(
    sim: Simulation,
    antenna: Antenna,
    frequency_ghz: tuple[float, ...],
    time_s: np.ndarray,
    humidity: np.ndarray,
) -> _SkyView:
    """What a perfect radiometer sees. `humidity` multiplies the sounding's at each time."""
    air = _air(sim)
    altitude_m = sim.site.altitude_m or 0.0
    moist = replace(air, vapour_hpa=1.1 * air.vapour_hpa)
    media = [[Medium(f, each, altitude_m, False) for each in (air, moist)] for f in frequency_ghz]
    ground_m = 0.0 if air.above_ground else altitude_m
    sine = np.sin(np.radians(antenna.angles_deg(time_s[:1])[1][0]))
    range_m = (_EDGES_M[1:] + _EDGES_M[:-1]) / 2 / sine
    step_km = np.diff(_EDGES_M) / 1e3 / sine
    height_m = antenna.points(time_s[:1], range_m).height_m[0]
    air_k = air.at(ground_m + height_m).temperature_k
    has_water = height_m < _HIGHEST_WATER_M

    brightness_k, loss_db, clear_k = np.empty((3, len(time_s), len(frequency_ghz)))
    truths = []
    for first in range(0, len(time_s), _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        points = antenna.points(time_s[rows], range_m)
        water = sim.scene.water(points)
        for channel, (medium, moist_medium) in enumerate(media):
            gas_db_km = medium.gas_db_km(height_m)
            moistening_db_km = moist_medium.gas_db_km(height_m) - gas_db_km
            gas_db_km = gas_db_km + np.outer(humidity[rows] - 1, moistening_db_km) / 0.1
            water_db_km = has_water * medium.water_db_km(water, points.height_m)
            layers_db = (gas_db_km + water_db_km) * step_km
            brightness_k[rows, channel] = _downwelling(layers_db, air_k)
            loss_db[rows, channel] = layers_db.sum(axis=1)
            clear_k[rows, channel] = _downwelling(gas_db_km * step_km, air_k)
        truths.append(_truth(water, height_m, air_k, has_water * step_km * sine))
    truth = {name: np.concatenate([each[name] for each in truths]) for name in truths[0]}
    truth["iwv_kg_m2"] = humidity * air.vapour_path_kg_m2(ground_m)
    return _SkyView(brightness_k, loss_db, clear_k, truth)


def _downwelling(layers_db: np.ndarray, air_k: np.ndarray) -> np.ndarray:
    """Brightness temperature at the ground. Each layer transmits and emits, from space down."""
    brightness_k = np.full(len(layers_db), _SPACE_K)
    for transmission, layer_k in zip(10 ** (-layers_db.T[::-1] / 10), air_k[::-1], strict=True):
        brightness_k = brightness_k * transmission + layer_k * (1 - transmission)
    return brightness_k


def _truth(water: Water, height_m: np.ndarray, air_k: np.ndarray, depth_km: np.ndarray) -> Truth:
    cloud = 1e3 * water.cloud_g_m3 * depth_km  # g/m² in each layer
    rain = 1e3 * water.rain_g_m3 * depth_km
    cloudy = np.where(cloud.any(axis=1), 1, np.nan)
    ground_g_m3 = water.rain_g_m3[:, 0]
    total = (cloud + rain).sum(axis=1)
    return {
        "lwp_g_m2": total,
        "cloud_water_g_m2": cloud.sum(axis=1),
        "rain_water_g_m2": rain.sum(axis=1),
        "rain_depth_km": rain.sum(axis=1) / np.where(ground_g_m3 > 0, 1e3 * ground_g_m3, np.inf),
        "liquid_temperature_k": (cloud + rain) @ air_k / np.where(total > 0, total, np.nan),
        "cloud_base_m": cloudy * height_m[(cloud > 0).argmax(axis=1)],
        "cloud_top_m": cloudy * height_m[::-1][(cloud[:, ::-1] > 0).argmax(axis=1)],
        "rain_rate_mm_h": _rate_mm_h(ground_g_m3),
    }


def _rate_mm_h(rain_g_m3: np.ndarray) -> np.ndarray:
    """The rate of Marshall-Palmer rain: its LWC times its mass-weighted fall speed."""
    slope = (8 * np.pi / np.maximum(rain_g_m3, 1e-9)) ** 0.25
    x = np.arange(0.05, 20, 0.1)  # slope times diameter
    mass = x**3 * np.exp(-x)
    return 3.6 * rain_g_m3 * (fall_speed_m_s(x / slope[:, None]) @ mass) / mass.sum()


def _measured(
    random: np.random.Generator, sky_k: np.ndarray, hours: np.ndarray, sample_s: float, flaws: Flaws
) -> np.ndarray:
    # A tipping curve pins the cold end of the scale, and a load at the air's temperature the other.
    error_scale = 1 - sky_k / 290
    channels = sky_k.shape[1]
    gain_error = random.normal(0, flaws.gain, channels)
    offset_k = random.normal(0, flaws.offset_k, channels)
    noise_k = random.normal(0, flaws.noise_k / sample_s**0.5, sky_k.shape)
    reading_k = sky_k + error_scale * (gain_error * sky_k + offset_k) + noise_k
    reading_k[(hours > 1) & (np.round(hours % flaws.calibration_h * 60, 6) < 1)] = 0
    reading_k[_during(hours, flaws.gap)] = np.nan
    return reading_k


def _humidity(random: np.random.Generator, time_s: np.ndarray, flaws: Flaws) -> np.ndarray:
    """The true humidity over the sounding's."""
    periods_h = np.array([5, 11, 29, 61])
    turns = np.outer(time_s / HOUR_S, 1 / periods_h) + random.uniform(size=len(periods_h))
    wander = np.sin(2 * np.pi * turns) @ np.sqrt(2 * periods_h / periods_h.sum())
    return 1 + flaws.humidity * (random.normal() + wander)


def _air(sim: Simulation) -> Sounding:
    return sim.atmosphere or standard_atmosphere()


def _time_ns(sim: Simulation, time_s: np.ndarray) -> np.ndarray:
    return sim.start_ns + np.rint(time_s * 1e9).astype(np.int64)


def _during(hours: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    return (span[0] <= hours) & (hours < span[1])
