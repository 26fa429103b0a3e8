"""A set of chains that carries on from leg to leg, on the workers."""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..workers import Shared, Workers
from .chains import Draws, Leg, Trace
from .density import Density, States
from .jumps import Proposals
from .mixture import Mixture
from .samplers.protocol import Sampler

# Proposals are drawn in this many parts whatever the cores, so that a seed gives the same ones.
_PARTS = 4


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
