"""The gains of the closed loop: how each step of the walk reacts to its features."""

import numpy as np

_RIDGE = 2e-4


@np.errstate(over="ignore")
def regress(
    steps: np.ndarray, features: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Gains [step, feature], by ridge regression (Hoerl and Kennard, 1970) on the features.

    `steps` is [draw, step] and `features` is [draw, step, feature].
    """
    weights = np.ones(len(steps)) if weights is None else weights
    weights = weights / weights.sum()
    centre = np.tensordot(weights, features, 1)
    deviations = (features - centre).transpose(1, 2, 0)
    scale = np.sqrt(deviations**2 @ weights)
    # A feature that varies by little more than its rounding error gets no gain.
    varies = scale > 1e-5 * (1e-3 + np.abs(centre))
    # Each has one scale for all steps. Where it hardly varies, as for a strain that has died out,
    # a scale of its own would give it a huge gain, and a draw in which it does vary would stick.
    scale = np.where(varies, scale.max(axis=0, initial=0), np.inf)
    scaled = deviations / scale[..., None]
    weighted = scaled * weights
    moments = weighted @ scaled.transpose(0, 2, 1) + _RIDGE * np.eye(features.shape[-1])
    targets = weighted @ (steps - weights @ steps).T[..., None]
    return np.linalg.solve(moments, targets)[..., 0] / scale


def innovations(
    points: np.ndarray, features: np.ndarray, gains: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """What the closed loop turns into these points. `steps` are the walk's dimensions."""
    result = points.copy()
    result[..., steps] -= np.einsum("...kf,kf->...k", features, gains)
    return result
