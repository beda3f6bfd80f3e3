import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dualwave.app.simulation.recording import record
from dualwave.drivers import read_archive
from dualwave.processor.radar import Gates
from dualwave.simulators import Simulation
from dualwave.simulators.antenna import Antenna
from dualwave.simulators.faults import Faults

PAIR = "sim/long.iwrf_ts", "sim/short.iwrf_ts"


def test_pasting_the_output_leaves_nothing_to_correct_and_reduces_the_error(dualwave, tmp_path):
    sim = Simulation.of("storm")
    faults = Faults(2.0, range_offset_m=-180, pointing_offset_deg=(0.5, 0), clock_offset_s=0.2)
    gates = Gates(8000, 125, 200)
    long, short = replace(sim.long, gates=gates), replace(sim.short, gates=gates, faults=faults)
    sim = replace(sim, long=long, short=short, antenna=Antenna("ppi", 10, rate_deg_s=6))
    record(sim, tmp_path / "sim", 10.0)
    site = "-c", "sim/site.toml"

    def attenuation_error(folder):
        assert dualwave("replay", *PAIR, *site, "--out", folder)[0] == 0
        misses = [
            rays.fields["specific_attenuation"]
            - sim.truth(rays.time_ns, gates.range_m)["specific_attenuation"]
            for rays in read_archive(folder)
        ]
        return np.sqrt(np.nanmean(np.concatenate(misses) ** 2))

    before = attenuation_error("before")
    status, out, _ = dualwave("calibrate", *PAIR, *site, "--set", "short.calibration_db=3")
    pasted = tomllib.loads(out)["short"]
    assert status == 0 and pasted == {
        "noise_dbm": pytest.approx(short.noise_dbm + 2, abs=0.1),
        "range_offset_m": pytest.approx(-180, abs=15),
        "clock_offset_s": pytest.approx(0.2 + 0.5 / 6, abs=0.03),
        "azimuth_offset_deg": pytest.approx(0.5, abs=0.15),
        "calibration_db": pytest.approx(0, abs=0.3),
    }
    with Path("sim/site.toml").open("a", encoding="utf-8") as file:
        file.write(out)
    again = json.loads(dualwave("calibrate", "sim", *site, "--json")[1])["estimates"]
    for name, value in pasted.items():
        assert abs(again[f"short.{name}"]["value"] - value) < 2 * again[f"short.{name}"]["error"]
    assert attenuation_error("after") < before / 2


@pytest.mark.parametrize(("inputs", "why"), [(PAIR, "too even"), (PAIR[:1], "needs both bands")])
def test_what_cannot_be_estimated_is_a_comment(dualwave, recorded, inputs, why):
    status, out, _ = dualwave(
        "calibrate", *inputs, "-c", "sim/site.toml", "--set", "short.range_offset_m=7"
    )
    assert status == 0 and tomllib.loads(out) == {"long": {}, "short": {}}
    assert why in out and "7.0" in out


def test_a_missing_file_is_named(dualwave):
    status, out, err = dualwave("calibrate", "absent.ts")
    assert (status, out) == (2, "") and "absent.ts" in err
