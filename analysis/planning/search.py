"""The search from one start: relax the weeks to fractions, round them, then move whole spells.

The first two steps are the decomposition of Sager, Jung and Kirches (2011) for on-off controls.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..workers import tick
from .harm import Harm

_RELAXED_ITERATIONS = 25
# A week that the relaxed calendar closes less than this is better left open.
_HARDLY_CLOSED = 0.05
_TRIES_FOR_A_MOVE, _MOST_TRIES = 32, 160


@dataclass(frozen=True, eq=False)
class Limits:
    """Which calendars are allowed. A calendar is true for each week of term that is closed."""

    days: np.ndarray
    """The days of term in each week."""
    budget: float
    """In days."""
    shortest: int
    """Of a closure, and of the time between two."""

    def allow(self, calendars: np.ndarray) -> np.ndarray:
        """For each of [calendar, week]."""
        turns = np.diff(np.pad(calendars, ((0, 0), (1, 1))).astype(int)) != 0
        turns_so_far = np.pad(turns.cumsum(axis=1), ((0, 0), (1, 0)))
        width = min(self.shortest, turns.shape[1])
        spaced = (turns_so_far[:, width:] - turns_so_far[:, :-width]).max(axis=1) <= 1
        return spaced & (calendars @ self.days <= self.budget + 1e-9)

    def nearest(self, closure: np.ndarray) -> np.ndarray:
        """The allowed calendar that has the most in common with a relaxed one."""
        weeks = len(self.days)
        turn = np.diff(np.eye(weeks + 2)[:, 1:-1], axis=0)
        # Schools that have just closed are still closed some weeks on, and likewise for opening.
        spells = [
            turn - np.eye(weeks + 1, weeks, later)
            for later in range(1, min(self.shortest, weeks + 1))
        ]
        constraints = [optimize.LinearConstraint(self.days, ub=self.budget + 1e-9)]
        constraints += [optimize.LinearConstraint(rows, -1, 0) for rows in spells]
        worth = self.days * (closure - _HARDLY_CLOSED)
        options = {"mip_rel_gap": 0.01}
        found = optimize.milp(
            -worth, constraints=constraints, integrality=1, bounds=(0, 1), options=options
        )
        return found.x > 0.5


def search(harm: Harm, limits: Limits, start: np.ndarray) -> np.ndarray:
    calendar = improve(harm, limits, limits.nearest(_relaxed(harm, limits, start)))
    tick()
    return calendar


def _relaxed(harm: Harm, limits: Limits, start: np.ndarray) -> np.ndarray:
    start = start * min(1, limits.budget / max(start @ limits.days, 1e-9))
    # The first step then moves the week that matters most across its range.
    scale = np.abs(harm.with_gradient(start)[1]).max()
    if not 0 < scale < np.inf:
        return start

    def scaled(closure: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = harm.with_gradient(closure)
        return value / scale, gradient / scale

    found = optimize.minimize(
        scaled,
        start,
        method="SLSQP",
        jac=True,
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(limits.days / 7, ub=limits.budget / 7),
        options={"maxiter": _RELAXED_ITERATIONS, "ftol": 1e-2},
    )
    return found.x if np.isfinite(found.x).all() else start


def improve(harm: Harm, limits: Limits, calendar: np.ndarray) -> np.ndarray:
    """Take the first move that helps, trying them in the order that the gradient suggests."""
    value, tried = harm.value(calendar), {calendar.tobytes()}
    while len(tried) < _MOST_TRIES:
        moves = _moves(calendar, harm.with_gradient(calendar)[1], limits)
        untried = (other for other in moves if other.tobytes() not in tried)
        for other in itertools.islice(untried, _TRIES_FOR_A_MOVE):
            tried.add(other.tobytes())
            if (found := harm.value(other)) < value:
                calendar, value = other, found
                break
        else:
            break
    return calendar


def _moves(calendar: np.ndarray, gradient: np.ndarray, limits: Limits) -> Iterator[np.ndarray]:
    """Each opens some weeks of one closure, or none, and closes others.

    Every way of opening has its turn before any has a second, as near twins would fail together.
    """
    weeks, gradient = np.arange(len(calendar)), np.nan_to_num(gradient)
    edges = np.flatnonzero(np.diff(np.pad(calendar, 1))).reshape(-1, 2)
    openings = {(0, 0)}
    for first, end in edges:
        for length in {1, 2, end - first}:
            openings |= {(first, min(first + length, end)), (max(end - length, first), end)}
    ranked = []
    for first, end in sorted(openings):
        opened = calendar & ~((weeks >= first) & (weeks < end))
        lengths = sorted({0, 1, limits.shortest, end - first})
        after = weeks - weeks[:, None]
        others = np.vstack([opened | ((after >= 0) & (after < n)) for n in lengths])
        others = np.array(list({o.tobytes(): o for o in others[limits.allow(others)]}.values()))
        others = others.reshape(-1, len(weeks)).astype(bool)
        others = others[(others != calendar).any(axis=1)]
        expected = others @ gradient
        order = np.argsort(expected, kind="stable")[:_TRIES_FOR_A_MOVE]
        ranked += [((turn, expected[n]), others[n]) for turn, n in enumerate(order)]
    return (other for _, other in sorted(ranked, key=lambda pair: pair[0]))
