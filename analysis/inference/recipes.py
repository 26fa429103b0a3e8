"""The papers' two calibrations, which have fixed lengths, no closed loop and no jumps."""

import itertools
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from epistrata.base.errors import EpistrataError

from ..density import Density, States
from ..workers import Shared, Workers, tick
from .chains import Moves
from .ensemble import Ensemble, finer_for
from .lanes import share_lanes
from .mixture import Mixture
from .samplers.differential_evolution import DifferentialEvolution
from .samplers.metropolis import AdaptiveMetropolis, pypesto_problem
from .samplers.protocol import Sampler
from .sampling import Sampling

# The papers' chains are kept at every tenth step: neighbouring steps are nearly the same.
_STEPS_PER_DRAW = 10
_LOGIT_BOUND = 20.0


@dataclass(frozen=True, eq=False)
class Recipes:
    """Each has one chain from each start, of so many iterations."""

    iterations: int
    minutes: float
    workers: Workers
    rng: np.random.Generator

    def appendix(self, density: Density, starts: np.ndarray, evaluations: int) -> Sampling:
        """A CMA-ES search (Hansen and Ostermeier, 2001), and then DEMetropolisZ.

        Of 35,000 iterations 5,000 tune and 25,000 are discarded; other budgets keep those shares.
        """
        groups = map(np.array, itertools.batched(starts, density.lanes))
        evolve = partial(_evolve_group, density, evaluations)
        tasks = [partial(evolve, own, int(self.rng.integers(1, 2**31))) for own in groups]
        ends = self.workers.run("Searching with CMA-ES", tasks, len(starts) * evaluations)
        sampler = DifferentialEvolution(self.iterations // 7, _STEPS_PER_DRAW)
        return self._run(density, sampler, np.vstack(ends), scale=1, burn_in=5 / 7)

    def draft(self, density: Density, starts: np.ndarray) -> Sampling:
        """Haario's adaptive Metropolis, with the first half discarded."""
        sampler = AdaptiveMetropolis(_STEPS_PER_DRAW, trusted_steps=100, decay=1)
        # The drafts give no first proposal. This one moves a parameter by about 1% of its range.
        return self._run(density, sampler, starts, scale=0.05, burn_in=1 / 2)

    def _run(
        self, density: Density, sampler: Sampler, starts: np.ndarray, scale: float, burn_in: float
    ) -> Sampling:
        states, workers = density.evaluate(starts), self.workers
        if not states.allowed.any():
            raise EpistrataError("The model rejects every starting point. Use more --chains.")
        # A random walk could not leave a rejected start.
        states = states[np.where(states.allowed, np.arange(len(states)), states.exact.argmax())]
        mixture = Mixture.open_loop(states, density.steps, scale)
        deadline, total = time.monotonic() + 60 * self.minutes, self.iterations // _STEPS_PER_DRAW
        ensemble = Ensemble(Shared(density), mixture, states, workers, self.rng, deadline)
        with workers.bar("Sampling", len(states) * total) as ensemble.show_progress:
            ensemble.advance(Moves(sampler), total, most_in_all=total)
        draws = ensemble.draws
        # If time ran out during the burn-in, its last draws stand in.
        discarded = round(total * burn_in)
        draws = draws[:, discarded if draws.per_chain >= discarded + 4 else draws.per_chain // 2 :]
        candidates = States.joined([states, ensemble.states])
        best = candidates[candidates.exact.argmax()]
        # A chain stuck at absurd transmission would ask for ever smaller steps. It already makes
        # the run unconverged, so only the best fit decides.
        if finer := finer_for(ensemble.density, best.points[None], workers):
            workers.say("The best fit needs a finer solver, so sampling starts again with one.")
            return self._run(finer.value, sampler, starts, scale, burn_in)
        return Sampling(density, best.points, float(best.log_density), draws)


def _evolve_group(density: Density, evaluations: int, starts: np.ndarray, seed: int) -> np.ndarray:
    def answer(points: list[np.ndarray]) -> list[float]:
        tick(len(points))
        return density.evaluate(np.array(points)).exact.tolist()

    np.random.seed(seed)
    return np.array(share_lanes([partial(_evolve, s, evaluations) for s in starts], answer))


def _evolve(start: np.ndarray, evaluations: int, ask: Callable[[np.ndarray], float]) -> np.ndarray:
    import pypesto.optimize

    problem = pypesto_problem(len(start), _LOGIT_BOUND, fun=lambda point: -ask(point))
    # pyPESTO takes this as a share of the bounds. On the logit scale it is 0.3.
    first_sd = 0.3 / (2 * _LOGIT_BOUND)
    # A seed of NaN leaves NumPy's generator as it is.
    options = {"maxfevals": evaluations, "verbose": -9, "verb_log": 0, "seed": np.nan}
    with warnings.catch_warnings(action="ignore"):
        result = pypesto.optimize.CmaOptimizer(par_sigma0=first_sd, options=options).minimize(
            problem, start, id="0", history_options=pypesto.HistoryOptions()
        )
    return start if result.x is None else result.x
