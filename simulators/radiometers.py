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

BEACON_GHZ, SATELLITE = 28.56, Antenna("pointing", 132.6, 32.6)  # COMSTAR, from Sheridan
PAIR_GHZ = 37.47, 22.21  # 0.8 and 1.35 cm

_ZENITH = Antenna("vertical")
_EDGES_M = np.r_[0:4000:20, 4000:12_000:100, 12_000:30_001:1000].astype(float)
_HIGHEST_WATER_M = 12_000.0  # the uniform scene has no top of its own
_SPACE_K = 2.725
_ROWS_A_BLOCK = 1024

Truth = dict[str, np.ndarray]  # one value a sample, under the names that the retrievals use


@dataclass(frozen=True)
class Flaws:
    """Those that are drawn once a seed are standard deviations. Spans are in hours."""

    noise_k: float = 0.3  # in 1 s
    noise_db: float = 0.02
    gain: float = 0.004  # drawn
    offset_k: float = 0.3  # drawn, for each channel
    humidity: float = 0.06  # drawn: how far the sounding is out. It wanders as much again
    vapour_path: float = 0.02  # drawn: the error of a GNSS receiver's path
    daily_db: float = 0.25  # the beacon's cycle, as the satellite moves in its box
    orbit_db: float = 0.03  # a step, at noon
    calibration_h: float = 4.0  # the record drops to zero for a minute this often
    part_filled: tuple[float, float] = (8.4, 8.7)  # cloud fills half the beam
    gap: tuple[float, float] = (4.5, 4.8)
    wet_db: float = 0.3  # the film on the reflector, which dries in ten minutes


class _Look(NamedTuple):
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
    """Snider and Hogg's receiver and radiometer, with a rain gauge."""
    random, time_s = np.random.default_rng((sim.seed, 1981)), np.arange(0, seconds, sample_s)
    look = _look(sim, SATELLITE, (BEACON_GHZ,), time_s, _humidity(random, time_s, flaws))
    rate_mm_h, hours = look.truth["rain_rate_mm_h"], time_s / HOUR_S
    part = _during(hours, flaws.part_filled)
    sky_k = np.where(part[:, None], (look.brightness_k + look.clear_k) / 2, look.brightness_k)
    dry_s = time_s - np.maximum.accumulate(np.where(rate_mm_h > 0, time_s, -np.inf))
    film_db = flaws.wet_db * np.exp(-dry_s / 600)
    film_k = _air(sim).at(sim.site.altitude_m or 0).temperature_k
    sky_k += (film_k - sky_k) * (1 - 10 ** (-film_db[:, None] / 10))

    level_db = -95 - look.loss_db[:, 0] - film_db + flaws.orbit_db * (hours > 12)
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
    return record, look.truth


def pair(
    sim: Simulation,
    seconds: float,
    sample_s: float = 10.0,
    flaws: Flaws = Flaws(),
    frequency_ghz: tuple[float, float] = PAIR_GHZ,
) -> tuple[Record, Truth]:
    """Gorelik and Kalashnikov's two channels at the zenith, with a dry antenna.

    Beside them are a rain gauge, the cloud's base and top, and a vapour path.
    """
    random, time_s = np.random.default_rng((sim.seed, 1972)), np.arange(0, seconds, sample_s)
    look = _look(sim, _ZENITH, frequency_ghz, time_s, _humidity(random, time_s, flaws))
    record = Record(
        _time_ns(sim, time_s),
        frequency_ghz,
        _measured(random, look.brightness_k, time_s / HOUR_S, sample_s, flaws),
        90.0,
        rain_mm_h=look.truth["rain_rate_mm_h"] * random.lognormal(0, 0.1),
        cloud_base_m=look.truth["cloud_base_m"],
        cloud_top_m=look.truth["cloud_top_m"],
        vapour_kg_m2=look.truth["iwv_kg_m2"] * random.normal(1, flaws.vapour_path),
    )
    return record, look.truth


def paths(
    sim: Simulation, seconds: float, sample_s: float = 1.0, error_g_m2: float = 20.0
) -> tuple[RadiometerPaths, Truth]:
    """A radiometer's own product while the radars run: the true paths, with white noise.

    It shares a fixed beam that is 10° high or more. Otherwise it looks at the zenith.
    """
    random = np.random.default_rng((sim.seed, 2))
    time_s = np.arange(0, seconds + sample_s / 2, sample_s)
    shared = sim.antenna.mode == "pointing" and sim.antenna.elevation_deg >= 10
    antenna = sim.antenna if shared else _ZENITH
    truth = _look(sim, antenna, (), time_s, np.ones(len(time_s))).truth
    vapour_kg_m2 = truth["iwv_kg_m2"] * random.normal(1, 0.01, len(time_s))
    found = RadiometerPaths(
        _time_ns(sim, time_s),
        random.normal(truth["lwp_g_m2"], error_g_m2),
        np.full(len(time_s), error_g_m2),
        vapour_kg_m2 if sim.atmosphere else np.full(len(time_s), np.nan),
        *antenna.angles_deg(time_s),
        truth["rain_rate_mm_h"] > 0,
    )
    return found, truth


