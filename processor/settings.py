"""Every setting, with its default, its limits and its meaning. None is "from the data"."""

import difflib
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from dualwave.processor.errors import InputError

DEFAULT_DWELL_S = 0.1


def _setting(default: Any, meaning: str, **limits: Any) -> Any:
    return Field(default, description=meaning, **limits)


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class BandSettings(_Section):
    """Where one band comes from, and overrides for what its source says or omits."""

    source: str | None = _setting(
        None, "`iwrf://host:port`, `zmq+tcp://host:port` or `zmq+ipc://path`; we connect"
    )
    radar_id: int | None = _setting(None, "Which radar, in an IWRF stream that holds several")
    polarisation: Literal["h", "v"] | None = _setting(
        None, "Which co-polar echo; by default H, or V if the radar sends only V"
    )
    channel: int | None = _setting(
        None, "The IWRF receiver channel; by default the co-polar one", ge=0, le=3
    )
    variable: str | None = _setting(None, "The reflectivity variable in a netCDF file")
    independent_samples: float | None = _setting(
        None, "In each gate of a reflectivity file; by default from the file or its scatter", ge=1
    )
    frequency_ghz: float | None = _setting(None, "Transmitted frequency", ge=2, le=240)
    noise_dbm: float | None = _setting(None, "Receiver noise at the digitiser", ge=-200, le=200)
    radar_constant_db: float | None = _setting(
        None, "dBZ at 1 km of an echo of 0 dBm at the digitiser", ge=-200, le=200
    )
    calibration_db: float = _setting(0.0, "Added to the reflectivity", ge=-100, le=100)
    saturation_dbm: float | None = _setting(
        None, "Power at which the receiver saturates; also scales Sigmet samples", ge=-200, le=200
    )
    first_gate_m: float | None = _setting(None, "Range of the first gate's centre")
    gate_spacing_m: float | None = _setting(None, "Distance between gates", gt=0)
    range_offset_m: float = _setting(0.0, "Added to every gate's range", ge=-1e5, le=1e5)
    clock_offset_s: float = _setting(0.0, "Added to every time", ge=-2e9, le=2e9)
    beam_width_deg: float | None = _setting(None, "One-way half-power beam width", gt=0, le=30)
    pulse_width_us: float | None = _setting(None, "Pulse length, after any compression", gt=0)


class ChainSettings(_Section):
    """The three integrations of the 1971 processor."""

    dwell_s: float | None = _setting(
        None,
        f"The time integrator; by default {DEFAULT_DWELL_S} s of pulses, or one ray of a file",
        ge=1e-6,
        le=86_400,
    )
    dwell_deg: float | None = _setting(
        None, "Integrate over this angle of the scan instead", ge=0.01, le=180
    )
    delay_m: float | None = _setting(
        None,
        "The range delay; by default 1000, or 300 with a short band over 12 GHz, 150 over 60 GHz",
        gt=0,
        le=1e6,
    )
    accumulate_m: float | None = _setting(
        None,
        "The range accumulator; 0 bypasses it; by default a gate under the delay",
        ge=0,
        le=1e6,
    )
    min_snr_db: float = _setting(
        -10.0, "Mask weaker echoes, as well as those that noise could mimic", ge=-60, le=100
    )

    @model_validator(mode="after")
    def _one_dwell(self) -> Self:
        if self.dwell_s is not None and self.dwell_deg is not None:
            raise ValueError("set dwell_s or dwell_deg, not both")
        return self


class WaterSettings(_Section):
    """How attenuation becomes water."""

    kind: Literal["rain", "cloud"] | None = _setting(
        None, "By default cloud where every band is above 30 GHz, otherwise rain"
    )
    relation: Literal["illinois", "north-carolina", "new-jersey"] | None = _setting(
        None, "The rain relation M = K Aᵇ; by default `illinois` for S/X"
    )
    k: float | None = _setting(None, "K of your own rain relation, in g m⁻³ at 1 dB/km", gt=0)
    b: float | None = _setting(None, "b of your own rain relation", gt=0, le=2)
    log_variance: float | None = _setting(
        None, "Residual variance of log10 M about the relation; by default its own", ge=0, le=1
    )

    @model_validator(mode="after")
    def _one_relation(self) -> Self:
        if (self.k is None) != (self.b is None):
            raise ValueError("set k and b together")
        if self.k is not None and self.relation is not None:
            raise ValueError("set relation, or k and b, not both")
        return self


class ContourSettings(_Section):
    """The contour generator."""

    field: Literal["specific_attenuation", "liquid_water_content"] = _setting(
        "specific_attenuation", "What is contoured"
    )
    levels: tuple[float, ...] = _setting(
        (0.25, 0.5, 1.0, 2.0, 4.0, 8.0), "In that field's units", min_length=1, max_length=64
    )

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if any(low >= high for low, high in pairwise((0, *self.levels))):
            raise ValueError("levels must be positive and rising")
        return self


class AtmosphereSettings(_Section):
    """The air that the beam passes through."""

    gas: Literal["none"] = _setting("none", "The model of absorption by gases")


class OutputSettings(_Section):
    """Where the rays go."""

    publish: str | None = _setting(
        None, "A ZeroMQ endpoint to bind; `run` binds `tcp://127.0.0.1:5556` by default"
    )
    archive: Path | None = _setting(None, "A folder for CfRadial files")
    rotate_s: float = _setting(
        600.0, "Start a new file at each multiple of this time", ge=1, le=86_400
    )
    compress: bool = _setting(False, "Deflate the archive; this costs several times the chain")


class Settings(_Section):
    """All the settings. Build them with `Settings.of`."""

    long: BandSettings = BandSettings()
    short: BandSettings = BandSettings()
    chain: ChainSettings = ChainSettings()
    water: WaterSettings = WaterSettings()
    contours: ContourSettings = ContourSettings()
    atmosphere: AtmosphereSettings = AtmosphereSettings()
    output: OutputSettings = OutputSettings()

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Settings from dotted keys, as in `Settings.of({"chain.dwell_s": 0.064})`."""
        sections: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            if key not in KEYS:
                raise InputError(f"unknown setting {key!r}; did you mean {_nearest(key)}?")
            if isinstance(value, bool) and KEYS[key].annotation is not bool:
                raise InputError(f"{key} = {str(value).lower()}: this setting is not a switch")
            section, name = key.split(".")
            sections.setdefault(section, {})[name] = value
        try:
            return cls.model_validate(sections)
        except ValidationError as error:
            fault = error.errors()[0]
            key = ".".join(map(str, fault["loc"][:2]))
            place = f"{key} = {values[key]!r}" if key in values else key
            cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
            raise InputError(f"{place}: {cause}") from None


KEYS = {
    f"{section}.{name}": setting
    for section, holder in Settings.model_fields.items()
    for name, setting in type(holder.default).model_fields.items()
}


def _nearest(key: str) -> str:
    return difflib.get_close_matches(key.lower(), KEYS, n=1, cutoff=0)[0]
