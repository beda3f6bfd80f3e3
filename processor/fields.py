"""The one table of products and flags, for the archive, the messages, the plots and the docs."""

import enum
from dataclasses import dataclass


class Flag(enum.IntFlag):
    """The bits of `flags`. A bit keeps its meaning for good; files spell it in lower case."""

    NO_ECHO_LONG = 1 << 0
    NO_ECHO_SHORT = 1 << 1
    BAND_MISSING = 1 << 2
    WINDOW_INCOMPLETE = 1 << 3
    BELOW_DETECTION = 1 << 4
    NEAR_FIELD = 1 << 5
    VAPOUR_UNSCALED = 1 << 6
    SATURATED = 1 << 7
    CLUTTER = 1 << 8
    INTERFERENCE = 1 << 9
    HAIL = 1 << 10
    ICE = 1 << 11
    MELTING_LAYER = 1 << 12
    GROUND = 1 << 13
    DRIZZLE = 1 << 14
    NON_RAYLEIGH = 1 << 15
    WATER_WITHHELD = 1 << 16
    BRIDGED = 1 << 17
    SINGLE_BAND_SLIGHT = 1 << 18
    SINGLE_BAND_CORRECTED = 1 << 19
    SINGLE_BAND_UNSAFE = 1 << 20
    RADIOMETER_STALE = 1 << 21
    RADIOMETER_RAINY = 1 << 22
    RADIOMETER_MISPOINTED = 1 << 23
    CONSTRAINED = 1 << 24


FLAG_DESCRIPTIONS = {
    Flag.NO_ECHO_LONG: "The long band's echo is not above its noise",
    Flag.NO_ECHO_SHORT: "The short band's echo is not above its noise",
    Flag.BAND_MISSING: "One band has no dwell for this ray, or no gate at this range",
    Flag.WINDOW_INCOMPLETE: "No attenuation, as a gate that its window needs has no ratio",
    Flag.BELOW_DETECTION: "Attenuation is under √5 standard errors; the value is kept, signed",
    Flag.NEAR_FIELD: "The window reaches into an antenna's near field; the value is kept",
    Flag.VAPOUR_UNSCALED: "The radiometer has no dry reading near this ray to scale the humidity",
    Flag.SATURATED: "A sample was clipped, so the gate is left out of the attenuation",
    Flag.CLUTTER: "Ground clutter was filtered out; the value is kept, with a wider error",
    Flag.INTERFERENCE: "Samples struck by interference were left out; the value is kept",
    Flag.HAIL: "The ratio stands above what attenuation and rain can explain, in a strong echo",
    Flag.ICE: "The air is below freezing, and the echo too strong for supercooled cloud",
    Flag.MELTING_LAYER: "Snow is melting here, by the ray's own profile or by the temperature",
    Flag.GROUND: "The ground seen from above and all beyond it, or a still target that mimics hail",
    Flag.DRIZZLE: "The echo is too strong for cloud and too weak for rain; the water is kept",
    Flag.NON_RAYLEIGH: "Drops may be large enough to change the ratio; the water is kept",
    Flag.WATER_WITHHELD: "No water, as the window touches hail, ice, the melting layer or ground",
    Flag.BRIDGED: "The gate has no usable ratio, so the guided estimator drew on its neighbours",
    Flag.SINGLE_BAND_SLIGHT: "Water is estimated from one band, which has lost under 36 %",
    Flag.SINGLE_BAND_CORRECTED: "Water is estimated from one band, and safely corrected",
    Flag.SINGLE_BAND_UNSAFE: "Water is estimated from one band, which has lost over 75 %",
    Flag.RADIOMETER_STALE: "The radiometer has no liquid path near this ray's time",
    Flag.RADIOMETER_RAINY: "The radiometer's reading is not used, as it was wet",
    Flag.RADIOMETER_MISPOINTED: "The radiometer's reading is not used, as it looked elsewhere",
    Flag.CONSTRAINED: "The ray's water was fitted to the radiometer's path as well",
}


@dataclass(frozen=True)
class Field:
    """One product."""

    units: str
    description: str
    standard_name: str | None = None  # CF's, where it has one
    per_gate: bool = True  # otherwise one value a ray


