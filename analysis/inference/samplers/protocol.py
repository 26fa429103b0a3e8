"""A sampler runs one chain. Where it runs, and beside which others, is not its business."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ...workers import tick
from ..geometry.maps import Map

# Fewer draws would give no diagnostics, so a chain takes these even when its time is up.
_FEWEST_DRAWS = 8


class Visit(NamedTuple):
    """The density at one position. The gradients are zero unless the sampler needs them."""

    log_density: float
    gradient: np.ndarray
    point: np.ndarray
    gradient_by_point: np.ndarray


@dataclass(eq=False)
class Chain:
    """What a chain is to do, and what it has drawn. A sampler sees positions, never points."""

    start: np.ndarray
    coordinates: Map
    tune: int
    draws: int
    seed: int
    step_size: float | None = None
    """Without one the sampler finds its own. It leaves its advice for the next round here."""
    deadline: float = np.inf
    points: list[np.ndarray] = field(default_factory=list)
    """The tuning draws, then the rest."""
    gradients: list[np.ndarray] = field(default_factory=list)
    diverged: list[bool] = field(default_factory=list)
    visits: dict[bytes, Visit] = field(default_factory=dict)

    @property
    def first_position(self) -> np.ndarray:
        return self.coordinates.inverse(self.start)

    @property
    def finished(self) -> bool:
        count = len(self.points)
        return count >= self.tune + self.draws or (
            count >= _FEWEST_DRAWS and time.monotonic() > self.deadline
        )

    def record(self, position: np.ndarray) -> None:
        """Keep a draw, which is the last draw again or a position visited since."""
        key = position.tobytes()
        visit = self.visits[key]
        self.visits = {key: visit}
        self.points.append(visit.point)
        self.gradients.append(visit.gradient_by_point)
        self.diverged.append(False)
        tick()


class Sampler(Protocol):
    @property
    def needs_gradient(self) -> bool: ...

    def run(self, chain: Chain, visit: Callable[[np.ndarray], Visit]) -> None:
        """Record draws until the chain is finished."""
