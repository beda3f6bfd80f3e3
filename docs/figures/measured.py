"""Prints the figures on measured data in accuracy.md, and draws each case.

Usage: python -m docs.figures.measured DATA OUT. DATA holds the third-party files, in `radar` and
`soundings`. The archives and pictures go to OUT.
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from docs.figures.runs import rms
from dualwave.app.demo.comparison import ESTIMATORS
from dualwave.drivers import read_archive
from dualwave.processor import Flag

Fields = dict[str, np.ndarray]

LWC = "liquid_water_content"
LWP = "liquid_water_path"
PIA = "path_integrated_attenuation"
SINGLE_LWC = f"single_band_{LWC}"
GPM_ORBIT_M = 407e3
GPM_GATE_M = 125.0


def replay(name: str, inputs: list[Path], out: Path, settings: dict[str, Any]) -> Fields:
    """Runs the commands as a user would, and returns the archive's fields and `range_m`."""
    dualwave = [sys.executable, "-m", "dualwave.app"]
    options = [f"--set={key}={value}" for key, value in settings.items()]
    quiet: dict[str, Any] = {"check": True, "capture_output": True}
    subprocess.run([*dualwave, "replay", *inputs, "--out", out / name, *options], **quiet)
    blocks = list(read_archive(out / name))
    fields = {
        key: np.concatenate([each.fields[key] for each in blocks]) for key in blocks[0].fields
    }
    shown = ["reflectivity_long", "target_classification", "dual_wavelength_ratio", LWC, LWP]
    if len(inputs) == 1 and SINGLE_LWC in fields:
        shown[2:] = [SINGLE_LWC, f"single_band_{LWP}"]
    if f"radiometer_{LWP}" in fields:
        shown.append(f"radiometer_{LWP}")
    panels = [f"--field={field}" for field in shown]
    subprocess.run([*dualwave, "plot", out / name, "--out", out / f"{name}.png", *panels], **quiet)
    return fields | {"range_m": blocks[0].provenance.gates.range_m}


def read(path: Path, name: str) -> np.ndarray:
    with netCDF4.Dataset(path) as dataset:
        return np.ma.filled(dataset[name][:].astype(float), np.nan)


def thin_cloud(data: Path, out: Path, estimator: str) -> str:
    inputs = [data / f"radar/cmtrace_digitised_{band}.nc" for band in ("ka", "w")]
    settings = {"chain.estimator": estimator, "atmosphere.vapour_path_kg_m2": 28}
    fields = replay(f"cmtrace-{estimator}", inputs, out, settings)
    difference = fields[LWP] - read(inputs[0], "lwp")
    given = np.isfinite(difference)
    return (
        f"LWC scatters by {np.nanstd(fields[LWC]):.2f} g/m³, stated "
        f"{np.nanmedian(fields[f'{LWC}_error']):.2f}; LWP on {given.mean():.0%} of rays, rms "
        f"{rms(difference):.0f} g/m² from the radiometer's, stated "
        f"{rms(fields[f'{LWP}_error'][given]):.0f}"
    )


def airborne(data: Path, out: Path, estimator: str) -> str:
    inputs = [data / f"radar/iphex_{band}.nc" for band in ("ku", "ka")]
    settings = {"chain.estimator": estimator, "atmosphere.freezing_level_m": 4200}
    fields = replay(f"iphex-{estimator}", inputs, out, settings)
    height_m = read(inputs[0], "altitude").mean() - fields["range_m"]
    pia_db = fields[PIA][:, np.abs(height_m - 1000).argmin()]
    in_rain = (height_m > 1000) & (height_m < 2800)
    flagged = fields["flags"][:, in_rain] & Flag.INCONSISTENT != 0
    return (
        f"rain {np.nanmean(fields['specific_attenuation'][:, in_rain]):.2f} dB/km, "
        f"{flagged.mean():.0%} inconsistent; PIA to 1 km {np.nanmean(pia_db):.1f} dB, least "
        f"{np.nanmin(pia_db):.1f}; LWP {np.nanmean(fields[LWP]):.0f} ± "
        f"{np.nanmean(fields[f'{LWP}_error']):.0f} g/m² on {np.isfinite(fields[LWP]).mean():.0%}"
    )


