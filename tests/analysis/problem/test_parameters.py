"""Priors and scales, as PEtab defines them."""

import numpy as np
import pandas as pd
import pytest
from petab.v2 import Parameter
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from epistrata.analysis.problem.parameters import Parameters
from epistrata.generator.formats.petab_2 import table_of

SCALES = {"lin": lambda x: x, "log": np.log, "log10": np.log10}
FAMILIES = {
    "uniform": stats.uniform(0.25, 1),
    "normal": stats.norm(0.5, 0.7),
    "laplace": stats.laplace(0.5, 0.7),
}
KINDS = ["", "uniform", "normal", "laplace", "logNormal", "logLaplace"]
KINDS += [f"parameterScale{family.title()}" for family in FAMILIES]


def parameters(scale, kind, numbers):
    row = {"parameterScale": scale, "lowerBound": 0.2, "upperBound": 5, "estimate": 1}
    row |= {"objectivePriorType": kind or np.nan, "objectivePriorParameters": numbers}
    return Parameters.of(
        table_of("parameter", pd.DataFrame([row | {"parameterId": "k"}]), 1).elements
    )


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("kind", KINDS)
def test_points_are_distributed_as_the_prior_says(scale, kind):
    family = next((name for name in FAMILIES if kind.lower().endswith(name)), None)
    numbers = {None: np.nan, "uniform": "0.25;1.25"}.get(family, "0.5;0.7")
    space, points = parameters(scale, kind, numbers), np.linspace(-18, 18, 20_001)[:, None]
    logs, gradients = space.log_prior(points).log, space.log_prior(points).gradient
    ours = cumulative_trapezoid(np.exp(logs), points[:, 0], initial=0)

    stated_on = SCALES["log" if kind.startswith("log") else "lin" if kind in FAMILIES else scale]
    cdf = FAMILIES[family].cdf if family else lambda x: x
    low, high, right = (cdf(stated_on(x)) for x in (0.2, 5, space.values(points)[:, 0]))
    np.testing.assert_allclose(ours / ours[-1], (right - low) / (high - low), atol=1e-5)
    np.testing.assert_allclose(
        cumulative_trapezoid(gradients[:, 0], points[:, 0]), logs[1:] - logs[0], atol=5e-3
    )
    np.testing.assert_allclose(
        space.points(space.values(points[5000:-5000])), points[5000:-5000], atol=1e-8
    )


OF_VERSION_2 = {
    "uniform": ([2, 8], stats.uniform(2, 6)),
    "normal": ([4, 2], stats.norm(4, 2)),
    "log-normal": ([1, 0.5], stats.lognorm(0.5, scale=np.e)),
    "cauchy": ([3, 5], stats.cauchy(3, 5)),
    "chisquare": ([4], stats.chi2(4)),
    "exponential": ([3], stats.expon(scale=3)),
    "gamma": ([3, 5], stats.gamma(3, scale=5)),
    "laplace": ([3, 5], stats.laplace(3, 5)),
    "log-laplace": ([1, 0.5], stats.loglaplace(2, scale=np.e)),
    "log-uniform": ([3, 6], stats.loguniform(3, 6)),
    "rayleigh": ([3], stats.rayleigh(scale=3)),
}


@pytest.mark.parametrize("bounds", [(1, 7), (-np.inf, np.inf)])
@pytest.mark.parametrize("kind", OF_VERSION_2)
def test_each_prior_of_version_2_has_its_density_and_its_gradient(kind, bounds):
    (numbers, right), (lower, upper) = OF_VERSION_2[kind], bounds
    row = Parameter(id="k", lb=lower, ub=upper, prior_distribution=kind, prior_parameters=numbers)
    space, values = Parameters.of([row]), np.linspace(3.1, 5.9, 9)[:, None]
    expected = right.logpdf(values) - np.log(right.cdf(upper) - right.cdf(lower))
    np.testing.assert_allclose(space.log_densities(values), expected, atol=1e-3)
    points = space.points(values)
    slopes = (space.log_prior(points + 1e-7).log - space.log_prior(points - 1e-7).log) / 2e-7
    np.testing.assert_allclose(space.log_prior(points).gradient[:, 0], slopes, rtol=1e-4, atol=1e-5)
