import numpy as np
import pytest
from scipy import stats

from epistrata.analysis.problem.distributions import DISTRIBUTIONS, negative_binomial

CASES = {
    "normal": (0.3, 0.6, 0.2, stats.norm.logpdf(0.3, 0.6, 0.2)),
    "truncated-normal": (0.3, 0.1, 0.2, stats.truncnorm.logpdf(0.3, -0.5, 4.5, 0.1, 0.2)),
    "negative-binomial": (11.0, 4.0, 3.0, stats.nbinom.logpmf(11, 3, 3 / 7)),
    "binomial": (0.25, 0.3, 40.0, stats.binom.logpmf(10, 40, 0.3)),
}


@pytest.mark.parametrize("name", CASES)
def test_density_and_slopes(name):
    measured, mean, spread, right = np.array(CASES[name])[:, None]

    def log_density(mean, spread):
        return DISTRIBUTIONS[name](measured, mean, spread).log_density

    score, h = DISTRIBUTIONS[name](measured, mean, spread), 1e-6
    assert score.log_density == pytest.approx(right)
    by_mean = (log_density(mean + h, spread) - log_density(mean - h, spread)) / (2 * h)
    assert score.by_mean == pytest.approx(by_mean, rel=1e-5)
    if name != "binomial":
        by_spread = (log_density(mean, spread + h) - log_density(mean, spread - h)) / (2 * h)
        assert score.by_spread == pytest.approx(by_spread, rel=1e-5)


def test_deaths_stay_finite_where_the_model_has_none():
    score = negative_binomial(np.array([0, 0.4, 50]), np.array([0, -1e-12, 1e-300]), np.array(20.0))
    assert np.isfinite(score).all()
