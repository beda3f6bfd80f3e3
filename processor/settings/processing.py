"""The settings of the steps from pulses to water."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dualwave.processor.settings.section import Section, setting

DEFAULT_DWELL_S = 0.1


class ChainSettings(Section):
    """The three integrations of the 1971 processor."""

    estimator: Literal["eccles-mueller", "guided"] = setting(
        "eccles-mueller", "How the ratio becomes attenuation; `guided` has no delay or accumulator"
    )
    dwell_s: float | None = setting(
        None,
        f"The time integrator; by default {DEFAULT_DWELL_S} s of pulses, or one ray of a file",
        ge=1e-6,
        le=86_400,
    )
    dwell_deg: float | None = setting(
        None, "Integrate over this angle of the scan instead", ge=0.01, le=180
    )
    delay_m: float | None = setting(
        None,
        "The range delay; by default 1000, or 300 with a short band over 12 GHz, 150 over 60 GHz",
        gt=0,
        le=1e6,
    )
    accumulate_m: float | None = setting(
        None,
        "The range accumulator; 0 bypasses it; by default a gate under the delay",
        ge=0,
        le=1e6,
    )
    min_snr_db: float = setting(
        -10.0, "Mask weaker echoes, as well as those that noise could mimic", ge=-60, le=100
    )

    @model_validator(mode="after")
    def _one_dwell(self) -> Self:
        if self.dwell_s is not None and self.dwell_deg is not None:
            raise ValueError("set dwell_s or dwell_deg, not both")
        return self


class CleanSettings(Section):
    """What is removed from the pulses."""

    noise: bool = setting(True, "Measure each ray's noise; otherwise take the calibration's")
    offset: bool = setting(True, "Remove a receiver's DC offset, where one is found")
    clutter: bool = setting(False, "Filter ground clutter, at the gates that have it")
    clutter_width_m_s: float = setting(
        0.25, "The widest clutter spectrum; more for a fast scan or windblown trees", ge=0.01, le=1
    )
    interference: bool = setting(False, "Reject samples struck by another transmitter's pulses")


class WaterSettings(Section):
    """How attenuation becomes water."""

    kind: Literal["rain", "cloud"] | None = setting(
        None, "By default cloud where every band is above 30 GHz, otherwise rain"
    )
    relation: Literal["illinois", "north-carolina", "new-jersey", "mie"] | None = setting(
        None, "The rain relation M = K Aᵇ; by default `illinois` for S/X, otherwise `mie`"
    )
    k: float | None = setting(None, "K of your own rain relation, in g m⁻³ at 1 dB/km", gt=0)
    b: float | None = setting(None, "b of your own rain relation", gt=0, le=2)
    log_variance: float | None = setting(
        None, "Residual variance of log10 M about the relation; by default its own", ge=0, le=1
    )

    @model_validator(mode="after")
    def _one_relation(self) -> Self:
        if (self.k is None) != (self.b is None):
            raise ValueError("set k and b together")
        if self.k is not None and self.relation is not None:
            raise ValueError("set relation, or k and b, not both")
        if self.kind == "cloud" and (self.k or self.relation):
            raise ValueError("relation, k and b are for rain, but kind is cloud")
        return self


class ScattererSettings(Section):
    """Hail, ice and whatever else is not liquid water."""

    hail_false_alarm_rate: float = setting(
        1e-3, "The most that noise may flag as hail, as a share of rain's gates", ge=1e-9, le=0.1
    )
    withhold_water: bool = setting(
        True, "Give no water where the window touches hail, ice, the melting layer or ground"
    )


class SingleBandSettings(Section):
    """Donaldson's estimate of cloud water from one wavelength."""

    use: Literal["never", "alone", "fallback", "always"] = setting(
        "alone", "`alone` is at a site with one band; `fallback` is also on rays with no ratio"
    )
    coefficient: Literal["cloud", "drizzle"] | Annotated[float, Field(ge=1e-6, le=1e6)] | None = (
        setting(
            None,
            "α in Z = α W²; by default cloud's 0.048, and no estimate where `water.kind` is rain",
        )
    )


class ContourSettings(Section):
    """The contour generator."""

    field: Literal["specific_attenuation", "liquid_water_content"] = setting(
        "specific_attenuation", "What is contoured"
    )
    levels: tuple[float, ...] = setting(
        (0.25, 0.5, 1.0, 2.0, 4.0, 8.0), "In that field's units", min_length=1, max_length=64
    )

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if any(low >= high for low, high in pairwise((0, *self.levels))):
            raise ValueError("levels must be positive and rising")
        return self
