"""The runs that are pooled, and the further fits that are made of each."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from epistrata.base.errors import EpistrataError
from epistrata.generator.derive.specification import ModelSpec, specify
from epistrata.generator.inputs.loading import results_name
from epistrata.generator.settings.quantities import Prior
from epistrata.generator.settings.schema import Schools

from ..calibrate.driver import Calibration
from ..closures.refits import Derive, Refit, Refits
from ..closures.reopening import read_calibrated
from ..closures.results import RECORD_FILE, Calibrated, read_record
from ..closures.simulate import problem_of
from ..engines.protocol import Engine
from ..outcomes.scenarios import Scenarios
from ..problem.loading import Problem
from ..problem.posterior import Posterior
from ..summaries import OUTCOME_DRAWS, thin
from ..workers import Workers
from .hierarchy import LogNormal, OwnEstimate

MULTIPLIER = "school_multiplier"
_BOUND_IN_SD = 4


@dataclass(frozen=True, eq=False)
class Run:
    """One country's converged results."""

    name: str
    """Safe in a path."""
    calibrated: Calibrated
    prior: LogNormal

    @property
    def estimate(self) -> OwnEstimate:
        return OwnEstimate(np.log(self.calibrated.draws[MULTIPLIER]).ravel(), self.prior)

    def outcomes(self, workers: Workers) -> dict[str, np.ndarray]:
        """The multiplier and the main effects, draw by draw."""
        problem = problem_of(self.calibrated.spec.with_scenarios()).open_loop()
        values = self.calibrated.values(problem.parameters.ids)
        return _outcomes(problem, problem.engine("batch"), values, workers)

    def under_prior(self, prior: LogNormal, refits: Refits) -> Refit:
        spec = self.calibrated.spec
        parameters = spec.settings.parameters.model_copy(update={MULTIPLIER: as_setting(prior)})

        def derive(calibration: Calibration, engine: Engine) -> dict[str, np.ndarray]:
            return _outcomes(calibration.problem, engine, calibration.values, refits.workers)

        return self._refit("pooled", _problem(spec, parameters=parameters), refits, derive)

    def placebo(self, weeks: int, refits: Refits) -> Refit:
        """The same data, under a calendar that is wrong by some weeks."""
        spec = self.calibrated.spec
        schools = (spec.settings.schools or Schools()).model_copy(update={"shift_days": 7 * weeks})
        return self._refit("placebo", _problem(spec, schools=schools), refits, _multiplier)

    def simulated(self, known: float, seed: int, refits: Refits) -> Refit:
        """Every stream as one posterior draw would give it, had its multiplier been `known`."""
        problem = problem_of(self.calibrated.spec.with_scenarios())
        truth = self.calibrated.values(problem.parameters.ids)[0, -1:].copy()
        truth[0, problem.parameters.ids.index(MULTIPLIER)] = known
        posterior = Posterior.of(problem, problem.engine("batch"))
        predicted = problem.likelihood.predict(posterior.simulator.checked_values(truth), truth)
        rng = np.random.default_rng([seed, *self.name.encode()])
        # Rounding keeps the data, and so the stored fit, the same on another processor.
        values = [float(f"{v:.4g}") for v in problem.likelihood.replicate(predicted, rng)[:, 0]]
        pairs = zip(problem.measurements, values, strict=True)
        rows = [row if row.is_prior else replace(row, value=value) for row, value in pairs]
        return self._refit("simulated", problem.with_measurements(rows), refits, _multiplier)

    def _refit(self, kind: str, problem: Problem, refits: Refits, derive: Derive) -> Refit:
        return refits.of(f"{self.name}.{kind}", problem, derive)


def read_runs(folder: Path, analysis: str) -> tuple[list[Run], list[str]]:
    """Those one or two folders down, and why any others are left out."""
    paths = sorted([*folder.glob(f"*/{RECORD_FILE}"), *folder.glob(f"*/*/{RECORD_FILE}")])
    runs: dict[str, Run] = {}
    left_out = []
    for results in (path.parent for path in paths):
        where = results.relative_to(folder)
        is_draft = any(part.startswith(".") for part in where.parts)
        if is_draft or (record := read_record(results)).analysis != analysis:
            continue
        if record.sampling.status != "converged":
            left_out.append(f"{where}: it has not converged.")
        elif record.amici_check and not record.amici_check.passed:
            left_out.append(f"{where}: AMICI does not confirm it.")
        elif record.country in runs:
            raise EpistrataError(
                f"{folder} has two runs of {record.country}, which would count twice. "
                f"Move {results} out of it."
            )
        else:
            calibrated = read_calibrated(results)
            name = results_name("-".join(where.parts).removesuffix(f"-{analysis}"))
            runs[record.country] = Run(name, calibrated, _prior_of(calibrated.spec, results))
    if len(runs) < 2:
        raise EpistrataError(
            f"Pooling needs two converged runs of the {analysis} analysis, and {folder} has "
            f"{len(runs)}. Give the --out folder of `epistrata run-all --preset evidence`."
        )
    return [runs[country] for country in sorted(runs)], left_out


def as_setting(prior: LogNormal) -> Prior:
    median, lower, upper = np.exp(prior.mean + _BOUND_IN_SD * prior.sd * np.array([0, -1, 1]))
    numbers = {"median": median, "sd": prior.sd, "lower": lower, "upper": upper}
    return Prior.model_validate({key: float(f"{value:.3g}") for key, value in numbers.items()})


def _prior_of(spec: ModelSpec, results: Path) -> LogNormal:
    prior = spec.settings.parameters.school_multiplier
    if not (isinstance(prior, Prior) and prior.median and prior.sd):
        raise EpistrataError(
            f"{results} has no log-normal prior for {MULTIPLIER}: it assumes the effect of "
            "schools, and does not estimate it. Make the runs with --preset evidence."
        )
    return LogNormal(math.log(prior.median), prior.sd)


def _problem(spec: ModelSpec, **sections: object) -> Problem:
    return problem_of(specify(spec.country, spec.settings.model_copy(update=sections)))


def _multiplier(calibration: Calibration, _: Engine) -> dict[str, np.ndarray]:
    return {MULTIPLIER: calibration.named[MULTIPLIER]}


def _outcomes(
    problem: Problem, engine: Engine, values: np.ndarray, workers: Workers
) -> dict[str, np.ndarray]:
    multiplier = thin(values, OUTCOME_DRAWS)[..., problem.parameters.ids.index(MULTIPLIER)]
    effects = Scenarios(problem, engine, workers).main_effects(values)
    return {name: draws.ravel() for name, draws in {MULTIPLIER: multiplier, **effects}.items()}
