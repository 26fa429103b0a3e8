"""From posterior draws to the tables and the report of a results folder."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epistrata.generator.derive.coverage import thin_data
from epistrata.generator.derive.reaction import estimate_reaction
from epistrata.generator.derive.specification import ModelSpec
from epistrata.generator.model.names import TRANSMISSION_FACTOR
from epistrata.generator.settings.scenario import OBSERVED, SCHOOLS_OPEN, Change, Scenario

from ..files import write_table
from ..outcomes.details import DETAIL_DRAWS, detailed_outputs
from ..outcomes.effects import effects_table
from ..outcomes.projection import Projection
from ..outcomes.scenarios import Scenarios
from ..problem.posterior import Posterior
from ..report.findings import Findings
from ..summaries import QUANTILES, WEEKS_A_YEAR, summarise, thin
from .answering import answer_own, finish, simulate_totals, write_problem_files
from .answers import Answers
from .checking import check_fit
from .results import Calibrated, RunRecord


def write_results(
    folder: Path,
    calibrated: Calibrated,
    scenarios: Scenarios,
    engine: str,
    posterior: Posterior | None = None,
    frontiers: Mapping[str, pd.DataFrame] | None = None,
) -> RunRecord:
    """Write all that follows from the draws. Giving the posterior that made them saves a build.

    `scenarios` are the built-in ones.
    """
    # Matplotlib takes a second to import, which the calibration should not wait for.
    from ..report.country import calibration_images

    spec, parameters, workers = calibrated.spec, scenarios.problem.parameters, scenarios.workers
    draws = calibrated.values(parameters.ids)
    projections = scenarios.projections(draws)
    daily = {name: dict(projection.quantiles) for name, projection in projections.items()}
    few = np.concatenate(thin(draws, DETAIL_DRAWS))
    details = scenarios.project("Simulating details", scenarios.main, detailed_outputs(spec), few)
    for name, projection in details.items():
        daily[name] |= projection.quantiles

    if not posterior:
        posterior = Posterior.of(scenarios.problem, scenarios.engine)
        posterior = posterior.accurate_for(parameters.points(np.concatenate(thin(draws, 16))))
    factor = daily[OBSERVED][TRANSMISSION_FACTOR][2]
    checks, fits = check_fit(spec, scenarios.problem, posterior, draws, factor)
    news = {"fit": checks, "thin_data": thin_data(spec), "input_warnings": spec.country.warnings}
    record = calibrated.record.model_copy(update=news | {"reaction": estimate_reaction(spec)})
    calibrated = replace(calibrated, record=record)

    answers = Answers(projections[OBSERVED].totals, _closures_table(spec, projections))
    answers.frontiers |= frontiers or {}
    for name, projection in projections.items():
        answers.add(spec, name, projection.totals, daily[name])
    findings = Findings(spec, record, calibrated.draws, daily, answers.effects_table(), fits)

    def describe_calibration() -> None:
        marginals = [{"parameter": k} | summarise(v) for k, v in calibrated.draws.items()]
        write_table(folder / "parameters.csv", pd.DataFrame(marginals))
        write_table(folder / "fit.csv", _fit_table(findings))
        answers.images |= calibration_images(findings, parameters.marginals(draws))

    if record.reaction and spec.closures:
        reacting = Scenario(
            name="reacting", reaction=record.reaction, change=(Change(schools="open"),)
        )
        totals = simulate_totals(calibrated, reacting, engine, workers, describe_calibration)
        answers.reacting = effects_table(answers.observed, {SCHOOLS_OPEN: totals})
    else:
        describe_calibration()
    answer_own(answers, calibrated, spec.scenarios, engine, workers)
    write_problem_files(folder, calibrated)
    return finish(folder, calibrated, answers)


def _closures_table(spec: ModelSpec, projections: dict[str, Projection]) -> pd.DataFrame:
    """Each closure period's dates, and the deaths it averted per 1,000 student-years lost."""
    rows, observed = [], projections[OBSERVED].totals
    for scenario, period in spec.closure_scenarios.items():
        averted = projections[scenario].totals["deaths"] - observed["deaths"]
        weeks = observed["student_weeks_lost"] - projections[scenario].totals["student_weeks_lost"]
        price = summarise(1000 * WEEKS_A_YEAR * averted / weeks) if weeks.all() else {}
        dates = {"first_day": spec.date(period.start + 1), "last_day": spec.date(period.end)}
        rows.append({"scenario": scenario} | dates | price)
    return pd.DataFrame(rows, columns=["scenario", "first_day", "last_day", *QUANTILES])


def _fit_table(findings: Findings) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(
            {"stream": stream, "date": fit.dates, "measured": fit.measured}
            | dict(zip(QUANTILES, fit.predicted, strict=True))
            | {"residual": fit.residuals}
        )
        for stream, fit in findings.fits.items()
    )
