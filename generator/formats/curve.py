"""A smooth input of a model, as a cubic Hermite spline."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

# Rounding hides differences between linear-algebra libraries, and keeps the files short.
_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Curve:
    """Values and slopes at knots. The first and last values hold outside them."""

    knots: np.ndarray
    values: np.ndarray
    slopes: np.ndarray

    @classmethod
    def constant(cls, value: float) -> Self:
        return cls(np.zeros(1), np.array([value]), np.zeros(1))

    @classmethod
    def non_negative(cls, knots: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> Self:
        """A curve that never dips below zero, with no knots inside its constant stretches."""
        values = np.maximum(values, 0).round(_DECIMALS)
        steepest = 3 * values / np.diff(knots).max()
        slopes = np.clip(slopes, -steepest, steepest).round(_DECIMALS) + 0.0
        slopes[[0, -1]] = 0
        flat = (np.diff(values) == 0) & (slopes[:-1] == 0) & (slopes[1:] == 0)
        needed = ~(np.append(True, flat) & np.append(flat, True))
        if not needed.any():
            return cls.constant(values[0])
        return cls(knots[needed], values[needed], slopes[needed])

    def pieces(self) -> Iterator[tuple[float, float, list[float]]]:
        """Each piece's start, end and coefficients in rising powers of (time - start)."""
        for i, width in enumerate(np.diff(self.knots)):
            rise = (self.values[i + 1] - self.values[i]) / width
            left, right = self.slopes[i : i + 2]
            square = (3 * rise - 2 * left - right) / width
            cube = (left + right - 2 * rise) / width**2
            yield self.knots[i], self.knots[i + 1], [self.values[i], left, square, cube]
