"""`dualwave inspect`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from dualwave.app.logs import printable
from dualwave.app.options import AsJson, Config, Overrides
from dualwave.app.progress import progress_bar


def inspect(
    inputs: Annotated[list[str], typer.Argument(help="Files, folders or quoted globs.")],
    config: Config = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Say what recordings hold, and where they have gaps or damage. Uses the long.* settings."""
    from dualwave.app.inventory import take_inventory
    from dualwave.drivers.recordings.discovery import find_radars
    from dualwave.drivers.settings_file import load_settings

    settings = load_settings(config, overrides)
    recordings = [
        each
        for name in inputs
        for each in find_radars(name, settings.long, settings.chain.min_snr_db)
    ]
    with progress_bar("Reading", sum(each.size_bytes for each in recordings)) as show:
        reports = [
            take_inventory(each, lambda: show(sum(one.counts["bytes"] for one in recordings)))
            for each in recordings
        ]
    if as_json:
        print(json.dumps(reports, indent=2))
        return
    for report in reports:
        more = len(report["files"]) - 1
        print(printable(report["files"][0] + (f" and {more} more" if more else "")))
        for label, text in _lines(report):
            print(printable(f"  {label:<13}{text}"))


def _lines(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if "pulses_per_ray" in report:
        yield "holds", "{pulses:,} Chilbolton I/Q pulses, {pulses_per_ray:,} a ray".format(**report)
    elif "pulses" in report:
        yield "holds", f"{report['pulses']:,} IWRF pulses, radar_id {report['radar_id']}"
        yield "samples", "{encoding}, {byte_order}-endian, {channels} channel(s)".format(**report)
        yield "polarisation", report["polarisation_mode"]
    else:
        yield "holds", f"{report['rays']:,} rays of {report['variable']}"
        for topic, note in report["notes"].items():
            yield "note", f"{topic}: {note}"
    yield "time", f"{report['start']} to {report['end']}"
    yield "scan", f"{', '.join(report['scan_modes'])}; {report['sweeps']} sweep(s)"
    for number, radar in enumerate(report["configurations"]):
        if number:
            yield "changed at", radar["from"]
        yield from _radar_lines(radar)
    if unlisted := report["configuration_count"] - len(report["configurations"]):
        yield "", f"and {unlisted} more changes"
    yield "gaps", str(report["gap_count"] or "none")
    for gap in report["gaps"]:
        yield "", f"{gap['seconds']:g} s after {gap['after']}"
    damage = (f"{count:,} {cause.replace('_', ' ')}" for cause, count in report["damage"].items())
    causes = [cause for cause in (", ".join(damage), *report["skipped"].values()) if cause]
    for cause in causes or ["nothing"]:
        yield "skipped", cause


def _radar_lines(radar: dict[str, Any]) -> Iterator[tuple[str, str]]:
    def stated(*parts: tuple[str, object]) -> str:
        known = (form.format(value) for form, value in parts if value not in (None, ""))
        return ", ".join(known) or "not stated"

    gates, prf_hz = radar["gates"], radar["prt_s"] and 1 / radar["prt_s"]
    yield "radar", stated(("{}", radar["name"]), ("at {}", radar["site"]["name"]))
    yield "frequency", stated(("{:.4g} GHz", radar["frequency_ghz"]))
    yield "pulse", stated(("{:.5g} Hz", prf_hz), ("{:.3g} µs", radar["pulse_width_us"]))
    spacing = f"{'uneven, up to ' * gates['uneven']}{gates['spacing_m']:.5g} m apart"
    yield "gates", f"{gates['count']}, {spacing}, from {gates['first_m']:.6g} m"
    if radar["correlated_m"]:
        yield "", f"their errors are correlated over {radar['correlated_m']:g} m"
    site = radar["site"]
    place = ("{:.4f}° N", site["latitude_deg"]), ("{:.4f}° E", site["longitude_deg"])
    yield "position", stated(*place, ("{:.0f} m above sea level", site["altitude_m"]))
    noise, constant = radar["noise_dbm"], radar["radar_constant_db"]
    yield (
        "calibration",
        stated(
            ("noise {:.2f} dBm", noise),
            ("constant {:.2f} dB", constant),
            ("|K|² {:.3f}", radar["k_squared"]),
        ),
    )
