"""The settings of what other instruments tell of the beam."""

from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from dualwave.processor.settings.section import Section, setting


class AtmosphereSettings(Section):
    """The air that the beam passes through."""

    gas: Literal["itu-p676", "cruz-pol", "none"] = setting(
        "itu-p676", "The model of absorption by gases; `cruz-pol` is for Ka and W only"
    )
    liquid: Literal["itu-p840", "liebe-1989"] = setting(
        "itu-p840", "The model of water's permittivity"
    )
    sounding: Path | None = setting(
        None, "A file, or a folder of which the nearest in time is used; by default a standard one"
    )
    freezing_level_m: float | None = setting(
        None, "Above sea level; shifts the standard atmosphere's temperatures", ge=-8000, le=7000
    )
    vapour_path_kg_m2: float | None = setting(
        None, "Scale the humidity to this vertical path; by default a radiometer's", gt=0, le=120
    )
    humidity_error: float | None = setting(
        None, "Standard error of the humidity, as a share; by default from its source", ge=0, le=2
    )

    @model_validator(mode="after")
    def _one_temperature(self) -> Self:
        if self.sounding is not None and self.freezing_level_m is not None:
            raise ValueError("set sounding or freezing_level_m, not both")
        return self


class RadiometerSettings(Section):
    """A microwave radiometer beside the radars."""

    files: Path | None = setting(None, "A file or a folder of liquid and vapour paths")
    source: str | None = setting(
        None, "Live paths for the daemon: `zmq+tcp://host:port` or `zmq+ipc://path`; we connect"
    )
    server_key: Path | None = setting(
        None, "The public key of a source that uses CURVE; needs `security.key`"
    )
    max_age_s: float = setting(
        300.0, "Vapour read further than this from a ray's time is not used", gt=0, le=86_400
    )
    liquid_max_age_s: float = setting(
        30.0, "Nor is liquid read further than this from a ray's dwell", ge=0, le=86_400
    )
    max_angle_deg: float = setting(
        3.0, "Nor that read further than this from its beam", gt=0, le=180
    )
    liquid_error_g_m2: float = setting(
        20.0, "Of a reading that states no error; 10 % of the path is joined to it", gt=0, le=1000
    )
    constrain: bool = setting(False, "Fit the guided and single-band cloud water to the path too")
