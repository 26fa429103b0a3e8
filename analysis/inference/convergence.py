"""R-hat, effective sample sizes, and what they add up to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

Status = Literal["converged", "usable", "unconverged"]

THRESHOLDS: dict[Status, tuple[float, int]] = {"converged": (1.01, 400), "usable": (1.05, 100)}
"""The highest R-hat and the lowest bulk effective sample size that each status allows."""


@dataclass(frozen=True)
class Convergence:
    r_hat: dict[str, float | None]
    """Rank-normalised and split. `None` where the chains never moved."""
    ess_bulk: dict[str, float]

    @classmethod
    def of(cls, draws: Mapping[str, np.ndarray]) -> Self:
        """From [chain, draw] arrays by name."""
        from arviz_stats.base import array_stats

        r_hat: dict[str, float | None] = {}
        ess = {}
        for name, values in draws.items():
            with np.errstate(all="ignore"):
                spread = float(array_stats.rhat(values))
                size = float(array_stats.ess(values, method="bulk"))
            known = np.isfinite(spread) and np.isfinite(size)
            r_hat[name], ess[name] = (spread, size) if known else (None, 0.0)
        return cls(r_hat, ess)

    @property
    def worst_r_hat(self) -> float:
        return max(np.inf if value is None else value for value in self.r_hat.values())

    @property
    def worst_ess(self) -> float:
        return min(self.ess_bulk.values())

    @property
    def status(self) -> Status:
        return status_of(self.worst_r_hat, self.worst_ess)

    @property
    def shortfall(self) -> float:
        """Roughly how many times longer the chains need to be."""
        r_hat, ess = THRESHOLDS["converged"]
        return max((self.worst_r_hat - 1) / (r_hat - 1), ess / max(self.worst_ess, 1))

    def __or__(self, other: Self) -> Self:
        return type(self)(self.r_hat | other.r_hat, self.ess_bulk | other.ess_bulk)


def status_of(r_hat: float, ess: float) -> Status:
    met = (status for status, (most, least) in THRESHOLDS.items() if r_hat <= most and ess >= least)
    return next(met, "unconverged")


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
