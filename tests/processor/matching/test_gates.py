import numpy as np
import pytest

from dualwave.processor import Flag, Gates, Radar
from dualwave.processor.matching.gates import match_volumes
from tests.processor.rig import GATES, feed, moments, process

UNEVEN = Gates.at(np.concatenate([np.arange(500, 1500, 20), np.arange(1500, 3500, 40)]))
PAIRS = {
    "30 and 25 m": (Gates(500, 30, 100), Gates(500, 25, 100)),
    "25 and 30 m": (Gates(500, 25, 100), Gates(500, 30, 100)),
    "first gates": (Gates(500, 30, 100), Gates(611, 30, 100)),
    "much finer": (Gates(500, 30, 100), Gates(490, 4, 700)),
    "uneven long": (UNEVEN, Gates(500, 30, 100)),
    "uneven short": (Gates(500, 50, 60), UNEVEN),
}


def cloud_dbz(gates):
    """A smooth echo, as gates of this spacing would average it."""
    across_m = np.gradient(gates.range_m)[:, None] * np.linspace(-0.495, 0.495, 100)
    dbz = 10 * np.sin((gates.range_m[:, None] + across_m) / 200)
    return 10 * np.log10(np.mean(10 ** (dbz / 10), axis=1))


@pytest.mark.parametrize(("long", "short"), PAIRS.values(), ids=PAIRS)
def test_bands_are_matched_by_range_and_not_by_index(long, short):
    bands = [
        ("long", moments("long", cloud_dbz(long), long)),
        ("short", moments("short", cloud_dbz(short) - 2 * short.range_m / 1e3, short)),
    ]
    [rays] = feed(bands, chain={"delay_m": 300})
    gates, found = rays.provenance.gates, rays.fields["specific_attenuation"]
    assert gates.spacing_m == max(long.spacing_m, short.spacing_m)
    assert np.isfinite(found).sum() > 40
    assert np.nanmax(np.abs(found - 1)) < 0.03  # the echo's own slope is up to 50 dB/km
    beyond = gates.range_m > min(long.range_m[-1], short.range_m[-1])
    assert np.all(rays.fields["flags"][0, beyond] & Flag.BAND_MISSING)


@pytest.mark.parametrize(("long", "short"), PAIRS.values(), ids=PAIRS)
def test_regridding_is_a_matrix_product(long, short):
    gates, _, regrid = match_volumes(Radar(long), Radar(short))
    random = np.random.default_rng(0)
    band = moments("short", random.normal(20, 5, (3, short.count)), short, variance=0.1)
    band.flags[:, 40] = Flag.BELOW_DETECTION
    matrix = np.zeros((gates.count, short.count + regrid.weights.shape[1]))
    for row, first, weights in zip(matrix, regrid.first, regrid.weights, strict=True):
        row[first : first + len(weights)] = weights
    reached = matrix.any(axis=1)
    matrix = matrix[reached, : short.count]
    np.testing.assert_allclose(matrix @ short.range_m, gates.range_m[reached], atol=0.05)

    z, variance, flags = regrid(band)
    total = band.reflectivity @ matrix.T
    spread = 0.1 * band.reflectivity**2 @ matrix.T**2
    np.testing.assert_allclose(z[:, reached], total, rtol=1e-5)
    np.testing.assert_allclose(variance[:, reached], spread / total**2, rtol=1e-5)
    np.testing.assert_array_equal(flags[0, reached] > 0, matrix[:, 40] > 0)
    assert np.isnan(z[:, ~reached]).all()


def test_bands_that_agree_are_left_untouched():
    _, *regrids = match_volumes(Radar(GATES), Radar(Gates(1000.01, 125, 64)))
    assert all(regrid.unchanged for regrid in regrids)


def test_a_wrong_range_can_be_corrected():
    dbz = cloud_dbz(GATES)
    long, short = moments("long", dbz), moments("short", dbz, Gates(1040, 125, 64))
    for correction in ({"range_offset_m": -40}, {"first_gate_m": 1000}):
        assert not process(long, short, short=correction)["dual_wavelength_ratio"].any()
