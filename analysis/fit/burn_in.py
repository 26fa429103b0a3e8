"""The burn-in that `fit` discards, by the test of Geweke (1992)."""

import numpy as np


def geweke_burn_in(points: np.ndarray) -> int:
    """Draws to drop from [chain, draw, dimension]: tenths, up to half, until the rest is steady.

    Steady means that in no chain and dimension the first tenth differs from the last half, at 5%
    over all of them. pyPESTO's own sequence drops a third even of independent draws.
    """
    from arviz_stats.base import array_stats
    from scipy.special import ndtri

    count = points.shape[1]
    threshold = -ndtri(0.025 / points[:, 0].size)
    for start in range(0, count // 2, count // 10) if count >= 100 else ():
        rest = points[:, start:]
        first, last = rest[:, : rest.shape[1] // 10], rest[:, rest.shape[1] // 2 :]
        # The variance of a mean comes from the last halves, which no drift inflates.
        with np.errstate(all="ignore"):
            error = array_stats.mcse(last, chain_axis=0, draw_axis=1, method="mean")
        spread = error * np.sqrt(len(last) * (1 + last.shape[1] / first.shape[1]))
        if (np.abs(first.mean(axis=1) - last.mean(axis=1)) < threshold * spread).all():
            return start
    return count // 2 if count >= 8 else 0
