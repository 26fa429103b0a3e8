"""The hierarchy over countries, against normal distributions whose answers are known."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import norm
from support import ROOT, call, edit, settings_from, with_telling_terms

from epistrata.analysis.closures.run import run_study
from epistrata.analysis.options import Options
from epistrata.analysis.pooling.hierarchy import (
    LogNormal,
    OwnEstimate,
    Pooled,
    are_reliable,
    smoothed_weights,
)
from epistrata.analysis.workers import Workers
from epistrata.generator import load_country, load_settings

PRIOR = LogNormal(np.log(0.8), 0.7)
SHARES = np.arange(0.5, 4000) / 4000


def estimate(measured, error):
    """The exact posterior after one normal measurement."""
    variance = 1 / (error**-2 + PRIOR.sd**-2)
    mean = variance * (measured / error**2 + PRIOR.mean / PRIOR.sd**2)
    return OwnEstimate(norm.ppf(SHARES, mean, variance**0.5), PRIOR)


@pytest.mark.parametrize("error", [0.2, 0.6, 1.5])
def test_dividing_by_the_prior_gives_the_likelihood_back(error):
    logs, means, variance = estimate(0.5, error).likelihood()
    grid = 0.5 + min(error, 0.7) * np.linspace(-2, 2, 9)
    ours = logsumexp(logs + norm.logpdf(grid[:, None], means, variance**0.5), axis=1)
    right = norm.logpdf(grid, 0.5, error)
    assert ours - ours[4] == pytest.approx(right - right[4], abs=0.05)


def test_a_chain_that_rested_at_its_highest_draw_still_gives_the_likelihood():
    draws = estimate(0.5, 0.6).draws
    logs, means, _ = OwnEstimate(draws.clip(max=np.quantile(draws, 0.985)), PRIOR).likelihood()
    posterior = softmax(logs + norm.logpdf(means, *PRIOR))
    assert posterior @ means == pytest.approx(draws.mean(), abs=0.01)


@pytest.mark.parametrize("multiplier", [0, 0.25, 0.5])
def test_many_countries_that_only_rule_out_large_values_invent_no_lower_limit(multiplier):
    """Data speaks of the multiplier itself, so its say is flat in the logarithm near 0."""
    grid = np.linspace(-4.5, 2.5, 1401)
    prior, ours, right = norm.logpdf(grid, *PRIOR), 0, 0

    def quantiles(log_likelihood, shares):
        weights = softmax(prior + log_likelihood)
        return np.interp(shares, weights.cumsum() - weights / 2, grid)

    for error in (0.4, 0.7, 1.2, 2.5):
        own = norm.logpdf(multiplier, np.exp(grid), error)
        logs, means, variance = OwnEstimate(quantiles(own, SHARES), PRIOR).likelihood()
        ours += 18 * logsumexp(logs + norm.logpdf(grid[:, None], means, variance**0.5), axis=1)
        right += 18 * own
    found, exact = (np.exp(quantiles(x, [0.025, 0.5, 0.975])) for x in (ours, right))
    assert found == pytest.approx(exact, abs=0.02)


@pytest.mark.slow
def test_pooling_gives_the_exact_posterior_and_leaves_a_country_out_of_its_own_prior():
    measured = np.append(np.random.default_rng(0).normal(0.6, 0.55, 19), 2.5)
    pooled = Pooled.of(list(map(str, range(20))), [estimate(m, 0.5) for m in measured], 1)
    mean, spread = np.meshgrid(np.linspace(-1, 2, 300), np.arange(0.5, 300) / 150)

    def exact(values):
        logs = norm.logpdf(values[:, None, None], mean, np.hypot(spread, 0.5)).sum(axis=0)
        weights = np.exp(logs + norm.logpdf(mean, *PRIOR) + norm.logpdf(spread, 0, 0.5))
        return [np.average(x, weights=weights) for x in (mean, spread, mean**2 + spread**2)]

    assert [pooled.typical.mean(), pooled.spread.mean()] == pytest.approx(
        exact(measured)[:2], abs=0.03
    )
    centre, _, square = exact(measured[1:])
    prior = pooled.from_others(0, np.zeros(1))[1]
    assert prior == pytest.approx((centre, (square - centre**2) ** 0.5), abs=0.03)


@pytest.mark.slow
def test_a_second_command_draws_the_same_hierarchy_and_so_can_keep_its_fits(tmp_path):
    """The first compiles the model, and the second finds it in the cache."""
    script = (
        "from test_pool import Pooled, estimate\n"
        "own = [estimate(n / 4, 0.5) for n in range(8)]\n"
        "print(Pooled.of('abcdefgh', own, 1).from_others(0, own[0].draws)[1])"
    )
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    environment["PYTHONPATH"] = str(ROOT / "tests")
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], cwd=Path(__file__).parent, env=environment
        )
        for _ in range(2)
    )
    assert first.startswith(b"LogNormal")
    assert first == second


def test_reweighting_moves_draws_to_another_prior_and_knows_when_it_cannot():
    draws = np.random.default_rng(0).normal(size=4000)
    weights, shape = smoothed_weights(norm.logpdf(draws, 0.5, 0.6) - norm.logpdf(draws))
    assert (weights @ draws, shape < 0.5) == (pytest.approx(0.5, abs=0.03), True)
    assert are_reliable(weights, shape)
    assert smoothed_weights(norm.logpdf(draws, 5, 0.6) - norm.logpdf(draws))[1] > 0.7


def test_weights_that_rest_on_a_few_draws_are_unreliable_though_their_k_is_small():
    # The draws stop short of most of the new prior.
    draws = np.linspace(0, 4, 1000)
    weights, shape = smoothed_weights(norm.logpdf(draws, -1, 0.5))
    assert shape < 0.7
    assert not are_reliable(weights, shape)


@pytest.mark.usefixtures("without_plots")
def test_runs_that_assume_the_effect_or_are_too_few_are_refused(results, tmp_path):
    status, printed = call("pool", tmp_path, "--out", tmp_path / "pool")
    assert (status, "infections by age" in printed, "is assumed" in printed) == (1, True, True)
    status, printed = call("pool", results / "petab", "--out", tmp_path / "pool")
    assert (status, "needs two converged runs" in printed) == (1, True)


@pytest.mark.slow
def test_the_command_pools_checks_and_gives_a_prior(folder, tmp_path):
    text = with_telling_terms(folder, tmp_path, school_multiplier=2, beta=0.03)
    for name, days in (("North", 0), ("<b>South", 0), ("Wrong", 21)):
        own = shutil.copytree(folder, tmp_path / name[-5:])
        edit(own / "country.toml", "Exemplia", name)
        settings = settings_from(f"schools.shift_days = {days}\n{text}", tmp_path)
        out = tmp_path / "runs" / own.name
        with Workers(1, quiet=True) as workers:
            given = load_country(own), settings, Options(starts=2), out, workers
            run_study(*given, check_with_amici=False)
    flags = "--out", tmp_path / "pool", "--known", 1, "--starts", 2, "--cores", 2
    status, printed = call("pool", tmp_path / "runs", *flags)
    assert status == 0, printed
    assert "Wrong: how much the virus spread at school was fitted, but" in printed
    estimates = json.loads((tmp_path / "pool/pool.json").read_text())["estimates"]
    assert list(estimates) == ["real", "simulated", "placebo"]
    real, simulated, placebo = (own["typical"] for own in estimates.values())
    assert placebo["q975"] < real["q50"]
    assert real["q025"] < 2 < real["q975"]
    assert simulated["q025"] < 1 < simulated["q975"]

    table = pd.read_csv(tmp_path / "pool/countries.csv").query("quantity == 'school_multiplier'")
    # The twin says the same, so pooling narrows each interval.
    widths = np.log(table["q975"] / table["q025"]).groupby(table["estimate"]).mean()
    assert widths["pooled"] < widths["alone"]
    prior = load_settings(file=tmp_path / "pool/prior.toml").parameters.school_multiplier
    assert prior.median == pytest.approx(estimates["real"]["new_place"]["q50"], rel=0.05)
    assert prior.source == "2 synthetic countries, pooled"
    assert "<b>South" not in (tmp_path / "pool/report.html").read_text()
