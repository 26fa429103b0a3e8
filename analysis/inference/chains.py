"""Chains that alternate jumps with local moves, in groups that fill the engine's lanes.

A chain's state is a point and a component of the mixture. Its target is the density times the
point's membership of that component, whose marginal is the density. This is the scheme of Pompe,
Holmes and Łatuszyński (2020), except that a local move ignores the membership and the hard limits,
and is then accepted by the Metropolis rule for those two.
"""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..density import Density, States
from ..workers import tick
from .draws import Draws
from .independence import Proposal, last_accepted, log_weight, proposals
from .lanes import share_lanes
from .mixture import Mixture
from .samplers.protocol import Move, Sampler, Transition

FEWEST_DRAWS = 8
"""Fewer would give no diagnostics, so a chain makes these even when its time is up."""

type _Question = tuple[int, np.ndarray]
"""A component, and a position in its coordinates."""


class _Visit(NamedTuple):
    """The density at one position of a chain, which is one row of `states`."""

    log_density: float
    gradient: np.ndarray
    states: States
    row: int


class Moves(NamedTuple):
    """How a draw is made."""

    sampler: Sampler | None
    proposals: int = 0
    jumps_between_modes: bool = False


@dataclass(frozen=True, eq=False)
class Round:
    """A stretch of sampling, during which nothing adapts.

    A draw on a steep flank takes many more gradients than others. No chain waits for it, since
    their lanes are simulated anyway, so `draws` is only the mean of the chains' new draws.
    """

    mixture: Mixture
    moves: Moves
    draws: int
    most_in_all: int
    seconds: float

    @np.errstate(all="ignore")
    def run(
        self, density: Density, starts: States, made: Sequence[int], seed: int
    ) -> list[tuple[list[Draws], States]]:
        """Each chain's new draws and last state, for chains that have `made` so many already."""
        # pyPESTO draws from the global generator.
        np.random.seed(seed)
        shared, *own = np.random.default_rng(seed).spawn(len(starts) + 1)
        offers, begun = proposals(density, self.mixture, shared), list(made)
        deadline, enough = time.monotonic() + self.seconds, sum(made) + self.draws * len(made)

        def run_chain(n: int, ask: Callable[[_Question], _Visit]) -> tuple[list[Draws], States]:
            chain, rows = _Chain(self.mixture, starts[[n]], own[n], ask), []
            while begun[n] < self.most_in_all and (
                sum(begun) < enough if time.monotonic() < deadline else begun[n] < FEWEST_DRAWS
            ):
                begun[n] += 1
                rows.append(chain.draw(self.moves, offers))
                tick()
            return rows, chain.state

        chains = [partial(run_chain, n) for n in range(len(starts))]
        return share_lanes(chains, partial(self._visit_all, density))

    def _visit_all(self, density: Density, questions: list[_Question]) -> list[_Visit]:
        indices, positions = map(np.array, zip(*questions, strict=True))
        groups = [(self.mixture.components[n], indices == n) for n in set(indices.tolist())]
        innovations, gains = np.empty_like(positions), self.mixture.gains[indices]
        for component, rows in groups:
            innovations[rows] = component.at(positions[rows])
        if self.moves.sampler and self.moves.sampler.needs_gradient:
            states, gradients = density.with_gradient(innovations, gains)
            logs = states.log_density.copy()
        else:
            states, gradients = density.evaluate(innovations, gains), np.zeros_like(innovations)
            logs = states.exact
        for component, rows in groups:
            log_jacobian, gradients[rows] = component.pulled_back(positions[rows], gradients[rows])
            logs[rows] += log_jacobian
        return [_Visit(log, gradients[row], states, row) for row, log in enumerate(logs.tolist())]


class _Chain:
    """One chain: its state, and the updates of which a draw consists."""

    def __init__(
        self,
        mixture: Mixture,
        state: States,
        rng: np.random.Generator,
        ask: Callable[[_Question], _Visit],
    ) -> None:
        self._mixture, self._rng, self._ask = mixture, rng, ask
        self._transition: Transition | None = None
        self._visits: dict[tuple[int, bytes], _Visit] = {}
        self.state, self._terms = state, mixture.log_terms(state)
        self._component, self._position = -1, state.points[0]

    def draw(self, moves: Moves, offers: Iterator[Proposal]) -> Draws:
        self._choose_component()
        if moves.proposals:
            jumped = self._try_proposals(itertools.islice(offers, moves.proposals))
        else:
            jumped = moves.jumps_between_modes and self._try_another_mode()
        move = self._move(moves.sampler) if moves.sampler else Move(self._position)
        row = self.state.points[0], self._terms.argmax(), jumped, self.state.log_density[0]
        return Draws(*(np.array([[part]]) for part in (*row, *move[1:])))

    def _choose_component(self) -> None:
        """A Gibbs update, in proportion to the point's memberships."""
        chosen = int((self._terms[:, 0] + self._rng.gumbel(size=len(self._terms))).argmax())
        if chosen != self._component:
            component = self._mixture.components[chosen]
            innovations = component.innovations(self.state)[0]
            self._component, self._position = chosen, component.position(innovations)

    def _try_proposals(self, offered: Iterator[Proposal]) -> bool:
        if accepted := last_accepted(offered, log_weight(self.state, self._terms)[0], self._rng):
            self._component = accepted.component
            self._position = self._mixture.components[self._component].position(
                accepted.innovations
            )
            self.state, self._terms = self._state_at(self._component, self._position)
        return accepted is not None

    def _try_another_mode(self) -> bool:
        """To the same place in another component: the deterministic jump of Pompe et al.

        What the two approximations get wrong alike cancels, so it works in many dimensions.
        """
        components = self._mixture.components
        if not (others := [n for n in range(len(components)) if n != self._component]):
            return False
        there = int(self._rng.choice(others))
        source, target = components[self._component], components[there]
        position = target.position(source.counterpart(self._position, target))
        state, terms = self._state_at(there, position)
        ratio = log_weight(state, terms)[0] - log_weight(self.state, self._terms)[0]
        if accepted := bool(
            ratio + np.log(target.weight / source.weight) > -self._rng.exponential()
        ):
            self._component, self._position, self.state, self._terms = there, position, state, terms
        return accepted

    def _move(self, sampler: Sampler) -> Move:
        if not self._transition:
            self._transition = sampler.start(
                lambda at: self._visit(self._component, at)[:2], self._position, self._rng
            )
        own = self._component
        move = self._transition(self._position, self._mixture.components[own].step_size)
        state, terms = self._state_at(own, move.position)
        new, old = (t[own, 0] - np.logaddexp.reduce(t[:, 0]) for t in (terms, self._terms))
        if state.allowed[0] and new - old > -self._rng.exponential():
            self.state, self._terms, self._position = state, terms, move.position
        self._visits = {(own, self._position.tobytes()): self._visit(own, self._position)}
        return move

    def _state_at(self, component: int, position: np.ndarray) -> tuple[States, np.ndarray]:
        *_, states, row = self._visit(component, position)
        return states[[row]], self._mixture.log_terms(states[[row]])

    def _visit(self, component: int, position: np.ndarray) -> _Visit:
        if (key := (component, position.tobytes())) not in self._visits:
            self._visits[key] = self._ask((component, position))
        return self._visits[key]
