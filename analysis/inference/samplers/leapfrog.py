"""Leapfrog steps that divide themselves where the density curves sharply.

This is the deterministic rule of WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu, 2025). A posterior
has steep flanks, where a wave is about to run away. With one step size, a chain diverges there and
then sticks.
"""

import math
from dataclasses import dataclass

import numpy as np
from mici.errors import HamiltonianDivergenceError, NonReversibleStepError

from .protocol import LogDensity

_MOST_ENERGY_ERROR = 1.5
_DIVISIONS = (1, 2, 4, 8, 16, 32)
JITTER = (0.8, 1.2)
"""A random factor on the step size keeps trajectories from resonating with any direction."""


@dataclass(slots=True)
class PhasePoint:
    """A point of a trajectory. The first three names are Mici's."""

    pos: np.ndarray
    mom: np.ndarray
    dir: int
    log_density: float
    gradient: np.ndarray

    @property
    def energy(self) -> float:
        return float(self.mom @ self.mom) / 2 - self.log_density


@dataclass
class DividingLeapfrog:
    """Mici's transitions take it as both their system, of unit mass, and their integrator."""

    target: LogDensity
    step_size: float
    gradients: int = 0
    """How many it has asked for."""

    def h(self, phase: PhasePoint) -> float:
        return phase.energy

    def dh_dmom(self, phase: PhasePoint) -> np.ndarray:
        return phase.mom

    def step(self, start: PhasePoint) -> PhasePoint:
        """In the fewest parts that keep the energy. A step back must choose as many."""
        length = start.dir * self.step_size
        for number, parts in enumerate(_DIVISIONS):
            if end := self._integrate(start, length, parts):
                if any(self._integrate(end, -length, fewer) for fewer in _DIVISIONS[:number]):
                    raise NonReversibleStepError
                return end
        raise HamiltonianDivergenceError

    def _integrate(self, here: PhasePoint, length: float, parts: int) -> PhasePoint | None:
        """`None` as soon as the energy has ranged too far."""
        energies, step = [here.energy], length / parts
        for _ in range(parts):
            momentum = here.mom + step / 2 * here.gradient
            log, gradient = self.target(position := here.pos + step * momentum)
            self.gradients += 1
            here = PhasePoint(position, momentum + step / 2 * gradient, here.dir, log, gradient)
            energies.append(here.energy)
            if (
                not math.isfinite(energies[-1])
                or max(energies) - min(energies) > _MOST_ENERGY_ERROR
            ):
                return None
        return here
