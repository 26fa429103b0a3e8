"""A sampler moves one chain. Its coordinates, and where it runs, are not its business."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""The log density at a position, and its gradient if the sampler needs one."""


class Move(NamedTuple):
    """Where a transition ended, and its statistics by ArviZ's names. A random walk has none."""

    position: np.ndarray
    diverging: bool = False
    energy: float = math.nan
    n_steps: float = math.nan
    step_size: float = math.nan
    acceptance_rate: float = math.nan


type Transition = Callable[[np.ndarray, float], Move]
"""From a position and a step size to the next position. It must be reversible for the target."""


class Sampler(Protocol):
    """A Markov kernel. `start` makes the transition function of one chain."""

    @property
    def needs_gradient(self) -> bool: ...

    def start(
        self, target: LogDensity, first: np.ndarray, rng: np.random.Generator
    ) -> Transition: ...
