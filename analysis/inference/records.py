"""What a results folder records of a search and of sampling."""

from typing import TYPE_CHECKING, Self

import numpy as np

from epistrata.generator.documents import Section

from .convergence import Convergence, Status

if TYPE_CHECKING:
    from .recipes import Fit


class Search(Section):
    log_density: float
    ends: list[float]
    starts_at_best: int
    mode_shares: list[float]

    @classmethod
    def of(cls, fit: "Fit") -> Self:
        return cls(
            log_density=fit.log_density,
            ends=fit.search_ends,
            starts_at_best=fit.starts_at_best,
            mode_shares=fit.mode_shares,
        )


class Sampling(Section):
    status: Status
    draws_per_chain: int
    divergences: int
    r_hat: dict[str, float | None]
    ess_bulk: dict[str, float]

    @classmethod
    def of(cls, convergence: Convergence, diverged: np.ndarray) -> Self:
        """`diverged` is [chain, draw]."""
        return cls(
            status=convergence.status,
            draws_per_chain=diverged.shape[1],
            divergences=int(diverged.sum()),
            r_hat=convergence.r_hat,
            ess_bulk=convergence.ess_bulk,
        )

    @property
    def convergence(self) -> Convergence:
        return Convergence(self.r_hat, self.ess_bulk)
