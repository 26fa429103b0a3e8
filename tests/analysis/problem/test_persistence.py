"""Noise that persists, against the dense normal distribution that it is a quick form of."""

import numpy as np
import pytest
from scipy import signal, stats

from epistrata.analysis.problem.distributions import DISTRIBUTIONS
from epistrata.analysis.problem.likelihood import (
    Autoregression,
    Lagged,
    Likelihood,
    Measurement,
)
from epistrata.analysis.problem.scales import LOGIT

DAYS = np.array([7.0, 14, 21, 42, 45, 52, 59, 66])
COUNTS = np.array([0.0, 3, 20, 160, 140, 400, 90, 11])
MEANS = np.array([0.4, 5, 14, 120, 170, 210, 100, 30])
# The independent error's sd, the sd of what is new each week, the weekly correlation, and the
# weeks of smoothing.
NOISE = np.array([[0.1, 0.3, 0.8, 0.6]])
KINDS = {
    "persistent": (COUNTS / 400, MEANS / 400),
    "persistent-counts": (COUNTS, MEANS),
    "persistent-shares": ((COUNTS + 1) / 500, MEANS / 500),
}


def likelihood_of(kind, values, degrees=4.0, observables=("y",), order=slice(None)):
    lasting = Autoregression({"sd": 1}, {"correlation": 1}, degrees, 7, {}, {"smoothing": 1})
    forms = {"mean": {Lagged("x"): 1}, "scale": {"scatter": 1}, "autoregression": lasting}
    rows = [
        Measurement(name, "c", day, value, kind, **forms)
        for name in observables
        for day, value in zip(DAYS, values, strict=True)
    ]
    return Likelihood(rows[order], (), ["scatter", "sd", "correlation", "smoothing"])


def terms(likelihood, means, noise=NOISE):
    return likelihood.pointwise(likelihood.predict(means[None, :, None], noise))[:, 0]


def covariance(white):
    rough = 0.09 / 0.36 * 0.8 ** (abs(DAYS[:, None] - DAYS) / 7) + np.diag(white + 0 * DAYS)
    smoother = np.eye(len(DAYS))
    for row, gap in enumerate(np.diff(DAYS) / 7, start=1):
        smoother[row] = (gap * smoother[row] + 0.6 * smoother[row - 1]) / (gap + 0.6)
    return smoother @ rough @ smoother.T


