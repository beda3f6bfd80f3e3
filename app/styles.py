"""How each field is shown: one table, for the plots and the scope.

Every colour map stays ordered for readers with colour-vision deficiency. `ChaseSpectral` and
`balance` are cmweather's, so import it before asking matplotlib for them; the rest are built in.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dualwave.processor.retrieval import water
from dualwave.processor.settings import Settings

Limits = tuple[float, float]

_DEFAULTS = Settings()


@dataclass(frozen=True)
class Style:
    """One field's look, in one kind of weather."""

    label: str
    colour_map: str
    limits: Limits | None  # in the field's units; None where they must come from the data
    log: bool = False


@dataclass(frozen=True)
class _Row:
    label: str
    colour_map: str
    rain: Limits
    cloud: Limits
    log: bool = False


_ECHO, _SIGNED, _WATER, _LOSS, _OTHER = "ChaseSpectral", "balance", "YlGnBu", "magma_r", "viridis"
_ERROR = "cividis"


def _of_each_band(name: str, label: str, colours: str, *limits: Limits) -> dict[str, _Row]:
    rain, cloud = limits
    return {
        f"{name}_{band}": _Row(f"{label}, {band} band", colours, rain, cloud)
        for band in ("long", "short")
    }


def _with_error(name: str, row: _Row, error_label: str, *limits: Limits) -> dict[str, _Row]:
    rain, cloud = limits
    return {name: row, f"{name}_error": _Row(error_label, _ERROR, rain, cloud, row.log)}


_DBZ = (-10, 65), (-50, 10)
_LWC = (0, 4), (0, 1.5)
_LWC_ERROR = (0, 1), (0, 0.5)
_PATH = (0, 50_000), (0, 1000)
_PATH_ERROR = (0, 5000), (0, 200)

STYLES = {
    **_of_each_band("reflectivity", "Reflectivity", _ECHO, *_DBZ),
    **_of_each_band("velocity", "Velocity", _SIGNED, (-25, 25), (-4, 4)),
    **_of_each_band("spectrum_width", "Spectrum width", _OTHER, (0, 8), (0, 1.5)),
    **_of_each_band("signal_to_noise", "Signal to noise", _OTHER, (-10, 70), (-20, 40)),
    **_of_each_band("noise", "Noise", _OTHER, (-120, -100), (-120, -90)),
    "dual_wavelength_ratio": _Row("Dual-wavelength ratio", _LOSS, (-2, 30), (-1, 10)),
    "hail_signal": _Row("Hail signal", _SIGNED, (-15, 15), (-5, 5)),
    **_with_error(
        "specific_attenuation",
        _Row("One-way attenuation", _LOSS, (0, 4), (0, 6)),
        "Attenuation error",
        *((0, 1), (0, 2)),
    ),
    **_with_error(
        "path_integrated_attenuation",
        _Row("Two-way path attenuation", _LOSS, (0, 30), (0, 10)),
        "Path attenuation error",
        *((0, 3), (0, 1)),
    ),
    **_with_error(
        "corrected_reflectivity_short",
        _Row("Corrected reflectivity, short band", _ECHO, *_DBZ),
        "Corrected reflectivity error",
        *((0, 3), (0, 1)),
    ),
    **_with_error(
        "liquid_water_content", _Row("Liquid water", _WATER, *_LWC), "Water error", *_LWC_ERROR
    ),
    "liquid_water_content_upper_bound": _Row("Water, upper bound", _WATER, (0, 20), (0, 1.5)),
    **_with_error(
        "median_volume_diameter",
        _Row("Median drop diameter", _OTHER, (0, 4), (0, 1)),
        "Diameter error",
        *((0, 1), (0, 0.5)),
    ),
    **_with_error(
        "drop_intercept",
        _Row("Drop intercept", _OTHER, (1e2, 1e6), (1e3, 1e9), log=True),
        "Intercept error",
        *((1e2, 1e6), (1e3, 1e9)),
    ),
    "rain_rate": _Row("Rain rate", _WATER, (0.1, 200), (0.01, 10), log=True),
    **_with_error(
        "liquid_water_path", _Row("Water path", _WATER, *_PATH), "Water path error", *_PATH_ERROR
    ),
    "liquid_water_path_coverage": _Row("Water path coverage", _OTHER, (0, 1), (0, 1)),
    **_with_error(
        "single_band_liquid_water_content",
        _Row("One-band water", _WATER, *_LWC),
        "One-band water error",
        *_LWC_ERROR,
    ),
    "fractional_attenuation": _Row("Share of signal lost", _LOSS, (0, 1), (0, 1)),
    **_with_error(
        "single_band_liquid_water_path",
        _Row("One-band water path", _WATER, *_PATH),
        "One-band path error",
        *_PATH_ERROR,
    ),
    **_with_error(
        "radiometer_liquid_water_path",
        _Row("Radiometer's path", _WATER, *_PATH),
        "Radiometer's path error",
        *_PATH_ERROR,
    ),
    "radiometer_difference": _Row("Radar less radiometer", _SIGNED, (-5, 5), (-5, 5)),
    "water_vapour_path": _Row("Vapour path", _OTHER, (0, 70), (0, 70)),
    "contour_level": _Row("Contour level", _OTHER, (0, 6), (0, 6)),
    "flags": _Row("Flags", _OTHER, (0, 1), (0, 1)),  # bits, so a display names them instead
}


def is_cloud(notes: Mapping[str, str], frequencies_ghz: Sequence[float | None]) -> bool:
    """As the rays' water was retrieved or, if none was, by their frequencies."""
    kind = str(notes.get("water"))
    if kind.startswith(("rain", "cloud")):
        return kind.startswith("cloud")
    return water.is_cloud(_DEFAULTS, *frequencies_ghz)


def style_for(field: str, cloud: bool) -> Style:
    """A field's style for cloud or for rain. One that is not in the table gets a plain one."""
    row = STYLES.get(field)
    if row is None:
        return Style(field.replace("_", " ").capitalize(), _OTHER, None)
    return Style(row.label, row.colour_map, row.cloud if cloud else row.rain, row.log)
