"""A factor on the prior that cancels what some data says of some parameters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

# A slope that is straight from the centre through a station, and on to 1.5 times as far, has the
# right integral even if the true slope is a parabola (Radau's quadrature).
_BEYOND_STATIONS = 1.5
# In log density, across the range: the size that a term may have, and that a correction may have.
_TERM_SD, _CORRECTION_SD = 100, 0.7
# The ends of the range are rounded over this share of its half-width,
# since a kink spoils a leapfrog step.
_ROUNDING = 0.25
_OUTWARDS = np.array([[-1], [1]])


@dataclass(frozen=True, eq=False)
class Tilt:
    """The reciprocal of a marginal likelihood, as a function of a few scaled values.

    Its logarithm has a parabola in each value on either side of the centre, and the terms x y and
    x² y for each pair. Beyond its range it may fall but never rises, since a wrong guess out there
    must not draw the chains away.
    """

    columns: np.ndarray
    centre: np.ndarray
    reaches: np.ndarray
    """[side, column]: from the centre to the lower and the upper end of the range."""
    terms: np.ndarray
    """[row, column]: the slopes, the bends on each side, and then the matrices of both pairs."""

    @classmethod
    def cancelling(cls, columns: np.ndarray, stations: np.ndarray, gradients: np.ndarray) -> Self:
        """From the log likelihood's gradients by the cut values, at some scaled values.

        The first station is the centre, and each of the others moves one value.
        """
        moves = stations[:, columns] - stations[0, columns]
        reaches = _BEYOND_STATIONS * np.array([moves.min(axis=0), moves.max(axis=0)])
        terms = np.zeros((3 + 2 * len(columns), len(columns)))
        flat = cls(columns, stations[0, columns], reaches, terms)
        return flat._less(flat._design(stations) * flat._spans, gradients * flat._spans, _TERM_SD)

    def corrected(self, scaled: np.ndarray, surplus: np.ndarray, controls: np.ndarray) -> Self:
        """Less a regression's estimate, from some draws, of what it has failed to cancel.

        `surplus` is the gradient of the likelihood and the tilt by the cut values. Its mean, given
        those values, is the slope that is left. `controls` is the log density's gradient by all the
        other values. That has mean zero, and takes most of the noise out of the regression (Mira,
        Solgi and Imparato, 2013).
        """
        offsets, design = scaled[:, self.columns] - self.centre, self._design(scaled)
        surplus = surplus.copy()
        for n, is_inside in enumerate((offsets == offsets.clip(*self.reaches)).T):
            both = np.column_stack([surplus[:, n], design[..., n].T]) * is_inside[:, None]
            own = controls * is_inside[:, None]
            both -= own @ np.linalg.lstsq(own, both)[0]
            both /= max(both[:, 0].std(), 1e-6)
            surplus[:, n], design[..., n] = both[:, 0], both[:, 1:].T
        return self._less(design, surplus, _CORRECTION_SD)

    def at(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its logarithm, and the gradient of that by all the scaled values."""
        count, ends = len(self.columns), self.reaches / self._spans
        places = (scaled[..., self.columns] - self.centre) / self._spans
        rounded = _OUTWARDS * (places[..., None, :] - ends) / _ROUNDING + 0.5
        outside = rounded.clip(0, 1)
        beyond = _ROUNDING * outside * (rounded - outside / 2)
        places = places - (_OUTWARDS * beyond).sum(axis=-2)
        slopes, bends = self.terms[0], self.terms[1:3]
        pairs, cubic = self.terms[3:].reshape(2, count, count) * (1 - np.eye(count))
        own = slopes + np.where(places < 0, *bends) * places
        others = places @ pairs + places**2 @ cubic
        falls = np.minimum(_OUTWARDS * (slopes + bends * ends), 0)
        logs = ((slopes + own) / 2 + others) * places + (falls * beyond).sum(axis=-2)
        inside = own + others + places @ pairs.T + 2 * places * (places @ cubic.T)
        gradient = np.zeros_like(scaled)
        by_place = inside + ((_OUTWARDS * falls - inside[..., None, :]) * outside).sum(axis=-2)
        gradient[..., self.columns] = by_place / self._spans
        return logs.sum(axis=-1), gradient

    @property
    def _spans(self) -> np.ndarray:
        return (self.reaches[1] - self.reaches[0]) / 2

    def _design(self, scaled: np.ndarray) -> np.ndarray:
        """[term, draw, column]: the gradient that each term would give by itself."""
        units = np.eye(self.terms.size).reshape(-1, *self.terms.shape)
        return np.array([replace(self, terms=own).at(scaled)[1] for own in units])[
            ..., self.columns
        ]

    def _less(self, design: np.ndarray, gradients: np.ndarray, sd: float) -> Self:
        """By ridge regression, where the gradients' errors have an sd of 1."""
        rows = design.reshape(len(design), -1)
        change = np.linalg.solve(
            rows @ rows.T + np.eye(len(rows)) / sd**2, rows @ gradients.ravel()
        )
        return replace(self, terms=self.terms - change.reshape(self.terms.shape))
