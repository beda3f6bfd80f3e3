import numpy as np
import pytest
from scipy.signal import lfilter

from dualwave.processor.errors import InputError
from dualwave.processor.retrieval.relations import RainRelation
from dualwave.processor.retrieval.site_relation import (
    DropSpectra,
    FitConditions,
    Samples,
    fit_site,
    relation_bias,
    select_spectra,
)

MINUTE_NS = 60 * 10**9


def persistent(rng, minutes):
    """M = 2 A^0.7 with log variance 0.01, where both A and the scatter persist for half an hour."""
    memory = np.exp(-1 / 30)
    white = rng.normal(size=(2, minutes + 200))
    log_a, scatter = lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)[:, 200:]
    attenuation = 10 ** (0.5 * log_a - 0.5)
    water = 2 * attenuation**0.7 * 10 ** (0.1 * scatter)
    return Samples(np.arange(minutes) * MINUTE_NS, attenuation, water, {})


def test_errors_match_the_scatter_between_records_of_correlated_minutes():
    rng = np.random.default_rng(1)
    fits = [fit_site(persistent(rng, 4000)) for _ in range(100)]
    fitted = np.array([(f.relation.k, f.relation.b, f.relation.log_variance) for f in fits])
    stated = np.sqrt(np.mean([np.square(f.errors) for f in fits], axis=0))
    # A deviation from 100 records errs by 7 %. Independent minutes would state a fifth of it.
    np.testing.assert_allclose(stated, fitted.std(axis=0), rtol=0.25)
    assert (abs(fitted.mean(axis=0) - (2, 0.7, 0.01)) < stated / 2).all()


def test_an_hour_of_rain_is_too_little():
    with pytest.raises(InputError, match="too little rain"):
        fit_site(persistent(np.random.default_rng(1), 60))


def test_each_spectrum_left_out_counts_once_and_attenuation_is_differential():
    rain, hail = [1000, 100, 0], [1000, 100, 0.01]
    density = np.array([rain, rain, hail, [np.nan, 1, 0], [1e5, 1e4, 0], [1, 0, 0]])
    record = DropSpectra(np.array([0, 0, 1, 2, 3, 4]), density, np.array([1, 2, 11.0]), np.ones(3))
    pair, short, long = (
        select_spectra([record], FitConditions(*bands, 283.15, "itu-p840", 0.1, 100))
        for bands in ((5.6, 35), (None, 35), (None, 5.6))
    )
    assert pair.left_out.pop("no_attenuation") == 0 and set(pair.left_out.values()) == {1}
    assert pair.attenuation_db_km == pytest.approx(short.attenuation_db_km - long.attenuation_db_km)
    # The mean of D³ across a class 1 mm wide is D³ + D / 4.
    assert pair.water_g_m3 == pytest.approx([np.pi / 6e3 * (1250 + 850)], rel=0.01)


def test_bias_is_of_the_median_and_of_the_total():
    samples = Samples(np.arange(3), np.array([2.0, 2, 2]), np.array([1.0, 1, 6]), {})
    assert relation_bias(RainRelation("", 1, 1, 0), samples) == pytest.approx((1, -0.25))
