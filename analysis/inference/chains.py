"""Chains that alternate jumps or crossings with local moves, in groups that fill the lanes.

A chain's state is a point and a component of the mixture. Its target is the density times the
point's membership of that component, whose marginal is the density. This is the scheme of Pompe,
Holmes and Łatuszyński (2020), except that a local move ignores the membership and the hard limits,
and is then accepted by the Metropolis rule for those two.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..density import Density, States
from ..workers import tick
from .draws import Draws
from .jumps import Proposals, log_weight
from .lanes import share_lanes
from .mixture import Mixture
from .samplers.protocol import Move, Sampler, Transition

# Fewer draws would give no diagnostics, so a chain takes these even when its time is up.
_FEWEST_DRAWS = 8

type _Question = tuple[int, np.ndarray]
"""A component, and a position in its coordinates."""


class _Visit(NamedTuple):
    """The density at one position of a chain."""

    log_density: float
    gradient: np.ndarray
    state: States


class Start(NamedTuple):
    """What one chain brings to a round."""

    state: States
    proposals: Proposals | None
    seed: int
    lead: int
    """How many of the round's draws it has already made."""


@dataclass(frozen=True, eq=False)
class Round:
    """A stretch of sampling, during which nothing adapts."""

    mixture: Mixture
    sampler: Sampler | None
    draws: int
    seconds: float
    warming_up: bool
    """Then every state is returned, and not only the last, and no chain crosses."""
    runs_ahead: bool
    """Whether a chain draws on while it waits for others. Its lane would be simulated anyway."""

    @np.errstate(all="ignore")
    def run(self, density: Density, starts: Sequence[Start]) -> list[tuple[list[Draws], States]]:
        """Each chain's new draws, one by one, and its states."""
        # pyPESTO draws from the global generator.
        np.random.seed(starts[0].seed)
        begun, deadline = [start.lead for start in starts], time.monotonic() + self.seconds

        def may_draw(number: int) -> bool:
            behind = min(begun) if self.runs_ahead else begun[number]
            late = time.monotonic() > deadline
            if behind >= self.draws or (late and begun[number] >= _FEWEST_DRAWS):
                return False
            begun[number] += 1
            return True

        clients = [partial(self._run_chain, s, partial(may_draw, n)) for n, s in enumerate(starts)]
        return share_lanes(clients, partial(self._visit_all, density))

    def _run_chain(
        self, start: Start, may_draw: Callable[[], bool], ask: Callable[..., _Visit]
    ) -> tuple[list[Draws], States]:
        chain, proposals = _Chain(self.mixture, start.state, start.seed, ask), start.proposals
        states: list[States] = []
        rows: list[Draws] = []
        while may_draw():
            chain.choose_component()
            if proposals:
                jumped = chain.jump(proposals[len(rows) :: self.draws])
            else:
                jumped = not self.warming_up and chain.cross()
            move = chain.move(self.sampler) if self.sampler else Move(chain.position)
            point, region = chain.state.points[0], chain.terms.argmax()
            row = point, region, move.diverged, move.step_size_ratio, jumped
            rows.append(Draws(*(np.array([[part]]) for part in row)))
            states += [chain.state] * self.warming_up
            tick()
        return rows, States.joined(states or [chain.state])

    def _visit_all(self, density: Density, questions: list[_Question]) -> list[_Visit]:
        asked = [(self.mixture.components[index], position) for index, position in questions]
        innovations = np.array([component.at(position) for component, position in asked])
        gains = np.array([component.gains for component, _ in asked])
        if self.sampler and self.sampler.needs_gradient:
            states, gradients = density.with_gradient(innovations, gains)
            logs = states.log_density
        else:
            states, gradients = density.evaluate(innovations, gains), np.zeros_like(innovations)
            logs = states.exact
        visits = []
        for row, (component, position) in enumerate(asked):
            log_jacobian, gradient = component.pulled_back(position, gradients[row])
            visits.append(_Visit(float(logs[row] + log_jacobian), gradient, states[row : row + 1]))
        return visits


class _Chain:
    """One chain: its state, and the updates of which a draw consists."""

    def __init__(
        self, mixture: Mixture, state: States, seed: int, ask: Callable[[_Question], _Visit]
    ) -> None:
        self._mixture, self._rng, self._ask = mixture, np.random.default_rng(seed), ask
        self._transition: Transition | None = None
        self._visits: dict[tuple[int, bytes], _Visit] = {}
        self.state, self.terms = state, mixture.log_terms(state)
        self.component, self.position = -1, state.points[0]

    def choose_component(self) -> None:
        """In proportion to the point's memberships."""
        chosen = int((self.terms[:, 0] + self._rng.gumbel(size=len(self.terms))).argmax())
        if chosen != self.component:
            component = self._mixture.components[chosen]
            self._enter(chosen, component.innovations(self.state, self._mixture.steps)[0])

    def jump(self, proposals: Proposals) -> bool:
        row = proposals.last_accepted(log_weight(self.state, self.terms)[0], self._rng)
        if row is not None:
            self._enter(proposals.components[row], proposals.innovations[row])
            self.state = self._visit(self.position).state
            self.terms = self._mixture.log_terms(self.state)
        return row is not None

    def cross(self) -> bool:
        """To the same place in another component: the deterministic jump of Pompe et al.

        What the two approximations get wrong alike cancels, so it works in many dimensions.
        """
        mixture, here = self._mixture, self.component
        if not (others := [n for n in range(len(mixture.components)) if n != here]):
            return False
        there = int(self._rng.choice(others))
        source, target = mixture.components[here], mixture.components[there]
        position = target.position(source.counterpart(self.position, target))
        state = self._visit(position, there).state
        terms = mixture.log_terms(state)
        ratio = log_weight(state, terms)[0] - log_weight(self.state, self.terms)[0]
        accepted = bool(ratio + np.log(target.weight / source.weight) > -self._rng.exponential())
        if accepted:
            self.component, self.position, self.state, self.terms = there, position, state, terms
        return accepted

    def move(self, sampler: Sampler) -> Move:
        mixture, rng, chosen = self._mixture, self._rng, self.component
        if not self._transition:
            self._transition = sampler.start(lambda at: self._visit(at)[:2], self.position, rng)
        move = self._transition(self.position, mixture.components[chosen].step_size)
        state = self._visit(move.position).state
        terms = mixture.log_terms(state)
        new, old = (t[chosen, 0] - np.logaddexp.reduce(t[:, 0]) for t in (terms, self.terms))
        if state.allowed[0] and new - old > -rng.exponential():
            self.state, self.terms, self.position = state, terms, move.position
        self._visits = {(chosen, self.position.tobytes()): self._visit(self.position)}
        return move

    def _enter(self, component: int, innovations: np.ndarray) -> None:
        self.component = component
        self.position = self._mixture.components[component].position(innovations)

    def _visit(self, position: np.ndarray, component: int | None = None) -> _Visit:
        component = self.component if component is None else component
        if (key := (component, position.tobytes())) not in self._visits:
            self._visits[key] = self._ask((component, position))
        return self._visits[key]
