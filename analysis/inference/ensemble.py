"""A set of chains that carries on from leg to leg, on the workers."""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..workers import Shared, Workers
from .chains import Draws, Leg, Trace, thin
from .convergence import MOST_DIVERGENT
from .density import Density, States
from .jumps import Proposals
from .mixture import Mixture
from .samplers.protocol import Sampler

# Proposals are drawn in this many parts whatever the cores, so that a seed gives the same ones.
_PARTS = 4
_DRAWS_CHECKED, _CHANCE_DIVERGENCES = 64, 3


@dataclass(eq=False)
class Ensemble:
    density: Shared[Density]
    mixture: Mixture
    states: States
    """One for each chain."""
    workers: Workers
    rng: np.random.Generator
    deadline: float
    advance: Callable[[int], None] = lambda _: None
    """It is told of each draw."""
    _stock: tuple[object, Proposals] | None = field(default=None, init=False)
    _next_seed: int = field(init=False)

    def __post_init__(self) -> None:
        self._next_seed = self._seed()

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    def run(
        self, sampler: Sampler | None, draws: int, jumps: int, *, warming_up: bool = False
    ) -> tuple[list[Trace], Proposals | None]:
        """Each draw follows `jumps` proposals, which are returned too."""
        chains, lanes = len(self.states), self.density.value.lanes
        order = (self.density, self.mixture, chains * draws * jumps)
        proposals = None
        if jumps and self._stock and self._stock[0] == order:
            proposals = self._stock[1]
        elif jumps:
            proposals = Proposals.joined(self.workers.call_all(self._proposal_tasks(order[-1])))
        self._next_seed = self._seed()

        work = [
            (self.states[n : n + 1], proposals and proposals[n::chains], self._seed())
            for n in range(chains)
        ]
        groups = list(itertools.batched(work, lanes))
        seconds = (self.deadline - time.monotonic()) / math.ceil(len(groups) / self.workers.cores)
        leg = Leg(self.mixture, sampler, draws, warming_up, seconds)
        tasks: list[Callable[[], Any]] = [self.density.task(leg.run, group) for group in groups]
        if jumps and not warming_up and len(groups) < self.workers.cores:
            # A spare core simulates the next leg's proposals meanwhile.
            tasks += self._proposal_tasks(order[-1])
        done = self.workers.call_all(tasks, self.advance)
        traces, ahead = list(itertools.chain(*done[: len(groups)])), done[len(groups) :]
        self._stock = (order, Proposals.joined(ahead)) if ahead else None
        self.states = States.joined([trace.states[-1:] for trace in traces])
        return traces, proposals

    def refine_solver(self, draws: Draws) -> bool:
        """Go over to a finer solver if these draws call for one, and say whether they did.

        They do if their density is inaccurate. They also do if many diverged: steps that divide
        themselves seldom diverge but where the solver is unstable, and that cuts off real mass.
        """
        unstable = draws.diverged.sum() > max(
            MOST_DIVERGENT * draws.diverged.size, _CHANCE_DIVERGENCES
        )
        points = np.concatenate(thin(draws.points, _DRAWS_CHECKED))
        if finer := finer_for(self.density, points, self.workers, unstable=unstable):
            self.density = finer
            moved = self.states_at(self.states.points)
            self.states = moved if moved.allowed.all() else self.states
        return finer is not None

    def states_at(self, points: np.ndarray) -> States:
        return self.workers.call(self.density.task(_states_at, points))

    def _proposal_tasks(self, count: int) -> list[Callable[[], Proposals]]:
        return [
            self.density.task(Proposals.drawn, self.mixture, len(part), self._next_seed + n)
            for n, part in enumerate(np.array_split(np.arange(count), _PARTS))
        ]

    def _seed(self) -> int:
        return int(self.rng.integers(2**31))


def draws_of(traces: list[Trace]) -> Draws:
    """If time ran out, all chains are cut to the length of the shortest."""
    length = min(len(trace.points) for trace in traces)
    parts = [(trace.points, trace.diverged, trace.components) for trace in traces]
    return Draws(*(np.array([a[:length] for a in arrays]) for arrays in zip(*parts, strict=True)))


def finer_for(
    density: Shared[Density], points: np.ndarray, workers: Workers, *, unstable: bool = False
) -> Shared[Density] | None:
    """The density with a finer solver, if these points need one or the solver is `unstable`."""
    finer = workers.call(density.task(_finer, points, unstable))
    return None if finer is None else Shared(finer)


def _finer(density: Density, points: np.ndarray, unstable: bool) -> Density | None:
    finer = density.accurate_for(points)
    if finer is density and unstable:
        finer = density.finer()
    return None if finer is density else finer


def _states_at(density: Density, points: np.ndarray) -> States:
    return density.evaluate(points)
