"""pyPESTO's adaptive Metropolis sampler."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..search import pypesto_problem
from .protocol import Chain, Visit


@dataclass(frozen=True)
class AdaptiveMetropolis:
    steps_per_draw: int = 20
    trusted_steps: int = 20_000
    """The starting covariance counts as much as this many steps."""
    decay: float = 0.9
    """At 1 the proposal is Haario's, from the whole history. pyPESTO's default, 0.51, remembers
    too few steps to learn twenty dimensions."""
    needs_gradient: bool = False

    def run(self, chain: Chain, visit: Callable[[np.ndarray], Visit]) -> None:
        from pypesto.sample import AdaptiveMetropolisSampler

        size = len(chain.start)
        sampler = AdaptiveMetropolisSampler(
            {
                "cov0": 2.38**2 / size,
                "threshold_sample": self.trusted_steps,
                "decay_constant": self.decay,
                "show_progress": False,
            }
        )
        problem = pypesto_problem(size, np.inf, fun=lambda x: -visit(x).log_density)
        sampler.initialize(problem, chain.first_position)
        while not chain.finished:
            sampler.sample(self.steps_per_draw)
            chain.record(sampler.get_last_sample().x)