@pytest.mark.parametrize("kind", KINDS)
def test_with_light_tails_it_is_the_joint_normal_density(kind):
    y, means = KINDS[kind]
    counted = 0.01 + 1 / (means + 1) - 0.09 / 6 * np.where(np.isin(DAYS, [42, 45]), 3 / 7, 1)
    errors, white, slopes = {
        "persistent": lambda: (y - means, 0.01, 1),
        "persistent-counts": lambda: (np.log((y + 1) / (means + 1)), counted, y + 1),
        "persistent-shares": lambda: (LOGIT.of(y) - LOGIT.of(means), 0.01, y * (1 - y)),
    }[kind]()
    right = stats.multivariate_normal(cov=covariance(white)).logpdf(errors) - np.log(slopes).sum()
    assert terms(likelihood_of(kind, y, 1e7), means).sum() == pytest.approx(right, abs=1e-3)
    # Series are apart, whatever the order of the table's rows.
    two = likelihood_of(kind, y, 1e7, ("y", "z"), slice(None, None, -1))
    assert terms(two, means).sum() == pytest.approx(2 * right, abs=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_is_that_of_finite_differences(kind):
    y, means = KINDS[kind]
    likelihood, point = likelihood_of(kind, y), np.append(means, NOISE)
    predicted = likelihood.predict(means[None, :, None], NOISE)
    _, by_mean, by_noise = likelihood.with_gradients(predicted)
    right = [
        np.subtract(
            *(terms(likelihood, x[:-4], x[None, -4:]).sum() for x in (point + h, point - h))
        )
        / (2 * h.sum())
        for h in np.diag(1e-6 * point)
    ]
    assert np.append(by_mean, by_noise) == pytest.approx(right, rel=1e-4)


def test_the_curvature_in_the_means_is_the_precision():
    y = KINDS["persistent"][0]
    likelihood = likelihood_of("persistent", y, 1e7)
    slopes = np.random.default_rng(0).normal(size=(8, 1, 4))
    with_means, without = (
        likelihood.gauss_newton(y[:, None], s, NOISE[0])[2] for s in (slopes, 0 * slopes)
    )
    right = slopes[:, 0].T @ np.linalg.solve(covariance(0.01), slopes[:, 0])
    assert with_means - without == pytest.approx(right, rel=1e-4)


def test_a_backlog_pulls_less_than_a_modest_error_does():
    def pull(factor):
        y = MEANS * np.where(DAYS == 45, factor, 1)
        likelihood = likelihood_of("persistent-counts", y)
        predicted = likelihood.predict(MEANS[None, :, None], NOISE)
        return likelihood.with_gradients(predicted)[1][0, 4, 0]

    assert 0 < pull(1000) < pull(2) / 2


def test_weekly_totals_of_errors_that_persist_by_the_day_leave_white_residuals():
    rng, weeks, daily = np.random.default_rng(0), 8000, 0.9 ** (1 / 7)
    errors = signal.lfilter([0.1 / 7**0.5], [1, -daily], rng.normal(size=7 * weeks))
    counts = 1e6 * np.exp(errors).reshape(weeks, 7).mean(axis=1, keepdims=True)
    parameters = np.broadcast_arrays(counts, 1e6, 0, 0.1, 0.9, 0, 1e7, 1, 0)[1:]
    residuals = DISTRIBUTIONS["persistent-counts"].residuals(counts, *parameters)[:, 0]
    # Errors that are taken at an instant would leave 0.25.
    assert abs(np.corrcoef(residuals[1:], residuals[:-1])[0, 1]) < 0.04


def test_a_set_that_failed_spoils_no_other():
    likelihood = likelihood_of("persistent-counts", COUNTS)
    simulated = np.array([MEANS * np.nan, MEANS, MEANS * np.inf, MEANS])[..., None]
    with np.errstate(all="ignore"):
        logs = likelihood.pointwise(likelihood.predict(simulated, NOISE.repeat(4, 0))).sum(axis=0)
    assert np.isnan(logs[::2]).all()
    assert logs[1::2] == pytest.approx(terms(likelihood, MEANS).sum())


def test_a_forecast_is_the_conditional_distribution():
    y, means = KINDS["persistent"]
    likelihood = likelihood_of("persistent", np.where(DAYS > 52, np.nan, y), 1e7)
    predicted = np.tile(likelihood.predict(means[None, :, None], NOISE), 40_000)
    draws = likelihood.replicate(predicted, np.random.default_rng(0), keep_known=True)
    joint = covariance(0.01)
    gains = np.linalg.solve(joint[:6, :6], joint[:6, 6:]).T
    assert (draws[:6] == y[:6, None]).all()
    assert draws[6:].mean(axis=1) == pytest.approx(means[6:] + gains @ (y - means)[:6], abs=0.008)
    assert np.cov(draws[6:]) == pytest.approx(joint[6:, 6:] - gains @ joint[:6, 6:], rel=0.04)


def test_residuals_of_its_own_draws_are_white():
    rng, means = np.random.default_rng(0), 100 * MEANS + 5000
    model = likelihood_of("persistent-counts", COUNTS)
    predicted = model.predict(means[None, :, None], NOISE / [2, 3, 1, 1])
    residuals = [
        likelihood_of("persistent-counts", y).residuals(predicted)[:, 0]
        for y in model.replicate(np.tile(predicted, 1000), rng).T
    ]
    assert np.cov(np.transpose(residuals)) == pytest.approx(np.eye(8), abs=0.15)
