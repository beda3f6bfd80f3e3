import numpy as np
import pytest
from scipy import stats

from dualwave.processor.attenuation.guided import kalman
from dualwave.processor.attenuation.guided.priors import COLUMNS, WEIGHT, _sample

GATES = 23
GATE_KM = 0.15
DECAY = kalman.Correlations(wander=0.9, free=0.8, mie_wander=0.6)
START = kalman.InitialState(
    offset_db=3.0, offset_variance=25.0, scale=0.7, scale_variance=4.0, wander_variance=0.09
)


def dense(model):
    """The same model as one Gaussian: the likelihood, and the rows of the fit."""
    dwr_db, variance, shape, free_error, mie_db, mie_error_db, step_variance = model
    wander, free, mie = (each ** np.abs(np.subtract.outer(*[range(GATES)] * 2)) for each in DECAY)
    mean = START.scale * shape
    covariance = (
        np.outer(shape, shape) * (START.scale_variance + START.wander_variance * wander)
        + np.outer(free_error, free_error) * free
    )
    pia = 2 * GATE_KM * (np.tri(GATES) - np.eye(GATES) / 2)
    gate = np.arange(GATES) < GATES - 1  # the last column measures the PIA alone
    steps = np.minimum.outer(*[np.cumsum(step_variance)] * 2)
    others = (
        (START.offset_variance + steps) * np.outer(gate, gate)
        + np.outer(mie_db, mie_db)
        + np.outer(mie_error_db, mie_error_db) * mie
    )
    measured = np.isfinite(variance)
    total = (pia @ covariance @ pia.T + others + np.diag(variance))[measured][:, measured]
    innovation = (dwr_db - START.offset_db * gate - pia @ mean)[measured]
    gain = np.linalg.solve(total, (pia @ covariance)[measured]).T
    mean, covariance = mean + gain @ innovation, covariance - gain @ (pia @ covariance)[measured]
    log_likelihood = (
        stats.multivariate_normal(cov=total).logpdf(innovation)
        + measured.sum() * np.log(2 * np.pi) / 2
    )
    return log_likelihood, [
        mean,
        np.diag(covariance),
        pia @ mean,
        np.diag(pia @ covariance @ pia.T),
    ]


@pytest.mark.parametrize("missing", [[], [0, 7, 8, 9, GATES - 1]])
def test_the_smoother_gives_what_a_dense_solve_gives(missing):
    model = np.random.default_rng(0).uniform(0.1, 2, (kalman.MODEL_ROWS, GATES))
    model[kalman.VARIANCE, missing] = np.inf
    trace, fit = np.empty((GATES, kalman.TRACE_ROWS, kalman.STATES)), np.empty((4, GATES))
    log_likelihood, *_ = kalman.run_filter(model, START, DECAY, GATE_KM, trace, fit)
    kalman.run_smoother(model, DECAY, GATE_KM, trace, fit)
    expected_likelihood, expected = dense(model)
    assert log_likelihood == pytest.approx(expected_likelihood)
    np.testing.assert_allclose(fit, expected, rtol=1e-8, atol=1e-10)


def test_drawn_priors_stand_for_all_of_them():
    candidates, drawn = np.ones((300, COLUMNS)), np.empty((40, COLUMNS))
    log_likelihood = -np.square(np.arange(300) - 150) / 800
    candidates[:, 1] = np.exp(
        log_likelihood
    )  # each one's likelihood, to be found again in the draws
    count = _sample(candidates, log_likelihood, 1.0, 20, drawn, 0)
    assert count == 20
    assert drawn[:count, WEIGHT] @ drawn[:count, 1] == pytest.approx(candidates[:, 1].sum())
