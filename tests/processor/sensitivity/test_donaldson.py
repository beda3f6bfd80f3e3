"""Donaldson 1955's own figures. His ranges are in µs."""

import numpy as np
import pytest

from dualwave.processor.propagation.permittivity import liquid_absorption
from dualwave.processor.sensitivity import donaldson
from dualwave.processor.sensitivity.donaldson import true_over_computed, true_over_computed_apparent

US = donaldson.MICROSECOND_M
TPQ6, APS34, CPS9 = donaldson.RADARS


@pytest.mark.parametrize(
    ("radar", "water", "base", "epsilon", "recomputed", "paper"),
    [
        (TPQ6, 1, 0, 1, 24.8, 24.7),
        (TPQ6, 1, 0, 0.63, 19.2, 19.2),
        (TPQ6, 1, 0, 1.6, 31.2, 31.1),
        (TPQ6, 1, 10, 1, 19.4, 19.7),
        (APS34, 0.5, 0, 1, 14.7, 14.7),
        (APS34, 0.5, 10, 1, 5.9, 5.9),
        (APS34, 0.5, 20, 1, 0, 0),
    ],
)
def test_the_depths_detected(radar, water, base, epsilon, recomputed, paper):
    depth = radar.sight(epsilon).detected_m(water, base * US) / US
    assert depth == pytest.approx(recomputed, abs=0.05)
    assert depth == pytest.approx(paper, rel=0.015)


def test_the_depth_at_which_correction_is_unsafe():
    sight = TPQ6.sight()
    assert sight.attenuated_m(1, 10 * US) / US == pytest.approx(20.3, abs=0.05)
    assert sight.measurable_m(1, 0) == pytest.approx(sight.attenuated_m(1, 0))
    assert sight.measurable_m(1, 10 * US) == sight.detected_m(1, 10 * US)


def test_table_4():
    found = [TPQ6.sight().crossover_g_m3(base_m) for base_m in donaldson.BASES_M]
    assert found == pytest.approx([0.84, 1.03, 1.27], abs=0.005)
    assert found == pytest.approx([0.84, 1.02, 1.23], rel=0.04)  # as printed


def test_the_shortest_wave_measures_thin_cloud_best_and_the_longest_dense():
    for base_m in donaldson.BASES_M[:2]:
        for water, best in (0.3, TPQ6), (2, CPS9):
            depths = {each: each.sight().measurable_m(water, base_m) for each in donaldson.RADARS}
            assert max(depths, key=depths.get) is best


def test_table_1_is_near_modern_values_but_for_one():
    for cm, row in donaldson.CLOUD_NEPERS.items():
        for celsius, nepers in row.items():
            modern = 2 * liquid_absorption(29.979 / cm, 273.15 + celsius) * US / 1e3 / 4.343
            expected = (-0.14, 0.005) if (cm, celsius) == (0.86, 10) else (0, 0.06)
            assert nepers / modern - 1 == pytest.approx(expected[0], abs=expected[1])


def test_figure_4s_examples():
    assert true_over_computed([0.5, 1], 0.75).tolist() == [3, 1]
    # With no correction W is Y / b, so the true water is twice that at f_A = 0.75.
    sight = TPQ6.sight()
    loss_db = np.interp(sight.attenuated_m(1, 0), sight.range_m, sight.corrected_db)
    assert 10 ** (loss_db / 20) == pytest.approx(2, rel=1e-3)
    assert true_over_computed(1.6, 2 / 1.6 - 1 / 1.6**2) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("epsilon", [0.25, 0.5, 0.8, 1.26, 1.6])
def test_equations_21_and_22_follow_from_equation_11(epsilon):
    k, range_us = 0.0684 / 2, np.linspace(0, 15, 3001)
    y = epsilon * np.exp(-k * range_us)  # for W = 1, with b taken to be 1
    left = 1 - np.trapezoid(k * y, range_us)
    fraction, computed = 1 - np.exp(-2 * k * 15), y[-1] / left
    assert true_over_computed(epsilon, fraction) == pytest.approx(1 / computed)
    assert true_over_computed_apparent(epsilon, 1 - left**2) == pytest.approx(1 / computed)
