"""Mici's No-U-Turn sampler: Hoffman and Gelman (2014), in Betancourt's (2017) multinomial form.

Unlike nutpie's it takes one transition at a time, so jumps can come in between.
"""

from dataclasses import dataclass

import numpy as np
from mici.transitions import MultinomialDynamicIntegrationTransition

from .leapfrog import JITTER, DividingLeapfrog, PhasePoint
from .protocol import LogDensity, Move, Transition


@dataclass(frozen=True)
class Nuts:
    """Trajectories that double until they turn back, or `most_depth` times."""

    most_depth: int
    needs_gradient: bool = True

    def start(self, target: LogDensity, first: np.ndarray, rng: np.random.Generator) -> Transition:
        def transition(position: np.ndarray, step_size: float) -> Move:
            leapfrog = DividingLeapfrog(target, step_size * rng.uniform(*JITTER))
            nuts = MultinomialDynamicIntegrationTransition(
                leapfrog, leapfrog, max_tree_depth=self.most_depth
            )
            start = PhasePoint(position, rng.standard_normal(len(position)), 1, *target(position))
            end, statistics = nuts.sample(start, rng)
            diverging, rate = statistics["diverging"], statistics["accept_stat"]
            return Move(end.pos, diverging, end.energy, leapfrog.gradients, step_size, rate)

        return transition
