"""The default calibration: search, scouts, warm-up, and then sampling until the chains converge.

Nothing adapts while draws are kept: whatever changes the solver or the mixture discards the draws
so far. No decision depends on the clock, so a seed repeats any run that does not run out of time.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..convergence import Convergence
from ..density import MANY_DIMENSIONS, Density
from ..summaries import thin
from ..workers import Shared, Workers
from .draws import Draws
from .ensemble import Ensemble, finer_for
from .mixture import Mixture
from .optimum import Optimum, distinct, maximise
from .samplers.protocol import Sampler
from .search import find_modes, search
from .warmup import WarmUp

_DRAWS_A_ROUND, _FEWEST_ASSESSED = 25, 100
# Chains this long that are still far from converged warm up again. Each time it doubles.
_FIRST_PATIENCE = 300
# They do so sooner if they look like needing this many times as long.
_HOPELESS = 8
_DRAWS_LEARNT_FROM = 2400
_ACCEPTED_A_DRAW = 4


@dataclass(frozen=True)
class Method:
    """How each draw is made: some proposed jumps, and then one transition of a sampler."""

    warm_up: Sampler
    sampler: Sampler | None
    most_jumps: int
    fewest_jumps: int

    def jumps(self, acceptance: float) -> int:
        """Enough that a draw accepts a few."""
        wanted = _ACCEPTED_A_DRAW / max(acceptance, 1e-3)
        return round(np.clip(wanted, self.fewest_jumps, self.most_jumps))


@dataclass(frozen=True)
class Budget:
    """When to stop if the chains have not converged."""

    minutes: float
    """For the warm-up and the sampling."""
    draws: int | None = None
    """For each chain."""


@dataclass(frozen=True, eq=False)
class Sampling:
    """The draws from a density, and the best point that was found."""

    density: Density
    """With the solver that made the draws."""
    best: np.ndarray
    log_density: float
    draws: Draws
    """Their regions are modes, numbered from the heaviest."""
    accurate: bool = True
    """False if the solver proved too coarse for the draws when no time was left for others."""
    search_ends: list[float] = field(default_factory=list)
    """The log density at which each start's search ended."""
    starts_at_best: int = 0

    @property
    def mode_shares(self) -> list[float]:
        return (np.bincount(self.draws.regions.ravel()) / self.draws.regions.size).tolist()


def sample_posterior(
    density: Density,
    starts: np.ndarray,
    method: Method,
    chains: int,
    assess: Callable[[Draws], Convergence],
    budget: Budget,
    workers: Workers,
    rng: np.random.Generator,
    keep: Callable[[Draws], None] = lambda _: None,
) -> Sampling:
    """`keep` is given the draws so far after each round."""
    shared = Shared(density)
    ends = search(shared, starts, workers)
    if finer := finer_for(shared, ends[0].point[None], workers):
        workers.say("The best fit needs a finer solver, so the search goes on with one.")
        shared = finer
        ends = search(shared, np.array([end.point for end in ends]), workers, growing=False)
    found = find_modes(shared, ends, workers)

    deadline, most_draws = time.monotonic() + 60 * budget.minutes, budget.draws or sys.maxsize
    if method.sampler and starts.shape[1] > MANY_DIMENSIONS:
        # Hardly a jump would be accepted, so the chains cross between modes instead.
        method = replace(method, most_jumps=0, fewest_jumps=0)
    warm_up = workers.call(shared.task(WarmUp, found, int(rng.integers(2**31))))
    ensemble = Ensemble(shared, warm_up.mixture, warm_up.states, workers, rng, deadline)
    with workers.bar("Warming up", None) as ensemble.advance:
        warm_up.explore(ensemble, method.warm_up)
        # Chains that are too short to converge are a trial, and not worth a full warm-up.
        if most_draws > 2 * _DRAWS_A_ROUND:
            warm_up.refine(ensemble, method.warm_up, method.most_jumps)
    ensemble.states = ensemble.states[np.arange(chains) % len(ensemble.states)]
    with workers.bar("Sampling", None) as ensemble.advance:
        draws, accurate = _sample(ensemble, warm_up, method, assess, keep, most_draws)

    draws, peaks = _by_mode(ensemble, draws)
    best = distinct([*found.optima, *peaks])[0]
    logs, at_best = [end.log_density for end in ends], sum(map(best.is_near, ends))
    return Sampling(
        ensemble.density.value, best.point, best.log_density, draws, accurate, logs, at_best
    )


