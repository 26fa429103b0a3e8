"""Chains that alternate jumps with a sampler's local moves, in groups that fill the lanes.

A chain's state is a point and a component of the mixture. Its target is the density times the
point's membership of that component, whose marginal is the density. This is the scheme of Pompe,
Holmes and Łatuszyński (2020), except that a local move ignores the membership and the hard limits,
and is then accepted by the Metropolis rule for those two.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..workers import tick
from .density import Density, States
from .jumps import Proposals, log_weight
from .lanes import share_lanes
from .mixture import Mixture
from .samplers.protocol import Move, Sampler

# Fewer draws would give no diagnostics, so a chain takes these even when its time is up.
_FEWEST_DRAWS = 8


@dataclass(frozen=True, eq=False)
class Draws:
    """Every array is [chain, draw, ...]."""

    points: np.ndarray
    diverged: np.ndarray
    regions: np.ndarray
    """Where each draw lies. At first these are the components to which they most belong."""

    def __len__(self) -> int:
        return int(self.points.shape[1])

    def __getitem__(self, draws: slice) -> Self:
        return type(self)(*(array[:, draws] for array in vars(self).values()))

    def followed_by(self, more: Self) -> Self:
        return type(self)(
            *map(np.hstack, zip(vars(self).values(), vars(more).values(), strict=True))
        )


def thin(draws: np.ndarray, count: int) -> np.ndarray:
    """About `count` of [chain, draw, ...], evenly spaced along every chain."""
    each = min(-(-count // len(draws)), draws.shape[1])
    return draws[:, np.linspace(0, draws.shape[1] - 1, each).round().astype(int)]


class Trace(NamedTuple):
    """What one chain did."""

    states: States
    """Each draw's, or only the last if the rest were not asked for."""
    points: np.ndarray
    diverged: np.ndarray
    components: np.ndarray
    log_step_sizes: np.ndarray
    """[draw, component]: NaN but for the component that made the move."""
    jumps: int
    """How many of the draws followed an accepted jump."""


@dataclass(frozen=True, eq=False)
class Leg:
    """A stretch of sampling with one mixture."""

    mixture: Mixture
    sampler: Sampler | None
    draws: int
    warming_up: bool = False
    """If so, the step sizes adapt and every state is returned."""
    seconds: float = np.inf

    @np.errstate(all="ignore")
    def run(
        self, density: Density, chains: Sequence[tuple[States, Proposals | None, int]]
    ) -> list[Trace]:
        """Each chain is given as its state, its share of the proposals and a seed."""
        # pyPESTO draws from the global generator.
        np.random.seed(chains[0][2])
        clients = [
            partial(self._chain, *chain, time.monotonic() + self.seconds) for chain in chains
        ]
        return share_lanes(clients, partial(self._visit_all, density))

    def _visit_all(
        self, density: Density, questions: list[tuple[int, np.ndarray]]
    ) -> list["_Visit"]:
        components = [self.mixture.components[index] for index, _ in questions]
        innovations = np.array(
            [c.centre + c.metric @ at for c, (_, at) in zip(components, questions, strict=True)]
        )
        gains = self.mixture.gains[[index for index, _ in questions]]
        if self.sampler and self.sampler.needs_gradient:
            states, gradients = density.with_gradient(innovations, gains)
            logs = states.log_density
        else:
            states, gradients = density.evaluate(innovations, gains), np.zeros_like(innovations)
            logs = states.exact
        return [
            _Visit(log, gradient @ component.metric, states, row)
            for row, (log, gradient, component) in enumerate(
                zip(logs.tolist(), gradients, components, strict=True)
            )
        ]

    def _chain(
        self,
        state: States,
        proposals: Proposals | None,
        seed: int,
        deadline: float,
        ask: Callable[[tuple[int, np.ndarray]], "_Visit"],
    ) -> Trace:
        mixture, rng = self.mixture, np.random.default_rng(seed)
        log_steps = np.log([component.step_size for component in mixture.components])
        moves = np.zeros(len(log_steps))
        visits: dict[tuple[int, bytes], _Visit] = {}

        def visit(at: np.ndarray) -> _Visit:
            if (key := (index, at.tobytes())) not in visits:
                visits[key] = ask((index, at))
            return visits[key]

        terms = mixture.log_terms(state)
        index, position, transition, jumped = -1, state.points[0], None, 0
        states, rows = [], []
        for number in range(self.draws):
            before, row = index, None
            if proposals:
                offered = proposals[number :: self.draws]
                row = offered.last_accepted(log_weight(state, terms)[0], rng)
            if row is None:
                index = int((terms[:, 0] + rng.gumbel(size=len(terms))).argmax())
                if index != before:
                    component = mixture.components[index]
                    position = component.position(component.innovations(state, mixture.steps)[0])
            else:
                index, jumped = int(offered.components[row]), jumped + 1
                position = mixture.components[index].position(offered.innovations[row])
                state = visit(position).state
                terms = mixture.log_terms(state)

            move = Move(position)
            if self.sampler:
                transition = transition or self.sampler.start(
                    lambda at: visit(at)[:2], position, rng
                )
                move = transition(position, np.exp(log_steps[index]))
                reached = visit(move.position).state
                new_terms = mixture.log_terms(reached)
                gain = _log_membership(new_terms, index) - _log_membership(terms, index)
                if reached.allowed[0] and gain > -rng.exponential():
                    state, terms, position = reached, new_terms, move.position
                visits = {(index, position.tobytes()): visit(position)}
            if self.warming_up:
                moves[index] += 1
                log_steps[index] += 1.5 * move.step_error / (moves[index] + 3) ** 0.6
                states.append(state)
            used = np.where(np.arange(len(log_steps)) == index, log_steps, np.nan)
            rows.append((state.points[0], move.diverged, terms.argmax(), used))
            tick()
            if len(rows) >= _FEWEST_DRAWS and time.monotonic() > deadline:
                break
        points, diverged, components, used = map(np.array, zip(*rows, strict=True))
        return Trace(States.joined(states or [state]), points, diverged, components, used, jumped)


class _Visit(NamedTuple):
    log_density: float
    gradient: np.ndarray
    states: States
    row: int

    @property
    def state(self) -> States:
        return self.states[self.row : self.row + 1]


def _log_membership(terms: np.ndarray, index: int) -> float:
    return float(terms[index, 0] - np.logaddexp.reduce(terms[:, 0]))
