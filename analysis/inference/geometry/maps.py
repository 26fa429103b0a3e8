"""Changes of variables, and their composition. Arrays may have any leading axes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

LOOSE_SD = 0.5
"""On the logit scale. A parameter that spreads more than this roams between its bounds."""


class Image(NamedTuple):
    point: np.ndarray
    log_volume: np.ndarray | float
    """What a log density gains by the change of variables, up to a constant."""
    pull_back: Callable[[np.ndarray], np.ndarray]
    """From a log density's gradient by the point to that by the position, with `log_volume`."""


class Map(Protocol):
    def forward(self, position: np.ndarray) -> Image: ...

    def inverse(self, point: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Composed:
    first: Map
    second: Map

    def forward(self, position: np.ndarray) -> Image:
        first = self.first.forward(position)
        second = self.second.forward(first.point)
        return Image(
            second.point,
            first.log_volume + second.log_volume,
            lambda gradient: first.pull_back(second.pull_back(gradient)),
        )

    def inverse(self, point: np.ndarray) -> np.ndarray:
        return self.first.inverse(self.second.inverse(point))


@dataclass(frozen=True, eq=False)
class Linear:
    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def whitening(cls, centre: np.ndarray, covariance: np.ndarray) -> Self:
        return cls(centre, np.linalg.cholesky(covariance))

    def forward(self, position: np.ndarray) -> Image:
        return Image(self.centre + position @ self.root.T, 0.0, lambda slope: slope @ self.root)

    def inverse(self, point: np.ndarray) -> np.ndarray:
        return (point - self.centre) @ np.linalg.inv(self.root).T


@dataclass(frozen=True, eq=False)
class Warp:
    """A sinh-arcsinh map of some dimensions: a parameter piled against a bound is very skewed."""

    dimensions: np.ndarray
    shape: np.ndarray
    """Rows of location, scale, skew and tail weight, with a column for each dimension."""

    @classmethod
    def fitted(cls, draws: np.ndarray, dimensions: np.ndarray) -> Self:
        """The warp under which [draw, dimension] most likely came from standard normals."""
        from scipy.optimize import minimize

        def misfit(shape: np.ndarray, values: np.ndarray) -> float:
            x = _unwarp(values, shape)
            return float(np.mean(x**2 / 2 + np.log(_warp(x, shape)[1])))

        bounds = [(None, None), (0.05, 5), (-1.5, 1.5), (1, 1.6)]
        shapes = [
            minimize(misfit, [values.mean(), values.std(), 0, 1], (values,), bounds=bounds).x
            for values in draws[:, dimensions].T
        ]
        return cls(dimensions, np.reshape(shapes, (-1, 4)).T)

    def forward(self, position: np.ndarray) -> Image:
        point = position.copy()
        point[..., self.dimensions], slope, bend = _warp(position[..., self.dimensions], self.shape)

        def pull_back(gradient: np.ndarray) -> np.ndarray:
            pulled = gradient.copy()
            pulled[..., self.dimensions] = gradient[..., self.dimensions] * slope + bend
            return pulled

        return Image(point, np.log(slope).sum(axis=-1), pull_back)

    def inverse(self, point: np.ndarray) -> np.ndarray:
        position = point.copy()
        position[..., self.dimensions] = _unwarp(point[..., self.dimensions], self.shape)
        return position


def _warp(x: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The warped value, its slope, and the derivative of the slope's logarithm."""
    location, scale, skew, tails = shape
    angle, stretch = tails * np.arcsinh(x) + skew, 1 + x * x
    rate = tails / np.sqrt(stretch)
    return (
        location + scale * np.sinh(angle),
        scale * np.cosh(angle) * rate,
        np.tanh(angle) * rate - x / stretch,
    )


def _unwarp(warped: np.ndarray, shape: np.ndarray) -> np.ndarray:
    location, scale, skew, tails = shape
    return np.sinh((np.arcsinh((warped - location) / scale) - skew) / tails)


def matrix_root(matrix: np.ndarray) -> np.ndarray:
    """The symmetric square root."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.sqrt(np.abs(values))) @ axes.T
