"""The default calibration: search for modes, warm up, and then sample until the chains converge.

Nothing adapts while draws are kept: whatever changes the solver or the mixture discards the draws
so far. No decision depends on the clock, so a seed repeats any run that does not run out of time.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..convergence import Convergence
from ..density import Density
from ..options import TRIAL_DRAWS
from ..workers import Shared, Workers
from .chains import FEWEST_DRAWS, Moves
from .draws import Draws
from .ensemble import Ensemble, finer_for
from .mixture import Component
from .optimum import Optimum, distinct, maximise
from .search import find_modes, search
from .strategy import Strategy
from .warmup import WarmUp, first_chains

# Rounds are short once the chains could have converged, so that they stop soon after they have.
_EARLY_ROUND, _EARLY_DRAWS, _SHORTEST_ROUND = 25, 60, 10
# Chains that look like needing this many times their draws are better off warming up again.
_HOPELESS = 2.5


@dataclass(frozen=True)
class Budget:
    """When to stop if the chains have not converged."""

    minutes: float
    """For the warm-up and the sampling."""
    draws: int
    """For each chain."""


@dataclass(frozen=True, eq=False)
class Sampling:
    """The draws from a density, and the best point that was found."""

    density: Density
    """With the solver that made the draws."""
    best: np.ndarray
    log_density: float
    draws: Draws
    """Their modes are numbered from the heaviest."""
    accurate: bool = True
    """False if the solver proved too coarse for the draws when no time was left for others."""
    search_ends: list[float] = field(default_factory=list)
    """The log density at which each start's search ended."""
    starts_at_best: int = 0

    @property
    def mode_shares(self) -> list[float]:
        return (np.bincount(self.draws.modes.ravel()) / self.draws.modes.size).tolist()


def sample_posterior(
    density: Density,
    starts: np.ndarray,
    strategy: Strategy,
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
    modes, optima = find_modes(shared, ends, strategy.mode_search, workers)

    deadline, seed = time.monotonic() + 60 * budget.minutes, int(rng.integers(2**31))
    task = shared.task(first_chains, modes, strategy, seed)
    mixture, states, guesses = workers.call(task)
    warm_up = WarmUp(
        ensemble := Ensemble(shared, mixture, states, workers, rng, deadline), strategy, guesses
    )
    with workers.bar("Warming up", None) as ensemble.show_progress:
        # Chains that are too short to converge are a trial, and not worth a full warm-up.
        warm_up.run(strategy.warm_up[: 2 if budget.draws <= TRIAL_DRAWS else None])
    ensemble.states = ensemble.states[np.arange(chains) % len(ensemble.states)]
    with workers.bar("Sampling", None) as ensemble.show_progress:
        draws, accurate = _sample(ensemble, warm_up, strategy, assess, keep, budget.draws)

    draws, peaks = _by_mode(ensemble, draws)
    best = distinct([*optima, *peaks])[0]
    logs, at_best = [end.log_density for end in ends], sum(map(best.is_near, ends))
    return Sampling(
        ensemble.density.value, best.point, best.log_density, draws, accurate, logs, at_best
    )


def _sample(
    ensemble: Ensemble,
    warm_up: WarmUp,
    strategy: Strategy,
    assess: Callable[[Draws], Convergence],
    keep: Callable[[Draws], None],
    most: int,
) -> tuple[Draws, bool]:
    """The draws, and whether the solver was fine enough."""
    moves = Moves(strategy.sampler, strategy.proposals, jumps_between_modes=True)
    say, patience, length = ensemble.workers.say, strategy.patience, _EARLY_ROUND
    while True:
        ensemble.advance(moves, length, most)
        keep(draws := ensemble.draws)
        is_spent = ensemble.late or draws.per_chain >= most
        if draws.per_chain < FEWEST_DRAWS or not (is_spent or ensemble.mean_draws >= _EARLY_DRAWS):
            length = _EARLY_ROUND
            continue
        length = max(_SHORTEST_ROUND, draws.per_chain // 16)
        convergence = assess(draws)
        if is_spent or convergence.status == "converged":
            if not ensemble.refine_solver(draws):
                return draws, True
            if ensemble.late:
                return draws, False
            say("These draws need a finer solver, so sampling starts again with one.")
            ensemble.take_draws()
        elif ensemble.mean_draws >= patience and (
            convergence.shortfall > _HOPELESS or convergence.too_divergent
        ):
            say("The chains mix slowly, so they warm up again on what they have seen.")
            warm_up.learn_from(ensemble.take_draws(), strategy.warm_up[-1])
            patience *= 2


def _by_mode(ensemble: Ensemble, draws: Draws) -> tuple[Draws, list[Optimum]]:
    """Components whose centres lead to the same optimum are one mode. Also: those optima."""
    if len(components := ensemble.mixture.components) == 1:
        return draws, []
    ends = ensemble.workers.call_all(ensemble.density.task(_peak, own) for own in components)
    peaks = distinct([end for end in ends if end])
    modes = np.array(
        [next((n for n, p in enumerate(peaks) if e and p.is_near(e)), 0) for e in ends]
    )
    counts = np.bincount(modes[draws.modes].ravel(), minlength=len(peaks))
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    return replace(draws, modes=ranks[modes][draws.modes]), peaks


def _peak(density: Density, component: Component) -> Optimum | None:
    return maximise(
        density, density.evaluate(component.centre[None], component.gains[None]).points[0]
    )