def _sample(
    ensemble: Ensemble,
    warm_up: WarmUp,
    method: Method,
    assess: Callable[[Draws], Convergence],
    keep: Callable[[Draws], None],
    most: int,
) -> tuple[Draws, bool]:
    """The draws, and whether the solver was fine enough."""
    workers, patience = ensemble.workers, _FIRST_PATIENCE
    kept: Draws | None = None
    due = _FEWEST_ASSESSED
    while True:
        count = min(_DRAWS_A_ROUND, most - (kept.per_chain if kept else 0))
        more = ensemble.run(method.sampler, count, method.jumps(warm_up.acceptance))[0]
        kept = Draws.joined([kept, more], 1) if kept else more
        keep(kept)
        spent = ensemble.late or kept.per_chain >= most
        if kept.per_chain < due and not spent:
            continue
        convergence = assess(kept)
        last = spent or convergence.status == "converged"
        if (last or due == _FEWEST_ASSESSED) and ensemble.refine_solver(kept):
            if ensemble.late:
                return kept, False
            workers.say("These draws need a finer solver, so sampling starts again with one.")
            kept, due = None, _FEWEST_ASSESSED
            continue
        if last:
            return kept, True
        # R-hat is noisy, so the next look comes well before the shortfall would be made up.
        due = round(kept.per_chain * np.clip(convergence.shortfall**0.5, 1.1, 1.4))
        # A second warm-up mainly improves the jumps.
        jumps_lag = convergence.shortfall > 2 and method.most_jumps
        is_slow = jumps_lag or convergence.too_divergent
        is_stuck = kept.per_chain * convergence.shortfall > _HOPELESS * patience
        # Without jumps, one visit to a tail makes the R-hat of short chains look hopeless.
        is_due = kept.per_chain >= patience
        if (is_stuck and (is_due or method.most_jumps)) or (is_slow and is_due):
            workers.say("The chains mix slowly, so they warm up again on what they have seen.")
            seen = np.concatenate(thin(kept.points, _DRAWS_LEARNT_FROM))
            warm_up.learn_from(ensemble.states_at(seen))
            warm_up.refine(ensemble, method.warm_up, method.most_jumps, again=True)
            if ensemble.late:
                return kept, True
            kept, due, patience = None, _FEWEST_ASSESSED, 2 * patience


def _by_mode(ensemble: Ensemble, draws: Draws) -> tuple[Draws, list[Optimum]]:
    """Components whose centres lead to the same optimum are one mode. Also: those optima."""
    mixture = ensemble.mixture
    if len(mixture.components) == 1:
        return draws, []
    tasks = [ensemble.density.task(_peak, mixture, n) for n in range(len(mixture.components))]
    ends = ensemble.workers.call_all(tasks)
    peaks = distinct([end for end in ends if end])
    modes = np.array(
        [next((n for n, p in enumerate(peaks) if e and p.is_near(e)), 0) for e in ends]
    )
    counts = np.bincount(modes[draws.regions].ravel(), minlength=len(peaks))
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    return replace(draws, regions=ranks[modes][draws.regions]), peaks


def _peak(density: Density, mixture: Mixture, index: int) -> Optimum | None:
    component = mixture.components[index]
    return maximise(
        density, density.evaluate(component.centre[None], component.gains[None]).points[0]
    )
