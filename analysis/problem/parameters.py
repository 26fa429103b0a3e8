"""The one owner of the order, bounds, priors and transform of the calibrated parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr


@dataclass(frozen=True, eq=False)
class Box:
    """Bounded *values*, and the unbounded *points* on the logit scale that inference moves in."""

    ids: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.lower + (self.upper - self.lower) * expit(points)

    def points(self, values: np.ndarray) -> np.ndarray:
        return logit(np.clip((values - self.lower) / (self.upper - self.lower), 1e-9, 1 - 1e-9))

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The derivative of each value by its point."""
        return (self.upper - self.lower) * expit(points) * expit(-points)

    def log_volume(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The density on points of a flat prior on values: its log, gradient and curvature."""
        share = expit(points)
        log = -np.abs(points) - 2 * np.log1p(np.exp(-np.abs(points)))
        return log.sum(axis=-1), 1 - 2 * share, 2 * share * (1 - share)


@dataclass(frozen=True, eq=False)
class Parameters(Box):
    """Each prior is a normal cut off at the bounds; a uniform one has an infinite `sd`."""

    nominal: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    def log_prior(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density up to a constant, and its gradient."""
        scores = (values - self.mean) / self.sd
        return -0.5 * (scores**2).sum(axis=-1), -scores / self.sd

    def prior_density(self, index: int, values: np.ndarray) -> np.ndarray:
        lower, upper, mean, sd = (a[index] for a in (self.lower, self.upper, self.mean, self.sd))
        if np.isinf(sd):
            return np.full_like(values, 1 / (upper - lower))
        mass = ndtr((upper - mean) / sd) - ndtr((lower - mean) / sd)
        return np.exp(-0.5 * ((values - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi) * mass)
