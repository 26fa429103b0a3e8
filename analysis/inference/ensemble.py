"""A set of chains that carries on from round to round, on the workers."""

import itertools
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..density import Density, States
from ..summaries import thin
from ..workers import Shared, Workers
from .chains import Moves, Round
from .draws import Draws
from .mixture import Mixture

_DRAWS_CHECKED, _POINTS_A_TASK = 64, 128


@dataclass(eq=False)
class Ensemble:
    """All the chains, with the density and the mixture that they are using."""

    density: Shared[Density]
    mixture: Mixture
    states: States
    """One for each chain."""
    workers: Workers
    rng: np.random.Generator
    deadline: float
    show_progress: Callable[[int], None] = lambda _: None
    _made: dict[int, Draws] = field(default_factory=dict, init=False)
    """Each chain's draws. Some are ahead of others."""

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    @property
    def draws(self) -> Draws:
        """As far as every chain has got."""
        shortest = min(self._lengths)
        return Draws.joined([self._made[n][:, :shortest] for n in range(len(self.states))])

    @property
    def mean_draws(self) -> float:
        return float(np.mean(self._lengths))

    @property
    def _lengths(self) -> list[int]:
        return [self._made[n].per_chain if n in self._made else 0 for n in range(len(self.states))]

    def take_draws(self) -> Draws:
        """All that any chain has drawn, as if by one. The next draws start afresh."""
        made, self._made = self._made, {}
        return Draws.joined(list(made.values()), axis=1)

    def advance(self, moves: Moves, draws: int, most_in_all: int = sys.maxsize) -> None:
        """By so many draws a chain, on average. Groups do not depend on the cores."""
        lengths = np.array(self._lengths)
        groups = list(map(list, itertools.batched(range(len(lengths)), self.density.value.lanes)))
        seconds = (self.deadline - time.monotonic()) / math.ceil(len(groups) / self.workers.cores)
        run = Round(self.mixture, moves, draws, most_in_all, seconds).run
        tasks = [
            self.density.task(run, self.states[own], lengths[own], int(self.rng.integers(2**31)))
            for own in groups
        ]
        done = list(itertools.chain(*self.workers.call_all(tasks, self.show_progress)))
        self.states = States.joined([state for _, state in done])
        for n, (rows, _) in enumerate(done):
            if rows:
                self._made[n] = Draws.joined([self._made[n], *rows] if lengths[n] else rows, axis=1)

    def refine_solver(self, draws: Draws) -> bool:
        """Go over to a finer solver if these draws need one, and say whether they did."""
        points = np.concatenate(thin(draws.points, _DRAWS_CHECKED))
        if finer := finer_for(self.density, points, self.workers):
            self.go_over_to(finer)
        return finer is not None

    def go_over_to(self, density: Shared[Density]) -> None:
        self.density = density
        moved = self.states_at(self.states.points)
        self.states = moved if moved.allowed.all() else self.states

    def states_at(self, points: np.ndarray) -> States:
        parts = np.split(points, range(_POINTS_A_TASK, len(points), _POINTS_A_TASK))
        evaluate = type(self.density.value).evaluate
        return States.joined(self.workers.call_all(self.density.task(evaluate, p) for p in parts))


def finer_for(
    density: Shared[Density], points: np.ndarray, workers: Workers
) -> Shared[Density] | None:
    """The density with a finer solver, if these points need one."""
    finer = workers.call(density.task(_finer, points))
    return None if finer is None else Shared(finer)


def _finer(density: Density, points: np.ndarray) -> Density | None:
    finer = density.accurate_for(points)
    return None if finer is density else finer
