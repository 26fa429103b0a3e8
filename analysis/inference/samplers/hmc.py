"""Hamiltonian Monte Carlo that keeps most of its momentum between trajectories (Horowitz, 1991).

Short trajectories lose little when one is rejected, and together they run on like a long one. NUTS
takes its draw from anywhere along its path, and so moves about half as far for as many gradients.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from mici.errors import HamiltonianDivergenceError, IntegratorError

from .leapfrog import JITTER, DividingLeapfrog, PhasePoint
from .protocol import LogDensity, Move, Transition


@dataclass(frozen=True)
class Hmc:
    """A transition is some trajectories of so many leapfrog steps, each accepted or not."""

    trajectories: int
    steps: int = 4
    persistence: float = 0.85
    """The correlation of a trajectory's first momentum with the last of the one before."""
    needs_gradient: bool = True

    def start(self, target: LogDensity, first: np.ndarray, rng: np.random.Generator) -> Transition:
        def transition(position: np.ndarray, step_size: float) -> Move:
            leapfrog, rates, diverging = DividingLeapfrog(target, step_size), [], False
            here = PhasePoint(position, rng.standard_normal(len(position)), 1, *target(position))
            for _ in range(self.trajectories):
                fresh = math.sqrt(1 - self.persistence**2) * rng.standard_normal(len(position))
                end = here = replace(here, mom=self.persistence * here.mom + fresh)
                leapfrog.step_size = step_size * rng.uniform(*JITTER)
                try:
                    for _ in range(self.steps):
                        end = leapfrog.step(end)
                    rates.append(math.exp(min(here.energy - end.energy, 0)))
                except IntegratorError as error:
                    diverging |= isinstance(error, HamiltonianDivergenceError)
                    rates.append(0)
                # Turning back after a rejection is what keeps the density as it is.
                here = end if rng.random() < rates[-1] else replace(here, mom=-here.mom)
            rate = sum(rates) / len(rates)
            return Move(here.pos, diverging, here.energy, leapfrog.gradients, step_size, rate)

        return transition