def _look(
    sim: Simulation,
    antenna: Antenna,
    frequency_ghz: tuple[float, ...],
    time_s: np.ndarray,
    humidity: np.ndarray,
) -> _Look:
    air, altitude_m = _air(sim), sim.site.altitude_m or 0.0
    moist = replace(air, vapour_hpa=1.1 * air.vapour_hpa)
    media = [[Medium(f, each, altitude_m, False) for each in (air, moist)] for f in frequency_ghz]
    ground_m = 0.0 if air.above_ground else altitude_m
    sine = np.sin(np.radians(antenna.angles_deg(time_s[:1])[1][0]))
    range_m, step_km = (_EDGES_M[1:] + _EDGES_M[:-1]) / 2 / sine, np.diff(_EDGES_M) / 1e3 / sine
    height_m = antenna.points(time_s[:1], range_m).height_m[0]
    air_k, low = air.at(ground_m + height_m).temperature_k, height_m < _HIGHEST_WATER_M

    channels = np.empty((3, len(time_s), len(frequency_ghz)))
    truths = []
    for first in range(0, len(time_s), _ROWS_A_BLOCK):
        rows = slice(first, first + _ROWS_A_BLOCK)
        points = antenna.points(time_s[rows], range_m)
        water = sim.scene.water(points)
        for channel, (usual, moister) in enumerate(media):
            gas = usual.gas_db_km(height_m)
            gas = gas + np.outer(humidity[rows] - 1, moister.gas_db_km(height_m) - gas) / 0.1
            layers_db = (gas + low * usual.water_db_km(water, points.height_m)) * step_km
            sky_k, clear_k = _downwelling(layers_db, air_k), _downwelling(gas * step_km, air_k)
            channels[:, rows, channel] = sky_k, layers_db.sum(axis=1), clear_k
        truths.append(_truth(water, height_m, air_k, low * step_km * sine))
    truth = {name: np.concatenate([each[name] for each in truths]) for name in truths[0]}
    truth["iwv_kg_m2"] = humidity * air.vapour_path_kg_m2(ground_m)
    return _Look(channels[0], channels[1], channels[2], truth)


def _downwelling(layers_db: np.ndarray, air_k: np.ndarray) -> np.ndarray:
    """From space down: each layer passes part of what is above it, and emits the rest."""
    brightness_k = np.full(len(layers_db), _SPACE_K)
    for passed, layer_k in zip(10 ** (-layers_db.T[::-1] / 10), air_k[::-1], strict=True):
        brightness_k = brightness_k * passed + layer_k * (1 - passed)
    return brightness_k


def _truth(water: Water, height_m: np.ndarray, air_k: np.ndarray, depth_km: np.ndarray) -> Truth:
    cloud, rain = 1e3 * water.cloud_g_m3 * depth_km, 1e3 * water.rain_g_m3 * depth_km
    cloudy, ground_g_m3 = np.where(cloud.any(axis=1), 1, np.nan), water.rain_g_m3[:, 0]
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
    """Of Marshall-Palmer rain: its water, times its fall speed weighted by mass."""
    slope = (8 * np.pi / np.maximum(rain_g_m3, 1e-9)) ** 0.25
    x = np.arange(0.05, 20, 0.1)  # slope times diameter
    mass = x**3 * np.exp(-x)
    return 3.6 * rain_g_m3 * (fall_speed_m_s(x / slope[:, None]) @ mass) / mass.sum()


def _measured(
    random: np.random.Generator, sky_k: np.ndarray, hours: np.ndarray, sample_s: float, flaws: Flaws
) -> np.ndarray:
    # A tipping curve pins the cold end of the scale, and a load at the air's temperature the other.
    bow = 1 - sky_k / 290
    channels = sky_k.shape[1]
    error_k = random.normal(0, flaws.gain, channels) * sky_k + random.normal(
        0, flaws.offset_k, channels
    )
    read_k = sky_k + bow * error_k + random.normal(0, flaws.noise_k / sample_s**0.5, sky_k.shape)
    read_k[(hours > 1) & (np.round(hours % flaws.calibration_h * 60, 6) < 1)] = 0
    read_k[_during(hours, flaws.gap)] = np.nan
    return read_k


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
