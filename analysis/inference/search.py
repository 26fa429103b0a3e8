"""The search for every mode: local searches from many starts, and along profiles from the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import logit, softmax

from epistrata.base.errors import EpistrataError

from ..density import Density
from ..workers import Shared, Workers, tick
from .optimum import ALL, Optimum, distinct, maximise, moved_to

_STEPS_A_WINDOW = 3
_NEXT_STEPS = np.linspace(-0.9, 0.5, 8)
# The logits of about 5%, 18%, 50%, 82% and 95% of the way between a parameter's bounds.
_PROFILE_POINTS = np.array([-3, -1.5, 0, 1.5, 3])
_MOST_PROFILES, _MOST_MODES = 12, 4
# In log density below a mode: where chains may start, and where a profile finds only worse fits.
_PLAUSIBLE, _DEEPEST_VALLEY = 8, 80


@dataclass(frozen=True)
class ModeSearch:
    """Which optima are worth a component of the mixture, and how hard to look for them."""

    follows_profiles: bool
    least_share: float
    """Of the mass, by Laplace's approximation, which can be out by a large factor."""
    least_distance: float
    """From any heavier mode, in standard deviations of some parameter. Chains reach nearer optima
    unaided."""


class FoundMode(NamedTuple):
    """An optimum that could hold real mass."""

    optimum: Optimum
    starts: list[np.ndarray]
    """For its chains: plausible points of its profiles, and then the optimum."""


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


def find_modes(
    density: Shared[Density], ends: list[Optimum], how: ModeSearch, workers: Workers
) -> tuple[list[FoundMode], list[Optimum]]:
    """The modes, and all distinct optima.

    Profiles (Raue et al., 2009) lead from a mode both ways along each of its loosest shared
    parameters. A free search from the end of one may find a mode that no start did.
    """
    optima, starts = distinct(ends), dict[Optimum, list[np.ndarray]]()
    shared = np.delete(np.arange(len(ends[0].point)), density.value.steps)
    while how.follows_profiles and len(starts) < 2 * _MOST_MODES:
        if not (mode := next((m for m in _heavy(optima, how) if m not in starts), None)):
            break
        loosest = shared[np.argsort(-mode.covariance.diagonal()[shared])[:_MOST_PROFILES]]
        tasks = [density.task(_profile, mode, held, way) for held in loosest for way in (-1, 1)]
        profiles = workers.run("Following profiles", tasks, len(tasks))
        starts[mode] = [points[-1] for points, _ in profiles if points]
        for _, end in profiles:
            # An optimum that stopped a little short of a known one is not a new one.
            if end and not any(known.is_near(end) for known in optima):
                optima.append(end)
    return [FoundMode(m, [*starts.get(m, []), m.point]) for m in _heavy(optima, how)], optima


def _heavy(optima: Sequence[Optimum], how: ModeSearch) -> list[Optimum]:
    shares, modes = softmax([optimum.log_mass for optimum in optima]), list[Optimum]()
    for n in np.argsort(-shares):
        gaps = (np.abs(optima[n].point - m.point) / m.covariance.diagonal() ** 0.5 for m in modes)
        if shares[n] >= how.least_share and all(gap.max() >= how.least_distance for gap in gaps):
            modes.append(optima[n])
    return modes[:_MOST_MODES]


def _search_from(density: Density, start: np.ndarray, growing: bool) -> Optimum | None:
    end = (climb if growing else maximise)(density, start)
    tick()
    return _if_allowed(density, end)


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


def _profile(
    density: Density, mode: Optimum, held: int, way: int
) -> tuple[list[np.ndarray], Optimum | None]:
    """The plausible points of one parameter's profile, and the optimum that its end leads to."""
    moving, trail = np.delete(np.arange(len(mode.point)), held), [mode]
    for value in _PROFILE_POINTS[::way]:
        if way * (value - trail[-1].point[held]) < 0.5:
            continue
        start = moved_to(density, trail[-1], held, value, moving)
        reached = maximise(density, start, moving, iterations=8, enough=0.5)
        if not reached or reached.log_density < mode.log_density - _DEEPEST_VALLEY:
            break
        trail.append(reached)
    end = maximise(density, trail[-1].point, iterations=25) if trail[1:] else None
    tick()
    plausible = [p.point for p in trail[1:] if p.log_density > mode.log_density - _PLAUSIBLE]
    return [point for point in plausible if _is_allowed(density, point)], _if_allowed(density, end)


def _if_allowed(density: Density, end: Optimum | None) -> Optimum | None:
    return end if end and _is_allowed(density, end.point) else None


def _is_allowed(density: Density, point: np.ndarray) -> bool:
    return bool(density.evaluate(point[None]).allowed[0])
