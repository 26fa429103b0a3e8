"""What searches and samplers need of a posterior."""

from typing import Protocol, Self

import numpy as np


class Density(Protocol):
    """A log density, up to a constant, on unbounded points given as [set, dimension].

    It is minus infinity where the model fails or the parameters are rejected.
    """

    @property
    def lanes(self) -> int:
        """How many points cost the same as one. Gradients take at most that many a call."""

    def log_density(self, points: np.ndarray) -> np.ndarray: ...

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...

    def gauss_newton(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """For a search: the log density, its gradient, and a positive definite curvature."""

    def accurate_for(self, points: np.ndarray) -> Self:
        """This density, or a more finely integrated one if these points need it."""