def write_gpm_band(path: Path, dbz: np.ndarray, ghz: float) -> Path:
    """One band of GPM's nadir profiles, as a time-by-range file."""
    rays, gates = dbz.shape
    variables = {
        "time": (("time",), 0.7 * np.arange(rays), "seconds since 2014-01-01"),
        "range": (("range",), GPM_ORBIT_M - GPM_GATE_M * np.arange(gates)[::-1], "m"),
        "reflectivity": (("time", "range"), np.where(dbz > -90, dbz, np.nan), "dBZ"),
        "elevation": (("time",), np.full(rays, -90.0), "degree"),
        "altitude": ((), GPM_ORBIT_M, "m"),
        "frequency": ((), ghz, "GHz"),
    }
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.createDimension("time", rays)
        dataset.createDimension("range", gates)
        for name, (dimensions, values, units) in variables.items():
            variable = dataset.createVariable(name, "f8", dimensions)
            variable.units = units
            variable[...] = values
    return path


def spaceborne(data: Path, out: Path, estimator: str) -> str:
    """Over the sea, where the surface reference is reliable and Ka band reaches the lowest gate."""
    source = data / "radar/subset3.000550.V06A.nc"
    ku_dbz = read(source, "zKu")[:, 1]
    ka_dbz = read(source, "zKa")[:, 1]
    inputs = [
        write_gpm_band(out / "ku.nc", ku_dbz, 13.6),
        write_gpm_band(out / "ka.nc", ka_dbz, 35.5),
    ]
    settings = {"chain.estimator": estimator, "atmosphere.freezing_level_m": 4600}
    fields = replay(f"gpm-{estimator}", inputs, out, settings)

    reference_db = read(source, "piaSRT")
    lowest = read(source, "clutF").astype(int) - 1
    rays = np.arange(len(lowest))
    usable = (read(source, "reliabFlag") == 1) & (read(source, "sfcType") == 0)
    usable &= (reference_db > 0) & (ka_dbz[rays, lowest] > 19)
    pia_db = np.full(len(rays), np.nan)
    for above in range(6, -1, -1):  # the lowest of the last seven gates that has a PIA
        candidate_db = fields[PIA][rays, lowest - above]
        pia_db = np.where(np.isnan(candidate_db), pia_db, candidate_db)
    used = usable & np.isfinite(pia_db)
    bare_db = (ku_dbz - ka_dbz)[rays, lowest]
    return (
        f"PIA correlates with the surface reference at "
        f"{np.corrcoef(pia_db[used], reference_db[used])[0, 1]:.2f} (the bare DWR "
        f"{np.corrcoef(bare_db[used], reference_db[used])[0, 1]:.2f}), on {used.sum()} of "
        f"{usable.sum()} rays"
    )


def snow(data: Path, out: Path, estimator: str) -> str:
    settings = {
        "chain.estimator": estimator,
        "long.frequency_ghz": 9.4,
        "short.frequency_ghz": 94,
        "atmosphere.sounding": data / "soundings/davis_20190108_12z.csv",
    }
    inputs = [data / "radar/PLATO_dual_frequency_radar_data_20190108.nc"]
    fields = replay(f"plato-{estimator}", inputs, out, settings)
    echo = np.isfinite(fields["dual_wavelength_ratio"])
    significant = (fields[LWC] > 0) & (fields["flags"] & Flag.BELOW_DETECTION == 0)
    return f"{significant[echo].mean():.2%} of the echo has significant LWC"


def one_band(data: Path, out: Path, name: str, file: str, freezing_level_m: float) -> Fields:
    path = data / "radar" / file
    settings = {"radiometer.files": path, "atmosphere.freezing_level_m": freezing_level_m}
    return replay(name, [path], out, settings)


def main(data: Path, out: Path) -> None:
    out.mkdir(parents=True)
    for case in thin_cloud, airborne, spaceborne, snow:
        for estimator, label in ESTIMATORS.items():
            print(f"{case.__name__}, {label}: {case(data, out, estimator)}")

    fields = one_band(data, out, "cirrus", "mirac-a_nya_compact_20180905020000_P01_ZEN.nc", 600)
    cirrus = np.isfinite(fields["reflectivity_long"]) & (fields["range_m"] > 5000)
    print(f"cirrus: {np.isfinite(fields[SINGLE_LWC][cirrus]).mean():.0%} is given water")

    fields = one_band(data, out, "juelich", "181202_130002_P09_ZEN_compact.nc", 2500)
    ratio = fields[f"single_band_{LWP}"] / fields[f"radiometer_{LWP}"]
    contradicted = np.abs(fields["radiometer_difference"][np.isfinite(ratio)]) > 2
    print(
        f"drizzling stratus: LWP is {np.nanmedian(ratio):.1f} times the radiometer's, which "
        f"contradicts it on {contradicted.mean():.0%} of rays"
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), Path(sys.argv[2]))
