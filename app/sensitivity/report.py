"""The results of `dualwave plan`: as plain values for JSON, and as text made from those."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from dualwave.processor.attenuation.uncertainty import detection_limit
from dualwave.processor.errors import InputError
from dualwave.processor.retrieval.relations import is_cloud
from dualwave.processor.sensitivity.donaldson import Sight
from dualwave.processor.sensitivity.precision import LONGEST_DWELL_S, Precision
from dualwave.processor.sensitivity.site import View

_LWC_G_M3 = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0)  # the rows of a table of depths


class _Defaults(NamedTuple):
    """Typical weather, chosen for the dual-wavelength table."""

    reflectivities_dbz: range
    range_m: float
    target_g_m3: float


_CLOUD = _Defaults(range(-50, 1, 10), range_m=1000.0, target_g_m3=0.2)
_RAIN = _Defaults(range(0, 51, 10), range_m=20_000.0, target_g_m3=0.5)


def depths(sight: Sight, bases_m: Sequence[float]) -> dict[str, Any]:
    """The depth of uniform cloud that one radar detects and can measure, by cloud base and LWC.

    Args:
        sight: One radar's sensitivity along its beam.
        bases_m: Ranges to cloud base.

    Returns:
        One entry of the report's "radars". For each base, "detected_m" and "measurable_m" hold a
            depth for each LWC in "water_g_m3".
    """
    return {
        "name": sight.name,
        "farthest_m": float(sight.range_m[-1]),
        "water_g_m3": _LWC_G_M3,
        "bases": [
            {
                "base_m": base_m,
                "least_water_g_m3": sight.min_lwc_g_m3(base_m) if base_m else 0.0,
                "crossover_g_m3": sight.crossover_g_m3(base_m),
                "detected_m": [sight.detected_m(lwc, base_m) for lwc in _LWC_G_M3],
                "measurable_m": [sight.measurable_m(lwc, base_m) for lwc in _LWC_G_M3],
            }
            for base_m in bases_m
        ],
    }


def conditions(view: View, assumed: list[str]) -> dict[str, Any]:
    """What the plan rests on, with each band's minimum detectable reflectivity at 1 km.

    `assumed` names the options that were given typical values, because nothing stated them.
    """
    bands = {}
    for band, receiver in view.bands.items():
        min_snr_db = receiver.min_snr_db(view.dwell_s, view.settings.chain.min_snr_db)
        bands[band] = {
            "frequency_ghz": receiver.frequency_ghz,
            "prf_hz": receiver.prf_hz,
            "least_dbz_at_1_km": receiver.noise_dbz + min_snr_db,
        }
    return {
        "elevation_deg": view.elevation_deg,
        "dwell_s": view.dwell_s,
        "width_m_s": view.width_m_s,
        "assumed": assumed,
        "atmosphere": view.sounding.source,
        "coefficient": view.coefficient,
        "bands": bands,
    }


def dual_wavelength(view: View, range_m: float | None, target_g_m3: float | None) -> dict[str, Any]:
    """The precision of the 1971 chain at one range, for several reflectivities.

    Args:
        view: A site with two bands.
        range_m: By default a typical range for cloud or rain, at most half the maximum range.
        target_g_m3: The LWC for which the dwell time needed is found.
    """
    frequencies_ghz = [receiver.frequency_ghz for receiver in view.bands.values()]
    defaults = _CLOUD if is_cloud(view.settings, *frequencies_ghz) else _RAIN
    range_m = range_m or min(defaults.range_m, view.farthest_m / 2)
    target_g_m3 = target_g_m3 or defaults.target_g_m3
    if range_m > view.farthest_m:
        raise InputError(f"--range-m must be within the radars' {view.farthest_m:.0f} m")
    precision = Precision(view, range_m)
    limit_g_m3 = precision.water_g_m3(detection_limit(precision.humidity_error_db_km))
    humidity_limit_g_m3 = float(limit_g_m3) if np.isfinite(limit_g_m3) else None
    forecasts = [precision.forecast(dbz, target_g_m3) for dbz in defaults.reflectivities_dbz]
    return {
        "range_m": range_m,
        "delay_m": precision.window.attributes["delay_m"],
        "accumulate_m": precision.window.attributes["accumulate_m"],
        "relation": precision.relation and str(precision.relation),
        "humidity_error_db_km": precision.humidity_error_db_km,
        "humidity_limit_g_m3": humidity_limit_g_m3,
        "target_g_m3": target_g_m3,
        "echoes": [asdict(forecast) for forecast in forecasts],
    }


def as_text(report: dict[str, Any]) -> Iterator[str]:
    """The lines to print for a report with the keys "site", "radars" and "dual_wavelength"."""
    if report["site"]:
        yield from _site_lines(report["site"])
    else:
        yield "The three radars of Donaldson (1955). His 1 µs of range is 150 m."
    yield ""
    yield "Single wavelength: depth of uniform cloud that is detected / measurable, in m."
    yield "Cloud is measurable while the fractional attenuation f_A is under 0.75."
    tables = [_depth_rows(radar) for radar in report["radars"]]
    for rows in tables:
        yield ""
        yield from _align(rows)
    if any("+" in cell for rows in tables for row in rows for cell in row):
        yield ""
        yield f"+ stops at {report['radars'][0]['farthest_m']:.0f} m: the last gate, or −40 °C."
    if report["dual_wavelength"]:
        yield ""
        yield from _dual_wavelength_lines(report["dual_wavelength"])


def _site_lines(site: dict[str, Any]) -> Iterator[str]:
    for band, receiver in site["bands"].items():
        yield (
            f"{band:<16}{receiver['frequency_ghz']:.4g} GHz, PRF {receiver['prf_hz']:.5g} Hz, "
            f"minimum detectable {receiver['least_dbz_at_1_km']:.1f} dBZ at 1 km"
        )
    for name, label, unit in (
        ("dwell_s", "dwell time", " s"),
        ("elevation_deg", "elevation", "°"),
        ("width_m_s", "spectrum width", " m/s"),
    ):
        line = f"{label:<16}{site[name]:.3g}{unit}"
        if name in site["assumed"]:
            line += f" (assumed; give --{name.replace('_', '-')})"
        yield line
    yield f"{'atmosphere':<16}{site['atmosphere']}"
    yield f"{'cloud':<16}Z = {site['coefficient']:g} LWC²"


def _depth_rows(radar: dict[str, Any]) -> list[list[str]]:
    bases = radar["bases"]
    rows = [[radar["name"]] + [f"base at {base['base_m']:g} m" for base in bases]]
    for index, lwc_g_m3 in enumerate(radar["water_g_m3"]):
        cells = [_depth_cell(base, index, radar["farthest_m"]) for base in bases]
        rows.append([f"LWC {lwc_g_m3:g} g/m³", *cells])
    minima = [_format(base["least_water_g_m3"] or None, "any") for base in bases]
    rows.append(["min. detectable, g/m³", *minima])
    crossovers = [_format(base["crossover_g_m3"]) for base in bases]
    rows.append(["f_A limits above, g/m³", *crossovers])
    return rows


def _depth_cell(base: dict[str, Any], index: int, farthest_m: float) -> str:
    """Formats detected / measurable depth. A + marks a depth cut off at `farthest_m`."""
    if not base["detected_m"][index]:
        return "none"
    parts = []
    for depth_m in base["detected_m"][index], base["measurable_m"][index]:
        is_cut_off = depth_m >= farthest_m - base["base_m"]
        parts.append(f"{depth_m:.0f}" + "+" * is_cut_off)
    return " / ".join(parts)


def _dual_wavelength_lines(result: dict[str, Any]) -> Iterator[str]:
    yield (
        f"Dual wavelength: the 1971 chain at {result['range_m']:.0f} m, with a delay of "
        f"{result['delay_m']:.4g} m and an accumulator of {result['accumulate_m']:.4g} m"
    )
    yield f"LWC relation: {result['relation'] or 'none for these frequencies'}"
    yield ""
    headings = ["dBZ", "SNR long, short", "uncertainty, dB/km", "limit, dB/km", "limit, g/m³"]
    rows = [[*headings, f"dwell for {result['target_g_m3']:g} g/m³, s"]]
    for echo in result["echoes"]:
        row = [
            f"{echo['reflectivity_dbz']:g}",
            f"{echo['snr_long_db']:z.0f}, {echo['snr_short_db']:z.0f} dB",
            _format(echo["error_db_km"], "masked"),
            _format(echo["detection_limit_db_km"]),
            _format(echo["detection_limit_g_m3"]),
            _format(echo["dwell_needed_s"]),
        ]
        rows.append(row)
    yield from _align(rows)
    yield ""
    yield f"A dash for the dwell: masked by chain.min_snr_db, or over {LONGEST_DWELL_S:g} s."
    if result["humidity_limit_g_m3"]:
        yield (
            f"The detection limits include {result['humidity_error_db_km']:.2g} dB/km for the "
            f"humidity, so no dwell detects under {result['humidity_limit_g_m3']:.2g} g/m³."
        )


def _format(value: float | None, missing: str = "-") -> str:
    """Three significant figures, with no exponent for ordinary sizes."""
    if value is None:
        return missing
    rounded = float(f"{value:.3g}")
    return f"{rounded:g}"


def _align(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "   ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
