"""The gains of the closed loop: how each step of the walk reacts to its features."""

import numpy as np

_RIDGE = 5e-4


@np.errstate(over="ignore")
def regress(steps: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Gains [step, feature], by ridge regression (Hoerl and Kennard, 1970) on the features.

    `steps` is [draw, step] and `features` is [draw, step, feature].
    """
    centre, scale = features.mean(axis=0), features.std(axis=0)
    # A feature that varies by little more than its rounding error gets no gain.
    varies = scale > 1e-5 * (1e-3 + np.abs(centre))
    # Each has one scale for all steps. Where it hardly varies, as for a strain that has died out,
    # a scale of its own would give it a huge gain, and a draw in which it does vary would stick.
    scale = np.where(varies, scale.max(axis=0, initial=0), np.inf)
    scaled = np.ascontiguousarray(((features - centre) / scale).transpose(1, 2, 0))
    moments = scaled @ scaled.transpose(0, 2, 1) + len(steps) * _RIDGE * np.eye(len(centre.T))
    targets = scaled @ (steps - steps.mean(axis=0)).T[..., None]
    return np.linalg.solve(moments, targets)[..., 0] / scale


def innovations(
    points: np.ndarray, features: np.ndarray, gains: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """What the closed loop turns into these points. `steps` are the walk's dimensions."""
    result = points.copy()
    result[..., steps] -= np.einsum("...kf,kf->...k", features, gains)
    return result
