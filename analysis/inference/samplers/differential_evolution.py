"""PyMC's DEMetropolisZ, the sampler of the appendix."""

import functools
import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .protocol import Chain, Visit


@dataclass(frozen=True)
class DifferentialEvolution:
    tuning_steps: int
    steps_per_draw: int
    needs_gradient: bool = False

    def run(self, chain: Chain, visit: Callable[[np.ndarray], Visit]) -> None:
        import pymc as pm
        import pytensor
        import pytensor.tensor as pt

        # PyMC asks for the current position again at every step.
        @functools.lru_cache(maxsize=4)
        def log_density(position: bytes) -> float:
            return visit(np.frombuffer(position)).log_density

        @pytensor.wrap_py(itypes=[pt.dvector], otypes=[pt.dscalar])
        def target(position: np.ndarray) -> np.ndarray:
            return np.array(log_density(position.tobytes()))

        logging.getLogger("pymc").setLevel(logging.ERROR)
        first = chain.first_position
        with warnings.catch_warnings(action="ignore"), pm.Model():
            pm.Potential("posterior", target(pm.Flat("position", shape=len(first), initval=first)))
            # The graph is one Python call, so there is nothing to gain by compiling it.
            step = pm.DEMetropolisZ(rng=chain.seed, compile_kwargs={"mode": "FAST_COMPILE"})
        state: dict[str, Any] = {"position": first}
        steps = 0
        while not chain.finished:
            for _ in range(self.steps_per_draw):
                if steps == self.tuning_steps:
                    step.stop_tuning()
                state, _ = step.step(state)
                steps += 1
            chain.record(state["position"])
