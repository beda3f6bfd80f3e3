"""The plan as plain values, ready for JSON, and the same as text."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from dualwave.processor.attenuation.statistics import detection_limit
from dualwave.processor.errors import InputError
from dualwave.processor.retrieval.water import is_cloud
from dualwave.processor.sensitivity.depths import Sight
from dualwave.processor.sensitivity.precision import LONGEST_DWELL_S, Precision
from dualwave.processor.sensitivity.site import View

WATER_G_M3 = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0)
# Reflectivities, the range and the target; by whether it is a cloud radar.
_USUAL = {True: (range(-50, 1, 10), 1000.0, 0.2), False: (range(0, 51, 10), 20_000.0, 0.5)}


def depths(sight: Sight, bases_m: Sequence[float]) -> dict[str, Any]:
    return {
        "name": sight.name,
        "farthest_m": float(sight.range_m[-1]),
        "water_g_m3": WATER_G_M3,
        "bases": [
            {
                "base_m": base_m,
                "least_water_g_m3": sight.least_water_g_m3(base_m) if base_m else 0.0,
                "crossover_g_m3": sight.crossover_g_m3(base_m),
                "detected_m": [sight.detected_m(water, base_m) for water in WATER_G_M3],
                "measurable_m": [sight.measurable_m(water, base_m) for water in WATER_G_M3],
            }
            for base_m in bases_m
        ],
    }


def conditions(view: View, assumed: list[str]) -> dict[str, Any]:
    least = view.dwell_s, view.settings.chain.min_snr_db
    return {
        "elevation_deg": view.elevation_deg,
        "dwell_s": view.dwell_s,
        "width_m_s": view.width_m_s,
        "assumed": assumed,
        "atmosphere": view.sounding.source,
        "coefficient": view.coefficient,
        "bands": {
            band: {
                "frequency_ghz": each.frequency_ghz,
                "prf_hz": each.prf_hz,
                "least_dbz_at_1_km": each.noise_dbz + each.least_snr_db(*least),
            }
            for band, each in view.bands.items()
        },
    }


def dual_wavelength(view: View, range_m: float | None, target_g_m3: float | None) -> dict[str, Any]:
    cloud = is_cloud(view.settings, *(each.frequency_ghz for each in view.bands.values()))
    levels_dbz, usual_m, usual_g_m3 = _USUAL[cloud]
    range_m, target_g_m3 = range_m or min(usual_m, view.farthest_m / 2), target_g_m3 or usual_g_m3
    if range_m > view.farthest_m:
        raise InputError(f"--range-m must be within the radars' {view.farthest_m:.0f} m")
    precision = Precision(view, range_m)
    floor_g_m3 = precision.water_g_m3(detection_limit(precision.humidity_error_db_km))
    return {
        "range_m": range_m,
        "delay_m": precision.window.attributes["delay_m"],
        "accumulate_m": precision.window.attributes["accumulate_m"],
        "relation": precision.relation and str(precision.relation),
        "humidity_error_db_km": precision.humidity_error_db_km,
        "humidity_limit_g_m3": float(floor_g_m3) if np.isfinite(floor_g_m3) else None,
        "target_g_m3": target_g_m3,
        "echoes": [asdict(precision.forecast(dbz, target_g_m3)) for dbz in levels_dbz],
    }


def as_text(report: dict[str, Any]) -> Iterator[str]:
    if site := report["site"]:
        yield from _site_lines(site)
    else:
        yield "The three radars of Donaldson 1955. His 1 µs of range is 150 m."
    yield ""
    yield "One wavelength: metres of even cloud that are detected / measurable (f_A under 0.75)"
    for radar in report["radars"]:
        yield ""
        yield from _table(_depth_rows(radar))
    if any("+" in cell for each in report["radars"] for row in _depth_rows(each) for cell in row):
        yield ""
        yield f"+ stops at {report['radars'][0]['farthest_m']:.0f} m: the last gate, or −40 °C."
    if pair := report["dual_wavelength"]:
        yield ""
        yield from _pair_lines(pair)


def _site_lines(site: dict[str, Any]) -> Iterator[str]:
    for band, each in site["bands"].items():
        line = (
            "{frequency_ghz:.4g} GHz, {prf_hz:.5g} Hz, detects {least_dbz_at_1_km:.1f} dBZ at 1 km"
        )
        yield f"{band:<12}{line.format(**each)}"
    for name, label, unit in (
        ("dwell_s", "dwell", " s"),
        ("elevation_deg", "elevation", "°"),
        ("width_m_s", "spectrum", " m/s wide"),
    ):
        doubt = f" (assumed; give --{name.replace('_', '-')})" if name in site["assumed"] else ""
        yield f"{label:<12}{site[name]:.3g}{unit}{doubt}"
    yield f"{'air':<12}{site['atmosphere']}"
    yield f"{'cloud':<12}Z = {site['coefficient']:g} W²"


def _depth_rows(radar: dict[str, Any]) -> list[list[str]]:
    bases = radar["bases"]

    def cell(base: dict[str, Any], row: int) -> str:
        pair, most_m = (base["detected_m"][row], base["measurable_m"][row]), radar["farthest_m"]
        both = (f"{m:.0f}" + "+" * (m >= most_m - base["base_m"]) for m in pair)
        return " / ".join(both) if pair[0] else "none"

    return [
        [radar["name"], *(f"base at {base['base_m']:g} m" for base in bases)],
        *(
            [f"{water:g} g/m³", *(cell(base, row) for base in bases)]
            for row, water in enumerate(radar["water_g_m3"])
        ),
        ["least seen, g/m³", *(_figure(base["least_water_g_m3"] or None, "any") for base in bases)],
        ["f_A limits above, g/m³", *(_figure(base["crossover_g_m3"]) for base in bases)],
    ]


def _pair_lines(pair: dict[str, Any]) -> Iterator[str]:
    window = "a delay of {delay_m:.4g} m and an accumulator of {accumulate_m:.4g} m".format(**pair)
    yield f"Two wavelengths: the 1971 chain at {pair['range_m']:.0f} m, with {window}"
    yield f"Water: {pair['relation'] or 'there is no relation for these frequencies'}"
    yield ""
    heading = ["dBZ", "SNR long, short", "error, dB/km", "limit, dB/km", "limit, g/m³"]
    rows = [[*heading, f"dwell for {pair['target_g_m3']:g} g/m³, s"]]
    for echo in pair["echoes"]:
        dbz, long_db, short_db, error, *rest = echo.values()
        snr = f"{long_db:z.0f}, {short_db:z.0f} dB"
        rows.append([f"{dbz:g}", snr, _figure(error, "masked"), *map(_figure, rest)])
    yield from _table(rows)
    yield ""
    yield f"A dash for the dwell: masked by chain.min_snr_db, or over {LONGEST_DWELL_S:g} s."
    if pair["humidity_limit_g_m3"]:
        yield (
            f"The limits include {pair['humidity_error_db_km']:.2g} dB/km for the humidity, "
            f"so no dwell detects under {pair['humidity_limit_g_m3']:.2g} g/m³."
        )


def _figure(value: float | None, otherwise: str = "-") -> str:
    return otherwise if value is None else f"{float(f'{value:.3g}'):g}"


def _table(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "   ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
