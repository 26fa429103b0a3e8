"""`epistrata check PROBLEM`: its faults, or its log likelihood at the nominal values."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epistrata.base.errors import EpistrataError, raise_problems

from ..engines.protocol import Engine, UnsupportedError
from ..problem.loading import Problem
from ..problem.posterior import Posterior

SETTLED = 2e-7
"""A change this small leaves six decimals as they are."""
_MOST_REFINEMENTS = 8


class NominalLikelihood(NamedTuple):
    """With all its constants, and without the priors."""

    log: float
    uncertainty: float
    """How far the solver's last refinement moved it."""
    keeps_limits: bool


def nominal_likelihood(problem: Problem) -> NominalLikelihood:
    parameters, problem = problem.parameters, replace(problem.open_loop(), walk=None)
    lacking = np.array(parameters.ids)[np.isnan(parameters.nominal)]
    raise_problems(
        f"{problem.name} has no log likelihood at its nominal values",
        [f"{id_}: give it a nominalValue." for id_ in lacking],
    )
    if not problem.likelihood.quantities:
        return _at(problem, np.empty((1, 0, 0)))
    try:
        found = _refined(problem, problem.engine("batch"))
    except UnsupportedError:
        found = None
    if not found or not np.isfinite(found.log):
        found = _refined(problem, problem.engine("amici"))
    if not np.isfinite(found.log):
        raise EpistrataError(
            f"{problem.name} has no finite log likelihood at its nominal values. Look for a rate "
            "that is far out of range, a noise of 0 or less, or the logarithm of 0."
        )
    return found


def _refined(problem: Problem, engine: Engine) -> NominalLikelihood:
    simulator, sets = Posterior.of(problem, engine).simulator, problem.parameters.nominal[None]
    found, agreements = _at(problem, simulator.simulate(sets).values), 0
    for _ in range(_MOST_REFINEMENTS):
        if agreements == 2 or (finer := simulator.finer()) is simulator:
            break
        simulator = finer
        if np.isfinite((better := _at(problem, simulator.simulate(sets).values)).log):
            found = better._replace(uncertainty=abs(better.log - found.log))
            agreements += found.uncertainty < SETTLED
    return found


@np.errstate(all="ignore")
def _at(problem: Problem, simulated: np.ndarray) -> NominalLikelihood:
    likelihood = problem.likelihood
    predicted = likelihood.predict(simulated, problem.parameters.nominal[None])
    keeps_limits = bool(likelihood.share_of_limit(predicted)[0] <= 1)
    return NominalLikelihood(float(likelihood.pointwise(predicted).sum()), 0, keeps_limits)
