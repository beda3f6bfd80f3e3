import numpy as np
import pytest
from scipy import stats

from dualwave.processor.attenuation.guided import kalman
from dualwave.processor.attenuation.guided.priors import COLUMNS, WEIGHT, _sample

GATES, GATE_KM, DECAY = 23, 0.15, (0.9, 0.8, 0.6)
START = 3.0, 25.0, 0.7, 4.0, 0.09


def dense(model):
    """The same model as one Gaussian: the likelihood, and the rows of the fit."""
    ratio, variance, guide, spread, size, doubt = model
    wander, free, mie = (each ** np.abs(np.subtract.outer(*[range(GATES)] * 2)) for each in DECAY)
    mean = START[2] * guide
    cover = (
        np.outer(guide, guide) * (START[3] + START[4] * wander) + np.outer(spread, spread) * free
    )
    path = 2 * GATE_KM * (np.tri(GATES) - np.eye(GATES) / 2)
    gate = np.arange(GATES) < GATES - 1  # the last column measures the path alone
    others = START[1] * np.outer(gate, gate) + np.outer(size, size) + np.outer(doubt, doubt) * mie
    seen = np.isfinite(variance)
    total = (path @ cover @ path.T + others + np.diag(variance))[seen][:, seen]
    news = (ratio - START[0] * gate - path @ mean)[seen]
    gain = np.linalg.solve(total, (path @ cover)[seen]).T
    mean, cover = mean + gain @ news, cover - gain @ (path @ cover)[seen]
    odds = stats.multivariate_normal(cov=total).logpdf(news) + seen.sum() * np.log(2 * np.pi) / 2
    return odds, [mean, np.diag(cover), path @ mean, np.diag(path @ cover @ path.T)]


@pytest.mark.parametrize("missing", [[], [0, 7, 8, 9, GATES - 1]])
def test_the_smoother_gives_what_a_dense_solve_gives(missing):
    model = np.random.default_rng(0).uniform(0.1, 2, (kalman.MODEL_ROWS, GATES))
    model[kalman.VARIANCE, missing] = np.inf
    trace, fit = np.empty((GATES, kalman.TRACE_ROWS, kalman.STATES)), np.empty((4, GATES))
    odds, *_ = kalman.run_filter(model, START, DECAY, GATE_KM, trace, fit)
    kalman.run_smoother(model, DECAY, GATE_KM, trace, fit)
    expected_odds, expected = dense(model)
    assert odds == pytest.approx(expected_odds)
    np.testing.assert_allclose(fit, expected, rtol=1e-8, atol=1e-10)


def test_drawn_priors_stand_for_all_of_them():
    every, drawn = np.ones((300, COLUMNS)), np.empty((40, COLUMNS))
    odds = -np.square(np.arange(300) - 150) / 800
    every[:, 1] = np.exp(odds)  # each one's likelihood, to be found again in the draws
    count = _sample(every, odds, 1.0, 20, drawn, 0)
    assert count == 20
    assert drawn[:count, WEIGHT] @ drawn[:count, 1] == pytest.approx(every[:, 1].sum())
