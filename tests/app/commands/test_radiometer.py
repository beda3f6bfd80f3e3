import json
from pathlib import Path

import numpy as np
import pytest

from dualwave.app.simulation import recording
from dualwave.drivers import load_ancillary, load_settings
from dualwave.drivers.table import read_table

KNOWN_AIR = "--set", "atmosphere.freezing_level_m=2308", "--set", "atmosphere.humidity_error=0.05"


@pytest.fixture
def simulate(dualwave, monkeypatch):
    monkeypatch.setattr(recording, "_DAY_S", 3 * 3600)
    arguments = "simulate", "--scene", "cloud", "--seconds", 2, "--out", "sim", "--radiometer"
    return lambda kind: dualwave(*arguments, kind)


def as_paths(name):
    return load_ancillary(load_settings(None, [f"radiometer.files={name}"])).radiometer


@pytest.mark.parametrize(
    ("kind", "method"), [("beacon", "snider-hogg"), ("pair", "gorelik-kalashnikov")]
)
def test_a_simulated_series_becomes_paths_that_the_radars_can_use(dualwave, simulate, kind, method):
    assert f"dualwave radiometer sim/{kind}.csv" in simulate(kind)[1]
    status, out, _ = dualwave("radiometer", f"sim/{kind}.csv", "--out", "o", "--json", *KNOWN_AIR)
    report = json.loads(out)
    assert (status, report["method"], report["rows"]) == (0, method, 180)
    assert Path(report["files"]["plot"]).read_bytes().startswith(b"\x89PNG")
    assert "version 1" in Path(report["files"]["series"]).read_text().splitlines()[0]

    paths, truth = (
        as_paths(report["files"]["series"]),
        read_table(Path(f"sim/{kind}_truth.csv"), 10**7),
    )
    miss = paths.liquid_g_m2 - truth.numbers(truth.find("lwp")).reshape(180, -1).mean(axis=1)
    assert np.mean(np.abs(miss) < 2 * paths.liquid_error_g_m2) > 0.85
    assert paths.rainy.sum() == report["flags"].get("rain", 0)
    assert paths.elevation_deg == pytest.approx(32.6 if kind == "beacon" else 90)


def test_simulated_paths_span_the_radars_and_replace_nothing(simulate):
    assert "radiometer.files=sim/paths.csv" in simulate("paths")[1]
    paths = as_paths("sim/paths.csv")
    assert (paths.time_ns // 10**9 - 1_748_736_000).tolist() == [0, 1, 2]
    assert paths.liquid_error_g_m2.tolist() == [20, 20, 20]
    assert paths.has_vapour
    assert simulate("paths")[::2] == (
        2,
        "dualwave: error: sim/paths.csv already exists; choose another folder\n",
    )


def pair_file(last="rain rate (mm/h)"):
    Path("a.csv").write_text(
        f"time,tb 0.8 cm (K),tb 1.35 cm (K),{last}\n2025-06-01 00:00,140,85,2\n"
    )


def test_an_ill_conditioned_pair_says_why(dualwave):
    pair_file()
    status, out, errors = dualwave("radiometer", "a.csv", "--out", "o")
    assert status == 0
    assert "0 of 1 rows" in out
    assert "over the limit of 1" in errors
    assert "ill_conditioned" in Path("o/a-liquid.csv").read_text()


@pytest.mark.parametrize(
    ("last", "options", "cause"),
    [
        ("other", [], "a.csv: gorelik-kalashnikov needs a 'rain rate (mm/h)'"),
        ("other", ["--method", "snider-hogg"], "a.csv: snider-hogg needs a beacon"),
        ("other", ["--ghz", 37.5], "a.csv: a single channel needs"),
        ("elevation", ["--spectra", "none.csv"], "none.csv"),
        ("rain rate (mm/h)", ["--max-error-kg-m2", "nan"], "--max-error-kg-m2 must be"),
    ],
)
def test_unusable_input_exits_with_the_cause(dualwave, last, options, cause):
    pair_file(last)
    status, _, errors = dualwave("radiometer", "a.csv", "--out", "o", *options)
    assert status == 2
    assert cause in errors
