"""What searches and samplers need of a posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from epistrata.base.arrays import Rows


@dataclass(frozen=True, eq=False)
class States(Rows):
    """Points at which a density was evaluated. All arrays share their first axes."""

    points: np.ndarray
    log_density: np.ndarray
    """Minus infinity where the model fails. It carries on smoothly beyond any hard limit."""
    allowed: np.ndarray
    """False where the model fails or breaks a hard limit: there the real density is zero."""
    features: np.ndarray
    """[..., step, feature]: what each step of the walk can react to."""

    @property
    def exact(self) -> np.ndarray:
        """The log density with its hard limits."""
        return np.where(self.allowed, self.log_density, -np.inf)


class GaussNewton(NamedTuple):
    """A density around one point, to second order, whatever the hard limits."""

    log_density: float
    gradient: np.ndarray
    curvature: np.ndarray
    """Gauss-Newton's, so it is positive definite."""
    features: np.ndarray
    feature_slopes: np.ndarray
    """[step, feature, dimension]"""


class Density(Protocol):
    """A log density, up to a constant, on unbounded points given as [set, dimension].

    Some dimensions may be the steps of a walk. In closed loop the caller gives each step's
    innovation, and the step is that plus its gains times its features. Features depend only on
    earlier steps and on the other dimensions, so this map is a shear and leaves the density as it
    is, whatever the gains.
    """

    @property
    def lanes(self) -> int:
        """How many points cost the same as one. Gradients take at most that many a call."""

    @property
    def steps(self) -> np.ndarray:
        """The dimensions that are steps, in order of time."""

    def evaluate(self, innovations: np.ndarray, gains: np.ndarray | None = None) -> States:
        """Gains are [set, step, feature]. Without them, the innovations are the points."""

    def with_gradient(
        self, innovations: np.ndarray, gains: np.ndarray | None = None
    ) -> tuple[States, np.ndarray]:
        """The gradient is by the innovations, and zero where the model fails."""

    def gauss_newton(self, point: np.ndarray) -> GaussNewton: ...

    def windows(self) -> Sequence[Self]:
        """The density given only the data up to each of the steps, from the first on."""

    def accurate_for(self, points: np.ndarray) -> Self:
        """This density, or a more finely integrated one if these points need it."""

    @property
    def is_cut(self) -> bool:
        """Whether it approximates a cut posterior, and so can be `corrected`."""

    def corrected(self, innovations: np.ndarray, gains: np.ndarray) -> Self:
        """A better approximation, from these draws."""


def gradients_at(density: Density, innovations: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """At any number of points, with the same gains for all or each one's own."""
    gains = np.broadcast_to(gains, (len(innovations), *gains.shape[-2:]))
    batches = (slice(n, n + density.lanes) for n in range(0, len(gains), density.lanes))
    return np.vstack([density.with_gradient(innovations[own], gains[own])[1] for own in batches])
