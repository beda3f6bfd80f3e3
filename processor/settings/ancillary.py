"""Settings for ancillary data: the sounding, and a microwave radiometer."""

from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from dualwave.processor.settings.section import Section, setting


class AtmosphereSettings(Section):
    """The air that the beam passes through."""

    gas: Literal["itu-p676", "cruz-pol", "none"] = setting(
        "itu-p676", "Model of gas absorption; `cruz-pol` is for Ka and W band only"
    )
    liquid: Literal["blended", "itu-p840", "liebe-1989", "turner-2016", "rosenkranz-2015"] = (
        setting(
            "blended",
            "Model of the permittivity of liquid water; `blended` is `itu-p840` in warm cloud, and "
            "the mean of the last two in supercooled cloud",
        )
    )
    sounding: Path | None = setting(
        None,
        "A sounding file, or a folder from which the nearest in time is used; by default a "
        "standard atmosphere",
    )
    freezing_level_m: float | None = setting(
        None,
        "Shift the standard atmosphere's temperatures to put 0 °C at this height above sea level",
        ge=-8000,
        le=7000,
    )
    vapour_path_kg_m2: float | None = setting(
        None,
        "Scale the humidity to this vertical water vapour path; by default the radiometer's, if "
        "any",
        gt=0,
        le=120,
    )
    humidity_error: float | None = setting(
        None,
        "Relative standard error of the humidity; by default it depends on the humidity's source",
        ge=0,
        le=2,
    )

    @model_validator(mode="after")
    def _check_one_temperature_source(self) -> Self:
        if self.sounding is not None and self.freezing_level_m is not None:
            raise ValueError("set sounding or freezing_level_m, not both")
        return self


class RadiometerSettings(Section):
    """A microwave radiometer beside the radars."""

    files: Path | None = setting(
        None, "A file or a folder of the radiometer's LWP and water vapour path"
    )
    source: str | None = setting(
        None,
        "Where the daemon connects for live readings: `zmq+tcp://host:port` or `zmq+ipc://path`",
    )
    server_key: Path | None = setting(
        None, "The public key of a source that uses CURVE; needs `security.key`"
    )
    max_age_s: float = setting(
        300.0,
        "Ignore a water vapour path measured more than this long before or after a ray",
        gt=0,
        le=86_400,
    )
    liquid_max_age_s: float = setting(
        30.0,
        "Ignore an LWP measured more than this long before or after a ray's dwell",
        ge=0,
        le=86_400,
    )
    max_angle_deg: float = setting(
        3.0, "Ignore an LWP measured more than this angle from the radar beam", gt=0, le=180
    )
    liquid_error_g_m2: float = setting(
        20.0,
        "Standard error of an LWP that states none; 10 % of the LWP is added in quadrature",
        gt=0,
        le=1000,
    )
    constrain: bool = setting(
        False, "Constrain the guided and single-band cloud LWC with the radiometer's LWP"
    )
