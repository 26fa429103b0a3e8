"""An approximation of the posterior: a mixture of skewed t's, each in its own closed loop.

A component gives nearby chains their coordinates, and the whole mixture proposes their jumps. Every
closed loop has Jacobian 1, so the mixture's density is a plain sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..density import States
from .gains import innovations, regress
from .skew import Skew

# Each axis has its own Student's t, since a posterior's long tails lie along a few at a time.
_DEGREES, _T_SCALE = 8, 0.92
_FIRST_STEP_SIZE = 0.3


@dataclass(frozen=True, eq=False)
class Component:
    """One mode's closed loop, a distribution in it, and a sampler's settings there."""

    steps: np.ndarray
    """The dimensions that are steps of the walk."""
    gains: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    """The Cholesky factor of the innovations' covariance."""
    skew: Skew
    metric: np.ndarray
    """Times a chain's position, it gives variables that `_bend` and `scale` make innovations."""
    weight: float = 1
    step_size: float = _FIRST_STEP_SIZE
    shortens_tails: bool = False
    """Whether a chain's coordinates remove the skew too, so that it does not linger in a tail."""

    @classmethod
    def fitted(cls, sample: States, steps: np.ndarray) -> Self:
        gains = regress(sample.points[:, steps], sample.features)
        moved = innovations(sample.points, sample.features, gains, steps)
        centre, covariance = moved.mean(axis=0), np.atleast_2d(np.cov(moved.T))
        root = np.linalg.cholesky(covariance + np.diag(1e-6 * covariance.diagonal() + 1e-14))
        skew = Skew.fitted((moved - centre) @ np.linalg.inv(root).T)
        return cls(steps, gains, centre, root, skew, np.eye(len(root)))

    def innovations(self, states: States) -> np.ndarray:
        return innovations(states.points, states.features, self.gains, self.steps)

    def position(self, innovations: np.ndarray) -> np.ndarray:
        whitening, inverse_metric = self._inverses
        return self._bend.removed((innovations - self.centre) @ whitening.T)[0] @ inverse_metric.T

    def at(self, position: np.ndarray) -> np.ndarray:
        """The inverse of `position`."""
        return self.centre + self._bend.applied(position @ self.metric.T) @ self.scale.T

    def counterpart(self, position: np.ndarray, other: "Component") -> np.ndarray:
        """The innovations that lie in `other` as this position lies here."""
        normal = self.skew.removed((self.at(position) - self.centre) @ self._inverses[0].T)[0]
        return other.centre + other.skew.applied(normal) @ other.scale.T

    def pulled_back(
        self, position: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log Jacobian of `at`, and a gradient by innovations as one of positions' density."""
        slopes, growth = self._bend.slopes(position @ self.metric.T)
        return np.log(slopes).sum(axis=-1), (gradient @ self.scale * slopes + growth) @ self.metric

    @cached_property
    def _bend(self) -> Skew:
        return self.skew if self.shortens_tails else Skew.none(len(self.centre))

    @cached_property
    def _inverses(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.inv(self.scale), np.linalg.inv(self.metric)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Weighted components, one for each mode."""

    components: Sequence[Component]

    @classmethod
    def open_loop(cls, like: States, steps: np.ndarray, scale: float) -> Self:
        """One component with no gains, whose positions are the points divided by `scale`."""
        size = like.points.shape[1]
        gains, unit = np.zeros(like.features.shape[1:]), np.eye(size)
        return cls([Component(steps, gains, np.zeros(size), scale * unit, Skew.none(size), unit)])

    @cached_property
    def weights(self) -> np.ndarray:
        weights = np.array([component.weight for component in self.components])
        return weights / weights.sum()

    @cached_property
    def gains(self) -> np.ndarray:
        return np.array([component.gains for component in self.components])

    @cached_property
    def _shapes(self) -> tuple[np.ndarray, np.ndarray, Skew, np.ndarray]:
        """The components' centres, whitening matrices and log normalising constants."""
        scales = np.array([component.scale for component in self.components])
        centres = np.array([[component.centre] for component in self.components])
        constants = np.log(self.weights) - np.linalg.slogdet(scales)[1]
        skews = Skew(*np.stack([component.skew for component in self.components], 1)[:, :, None])
        return centres, np.linalg.inv(scales).transpose(0, 2, 1), skews, constants[:, None]

    @np.errstate(all="ignore")
    def log_terms(self, states: States) -> np.ndarray:
        """[component, state]: each one's weighted log density, up to a common constant."""
        centres, whitening, skews, constants = self._shapes
        offsets = states.points - centres
        offsets[..., self.components[0].steps] -= np.einsum(
            "skf,ckf->csk", states.features, self.gains
        )
        normal, log_jacobian = skews.removed(offsets @ whitening)
        decay = np.log1p(np.square(normal / _T_SCALE) / _DEGREES).sum(axis=-1)
        return constants + log_jacobian - (_DEGREES + 1) / 2 * decay

    def nearest(self, states: States) -> np.ndarray:
        """The component to which each state most belongs."""
        return self.log_terms(states).argmax(axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's component, and its innovations in that component's closed loop."""
        chosen = rng.choice(len(self.components), count, p=self.weights)
        draws = _T_SCALE * rng.standard_t(_DEGREES, (count, len(self.components[0].centre)))
        for index, component in enumerate(self.components):
            skewed = component.skew.applied(draws[chosen == index])
            draws[chosen == index] = component.centre + skewed @ component.scale.T
        return chosen, draws
