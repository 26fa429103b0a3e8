"""The warm-up: windows of sampling, after each of which the mixture is fitted again.

At first each mode has its own chains and one component, and nothing jumps, so no mode is lost for
want of a good proposal.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..density import Density, States
from ..summaries import evenly_spaced
from ..workers import Shared
from .adaptation import refit, with_metric, with_step_sizes
from .chains import Moves
from .draws import Draws
from .ensemble import Ensemble
from .mixture import Component, Mixture
from .search import FoundMode
from .strategy import Strategy, Window

# Earlier windows were drawn in worse coordinates, and would hide the tails.
_WINDOWS_REMEMBERED = 3
_MOST_DRAWS_LEARNT, _MOST_COPIES = 2400, 10


def first_chains(
    density: Density, modes: Sequence[FoundMode], strategy: Strategy, seed: int
) -> tuple[Mixture, States, States]:
    """Laplace's approximation of each mode, where the chains start, and the draws that it fits."""
    rng, size = np.random.default_rng(seed), len(modes[0].optimum.point)
    drawn = [mode.optimum.laplace_draws(3 * size + 10, rng) for mode in modes]
    components = [
        replace(Component.fitted(own, density.steps), shortens_tails=strategy.shortens_tails)
        for own in drawn
    ]
    turns, owners = np.divmod(np.arange(strategy.warm_up_chains), len(modes))
    starts = [
        modes[n].starts[turn % len(modes[n].starts)] for turn, n in zip(turns, owners, strict=True)
    ]
    return Mixture(components), density.evaluate(np.array(starts)), States.joined(drawn)


class WarmUp:
    """It adapts an ensemble, and remembers the draws of the last few windows."""

    def __init__(self, ensemble: Ensemble, strategy: Strategy, guesses: States) -> None:
        """`guesses` stand for the draws of a window before the first."""
        self._ensemble, self._strategy = ensemble, strategy
        self._seen = deque([guesses], _WINDOWS_REMEMBERED)

    def run(self, windows: Sequence[Window]) -> None:
        ensemble, strategy, draws = self._ensemble, self._strategy, None
        for window in windows:
            if ensemble.late:
                break
            proposals = window.jumps * strategy.proposals
            moves = Moves(strategy.warm_up_sampler, proposals, window.jumps)
            modes = len(ensemble.mixture.components)
            ensemble.advance(moves, window.draws * (1 if window.jumps else modes))
            self.learn_from(draws := ensemble.take_draws(), window)
        if draws:
            ensemble.refine_solver(draws)

    def learn_from(self, draws: Draws, window: Window) -> None:
        ensemble = self._ensemble
        draws = draws[:, evenly_spaced(draws.per_chain, _MOST_DRAWS_LEARNT)]
        latest = ensemble.states_at(draws.points[0])
        # Where the coordinates are poor, a chain makes few draws at a high cost. So that the next
        # coordinates suit that place, a draw counts in proportion to its steps.
        costs = np.nan_to_num(draws.n_steps[0] / np.median(draws.n_steps), nan=1)
        copies = costs.round().clip(1, _MOST_COPIES).astype(int)
        self._seen.append(latest[np.arange(len(latest)).repeat(copies)])
        seen = States.joined(self._seen)
        mixture = refit(with_step_sizes(ensemble.mixture, draws), seen)
        # Laplace's draws were never simulated, and some lie far up a steep flank.
        seen = seen[seen.allowed]
        nearest, tasks = mixture.nearest(seen), list[Callable[[], Any]]()
        if self._strategy.warm_up_sampler.needs_gradient:
            for n, component in enumerate(mixture.components):
                tasks.append(ensemble.density.task(with_metric, component, seen[nearest == n]))
        if corrects := window.corrects_cut and ensemble.density.value.is_cut:
            tasks.append(ensemble.density.task(_corrected, mixture, latest))
        done = ensemble.workers.call_all(tasks)
        if corrects:
            ensemble.go_over_to(Shared(done.pop()))
        ensemble.mixture = Mixture(done or mixture.components)


def _corrected(density: Density, mixture: Mixture, states: States) -> Density:
    nearest = mixture.nearest(states)
    moved = np.array([own.innovations(states) for own in mixture.components])
    return density.corrected(moved[nearest, np.arange(len(states))], mixture.gains[nearest])
