"""A set of chains that carries on from round to round, on the workers."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..density import Density, States
from ..summaries import thin
from ..workers import Shared, Workers
from .chains import Round, Start
from .draws import Draws
from .jumps import Proposals
from .mixture import Mixture
from .samplers.protocol import Sampler

# Proposals are drawn in this many parts whatever the cores, so that a seed gives the same ones.
_PARTS = 4
_DRAWS_CHECKED = 64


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
    advance: Callable[[int], None] = lambda _: None
    """It is told of each draw."""
    _stock: tuple[object, Proposals] | None = field(default=None, init=False)
    _ahead: tuple[object, Sequence[list[Draws]]] = field(default=(None, ()), init=False)
    """What each chain has drawn beyond the last round. It lapses with the density or mixture."""
    _next_seed: int = field(init=False)

    def __post_init__(self) -> None:
        self._next_seed = self._seed()

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    def run(
        self, sampler: Sampler | None, draws: int, jumps: int, *, warming_up: bool = False
    ) -> tuple[Draws, list[States], Proposals | None]:
        """Each draw follows `jumps` proposals. A warm-up also gets every state of each chain."""
        chains, lanes = len(self.states), self.density.value.lanes
        order = (self.density, self.mixture, chains * draws * jumps)
        proposals = None
        if jumps and self._stock and self._stock[0] == order:
            proposals = self._stock[1]
        elif jumps:
            proposals = Proposals.joined(self.workers.call_all(self._proposal_tasks(order[-1])))
        self._next_seed = self._seed()

        # On a steep flank a draw takes tens of times the usual gradients. With no proposals to
        # wait for, the other chains can meanwhile make their draws of the next rounds.
        runs_ahead = not (jumps or warming_up)
        made = self._ahead[1] if runs_ahead and self._ahead[0] == order else [[]] * chains
        starts = [
            Start(self.states[[n]], proposals and proposals[n::chains], self._seed(), len(made[n]))
            for n in range(chains)
        ]
        groups = list(itertools.batched(starts, lanes))
        seconds = (self.deadline - time.monotonic()) / math.ceil(len(groups) / self.workers.cores)
        round_ = Round(self.mixture, sampler, draws, seconds, warming_up, runs_ahead)
        tasks: list[Callable[[], Any]] = [self.density.task(round_.run, group) for group in groups]
        if jumps and not warming_up and len(groups) < self.workers.cores:
            # A spare core simulates the next round's proposals meanwhile.
            tasks += self._proposal_tasks(order[-1])
        done = self.workers.call_all(tasks, self.advance)
        parts, states = zip(*itertools.chain(*done[: len(groups)]), strict=True)
        stock = done[len(groups) :]
        self._stock = (order, Proposals.joined(stock)) if stock else None
        self.states = States.joined([own[-1:] for own in states])
        made = [old + new for old, new in zip(made, parts, strict=True)]
        # If time ran out, all chains are cut to the length of the shortest.
        length = min(draws, *map(len, made))
        self._ahead = order, [own[length:] for own in made]
        drawn = Draws.joined([Draws.joined(own[:length], 1) for own in made])
        return drawn, list(states), proposals

    def refine_solver(self, draws: Draws) -> bool:
        """Go over to a finer solver if these draws need one, and say whether they did."""
        points = np.concatenate(thin(draws.points, _DRAWS_CHECKED))
        if finer := finer_for(self.density, points, self.workers):
            self._go_over_to(finer)
        return finer is not None

    def correct_density(self, states: States) -> None:
        """Let a density that is only an approximation learn from these draws."""
        if better := self.workers.call(self.density.task(_corrected, self.mixture, states)):
            self._go_over_to(Shared(better))

    def _go_over_to(self, density: Shared[Density]) -> None:
        self.density = density
        moved = self.states_at(self.states.points)
        self.states = moved if moved.allowed.all() else self.states

    def states_at(self, innovations: np.ndarray, gains: np.ndarray | None = None) -> States:
        parts = np.array_split(np.arange(len(innovations)), min(_PARTS, len(innovations)))
        given = [(innovations[rows], None if gains is None else gains[rows]) for rows in parts]
        return States.joined(self.workers.call_all(self.density.task(_states, *g) for g in given))

    def _proposal_tasks(self, count: int) -> list[Callable[[], Proposals]]:
        return [
            self.density.task(Proposals.drawn, self.mixture, len(part), self._next_seed + n)
            for n, part in enumerate(np.array_split(np.arange(count), _PARTS))
        ]

    def _seed(self) -> int:
        return int(self.rng.integers(2**31))


def finer_for(
    density: Shared[Density], points: np.ndarray, workers: Workers
) -> Shared[Density] | None:
    """The density with a finer solver, if these points need one."""
    finer = workers.call(density.task(_finer, points))
    return None if finer is None else Shared(finer)


def _finer(density: Density, points: np.ndarray) -> Density | None:
    finer = density.accurate_for(points)
    return None if finer is density else finer


def _corrected(density: Density, mixture: Mixture, states: States) -> Density | None:
    nearest = mixture.log_terms(states).argmax(axis=0)
    moved = np.array([own.innovations(states, mixture.steps) for own in mixture.components])
    better = density.corrected(moved[nearest, np.arange(len(states))], mixture.gains[nearest])
    return None if better is density else better


def _states(density: Density, innovations: np.ndarray, gains: np.ndarray | None) -> States:
    return density.evaluate(innovations, gains)
