"""Sampling in rounds until the chains converge or the budget is spent.

The length of a round depends on the draws so far and never on the clock, so a seed repeats any
run that does not run out of time.
"""

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from epistrata.generator.errors import EpistrataError

from ..workers import Workers
from .chains import Draws, run_chains, thin
from .convergence import Convergence
from .density import Density
from .geometry.fitting import first_coordinates, fitted_coordinates
from .geometry.maps import Map
from .geometry.ridge import Ridge
from .samplers.protocol import Chain, Sampler
from .search import Optimum

_TUNE, _FIRST_WARM_UP, _SECOND_WARM_UP = 25, 25, 40
_FIRST_ROUND = 150
_DRAWS_CHECKED_FOR_ACCURACY = 32


@dataclass(frozen=True)
class Budget:
    minutes: float
    draws: int | None = None
    """For each chain."""


def sample_until_converged(
    density: Density,
    sampler: Sampler,
    origins: Sequence[Optimum],
    assess: Callable[[Draws], Convergence],
    budget: Budget,
    workers: Workers,
    rng: np.random.Generator,
) -> Draws:
    """One chain starts near each of `origins`."""
    deadline = time.monotonic() + 60 * budget.minutes

    def run(label: str, chains: list[Chain]) -> Draws:
        return run_chains(density, sampler, chains, workers, label, deadline - time.monotonic())

    def go_on(label: str, last: Draws, history: Draws, count: int) -> Draws:
        frame = fitted_coordinates(history.points, history.gradients, frames[0], ridge)
        return run(
            label,
            [Chain(end, frame, 1, count, seed(), last.step_size) for end in last.points[:, -1]],
        )

    def seed() -> int:
        return int(rng.integers(2**31))

    best = origins[0]
    # Tracing takes some fifty sensitivities, which an engine without lanes is too slow for.
    ridge = workers.call(partial(Ridge.traced, density, best)) if density.lanes > 1 else None
    frames = [first_coordinates(origin, ridge if origin is best else None) for origin in origins]
    starts = [_start_near(density, o, f, rng) for o, f in zip(origins, frames, strict=True)]
    latest = history = run(
        "Warming up",
        [Chain(s, f, _TUNE, _FIRST_WARM_UP, seed()) for s, f in zip(starts, frames, strict=True)],
    )
    if time.monotonic() < deadline:
        latest = go_on("Learning the shape", latest, history, _SECOND_WARM_UP)
        history = history.followed_by(latest)
    label = "Sampling"
    kept: Draws | None = None
    most = budget.draws or sys.maxsize
    count = _FIRST_ROUND
    while time.monotonic() < deadline:
        latest = go_on(label, latest, history, min(count, most - len(kept or ())))
        history = history.followed_by(latest)
        checked = thin(latest.points, _DRAWS_CHECKED_FOR_ACCURACY)
        if (finer := density.accurate_for(np.concatenate(checked))) is not density:
            workers.say("These draws need a smaller step, so sampling starts again with one.")
            density, kept, count = finer, None, _FIRST_ROUND
            continue
        kept = kept.followed_by(latest) if kept else latest
        convergence = assess(kept)
        if convergence.status == "converged" or len(kept) >= most:
            break
        label = f"Sampling on (R-hat {convergence.worst_r_hat:.3f})"
        count = round(len(kept) * np.clip(convergence.shortfall - 1, 0.2, 0.6))
    return kept or latest


def _start_near(
    density: Density, optimum: Optimum, frame: Map, rng: np.random.Generator
) -> np.ndarray:
    """A draw from the normal approximation, pulled in until the model finds it plausible."""
    offset = rng.normal(size=len(optimum.point))
    candidates = frame.forward(np.outer([1, 1 / 2, 1 / 4, 0], offset)).point
    logs = density.log_density(candidates)
    plausible = logs > optimum.log_density - 2 * len(offset)
    if not np.isfinite(logs[-1]) and not plausible.any():
        raise EpistrataError(
            "The best fit breaks a limit in the settings, so no chain can start there. "
            "Raise likelihood.max_infected_at_first_deaths, or check the early deaths."
        )
    return candidates[plausible.argmax() if plausible.any() else -1]
