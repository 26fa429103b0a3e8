"""Whether two spellings of a model give the same numbers."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..engines.protocol import disagreement
from ..outcomes.scenarios import Scenarios
from ..problem.loading import Problem, load_problem
from ..problem.posterior import Posterior
from ..summaries import thin
from .results import Calibrated
from .simulate import problem_of

_DRAWS_COMPARED = 8
# Two spellings of one model differ by the solver's error, which is far less than these.
_SAME_CURVE, _SAME_LOG_DENSITY = 1e-3, 0.05


def difference(stored: Path, calibrated: Calibrated) -> str:
    """How a stored PEtab problem differs from today's, or nothing."""
    old = load_problem(stored, lint=False).open_loop()
    new = problem_of(calibrated.spec.with_scenarios()).open_loop()
    if not {*old.parameters.ids} == {*new.parameters.ids} == {*calibrated.draws}:
        return "it has other parameters"
    # Release 910ec30 stored no outcomes.
    old_logs, old_curves = _numbers(replace(old, outcomes=old.outcomes or new.outcomes), calibrated)
    new_logs, new_curves = _numbers(new, calibrated)
    if not np.allclose(old_logs, new_logs, rtol=0, atol=_SAME_LOG_DENSITY):
        return "the log density of the stored draws differs"
    for name, curve in old_curves.items():
        other = new_curves.get(name, np.empty(0))
        if other.shape != curve.shape or disagreement(other, curve).max() > _SAME_CURVE:
            return f"the curve of {name} differs"
    return ""


def _numbers(problem: Problem, calibrated: Calibrated) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The log density and the main curves at some draws, by a solver of checked accuracy."""
    parameters, likelihood = problem.parameters, problem.likelihood
    sets = np.concatenate(thin(calibrated.values(parameters.ids), _DRAWS_COMPARED))
    scenarios = Scenarios(problem, problem.engine("batch"))
    simulated = Posterior.of(problem, scenarios.engine).simulator.checked_values(sets)
    with np.errstate(all="ignore"):
        logs = likelihood.pointwise(likelihood.predict(simulated, sets)).sum(axis=0)
        logs += parameters.log_prior(parameters.points(sets))
    return logs, {
        f"{output} in {name}": curve
        for name in scenarios.main
        for output, curve in scenarios.curves(name, sets).items()
    }
