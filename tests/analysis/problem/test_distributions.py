import numpy as np
import pytest
from scipy import stats

from epistrata.analysis.problem.distributions import DISTRIBUTIONS
from epistrata.analysis.problem.likelihood import Likelihood, Measurement

# The measurement, the mean, the scale, and the same distribution in SciPy.
CASES = {
    "normal": (0.3, 0.6, 0.2, stats.norm(0.6, 0.2)),
    "laplace": (0.3, 0.6, 0.2, stats.laplace(0.6, 0.2)),
    "log-normal": (0.3, 0.6, 0.2, stats.lognorm(0.2, scale=0.6)),
    "log10-normal": (0.3, 0.6, 0.2, stats.lognorm(0.2 * np.log(10), scale=0.6)),
    "log-laplace": (0.3, 0.6, 0.2, stats.loglaplace(5, scale=0.6)),
    "log10-laplace": (0.3, 0.6, 0.2, stats.loglaplace(5 / np.log(10), scale=0.6)),
    "logit-normal": (0.3, 0.6, 0.5, stats.johnsonsb(-2 * np.log(1.5), 2)),
    "truncated-normal": (0.3, 0.1, 0.2, stats.truncnorm(-0.5, 4.5, 0.1, 0.2)),
    "negative-binomial": (11.0, 4.0, 3.0, stats.nbinom(3, 3 / 7)),
    "binomial": (0.25, 0.3, 40.0, stats.binom(40, 0.3)),
}


@pytest.mark.parametrize("name", [n for n in DISTRIBUTIONS if not n.startswith("persistent")])
def test_density_slopes_and_draws(name):
    (y, mean, scale), right = np.array(CASES[name][:3])[:, None], CASES[name][3]
    noise, h, unit = DISTRIBUTIONS[name], 1e-6, 40 if name == "binomial" else 1
    expected = right.logpmf(unit * y) if "binomial" in name else right.logpdf(y)
    assert noise.log_density(y, mean, scale) == pytest.approx(expected)

    by_mean, by_scale = noise.slopes(y, mean, scale)
    up, down = (noise.log_density(y, mean + change, scale) for change in (h, -h))
    assert by_mean == pytest.approx((up - down) / (2 * h), rel=1e-5)
    if name != "binomial":
        up, down = (noise.log_density(y, mean, scale + change) for change in (h, -h))
        assert by_scale == pytest.approx((up - down) / (2 * h), rel=1e-5)

    draws = unit * noise.draw(
        np.repeat(mean, 20_000), np.repeat(scale, 20_000), np.random.default_rng(0)
    )
    for edge in right.ppf([0.1, 0.5, 0.9]):
        assert (draws <= edge + 1e-9).mean() == pytest.approx(right.cdf(edge), abs=0.012)


def test_deaths_stay_finite_where_the_model_has_none():
    noise = DISTRIBUTIONS["negative-binomial"]
    given = np.array([0, 0.4, 50]), np.array([0, -1e-12, 1e-300]), np.array(20.0)
    assert np.isfinite([noise.log_density(*given), *noise.slopes(*given)]).all()


def test_wild_draws_of_a_prior_do_not_stop_the_replication():
    rows = [
        Measurement(kind, "c", 0, 1, kind, {"mean": 1}, {"scale": 1})
        for kind in ("negative-binomial", "normal")
    ]
    likelihood, sets = Likelihood(rows, (), ["mean", "scale"]), np.array([[1e30, 5], [1, -1.0]])
    draws = likelihood.replicate(
        likelihood.predict(np.empty((2, 1, 0)), sets), np.random.default_rng(0)
    )
    assert (draws[:, 0] > 1e17).all()
    assert np.isnan(draws[:, 1]).all()
