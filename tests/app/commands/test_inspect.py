import json
from dataclasses import replace
from pathlib import Path

from dualwave.drivers.iq.iwrf import IwrfEncoder
from dualwave.processor import Scan
from dualwave.simulators import Simulation


def test_each_radar_in_a_folder_is_described(dualwave, recorded):
    status, out, err = dualwave("inspect", "sim")
    assert (status, err) == (0, "")
    assert "2.8 GHz" in out and "9.4 GHz" in out
    assert out.count("1,000 IWRF pulses") == out.count("128, 125 m apart, from 1000 m") == 2
    assert out.count("skipped      nothing") == 2


def test_gaps_and_damage_are_reported(dualwave):
    sim, encode = Simulation.of("uniform"), IwrfEncoder().encode
    runs = [b"".join(map(encode, sim.pulses("long", 0.1, start_s=at_s))) for at_s in (0, 0.5)]
    Path("cut").write_bytes(b"".join(runs)[:-10])
    status, out, _ = dualwave("inspect", "cut", "--json")
    (report,) = json.loads(out)
    assert (status, report["pulses"], report["damage"]["cut_packets"]) == (0, 199, 1)
    assert report["gaps"] == [{"after": "2025-06-01T00:00:00.099000Z", "seconds": 0.401}]


def test_reflectivity_files_are_described(dualwave, recorded):
    dualwave("replay", "sim", "--out", "out")
    status, out, _ = dualwave("inspect", "out", "--set", "long.variable=reflectivity_long")
    assert status == 0 and "10 rays of reflectivity_long" in out


def test_a_skipped_file_is_named(dualwave, recorded):
    Path("sim/bad.iwrf_ts").write_bytes(b"no pulses" * 500)
    out = dualwave("inspect", "sim")[1]
    assert "skipped      sim/bad.iwrf_ts: " in out and "nothing" not in out
    assert list(json.loads(dualwave("inspect", "sim", "--json")[1])[0]["skipped"]) == [
        "sim/bad.iwrf_ts"
    ]


def test_sweeps_are_counted_though_their_numbers_recur(dualwave):
    pulses, encode = next(Simulation.of("uniform").pulses("long", 0.012)), IwrfEncoder().encode
    sweeps = (replace(pulses[2 * n : 2 * n + 2], scan=Scan("ppi", n % 2)) for n in range(6))
    Path("volumes").write_bytes(b"".join(map(encode, sweeps)))
    assert "ppi; 6 sweep(s)" in dualwave("inspect", "volumes")[1]
