"""R-hat and effective sample sizes (Vehtari et al., 2021), and what they add up to."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, computed_field

from epistrata.base.documents import Section

Status = Literal["converged", "usable", "unconverged"]

THRESHOLDS: dict[Status, tuple[float, int]] = {"converged": (1.01, 400), "usable": (1.05, 100)}
"""The highest R-hat and the lowest bulk effective sample size that each status allows."""
FEWEST_IN_TAILS, MOST_DIVERGENT = 400, 0.005
"""What "converged" asks besides: the tail effective sample size, and a share of the draws."""


class Convergence(Section):
    """Each quantity's diagnostics, and the status that follows from the worst."""

    draws_per_chain: int = 0
    divergences: int = 0
    r_hat: dict[str, float | None]
    """Rank-normalised and split. `None` where the chains never moved."""
    ess_bulk: dict[str, float]
    ess_tail: dict[str, float] = Field(default_factory=dict)
    """The lower of those of the 5% and 95% quantiles."""
    divergent_share: float = 0
    solver_accurate: bool = True
    """False if the solver proved too coarse for these draws, and no time was left for others."""

    @classmethod
    def of(cls, draws: Mapping[str, np.ndarray], diverged: np.ndarray | None = None) -> Self:
        """From [chain, draw] arrays."""
        from arviz_stats.base import array_stats

        r_hat: dict[str, float | None] = {}
        bulk, tail = {}, {}
        for name, values in draws.items():
            with np.errstate(all="ignore"):
                ratio = float(array_stats.rhat(values))
                bulk[name] = float(array_stats.ess(values, method="bulk"))
                tail[name] = float(array_stats.ess(values, method="tail", prob=(0.05, 0.95)))
            r_hat[name] = ratio
            if not np.isfinite(ratio + bulk[name] + tail[name]):
                r_hat[name], bulk[name], tail[name] = None, 0.0, 0.0
        counts: dict[str, Any] = {}
        if diverged is not None:
            counts = {"divergences": int(diverged.sum()), "divergent_share": diverged.mean()}
            counts["draws_per_chain"] = diverged.shape[1]
        return cls(r_hat=r_hat, ess_bulk=bulk, ess_tail=tail, **counts)

    @property
    def worst_r_hat(self) -> float:
        return max(np.inf if value is None else value for value in self.r_hat.values())

    @property
    def worst_ess(self) -> float:
        return min(self.ess_bulk.values())

    @property
    def worst_tail_ess(self) -> float:
        return min(self.ess_tail.values(), default=np.inf)

    @property
    def too_divergent(self) -> bool:
        return self.divergent_share > MOST_DIVERGENT

    @computed_field  # type: ignore[prop-decorator]
    @property
    def status(self) -> Status:
        if self.solver_accurate and self.shortfall <= 1 and not self.too_divergent:
            return "converged"
        r_hat, ess = THRESHOLDS["usable"]
        usable = self.solver_accurate and self.worst_r_hat <= r_hat and self.worst_ess >= ess
        return "usable" if usable else "unconverged"

    @property
    def shortfall(self) -> float:
        """Roughly how many times longer the chains need to be."""
        return max(map(self.shortfall_of, self.r_hat))

    def shortfall_of(self, name: str) -> float:
        r_hat, ess = THRESHOLDS["converged"]
        return max(
            ((self.r_hat[name] or np.inf) - 1) / (r_hat - 1),
            ess / max(self.ess_bulk.get(name, np.inf), 1),
            FEWEST_IN_TAILS / max(self.ess_tail.get(name, np.inf), 1),
        )

    @property
    def slowest(self) -> str:
        """The quantity with the lowest effective sample size."""
        return min(self.ess_bulk, key=lambda n: min(self.ess_bulk[n], self.ess_tail.get(n, np.inf)))

    def including(self, draws: Mapping[str, np.ndarray]) -> Self:
        """With further quantities of the same draws."""
        more, parts = self.of(draws), ("r_hat", "ess_bulk", "ess_tail")
        return self.model_copy(update={n: getattr(self, n) | getattr(more, n) for n in parts})
