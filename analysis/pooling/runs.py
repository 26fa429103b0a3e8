"""The runs that are pooled, and the further fits that are made of each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from epistrata.base.errors import EpistrataError
from epistrata.base.folders import REPLACED_FOLDER
from epistrata.generator.derive.specification import ModelSpec, specify
from epistrata.generator.inputs.loading import results_name
from epistrata.generator.reading.country import parse_country
from epistrata.generator.settings.quantities import Prior
from epistrata.generator.settings.schema import Schools

from ..calibrate.driver import Calibration
from ..calibrate.refits import Derive, Refits, SavedFit
from ..outcomes.simulator import ProblemSimulator, ScenarioSimulator
from ..problem.loading import Problem, problem_of
from ..problem.posterior import Posterior
from ..results.files import RECORD_FILE
from ..results.opening import RUNS, load_results
from ..results.results import Results
from ..summaries import thinned
from ..workers import Workers
from .hierarchy import LogNormal, OwnEstimate

MULTIPLIER = "school_multiplier"
_BOUND_IN_SD, _MOST_LISTED = 4, 10


@dataclass(frozen=True, eq=False)
class PooledRun:
    """One country's converged results."""

    name: str
    """Safe in a path."""
    results: Results
    prior: LogNormal

    @property
    def estimate(self) -> OwnEstimate:
        return OwnEstimate(np.log(self.results.draws[MULTIPLIER]).ravel(), self.prior)

    def outcomes(self, workers: Workers) -> dict[str, np.ndarray]:
        """The multiplier and the main effects, draw by draw."""
        return _outcomes(self.results.simulator(workers), self.results.draws)

    def _problem(self, **sections: object) -> Problem:
        """Of its inputs, with these sections of the settings in place of its own."""
        country = parse_country(self.results.inputs, str(self.results.folder), trusted=True)
        return problem_of(specify(country, self.results.spec.settings.model_copy(update=sections)))

    def under_prior(self, prior: LogNormal, refits: Refits) -> SavedFit:
        spec = self.results.spec
        parameters = spec.settings.parameters.model_copy(update={MULTIPLIER: as_setting(prior)})

        def derive(calibration: Calibration) -> dict[str, np.ndarray]:
            simulator = ProblemSimulator(calibration.problem, calibration.engine, refits.workers)
            return _outcomes(simulator, calibration.named)

        return self._refit("pooled", self._problem(parameters=parameters), refits, derive)

    def placebo(self, weeks: int, refits: Refits) -> SavedFit:
        """The same data, under a calendar that is wrong by some weeks."""
        spec = self.results.spec
        schools = (spec.settings.schools or Schools()).model_copy(update={"shift_days": 7 * weeks})
        return self._refit("placebo", self._problem(schools=schools), refits, _multiplier)

    def simulated(self, known: float, seed: int, refits: Refits) -> SavedFit:
        """Every stream as one posterior draw would give it, had its multiplier been `known`."""
        problem = self._problem()
        truth = np.array([[self.results.draws[id_][0, -1] for id_ in problem.parameters.ids]])
        truth[0, problem.parameters.ids.index(MULTIPLIER)] = known
        posterior = Posterior.of(problem, problem.engine("batch"))
        predicted = problem.likelihood.predict(posterior.simulator.checked_values(truth), truth)
        rng = np.random.default_rng([seed, *self.name.encode()])
        # Rounding keeps the data, and so the stored fit, the same on another processor.
        values = [float(f"{v:.4g}") for v in problem.likelihood.replicate(predicted, rng)[:, 0]]
        pairs = zip(problem.measurements, values, strict=True)
        rows = [row if row.is_prior else replace(row, value=value) for row, value in pairs]
        return self._refit("simulated", problem.with_measurements(rows), refits, _multiplier)

    def _refit(self, kind: str, problem: Problem, refits: Refits, derive: Derive) -> SavedFit:
        return refits.of(f"{self.name}.{kind}", problem, derive)


def read_runs(folder: Path, analysis: str) -> tuple[list[PooledRun], list[str]]:
    """Those one or two folders down, and why any others are left out."""
    paths = sorted([*folder.glob(f"*/{RECORD_FILE}"), *folder.glob(f"*/*/{RECORD_FILE}")])
    runs: dict[str, PooledRun] = {}
    left_out = []
    for results in (path.parent for path in paths):
        where = results.relative_to(folder)
        is_aside = any(part.startswith(".") or part == REPLACED_FOLDER for part in where.parts)
        if is_aside or (record := RUNS.read(results)).analysis != analysis:
            continue
        if record.sampling.status != "converged" or record.trial:
            left_out.append(f"{where}: it has not converged{', and is a trial' * record.trial}.")
        elif record.amici_check and not record.amici_check.passed:
            left_out.append(f"{where}: AMICI does not confirm it.")
        elif record.schools != "estimated":
            left_out.append(f"{where}: {record.schools_note[0].lower()}{record.schools_note[1:]}")
        elif record.country in runs:
            raise EpistrataError(
                f"{folder} has two runs of {record.country}, which would count twice. "
                f"Move {results} out of it."
            )
        else:
            opened = load_results(results)
            name = results_name("-".join(where.parts).removesuffix(f"-{analysis}"))
            runs[record.country] = PooledRun(name, opened, _prior_of(opened.spec, results))
    if len(runs) < 2:
        raise EpistrataError(
            f"Pooling needs two converged runs of the {analysis} analysis that estimate the "
            f"effect of schools, and {folder} has {len(runs)}. That takes infections by age, and "
            "a school calendar that beats its placebos."
            + "".join(f"\n  Left out: {reason}" for reason in left_out[:_MOST_LISTED])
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
            f"{results} has no log-normal prior for {MULTIPLIER}, which pooling needs. "
            "Give it a median and an sd in the settings, and make the run again."
        )
    return LogNormal(math.log(prior.median), prior.sd)


def _multiplier(calibration: Calibration) -> dict[str, np.ndarray]:
    return {MULTIPLIER: calibration.named[MULTIPLIER]}


def _outcomes(
    simulator: ScenarioSimulator, draws: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    effects = {name: own.ravel() for name, own in simulator.main_effects(draws).items()}
    return {MULTIPLIER: thinned(draws)[MULTIPLIER], **effects}