def _of_each_band(
    name: str, units: str, description: str, standard_name: str | None = None, per_gate: bool = True
) -> dict[str, Field]:
    return {
        f"{name}_{band}": Field(
            units, f"{band.title()}-band {description}", standard_name, per_gate
        )
        for band in ("long", "short")
    }


_VELOCITY = "radial_velocity_of_scatterers_away_from_instrument"
_DBZ = "equivalent_reflectivity_factor"
_LWC = "mass_concentration_of_liquid_water_in_air"

FIELDS = {
    "reflectivity_long": Field("dBZ", "Long-band reflectivity as measured, noise removed", _DBZ),
    "reflectivity_short": Field("dBZ", "Short-band reflectivity as measured, noise removed", _DBZ),
    **_of_each_band("velocity", "m s-1", "mean velocity, away from the radar, folded", _VELOCITY),
    **_of_each_band("spectrum_width", "m s-1", "width of the Doppler spectrum"),
    **_of_each_band("signal_to_noise", "dB", "echo over noise, in one pulse"),
    **_of_each_band("noise", "dBm", "noise, as removed", per_gate=False),
    "dual_wavelength_ratio": Field("dB", "Long-band minus short-band reflectivity, as measured"),
    "hail_signal": Field("dB", "The ratio less the attenuation so far"),
    "specific_attenuation": Field(
        "dB/km", "One-way attenuation, short band minus long, gas removed"
    ),
    "specific_attenuation_error": Field("dB/km", "Standard error of the attenuation"),
    "path_integrated_attenuation": Field("dB", "Two-way attenuation from the first echo"),
    "path_integrated_attenuation_error": Field("dB", "Standard error of the path attenuation"),
    "corrected_reflectivity_short": Field(
        "dBZ", "Short-band reflectivity with its losses added back; guided only", _DBZ
    ),
    "corrected_reflectivity_short_error": Field("dB", "Standard error of that, less calibration"),
    "liquid_water_content": Field("g m-3", "Liquid water content", _LWC),
    "liquid_water_content_error": Field("g m-3", "Standard error of the liquid water content"),
    "liquid_water_content_upper_bound": Field("g m-3", "The water if all of it were cloud"),
    "median_volume_diameter": Field("mm", "D0 of an exponential drop spectrum"),
    "median_volume_diameter_error": Field("mm", "Standard error of D0"),
    "drop_intercept": Field("m-3 mm-1", "N0 of an exponential drop spectrum"),
    "drop_intercept_error": Field("m-3 mm-1", "Standard error of N0"),
    "rain_rate": Field("mm h-1", "Rain rate", "rainfall_rate"),
    "liquid_water_path": Field("g m-2", "Liquid water summed along the beam", per_gate=False),
    "liquid_water_path_error": Field("g m-2", "Standard error of the water path", per_gate=False),
    "liquid_water_path_coverage": Field(
        "1", "Share of the long band's echo that the water path includes", per_gate=False
    ),
    "single_band_liquid_water_content": Field("g m-3", "Water estimated from one band's echo"),
    "single_band_liquid_water_content_error": Field("g m-3", "Standard error of that estimate"),
    "fractional_attenuation": Field("1", "Share of the signal lost, by that estimate"),
    "single_band_liquid_water_path": Field(
        "g m-2", "That estimate summed along the beam", per_gate=False
    ),
    "single_band_liquid_water_path_error": Field(
        "g m-2", "Standard error of that sum", per_gate=False
    ),
    "radiometer_liquid_water_path": Field(
        "g m-2", "The radiometer's liquid path along the beam", per_gate=False
    ),
    "radiometer_liquid_water_path_error": Field(
        "g m-2", "Standard error of the radiometer's path", per_gate=False
    ),
    "radiometer_difference": Field(
        "1", "The radar's own path less the radiometer's, in standard errors", per_gate=False
    ),
    "water_vapour_path": Field(
        "kg m-2", "Vapour above the antenna, as used to remove the gas", per_gate=False
    ),
    "contour_level": Field("1", "Number of contour levels that the gate reaches"),
    "flags": Field("1", "Why a gate is missing or in doubt"),
}
