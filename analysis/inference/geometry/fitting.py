"""Choosing coordinates: first from an optimum, then from the draws so far."""

import numpy as np

from ..search import Optimum
from .maps import LOOSE_SD, Composed, Linear, Map, Warp, matrix_root
from .ridge import Ridge

# Effective draws per dimension below which a warp would fit only noise.
_ENOUGH_TO_WARP = 2
_MOST_DRAWS = 400


def first_coordinates(optimum: Optimum, ridge: Ridge | None) -> Map:
    if ridge is None:
        return Linear.whitening(optimum.point, optimum.covariance)
    covariance = np.eye(len(optimum.point))
    loose = np.ix_(ridge.loose, ridge.loose)
    covariance[loose] = optimum.covariance[loose]
    return Composed(Linear.whitening(ridge.inverse(optimum.point), covariance), ridge)


def fitted_coordinates(
    points: np.ndarray, gradients: np.ndarray | None, first: Map, ridge: Ridge | None
) -> Map:
    """From draws [chain, draw, dimension]. While they are few, it stays close to `first`."""
    spacing = -(-points.shape[1] // _MOST_DRAWS)
    points, size = points[:, ::spacing], points.shape[-1]
    positions = first.inverse(points)
    effective = _effective_draws(positions)
    if effective < _ENOUGH_TO_WARP * size:
        trust = effective / (effective + 2 * size)
        covariance = trust * _within(positions) + (1 - trust) * np.eye(size)
        return Composed(Linear.whitening(positions.mean(axis=(0, 1)), covariance), first)

    flat = np.concatenate(points)
    loose = np.flatnonzero(flat.std(axis=0) > LOOSE_SD)
    bends: list[Map] = [Warp.fitted(flat, loose)]
    if ridge:
        bends.append(Composed(Warp.fitted(flat, ridge.loose), ridge))
    if gradients is None:
        positions = bends[-1].inverse(points)
        return Composed(
            Linear.whitening(positions.mean(axis=(0, 1)), _within(positions)), bends[-1]
        )
    candidates = [_whitened(bend, points, gradients[:, ::spacing]) for bend in bends]
    return min(candidates, key=lambda candidate: candidate[1])[0]


def _whitened(bend: Map, points: np.ndarray, gradients: np.ndarray) -> tuple[Map, float]:
    """The linear map that balances the spread of the draws against that of their gradients.

    It minimises the Fisher divergence from a standard normal; the number returned rises with that.
    """
    positions = bend.inverse(points)
    root = np.linalg.cholesky(_within(positions))
    mismatch = matrix_root(_within(bend.forward(positions).pull_back(gradients) @ root))
    metric = root @ np.linalg.solve(mismatch, root.T)
    linear = Linear.whitening(positions.mean(axis=(0, 1)), (metric + metric.T) / 2)
    return Composed(linear, bend), float(mismatch.trace())


def _within(draws: np.ndarray) -> np.ndarray:
    """The covariance within chains, which may sit in different modes."""
    centred = np.concatenate(draws - draws.mean(axis=1, keepdims=True))
    return centred.T @ centred / len(centred) + 1e-12 * np.eye(centred.shape[1])


def _effective_draws(draws: np.ndarray) -> float:
    """Independent draws take squared steps of twice the variance; a slow chain's are smaller."""
    steps = (np.diff(draws, axis=1) ** 2).mean(axis=(0, 1))
    variances = np.maximum(draws.var(axis=1).mean(axis=0), 1e-300)
    return float(draws[..., 0].size * min(np.median(steps / (2 * variances)), 1))
