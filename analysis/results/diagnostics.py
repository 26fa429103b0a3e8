"""Posterior predictive checks (Gelman, Meng and Stern, 1996) of one country's fit."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
import pandas as pd

from epistrata.base.arrays import Array
from epistrata.base.documents import Section
from epistrata.generator.derive.specification import ModelSpec

from ..problem.distributions import DISTRIBUTIONS
from ..problem.loading import Problem
from ..problem.parameters import Parameters
from ..problem.posterior import Posterior
from ..summaries import PriorDensity, quantiles, summarise, thin
from .files import FORMAT
from .fit_checks import FitChecks, StreamCheck, stream_of

_DRAWS, _REPLICATES, _SHORTEST_SERIES = 200, 5, 20
# A parameter is at a bound when half its draws lie within this share of its range from it.
_EDGE = 0.05
# A prior is stored on a grid that is this much coarser, which is still fine enough to draw.
_COARSER = 33
_FEWEST_IN_A_HALF_YEAR = 500
_HALVES = ("January to June", "July to December")
_TITLES = {
    "seroprevalence": "Serosurveys",
    "deaths_in_all": "Deaths reported, by half-year",
    "excess_deaths_in_all": "Excess deaths, in totals that were modelled",
}


class StreamFit(Section):
    """A stream's measurements beside what the posterior predicts for them."""

    name: str
    dates: list[date]
    measured: Array
    predicted: Array
    """[quantile, measurement], with the noise."""
    residuals: Array
    """The median of each measurement's whitened residual."""
    is_share: bool
    days: Array
    """That each count adds up, until its date. It is 0 for what is no such count."""


class Diagnostics(Section):
    """What `diagnostics.json` holds: all that the report shows of the likelihood and the priors."""

    format: int = FORMAT
    streams: dict[str, StreamFit]
    priors: dict[str, PriorDensity]
    """Apart from those of the walk's steps."""


def check_fit(
    spec: ModelSpec,
    problem: Problem,
    posterior: Posterior,
    named: Mapping[str, np.ndarray],
    factor: np.ndarray,
) -> tuple[FitChecks, Diagnostics]:
    """`named` has each parameter's [chain, draw], and `factor` is the walk's daily median."""
    likelihood, parameters = posterior.likelihood, problem.parameters
    draws = np.stack([named[id_] for id_ in parameters.ids], axis=-1)
    predicted = posterior.predict(np.concatenate(thin(draws, _DRAWS)))
    predicted = predicted[:, np.isfinite(predicted).all(axis=0)]
    rng = np.random.default_rng(0)
    replicates = quantiles(likelihood.replicate(np.tile(predicted, _REPLICATES), rng).T)
    residuals = likelihood.residuals(predicted)

    rows_of = defaultdict(list)
    for row, measurement in sorted(enumerate(problem.measurements), key=lambda m: m[1].time):
        if not measurement.is_prior:
            rows_of[stream_of(measurement.observable)].append(row)
    fits, checks = {}, {}
    for stream, rows in sorted(rows_of.items(), key=lambda item: min(item[1])):
        own = [problem.measurements[row] for row in rows]
        fits[stream] = fit = StreamFit(
            name=_TITLES.get(stream) or problem.observables[stream],
            dates=[spec.date(measurement.time) for measurement in own],
            measured=np.array([measurement.value for measurement in own]),
            predicted=replicates[:, rows],
            residuals=np.median(residuals[rows], axis=1),
            is_share=DISTRIBUTIONS[own[0].distribution].support == (0, 1),
            days=np.array([measurement.days for measurement in own]),
        )
        inside = (fit.predicted[0] <= fit.measured) & (fit.measured <= fit.predicted[-1])
        checks[stream] = StreamCheck(
            name=fit.name,
            measurements=len(rows),
            root_mean_square=np.median(np.sqrt((residuals[rows] ** 2).mean(axis=0))),
            autocorrelation=_autocorrelation(residuals[rows]),
            inside_95=inside.mean(),
        )
    deaths = np.median(predicted[rows_of["deaths"]], axis=1)
    summary = FitChecks(
        half_years=half_years(fits["deaths"], deaths) if "deaths" in fits else {},
        streams=checks,
        at_bound=dict(_at_bounds(parameters, named)),
        walk_range=(factor.min(), factor.max()),
        school_multiplier=_prior_and_posterior(parameters, draws, "school_multiplier"),
    )
    priors = {
        id_: PriorDensity(scale, grid[::_COARSER], density[::_COARSER])
        for id_, (scale, grid, density) in parameters.priors().items()
        if not id_.startswith("walk_step_")
    }
    return summary, Diagnostics(streams=fits, priors=priors)


def half_years(deaths: StreamFit, modelled: np.ndarray) -> dict[str, float]:
    """Errors that last can excuse a wrong level, so `modelled` is the curve before any noise."""
    # The paper's targets are daily means, each of which stands for the days up to the next.
    steps = np.diff([day.toordinal() for day in deaths.dates])
    days = 1 if deaths.days.any() or not len(steps) else np.median(steps)
    halves = [f"{_HALVES[day.month > 6]} {day.year}" for day in deaths.dates]
    table = days * pd.DataFrame({"reported": deaths.measured, "modelled": modelled})
    sums = table.groupby(np.array(halves), sort=False).sum()
    sums = sums[sums["reported"] >= _FEWEST_IN_A_HALF_YEAR]
    return dict((sums["modelled"] / sums["reported"]).items())


def _autocorrelation(residuals: np.ndarray) -> float | None:
    if len(residuals) < _SHORTEST_SERIES:
        return None
    centred = residuals - residuals.mean(axis=0)
    lagged = (centred[1:] * centred[:-1]).sum(axis=0)
    return float(np.median(lagged / np.maximum((centred**2).sum(axis=0), 1e-300)))


def _at_bounds(
    parameters: Parameters, draws: Mapping[str, np.ndarray]
) -> Iterator[tuple[str, float]]:
    medians = [np.median(prior.scaled(draws[id_])) for id_, prior in parameters.priors().items()]
    places = (np.array(medians) - parameters.lower) / parameters.widths
    # A prior may itself crowd against a bound.
    expected = parameters.prior_draws(np.full((1, len(places)), 0.5))[0]
    expected = (expected - parameters.lower) / parameters.widths
    for bounds, distance, usual in (
        (parameters.lower, places, expected),
        (parameters.upper, 1 - places, 1 - expected),
    ):
        for n in np.flatnonzero(distance < np.minimum(_EDGE, usual / 4)):
            yield parameters.ids[n], float(parameters.unscaled(bounds)[n])


def _prior_and_posterior(
    parameters: Parameters, draws: np.ndarray, id_: str
) -> dict[str, dict[str, float]] | None:
    if id_ not in parameters.ids:
        return None
    shares = np.outer(np.arange(0.5, 1000) / 1000, np.ones(len(parameters.ids)))
    both = {"prior": parameters.unscaled(parameters.prior_draws(shares)), "posterior": draws}
    return {
        name: summarise(own) | {"sd_of_log": float(np.log(own).std())}
        for name, values in both.items()
        for own in [values[..., parameters.ids.index(id_)]]
    }
