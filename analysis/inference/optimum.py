"""The local search for an optimum, and the normal approximation around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..density import Density, GaussNewton, States
from .gains import innovations, regress

# On the logit scale even a flat prior has a variance of only 3.3.
_LEAST_PRECISION = 0.3
# Two optima this many posterior standard deviations apart, or fewer, are the same one. In many
# dimensions a search stops short in each, and they may be further apart.
_SAME_OPTIMUM = 2.0
_DRAWS_FOR_GAINS = 120
_DAMPINGS = 5.0 ** np.arange(-2, 2)
_LONGEST_MOVE = 1.0
ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best point of a search, with Laplace's normal approximation around it."""

    point: np.ndarray
    quadratic: GaussNewton

    @property
    def log_density(self) -> float:
        return self.quadratic.log_density

    @cached_property
    def covariance(self) -> np.ndarray:
        root = _covariance_root(self.quadratic.curvature)
        return root @ root.T

    @property
    def log_mass(self) -> float:
        return self.log_density + 0.5 * float(np.linalg.slogdet(self.covariance)[1])

    def linear_states(self, offsets: np.ndarray) -> States:
        """Points near this one, with features that are not simulated, so that none blows up."""
        count, quadratic = len(offsets), self.quadratic
        features = quadratic.features + (quadratic.feature_slopes @ offsets.T).transpose(2, 0, 1)
        return States(
            self.point + offsets, np.full(count, -np.inf), np.zeros(count, bool), features
        )

    def laplace_draws(
        self, count: int, rng: np.random.Generator, moving: np.ndarray | slice = ALL
    ) -> States:
        offsets = np.zeros((count, len(self.point)))
        root = _covariance_root(self.quadratic.curvature[moving][:, moving])
        # These have exactly the covariance that they are drawn from, which so few would not.
        normal = rng.standard_normal((max(count, len(root) + 1), len(root)))
        normal = np.linalg.qr(normal - normal.mean(axis=0))[0][:count] * len(normal) ** 0.5
        offsets[:, moving] = normal @ root.T
        return self.linear_states(offsets)

    def gains(self, steps: np.ndarray, moving: np.ndarray | slice = ALL) -> np.ndarray:
        draws = self.laplace_draws(_DRAWS_FOR_GAINS, np.random.default_rng(0), moving)
        return regress(draws.points[:, steps], draws.features)

    def is_near(self, other: "Optimum") -> bool:
        gap = self.point - other.point
        return bool(gap @ self.quadratic.curvature @ gap <= max(_SAME_OPTIMUM**2, len(gap) / 6))


def _covariance_root(curvature: np.ndarray) -> np.ndarray:
    precisions, axes = np.linalg.eigh(curvature)
    return axes / np.sqrt(np.maximum(precisions, _LEAST_PRECISION))


def distinct(optima: Sequence[Optimum]) -> list[Optimum]:
    """Best first, and each only once."""
    kept: list[Optimum] = []
    for optimum in sorted(optima, key=lambda optimum: -optimum.log_density):
        if not any(known.is_near(optimum) for known in kept):
            kept.append(optimum)
    return kept


def maximise(
    density: Density,
    start: np.ndarray,
    moving: np.ndarray | slice = ALL,
    *,
    iterations: int = 80,
    enough: float = 0.02,
) -> Optimum | None:
    """The optimum uphill of `start`, with only the `moving` dimensions free.

    This is the method of Levenberg and Marquardt (1963). It ends when a Newton step promises less
    than `enough`. `None` means that the model fails at the start.
    """
    best = Optimum(start, density.gauss_newton(start))
    if not np.isfinite(best.log_density):
        return None
    damping = None
    for _ in range(iterations):
        precisions, axes = np.linalg.eigh(best.quadratic.curvature[moving][:, moving])
        precisions, slopes = np.maximum(precisions, 1e-9), best.quadratic.gradient[moving] @ axes
        if (slopes**2 / precisions).sum() / 2 < enough:
            break
        dampings = (damping or np.linalg.norm(slopes)) * _DAMPINGS
        gains, moves = best.gains(density.steps, moving), np.zeros((len(dampings), len(start)))
        for _ in range(4):
            moves[:, moving] = slopes / (precisions + dampings[:, None]) @ axes.T
            moves /= np.maximum(np.abs(moves).max(axis=1, keepdims=True) / _LONGEST_MOVE, 1)
            row, point, log = try_moves(density, best, moves, gains)
            if log > best.log_density:
                break
            dampings = dampings[-1] * _DAMPINGS / _DAMPINGS[0] * 5
        else:
            break
        reached, damping = Optimum(point, density.gauss_newton(point)), dampings[row]
        if not reached.log_density > best.log_density:
            break
        best = reached
    return best


def moved_to(
    density: Density, origin: Optimum, held: int, value: float, moving: np.ndarray
) -> np.ndarray:
    """A good start with one dimension at another value, which the `moving` ones follow."""
    free = np.append(moving, held)
    root = _covariance_root(origin.quadratic.curvature[free][:, free])
    slope, distance = np.zeros(len(origin.point)), value - origin.point[held]
    slope[free] = root @ root[-1] / (root[-1] @ root[-1])
    moves = np.outer([1, 0.7, 0.4, 0.15], distance * slope)
    moves[:, held] = distance
    return try_moves(density, origin, moves, origin.gains(density.steps, moving))[1]


def try_moves(
    density: Density, origin: Optimum, moves: np.ndarray, gains: np.ndarray
) -> tuple[int, np.ndarray, float]:
    """The best of some moves [move, dimension]: its row, where it ends, and the log density there.

    Each is also tried in closed loop, as in the forward pass of iterative LQR (Li and Todorov,
    2004). The later steps then correct what the linear prediction got wrong, so moves can be long.
    """
    planned = origin.linear_states(moves)
    starts, all_gains = planned.points, None
    if len(density.steps):
        steered = innovations(planned.points, planned.features, gains, density.steps)
        starts = np.vstack([starts, steered])
        all_gains = np.repeat([0 * gains, gains], len(moves), 0)
    ends = density.evaluate(starts, all_gains)
    # Far from the data the gains are poor, and can push a step against its bound for good.
    corrections = np.abs(ends.points - np.resize(planned.points, starts.shape)).max(axis=1)
    logs = np.where(corrections < _LONGEST_MOVE, ends.log_density, -np.inf)
    row = int(logs.argmax())
    return row % len(moves), ends.points[row], float(logs[row])
