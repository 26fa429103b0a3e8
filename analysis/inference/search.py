"""The search for every mode: local searches from many starts, and scouts from the best optima."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import logit, softmax

from epistrata.base.errors import EpistrataError

from ..density import MANY_DIMENSIONS, Density
from ..workers import Shared, Workers, tick
from .optimum import ALL, Optimum, distinct, maximise, moved_to

_STEPS_A_WINDOW = 3
_NEXT_STEPS = np.linspace(-0.9, 0.5, 8)
# The logits of about 5%, 18%, 50%, 82% and 95% of the way between a parameter's bounds.
_STATIONS = np.array([-3, -1.5, 0, 1.5, 3])
_MOST_SCOUTED, _MOST_MODES = 12, 4
# In log density. Beyond this a scout finds only a worse fit.
_DEEPEST_VALLEY = 80.0
# Laplace's estimate can be out by a factor of many, so the warm-up also gets unlikely modes.
_LEAST_SHARE = 1e-4
# In many dimensions, each further mode makes the warm-up much longer.
_LEAST_SHARE_IN_MANY = 5e-3
# There heavy tails give shallow optima, between which NUTS passes unaided. A mode of its own lies
# at least this many posterior standard deviations away in some dimension.
_ANOTHER_MODE = 3


@dataclass(frozen=True, eq=False)
class Scout:
    """The best point with one dimension held."""

    optimum: Optimum
    moving: np.ndarray


@dataclass(frozen=True, eq=False)
class Modes:
    """What the searches and the scouts found."""

    ends: list[Optimum]
    """Where each start ended, best first. Starts at which the model fails are left out."""
    optima: list[Optimum]
    """The distinct ones, with any that scouts found, best first."""
    scouts: dict[Optimum, list[Scout]]
    """For each optimum that could hold real mass."""


def latin_hypercube(
    count: int, centre: np.ndarray, held: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Points all over the bounds (McKay et al., 1979), with the `held` dimensions at `centre`."""
    shares = scipy.stats.qmc.LatinHypercube(len(centre), rng=rng).random(count)
    return np.where(held, centre, logit(shares))


def search(
    density: Shared[Density], starts: np.ndarray, workers: Workers, *, growing: bool = True
) -> list[Optimum]:
    """Where each start ends, best first.

    Every other start fits the early data first, and seldom gets lost. But those all settle the
    early waves alike, so the rest fit all the data at once, and find other modes.
    """
    tasks = [
        density.task(_search_from, start, growing and n % 2 == 0) for n, start in enumerate(starts)
    ]
    found = [end for end in workers.run("Searching", tasks, len(starts)) if end]
    if not found:
        raise EpistrataError(
            "No search ended where the model can be simulated and keeps its limits. Check the "
            "parameters' bounds, and simulate it once at their nominal values. If the settings "
            "give likelihood.max_infected_at_first_deaths, raise it or check the early deaths."
        )
    return sorted(found, key=lambda optimum: -optimum.log_density)


def find_modes(density: Shared[Density], ends: list[Optimum], workers: Workers) -> Modes:
    """Send scouts from each mode, both ways along each of its loosest shared parameters.

    Without scouts, chains never visit the places that the first gains fit badly, so later gains
    would never learn of them. A scout follows a profile likelihood (Raue et al., 2009).
    """
    optima, scouts = distinct(ends), dict[Optimum, list[Scout]]()
    shared = np.delete(np.arange(len(ends[0].point)), density.value.steps)
    worthwhile = len(ends[0].point) <= MANY_DIMENSIONS
    while worthwhile and (new := [mode for mode in _modes(optima) if mode not in scouts]):
        mode = new[0]
        loosest = shared[np.argsort(-mode.covariance.diagonal()[shared])[:_MOST_SCOUTED]]
        tasks = [density.task(_scout, mode, held, way) for held in loosest for way in (-1, 1)]
        trips = workers.run("Scouting", tasks, len(tasks))
        scouts[mode] = [scout for trail, _ in trips for scout in trail]
        for _, end in trips:
            # An optimum that stopped a little short of a known one is not worth more scouts.
            if end and not any(known.is_near(end) for known in optima):
                optima.append(end)
        optima.sort(key=lambda optimum: -optimum.log_density)
        if len(scouts) > 2 * _MOST_MODES:
            break
    return Modes(ends, optima, {mode: scouts.get(mode, []) for mode in _modes(optima)})


def _modes(optima: Sequence[Optimum]) -> list[Optimum]:
    shares = softmax([optimum.log_mass for optimum in optima])
    many, modes = len(optima[0].point) > MANY_DIMENSIONS, list[Optimum]()
    for index in np.argsort(-shares):
        gaps = (
            np.abs(optima[index].point - m.point) / m.covariance.diagonal() ** 0.5 for m in modes
        )
        is_shallow = many and any(gap.max() < _ANOTHER_MODE for gap in gaps)
        if shares[index] >= (_LEAST_SHARE_IN_MANY if many else _LEAST_SHARE) and not is_shallow:
            modes.append(optima[index])
    return modes[:_MOST_MODES]


def _search_from(density: Density, start: np.ndarray, growing: bool) -> Optimum | None:
    end = (climb if growing else maximise)(density, start)
    tick()
    return end if end and density.evaluate(end.point[None]).allowed[0] else None


def climb(density: Density, start: np.ndarray, moving: np.ndarray | slice = ALL) -> Optimum | None:
    """Fit ever more of the data, or all at once if that fails.

    Each new step of the walk starts at the best of a few values.
    """
    point, windows = start.copy(), [*density.windows(), density]
    for number, (step, window) in enumerate(zip(density.steps, windows, strict=False), start=1):
        trials = np.tile(point, (len(_NEXT_STEPS), 1))
        trials[:, step] += _NEXT_STEPS
        point = trials[window.evaluate(trials).log_density.argmax()]
        if number % _STEPS_A_WINDOW == 0 and (
            fit := maximise(window, point, moving, iterations=5, enough=1)
        ):
            point = fit.point
    return maximise(density, point, moving) or maximise(density, start, moving)


def _scout(
    density: Density, mode: Optimum, held: int, way: int
) -> tuple[list[Scout], Optimum | None]:
    """Follow the profile of one dimension. Also: the optimum that its end leads to."""
    moving = np.delete(np.arange(len(mode.point)), held)
    trail: list[Scout] = []
    here = mode
    for station in _STATIONS[::way]:
        if way * (station - here.point[held]) < 0.5:
            continue
        start = moved_to(density, here, held, station, moving)
        reached = maximise(density, start, moving, iterations=8, enough=0.5)
        if not reached or reached.log_density < mode.log_density - _DEEPEST_VALLEY:
            break
        trail.append(Scout(here := reached, moving))
    end = maximise(density, here.point, iterations=25) if trail else None
    tick()
    return trail, end if end and density.evaluate(end.point[None]).allowed[0] else None
