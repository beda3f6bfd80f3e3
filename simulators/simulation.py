"""Two radars on one antenna, looking at a scene: their pulses, and the truth behind them."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from dualwave.processor.blocks import Pulses
from dualwave.processor.errors import InputError
from dualwave.processor.propagation.atmosphere import Sounding, standard_atmosphere
from dualwave.processor.radar import BANDS, Band, Gates, Site
from dualwave.simulators import echoes
from dualwave.simulators.antenna import Antenna, ScanName
from dualwave.simulators.echoes import SimulatedRadar
from dualwave.simulators.faults import FaultName
from dualwave.simulators.scattering import Medium, is_s_and_x
from dualwave.simulators.scenes import Hail, Scene, Storm, Stratiform, Stratus, Uniform
from dualwave.simulators.volume import across_beam, along_pulse

# The last two are one scene.
SceneName = Literal["uniform", "storm", "hail", "stratiform", "cloud", "stratus"]

_GAS_STEP_M = 50.0
_HEADROOM_DB = 45.0  # of a receiver that saturates: little, so that a storm's cores reach it
_STANDARD_ATMOSPHERE = standard_atmosphere()


@dataclass(frozen=True)
class Simulation:
    """Build one with `of`, and vary it with `dataclasses.replace`."""

    scene: Scene
    antenna: Antenna
    long: SimulatedRadar
    short: SimulatedRadar
    seed: int = 0  # of the fading and the noise; the scene does not depend on it
    settings: Mapping[str, Any] = field(default_factory=dict)  # that suit it, by dotted key
    start_ns: int = 1_748_736_000 * 10**9  # 2025-06-01; at midnight, common dwells all begin
    site: Site = Site("simulator", 40.0, -88.0, 0.0)
    atmosphere: Sounding | None = field(default=None, repr=False)  # None: no gas, water at 10 °C

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**32:
            raise InputError(f"the seed must be from 0 to {2**32 - 1}, not {self.seed}")

    @classmethod
    def of(cls, scene: SceneName, scan: ScanName | None = None, seed: int = 0) -> Self:
        """A scene with the radars and settings that suit it, and by default its usual scan."""
        if scene not in get_args(SceneName):
            raise InputError(f"no scene {scene!r}; choose from {', '.join(get_args(SceneName))}")
        weather: Scene
        if scene == "uniform":  # the worked example of Eccles and Mueller 1971
            weather, antenna = Uniform(), Antenna(scan or "pointing")
            gates = Gates(1000, 125, 128)
            long = SimulatedRadar(2.8, 1000, gates, noise_dbm=-100, dtype="float32")
            short = replace(long, frequency_ghz=9.4)
            dwell_s, delay_m, accumulate_m = 0.032, 1000, 1000
        elif scene in ("storm", "hail"):
            weather = storm = Storm()
            if scene == "hail":  # on the near flank of the first cell
                weather = Hail(storm, storm.cells[0].azimuth_deg, 16_000, reflectivity_dbz=62)
            mode = scan or "ppi"
            antenna = Antenna(mode, 0 if mode == "ppi" else storm.cells[0].azimuth_deg)
            long = SimulatedRadar(2.8, 1000, Gates(1000, 125, 360), 3.0, velocity_m_s=6.0)
            short = replace(long, frequency_ghz=9.4, radar_constant_db=60.0)
            dwell_s, delay_m, accumulate_m = 0.25, 1000, 875
        elif scene == "stratiform":
            weather = Stratiform()
            antenna = Antenna(scan or "vertical", 0, 45, rate_deg_s=1.0, top_deg=90)
            long = SimulatedRadar(13.6, 2000, Gates(300, 60, 100), 0.4, radar_constant_db=30.0)
            long = replace(long, dtype="float32")  # int16 cannot span both near rain and noise
            short = replace(long, frequency_ghz=35.5)
            dwell_s, delay_m, accumulate_m = 0.5, 300, 240
        else:
            mode = scan or "vertical"
            weather, antenna = Stratus(), Antenna(mode, 0, 45, rate_deg_s=1.0, top_deg=90)
            long = SimulatedRadar(35.0, 2000, Gates(150, 30, 64), 0.4, radar_constant_db=30.0)
            short = replace(long, frequency_ghz=94.0)
            dwell_s, delay_m, accumulate_m = 2.0, 150, 120
        settings = {
            "chain.dwell_s": dwell_s,
            "chain.delay_m": delay_m,
            "chain.accumulate_m": accumulate_m,
        }
        if scene == "uniform":
            return cls(weather, antenna, long, short, seed, {**settings, "atmosphere.gas": "none"})
        return cls(weather, antenna, long, short, seed, settings, atmosphere=_STANDARD_ATMOSPHERE)

    def with_fault(self, name: FaultName) -> Self:
        """With a typical case of one more fault, mostly in the short band, and settings to suit.

        The settings turn on a filter or state a limit. They never give away an offset.
        """
        noise_dbm, gates = self.short.noise_dbm, self.short.gates
        eighth_m, limit_dbm = gates.range_m[-1] / 8, noise_dbm + _HEADROOM_DB
        cases: dict[str, dict[str, Any]] = {
            "noise": {"noise_error_db": 2.0},
            "drift": {"noise_drift_db": 1.0},
            "offset": {"offset_dbm": noise_dbm + 5},
            "clutter": {
                "clutter_m": tuple((n * eighth_m, (n + 0.5) * eighth_m) for n in (1, 2, 3))
            },
            "interference": {"interference_dbm": noise_dbm + 40},
            "saturation": {"saturation_dbm": limit_dbm},
            "full-scale": {"full_scale_dbm": limit_dbm},
            "range": {"range_offset_m": 0.4 * gates.spacing_m},
            "pointing": {"pointing_offset_deg": (0.3, 0.0)},
            "clock": {"clock_offset_s": 0.1},
        }
        if name not in cases:
            raise InputError(f"no fault {name!r}; choose from {', '.join(cases)}")
        long, short, settings = self.long, self.short, dict(self.settings)
        short = replace(short, dtype="int16") if name == "full-scale" else short
        short = replace(short, faults=replace(short.faults, **cases[name]))
        if name == "clutter":  # the ground looks weaker, in dBZ, at a shorter wavelength
            long = replace(long, faults=replace(long.faults, **cases[name]))
            short = replace(short, faults=replace(short.faults, clutter_dbz=35.0))
        if name in ("clutter", "interference"):
            settings[f"clean.{name}"] = True
        if name == "saturation":
            settings["short.saturation_dbm"] = limit_dbm
        return replace(self, long=long, short=short, settings=settings)

    def pulses(self, band: Band, duration_s: float, *, start_s: float = 0.0) -> Iterator[Pulses]:
        """One band's pulses for `duration_s`, which may be infinite, from `start_s` into the run.

        A pulse is the same however it is asked for. No block spans two sweeps.
        """
        radar: SimulatedRadar = getattr(self, band)
        key, size = (self.seed, BANDS.index(band)), echoes.chunk_pulses(radar)
        first, end = (_pulses_before(radar, time_s) for time_s in (start_s, start_s + duration_s))
        first_chunk, built = int(first // size), radar.as_built()
        start_ns = self.start_ns - round(radar.faults.clock_offset_s * 1e9)
        for chunk, echo in enumerate(echoes.fading(radar, key, first_chunk), first_chunk):
            index = chunk * size + np.arange(size)
            wanted = np.flatnonzero((first <= index) & (index < end))
            if not len(wanted):
                return
            time_s = radar.start_delay_s + index / radar.prf_hz
            iq = echoes.receive(built, self._mean_echo(band, time_s), echo, key, chunk)
            samples, scale = echoes.digitise(radar, iq)
            azimuth_deg, elevation_deg = self.antenna.angles_deg(time_s)
            sweeps = self.antenna.sweeps(time_s)
            starts = wanted[np.diff(sweeps[wanted], prepend=-1) != 0]
            for start, stop in pairwise([*starts, wanted[-1] + 1]):
                rows = slice(start, stop)
                yield Pulses.from_iq(
                    radar.described(self.site),
                    samples[rows],
                    start_ns + np.rint(time_s[rows] * 1e9).astype(np.int64),
                    azimuth_deg[rows],
                    elevation_deg[rows],
                    scale=scale[rows],
                    number=index[rows] + 1,
                    scan=self.antenna.scan(int(sweeps[start])),
                )

    def truth(self, time_ns: ArrayLike, range_m: ArrayLike) -> dict[str, np.ndarray]:
        """What a perfect radar would report on the beam's axis, by field name, as (ray, gate).

        Values are at points, with no smoothing. Reflectivity is attenuated by water and gas, has
        no calibration error, and is NaN in clear air. Both attenuations are the water's alone,
        and the path's counts from the antenna.
        """
        time_s = (np.atleast_1d(np.asarray(time_ns, np.int64)) - self.start_ns) / 1e9
        range_m = np.atleast_1d(np.asarray(range_m, float))
        points = self.antenna.points(time_s, range_m)
        water = self.scene.water(points)
        dbz, db_km, path_db = {}, {}, {}
        for band, medium in self._media.items():
            db_km[band] = medium.water_db_km(water, points.height_m)
            path_db[band], gas_db = self._path_db(medium, time_s, range_m)
            echo = medium.reflectivity(water, points.height_m)
            dbz[band] = 10 * np.log10(np.where(echo > 0, echo, np.nan)) - path_db[band] - gas_db
        return {
            "reflectivity_long": dbz["long"],
            "reflectivity_short": dbz["short"],
            "dual_wavelength_ratio": dbz["long"] - dbz["short"],
            "specific_attenuation": db_km["short"] - db_km["long"],
            "path_integrated_attenuation": path_db["short"] - path_db["long"],
            "liquid_water_content": water.rain_g_m3 + water.cloud_g_m3,
        }

    @functools.cached_property
    def _media(self) -> dict[Band, Medium]:
        ghz = self.long.frequency_ghz, self.short.frequency_ghz
        return {
            band: Medium(each, self.atmosphere, self.site.altitude_m or 0, is_s_and_x(*ghz))
            for band, each in zip(BANDS, ghz, strict=True)
        }

    def _mean_echo(self, band: Band, time_s: np.ndarray) -> np.ndarray:
        """Attenuated reflectivity in mm⁶ m⁻³ for a chunk's pulses, as (pulse, gate)."""
        radar, medium = getattr(self, band).as_built(), self._media[band]
        stride = echoes.look_pulses(radar)
        looks_s = np.append(time_s[::stride], time_s[-1] + 1 / radar.prf_hz)
        range_m, shares = along_pulse(radar, self.scene.step_m)
        looks = np.zeros((len(looks_s), 1, len(range_m)), np.float32)
        right_deg, up_deg = radar.faults.pointing_offset_deg
        for (right, up), share in across_beam(radar):
            off_axis_deg = right + right_deg, up + up_deg
            points = self.antenna.points(looks_s, range_m.ravel(), off_axis_deg)
            water_db, gas_db = self._path_db(medium, looks_s, range_m.ravel(), off_axis_deg)
            echo = medium.reflectivity(self.scene.water(points), points.height_m)
            echo *= 10 ** (-(water_db + gas_db) / 10)
            looks[:, 0] += share * (echo.reshape(-1, *shares.shape) * shares).sum(axis=-1)
        weight = np.arange(stride, dtype=np.float32)[:, None] / stride
        return (looks[:-1] * (1 - weight) + looks[1:] * weight).reshape(len(time_s), -1)

    def _path_db(
        self,
        medium: Medium,
        time_s: np.ndarray,
        at_m: np.ndarray,
        off_axis_deg: tuple[float, float] = (0, 0),
    ) -> np.ndarray:
        """Two-way loss to water and to gas, summed on steps that the gates do not affect."""
        step_m = self.scene.step_m
        if self.atmosphere is not None:
            step_m = min(step_m, _GAS_STEP_M)
        steps, part = np.divmod(np.maximum(at_m, 0) / step_m, 1)
        points = self.antenna.points(
            time_s, step_m * (np.arange(steps.max() + 1) + 0.5), off_axis_deg
        )
        water_db_km = medium.water_db_km(self.scene.water(points), points.height_m)
        step_db = 2 * step_m / 1000 * np.array([water_db_km, medium.gas_db_km(points.height_m)])
        last = steps.astype(int)
        return step_db.cumsum(axis=-1)[..., last] - (1 - part) * step_db[..., last]


def _pulses_before(radar: SimulatedRadar, time_s: float) -> float:
    """How many pulses come before `time_s`. Rounding keeps 0.096 s at 1 kHz from being 97."""
    pulses = max(time_s - radar.start_delay_s, 0) * radar.prf_hz
    return pulses if math.isinf(pulses) else math.ceil(round(pulses, 6))
