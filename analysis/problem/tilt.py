"""A factor on the prior that cancels what some data says of some parameters."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Tilt:
    """The reciprocal of a marginal likelihood, as a smooth function of a few scaled values.

    Along each, the slope of its logarithm is straight between three stations. Beyond them it
    may fall but never rises, since a wrong guess out there must not draw the chains away.
    """

    columns: np.ndarray
    centre: np.ndarray
    """The middle stations."""
    reaches: np.ndarray
    """[side, column]: from the centre to the lower and the upper station."""
    slopes: np.ndarray
    """At the centre."""
    bends: np.ndarray
    """[side, column]: the rate at which each slope changes along its own dimension."""
    cross: np.ndarray
    """The rates at which it changes along the others."""
    means: np.ndarray | float = field(default=0, kw_only=True)
    precisions: np.ndarray | float = field(default=0, kw_only=True)
    """Of the priors that the draws should follow. It is 0 for a value that other data may move."""

    @classmethod
    def cancelling(
        cls, columns: np.ndarray, stations: np.ndarray, at_centre: np.ndarray, around: np.ndarray
    ) -> Self:
        """From stations [lower, middle or upper, column], and the log likelihood's gradients.

        Those `around` the centre are [side, the column that was moved, column].
        """
        reaches = stations[[0, 2]] - stations[1]
        rates = (at_centre - around) / reaches[..., None]
        cross = (rates + rates.transpose(0, 2, 1)).mean(axis=0) / 2
        np.fill_diagonal(cross, 0)
        return cls(columns, stations[1], reaches, -at_centre, rates.diagonal(0, 1, 2), cross)

    def recentred(self, draws: np.ndarray) -> Self:
        """With the slopes that bring these draws' means to those of the priors."""
        shortfalls = self.means - draws[:, self.columns].mean(axis=0)
        return replace(self, slopes=self.slopes + self.precisions * shortfalls)

    def at(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its logarithm, and the gradient of that by all the scaled values."""
        offsets = scaled[..., self.columns] - self.centre
        within, bends = offsets.clip(*self.reaches), np.where(offsets < 0, *self.bends)
        crossed, own = within @ self.cross, self.slopes + bends * within
        beyond = np.minimum(own * (offsets - within), 0)
        logs = (self.slopes + own + crossed) / 2 * within + beyond
        gradient = np.zeros_like(scaled)
        gradient[..., self.columns] = np.where(offsets == within, own + crossed, own * (beyond < 0))
        return logs.sum(axis=-1), gradient
