"""A cut (Plummer, 2015): some parameters keep their priors, and the rest are fitted given them.

That is the posterior divided by those parameters' marginal likelihood. Laplace's approximation
of it (Tierney and Kadane, 1986) comes from fitting the rest with each of them held at a few values.
The warm-up then corrects what is left, from the gradients at its draws.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epistrata.base.errors import EpistrataError

from ..density import Density
from ..inference.optimum import Optimum, maximise, moved_to
from ..inference.sampling import Sampling
from ..inference.search import climb
from ..problem.loading import Problem
from ..problem.posterior import Posterior
from ..problem.tilt import Tilt
from ..workers import Shared, Workers, tick
from .target import Target

_QUANTILES = np.array([0.08, 0.5, 0.92])
# Further out a wide prior may reach epidemics that infect more people than there are.
_FURTHEST_FACTOR = 2


class _Profile(NamedTuple):
    """At the priors' medians, then with each parameter lowered, and then with each raised."""

    stations: np.ndarray
    """[station, parameter], as scaled values."""
    slopes: np.ndarray
    """[station, cut parameter], of the log marginal likelihood."""


def with_cut(target: Target, workers: Workers) -> Posterior:
    """The target's posterior, with its problem's cut if it has one."""
    posterior, problem = target.posterior, target.problem
    if not (cut := problem.exact.cut):
        return posterior
    parameters = posterior.parameters
    informs = np.array([row.observable in cut.informed_by for row in problem.measurements])
    ignored = problem.likelihood.only(~informs)
    columns = np.array([parameters.ids.index(id_) for id_ in cut.parameters])
    stations, slopes = _profile(replace(posterior, likelihood=ignored), columns, workers)

    # Where the data resists lower fatality, it is because there are too few people to infect.
    # Cancelling that would send the chains into epidemics that infect everyone.
    is_cut = np.isin(cut.parameters, cut.held)
    on_the_way_down = slopes[0] + slopes[1:].diagonal()
    is_cut |= on_the_way_down[~is_cut].sum() < 0
    if not is_cut.any():
        return posterior
    rows = np.array([True, *is_cut, *is_cut])
    tilt = Tilt.cancelling(columns[is_cut], stations[rows], slopes[rows][:, is_cut])
    return replace(posterior, parameters=replace(parameters, tilt=tilt), cancelled=ignored)


def _profile(posterior: Posterior, columns: np.ndarray, workers: Workers) -> _Profile:
    parameters, density = posterior.parameters, Shared[Density](posterior)
    moving = np.delete(np.arange(len(parameters.ids)), columns)
    shares = np.outer(_QUANTILES, np.ones(len(parameters.ids)))
    values = parameters.unscaled(parameters.prior_draws(shares))
    nearest = np.clip(values, values[1] / _FURTHEST_FACTOR, values[1] * _FURTHEST_FACTOR)
    points = parameters.points(np.where(values[1] > 0, nearest, values))
    low, middle, high = points[:, columns]
    start = parameters.points(parameters.nominal)
    start[columns] = middle
    if not (centre := workers.call(density.task(climb, start, moving))):
        raise EpistrataError(
            f"The model fails with {', '.join(parameters.ids[n] for n in columns)} at the medians "
            "of their priors. Check those priors, and simulate it once at the nominal values."
        )
    tasks = [
        density.task(_station, centre, moving, column, point)
        for side in (low, high)
        for column, point in zip(columns, side, strict=True)
    ]
    optima = [centre, *workers.run("Profiling", tasks, len(tasks))]
    slopes = np.array([_profile_gradient(posterior, own, moving)[columns] for own in optima])
    # The room that the other parameters have changes too. Only its trend is clear of noise.
    curvatures = np.array([own.quadratic.curvature[moving][:, moving] for own in optima[1:]])
    log_volumes = -np.linalg.slogdet(curvatures)[1].reshape(2, -1) / 2
    scaled = parameters.scaled(points)[:, columns]
    slopes += (log_volumes[1] - log_volumes[0]) / (scaled[2] - scaled[0])
    stations = np.tile(parameters.scaled(start), (len(optima), 1))
    stations[1 + np.arange(2 * len(columns)), np.tile(columns, 2)] = scaled[[0, 2]].ravel()
    return _Profile(stations, slopes)


def with_held_at_medians(fit: Sampling, problem: Problem, workers: Workers) -> np.ndarray:
    """The best point at the values that the parameter table holds, so that the two fit together."""
    cut, parameters = problem.exact.cut, problem.parameters
    if not (cut and cut.held):
        return fit.best
    medians = parameters.points(parameters.nominal)
    held = {n: medians[n] for n in map(parameters.ids.index, cut.held)}
    return workers.call(Shared(fit.density).task(_best_with, fit.best, held))


def _best_with(density: Density, start: np.ndarray, held: dict[int, float]) -> np.ndarray:
    moving = np.delete(np.arange(len(start)), [*held])
    here = Optimum(start, density.gauss_newton(start))
    for column, point in held.items():
        here = _station(density, here, moving, column, point)
    return here.point


def _station(
    density: Density, centre: Optimum, moving: np.ndarray, column: int, point: float
) -> Optimum:
    tick()
    start = moved_to(density, centre, column, point, moving)
    return maximise(density, start, moving, iterations=12, enough=0.05) or centre


def _profile_gradient(posterior: Posterior, optimum: Optimum, moving: np.ndarray) -> np.ndarray:
    """The likelihood's, by the scaled values. A Newton step makes up for a search's last bit."""
    gradient, curvature = optimum.quadratic.gradient, optimum.quadratic.curvature
    step = np.linalg.solve(curvature[moving][:, moving], gradient[moving])
    parameters, point = posterior.parameters, optimum.point
    by_point = gradient - curvature[:, moving] @ step - parameters.log_prior(point).gradient
    return by_point / parameters.scaled_slopes(point)
