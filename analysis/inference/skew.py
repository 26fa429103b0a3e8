"""Johnson's (1949) S_U transform, which makes a skewed or heavy-tailed variable nearly normal."""

import itertools
from typing import NamedTuple, Self

import numpy as np

# For standardised variables. The largest width leaves one almost as it is.
_PIVOTS, _WIDTHS = (-3, -1.5, -0.6, 0, 0.6, 1.5, 3), (1.5, 3, 8)


class Skew(NamedTuple):
    """Each array has a value for each variable."""

    pivot: np.ndarray
    width: np.ndarray
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(*np.outer([0, 1e6, 0, 1e-6], np.ones(size)))

    @classmethod
    def fitted(cls, rows: np.ndarray) -> Self:
        """By maximum likelihood, on a grid of pivots and widths."""
        rows = rows.astype(np.float32)
        candidates, costs = [], []
        for pivot, width in itertools.product(_PIVOTS, _WIDTHS):
            ratios = (rows - pivot) / width
            bent = np.arcsinh(ratios)
            mean, sd = bent.mean(axis=0), bent.std(axis=0) + 1e-6
            candidates.append(np.broadcast_arrays(pivot, width, mean, sd))
            costs.append(np.log(sd * width) + np.log1p(ratios**2).mean(axis=0) / 2)
        best = np.argmin(costs, axis=0)
        return cls(*np.array(candidates)[best, :, np.arange(len(best))].T)

    def removed(self, skewed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal variables, and the log Jacobian."""
        ratios = (skewed - self.pivot) / self.width
        stretch = np.log(self.sd * self.width * np.sqrt(1 + ratios**2)).sum(axis=-1)
        return (np.arcsinh(ratios) - self.mean) / self.sd, -stretch

    def applied(self, normal: np.ndarray) -> np.ndarray:
        return self.pivot + self.width * np.sinh(self.mean + self.sd * normal)

    def slopes(self, normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of `applied`, and those of their logarithms."""
        angle = self.mean + self.sd * normal
        return self.width * self.sd * np.cosh(angle), self.sd * np.tanh(angle)
