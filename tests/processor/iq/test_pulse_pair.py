from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest

from dualwave.processor.iq import pulse_pair
from dualwave.processor.iq.autocorrelation import sum_segments
from dualwave.processor.iq.front_end import FrontEnd
from dualwave.processor.iq.segments import SEGMENT_PULSES
from tests.processor.iq.echo import integrate
from tests.processor.rig import MS, START_NS, fading, process, pulses, settings_of


def plain_sums(iq, number):
    """Mean power, lag-1 correlation, pulses and pairs of one dwell. No pair spans segments."""
    seams = np.arange(SEGMENT_PULSES, len(iq) - SEGMENT_PULSES // 2 + 1, SEGMENT_PULSES)
    number = number + np.searchsorted(seams, np.arange(len(iq)), "right")
    usable = np.isfinite(iq).all(axis=1)
    iq, number = iq[usable].astype(complex), number[usable]
    paired = np.diff(number) == 1
    before, after = iq[:-1][paired], iq[1:][paired]
    paired_power = (np.abs(before) ** 2 + np.abs(after) ** 2).sum(axis=0) / 2
    lag = (after * before.conj()).sum(axis=0) / np.maximum(paired_power, 1e-30)
    return np.mean(np.abs(iq) ** 2, axis=0), lag, len(iq), paired.sum()


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
@pytest.mark.parametrize("gates", [1, 37, 300])
@pytest.mark.parametrize("dwell_ms", [1, 2, 7, 64, 197, 330, 1000])
def test_sums_are_numpys(dtype, gates, dwell_ms):
    random = np.random.default_rng(dwell_ms)
    number = np.flatnonzero(random.random(1200) > 0.03) + 1
    samples = random.integers(-32767, 32768, (len(number), gates, 2)).astype(dtype)
    if dtype == np.float32 and dwell_ms > 2:
        samples[[5, 300, 301], -1, 1] = np.nan, np.inf, -np.inf
    scale = random.uniform(1e-6, 2e-6, len(number))
    block = pulses(samples, time_ns=START_NS + MS * number, number=number, scale=scale)
    out = integrate(block[:3], block[3:130], block[130:601], block[601:], dwell_s=dwell_ms / 1e3)

    labels, iq = block.time_ns // (dwell_ms * MS), block.iq()
    dwells = [labels == label for label in np.unique(labels)]
    twins = [plain_sums(iq[rows], number[rows]) for rows in dwells]
    power, lag, count, pairs = map(np.array, zip(*twins, strict=True))
    np.testing.assert_allclose(out["power"], power, rtol=1e-5)
    # A sum of 128 products, each rounded to 6e-8 of the whole.
    np.testing.assert_allclose(out["lag_real"] + 1j * out["lag_imag"], lag, atol=2e-5)
    np.testing.assert_array_equal(out["counts"]["pulses"], count)
    np.testing.assert_array_equal(out["counts"]["pairs"], pairs)
    assert out["counts"]["not_finite"].sum() == len(block) - count.sum()
    centres_ns = np.unique(labels) * dwell_ms * MS + dwell_ms * MS // 2
    np.testing.assert_array_equal(out["dwells"]["time_ns"], centres_ns)


@pytest.mark.parametrize(
    ("dwell_s", "ends", "count"),
    [
        (1, [100], 100),
        (0.5, [128, 300], 300),
        (0.5, [128, 256, 384, 500], 500),
        (3.2, [640, 1280, 1800], 1800),  # a fifth of the dwell
        (3.2, [640, 1280], 1500),  # too little remains
        (20, [1024, 2048, 3000], 3000),  # the wavelength over 0.1 m/s
    ],
)
def test_the_subdwell_variance_is_numpys(dwell_s, ends, count):
    iq = fading(count, 37)
    out = integrate(pulses(iq)[:77], pulses(iq)[77:], dwell_s=dwell_s)
    power = np.abs(iq.astype(complex)) ** 2
    steps = [
        (one.mean(axis=0) - other.mean(axis=0)) ** 2 / (1 / len(one) + 1 / len(other))
        for one, other in pairwise(np.split(power, ends)[:-1])
    ]
    expected = sum(steps) / (max(len(steps), 1) * count * power.mean(axis=0) ** 2)
    np.testing.assert_allclose(out["subdwell_variance"][0], expected, atol=1e-7)


def test_no_product_of_extreme_int16_overflows():
    ends = -32768, -32767, 0, 32767
    samples = np.array(list(product(ends, repeat=6)), np.int16).reshape(-1, 3, 2).swapaxes(0, 1)
    block = pulses(np.ascontiguousarray(samples), scale=np.full(3, 1e-6))
    out, (power, lag, _, _) = integrate(block), plain_sums(block.iq(), np.arange(3))
    # −32768 is read as −32767, which is 6e-5 of its square, and as much again in a ratio.
    np.testing.assert_allclose(out["power"][0], power, rtol=7e-5)
    np.testing.assert_allclose((out["lag_real"] + 1j * out["lag_imag"])[0], lag, atol=2e-4)


def test_a_very_long_dwell_keeps_its_precision():
    out = integrate(pulses(np.full((500_000, 2), 0.1 + 0.3j)), dwell_s=86_400)
    np.testing.assert_allclose(out["power"], 0.1, rtol=1e-5)


def test_a_gap_in_unnumbered_pulses_is_not_a_pair():
    time_ns = START_NS + MS * np.array([0, 1, 2, 4, 5])
    assert integrate(pulses(fading(5, 3), time_ns=time_ns))["counts"]["pairs"][0] == 3


@pytest.mark.parametrize(("constant_db", "dwells"), [(0.1, 1), (3.0, 2), (None, 2)])
def test_only_a_real_change_of_calibration_ends_a_dwell(constant_db, dwells):
    block = pulses(fading(100, 3))
    later = replace(block[50:], radar=replace(block.radar, radar_constant_db=constant_db))
    assert len(integrate(block[:50], later)["power"]) == dwells


def test_every_pulse_is_accounted_for_and_a_dwell_of_nan_is_still_a_ray(caplog):
    iq = fading(300, 3)
    iq[99:200] = np.nan
    front = FrontEnd("long", settings_of())
    rows = np.concatenate([each.reflectivity for each in (*front.push(pulses(iq)), *front.close())])
    assert list(np.isnan(rows).sum(axis=1)) == [0, 3, 0]
    counts = [front.counts[key] for key in ("pulses_received", "pulses_used", "dropped_not_finite")]
    assert counts == [300, 199, 101]
    assert caplog.text.count("NaN or infinite") == 1


def test_a_gate_that_the_radar_blanks_costs_only_that_gate():
    iq = fading(64, 32)
    blanked = iq.copy()
    blanked[:, 0], blanked[5, 9] = np.nan, np.inf
    iq[5] = np.nan
    found, expected = (
        process(pulses(each), pulses(each, band="short"))["reflectivity_long"]
        for each in (blanked, iq)
    )
    assert np.isnan(found[:, 0]).all() and np.isfinite(found[:, 1:]).all()
    np.testing.assert_array_equal(found[:, 1:], expected[:, 1:])


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_the_vector_steps_do_what_their_python_bodies_say(dtype, monkeypatch):
    samples = np.random.default_rng(1).integers(-32768, 32768, (21, 37, 2)).astype(dtype)
    samples[3, 5] = -32768
    block = pulses(samples, scale=np.linspace(1e-6, 2e-6, 21))
    compiled = integrate(block)
    monkeypatch.setattr(pulse_pair, "sum_segments", sum_segments.__wrapped__)
    interpreted = integrate(block)
    for name in "power", "lag_real", "lag_imag":
        np.testing.assert_allclose(
            compiled[name], interpreted[name], rtol=2e-6, atol=1e-6 * (name != "power")
        )
