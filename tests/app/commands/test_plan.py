import json

import pytest

KA = "long.frequency_ghz=35", "long.noise_dbm=-80", "long.radar_constant_db=45"
W = "short.frequency_ghz=94", "short.noise_dbm=-80", "short.radar_constant_db=45"
GATES = "long.gate_spacing_m=30", "short.gate_spacing_m=30"


def sets(*settings):
    return [word for each in settings for word in ("--set", each)]


@pytest.fixture
def plan(dualwave):
    def run(*arguments):
        status, out, err = dualwave("plan", "--json", *arguments)
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return run


def test_with_nothing_given_it_plans_for_the_papers_radars(dualwave, plan, tmp_path):
    assert plan() == plan("--paper")
    status, out, err = dualwave("plan", "--plot", "plan.svg")
    assert (status, err) == (0, "")
    assert "3714 / 3040" in out and "CPS-9" in out  # 24.8 and 20.3 µs
    assert "Measurable, base at 1500 m" in (tmp_path / "plan.svg").read_text()


def test_one_band_has_depths_that_follow_its_settings(plan):
    def least(*more):
        result = plan(*sets(*KA, *more), "--prf-hz", 5000, "--base-m", 1000)
        assert result["dual_wavelength"] is None
        return result["radars"][0]["bases"][0]["least_water_g_m3"]

    plain = "atmosphere.gas=none", "long.k_squared=local", "chain.min_snr_db=0"
    assert least(*plain) == pytest.approx((10**-3.5 / 0.048) ** 0.5, rel=0.005)
    assert least("long.calibration_db=20") == pytest.approx(10 * least(), rel=1e-3)
    assert least("single_band.coefficient=4.8") == pytest.approx(least() / 10, rel=1e-3)


def test_a_recording_gives_the_1971_papers_precision(plan, recorded):
    result = plan("sim/long.iwrf_ts", "sim/short.iwrf_ts", "-c", "sim/site.toml", "--range-m", 3000)
    assert result["site"]["assumed"] == []
    assert result["site"]["bands"]["short"]["prf_hz"] == pytest.approx(1000)
    # A width cannot quite describe independent pulses, so the prediction is a little high.
    assert result["dual_wavelength"]["echoes"][-1]["error_db_km"] == pytest.approx(0.274, rel=0.05)


def test_a_pair_says_what_was_assumed_and_what_is_out_of_reach(dualwave):
    status, out, _ = dualwave("plan", *sets(*KA, *W, *GATES), "--prf-hz", 4000, "--prf-hz", 8000)
    assert status == 0
    for part in "94 GHz, PRF 8000 Hz", "(assumed; give --width-m-s)", "masked", "a delay of 150 m":
        assert part in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (sets(KA[0]), "needs long.noise_dbm, long.radar_constant_db, --prf-hz;"),
        ([*sets(*KA, *W), "--prf-hz", 1000], "long.gate_spacing_m, short.gate_spacing_m"),
        ([*sets(*KA, "chain.dwell_deg=1"), "--prf-hz", 1000], "give --dwell-s"),
        ([*sets(*KA), "--prf-hz", 1000, "--prf-hz", 2000], "once for each band"),
        ([*sets(*KA), "--prf-hz", 1000, "--base-m", 20_000], "--base-m must be under"),
        ([*sets(*KA), "--prf-hz", "nan"], "--prf-hz"),
        (["--paper", *sets(*KA)], "are fixed"),
        (["--plot", "plan.doc"], "must end in"),
        (["absent", "--plot", "nowhere/plan.png"], "nowhere is not a folder"),
    ],
)
def test_what_is_missing_or_wrong_is_named(dualwave, arguments, cause):
    status, out, err = dualwave("plan", *arguments)
    assert (status, out) == (2, "") and cause in err
