"""The posterior as pyPESTO knows one: a cost on the parameters' PEtab scales, within bounds."""

import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pypesto
from pypesto.objective import AggregatedObjective, NegLogPriors
from pypesto.startpoint import CheckedStartpoints

from epistrata.base.errors import EpistrataError

from ..calibrate.cut import with_cut
from ..calibrate.target import prepare
from ..inference.search import search
from ..options import Options
from ..problem.loading import Problem
from ..problem.parameters import Parameters
from ..problem.posterior import Posterior
from ..workers import Shared, Workers

_STARTS_FOR_THE_STEP = 4


def pypesto_problem(problem: Problem) -> pypesto.Problem:
    # An objective must not change as it is used, so its step is settled now, at a good fit.
    here, parameters = Workers(1, quiet=True), problem.parameters
    target = prepare(problem, Options(engine="batch"), here)
    simulator = target.posterior.simulator.in_precision(single=False)
    posterior = replace(with_cut(target, here), simulator=simulator)
    starts = target.starts(_STARTS_FOR_THE_STEP, np.random.default_rng(0))
    best, names = search(Shared(posterior), starts, here)[0], list(parameters.ids)
    cost = _Likelihood(posterior.accurate_for(best.point[None]))
    likelihood = pypesto.Objective(cost.value, cost.gradient, cost.hessian, x_names=names)
    return pypesto.Problem(
        AggregatedObjective([likelihood, _Priors(parameters)], x_names=names),
        parameters.lower,
        parameters.upper,
        x_names=names,
        x_scales=list(parameters.scales),
        x_priors_defs=_Priors(parameters),
        startpoint_method=_LevelStarts(problem.is_step),
    )


def sampled_values(samples: pypesto.Result | np.ndarray, parameters: Parameters) -> np.ndarray:
    """[draw, parameter], without a result's burn-in and tempered chains."""
    if isinstance(samples, pypesto.Result):
        sampled = samples.sample_result
        if not hasattr(sampled, "trace_x"):
            raise EpistrataError(
                "This result holds no samples. Pass it through pypesto.sample.sample first, or "
                "give an array of parameter vectors."
            )
        chains = sampled.trace_x[np.asarray(sampled.betas) == 1, sampled.burn_in or 0 :]
        samples = samples.problem.get_full_vector(
            np.concatenate(chains), samples.problem.x_fixed_vals
        )
    scaled, size = np.atleast_2d(np.asarray(samples, dtype=float)), len(parameters.ids)
    if not scaled.size or scaled.shape[1:] != (size,):
        raise EpistrataError(
            f"The samples have the shape {scaled.shape}. Give at least one draw, with a column for "
            f"each of these {size}: {', '.join(parameters.ids)}."
        )
    if not (inside := ((scaled >= parameters.lower) & (scaled <= parameters.upper))).all():
        raise EpistrataError(
            f"Some samples of {parameters.ids[inside.all(axis=0).argmin()]} are outside its "
            "bounds, or not numbers. Check the order of the columns against x_names_full."
        )
    return parameters.unscaled(scaled)


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """The negative log likelihood, less what any cut cancels of it, and its derivatives."""

    posterior: Posterior

    def value(self, scaled: np.ndarray) -> float:
        log = self.posterior.log_likelihood(self._values(scaled)[None])[0]
        return -float(log + self._tilt(scaled)[0])

    def gradient(self, scaled: np.ndarray) -> np.ndarray:
        by_value = self.posterior.likelihood_gradient(self._values(scaled)[None])[0]
        return -by_value * self._value_slopes(scaled) - self._tilt(scaled)[1]

    def hessian(self, scaled: np.ndarray) -> np.ndarray:
        slopes = self._value_slopes(scaled)
        curvature = self.posterior.likelihood_curvature(self._values(scaled))
        return curvature * np.outer(slopes, slopes)

    def _tilt(self, scaled: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        tilt = self.posterior.parameters.tilt
        return tilt.at(np.ravel(scaled)) if tilt else (0, 0)

    def _values(self, scaled: np.ndarray) -> np.ndarray:
        # When pyPESTO replaces a rejected start, it passes a matrix of one row.
        return self.posterior.parameters.unscaled(np.ravel(scaled))

    def _value_slopes(self, scaled: np.ndarray) -> np.ndarray:
        return self.posterior.parameters.value_slopes(self._values(scaled))


def _prior_cost(parameters: Parameters, order: int, scaled: np.ndarray) -> np.ndarray:
    """The negative log prior, its gradient or its Hessian."""
    logs, slopes, steepness = parameters.scaled_log_priors(np.ravel(scaled))
    return (-logs.sum(), -slopes, np.diag(steepness**2))[order]


class _Priors(NegLogPriors):
    """The priors in the form that pyPESTO's tempering needs."""

    def __init__(self, parameters: Parameters) -> None:
        names = list(parameters.ids)
        costs = (partial(_prior_cost, parameters, order) for order in range(3))
        part = pypesto.Objective(*costs, x_names=names)
        super().__init__([part], x_names=names)
        self._parameters = parameters

    def __deepcopy__(self, memo: object = None) -> "_Priors":
        twin = _Priors(self._parameters)
        twin.pre_post_processor = copy.deepcopy(self.pre_post_processor)
        return twin

    def sample(self, n_samples: int) -> dict[int, np.ndarray]:
        """Draws by the index of each free parameter. Tempered chains start near them."""
        draws = self._parameters.prior_draws(
            np.random.random((n_samples, len(self._parameters.ids)))
        )
        free = getattr(self.pre_post_processor, "x_free_indices", slice(None))
        return dict(enumerate(draws.T[free]))


class _LevelStarts(CheckedStartpoints):
    """Uniform starts with a level walk. A random one mostly ends in absurd transmission."""

    def __init__(self, is_step: np.ndarray) -> None:
        super().__init__(check_fval=True)
        self._steps = self._free_steps = is_step

    def __call__(self, n_starts: int, problem: pypesto.Problem) -> np.ndarray:
        self._free_steps = self._steps[problem.x_free_indices]
        return super().__call__(n_starts, problem)

    def sample(self, n_starts: int, lb: np.ndarray, ub: np.ndarray, **_: object) -> np.ndarray:
        # pyPESTO's own methods are seeded through NumPy's global generator too.
        uniform = np.random.uniform(lb, ub, (n_starts, len(lb)))
        return np.where(self._free_steps, np.clip(0, lb, ub), uniform)
