"""Simulating the user's own scenarios, and the last steps of writing any results."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from epistrata.base.storage import write_file, write_files
from epistrata.generator.derive.schedules import changes_nothing, daily_statuses
from epistrata.generator.derive.specification import ModelSpec
from epistrata.generator.formats.petab import PARAMETERS_FILE, with_nominal_values
from epistrata.generator.model.remembered import remembered_files
from epistrata.generator.settings.scenario import OBSERVED, Scenario

from ..files import REPORT_FILE
from ..outcomes.daily import Series
from ..outcomes.details import DETAIL_DRAWS, detailed_outputs
from ..outcomes.own import SCHOOLS_CLOSED, ScenarioModel
from ..outcomes.projection import Projection, project, project_totals
from ..report.findings import Findings
from ..workers import Workers
from .answers import Answers
from .results import PROBLEM_FOLDER, Calibrated, RunRecord, write_record


def answer_own(
    answers: Answers,
    calibrated: Calibrated,
    scenarios: Sequence[Scenario],
    engine: str,
    workers: Workers,
    meanwhile: Callable[[], object] = object,
) -> None:
    """Add their rows to the answers, and drop any older plots of theirs."""
    spec, single = calibrated.spec, calibrated.in_single_precision
    new = [scenario for scenario in scenarios if not changes_nothing(spec, scenario)]
    sets, few = calibrated.sets(), calibrated.sets(DETAIL_DRAWS)
    tasks: list[Callable[[], Projection]] = []
    for scenario in new:
        model = ScenarioModel(spec, scenario, list(calibrated.draws), engine, workers.cores)
        for outputs, own in ((model.outputs, sets), (detailed_outputs(spec), few)):
            request = model.request(outputs, scenario)
            tasks.append(partial(project, model.engine, single, request, outputs, own))
    if tasks:
        ticks = len(new) * (len(sets) + len(few))
        projections = workers.run("Simulating your scenarios", tasks, ticks, meanwhile)
    else:
        projections = []
        meanwhile()

    for scenario, (main, details) in zip(new, itertools.batched(projections, 2), strict=True):
        daily = {
            k: q for k, q in (main.quantiles | details.quantiles).items() if k != SCHOOLS_CLOSED
        }
        chances = weekly_chances(spec, main.means[SCHOOLS_CLOSED]) if scenario.rule else None
        answers.add(spec, scenario.name, main.totals, daily, chances)
    for scenario in scenarios:
        answers.images.pop(f"scenario {scenario.name}", None)
        if scenario not in new:
            answers.add(spec, scenario.name, answers.observed, answers.daily(OBSERVED))


def simulate_totals(
    calibrated: Calibrated,
    scenario: Scenario,
    engine: str,
    workers: Workers,
    meanwhile: Callable[[], object],
) -> Series:
    model = ScenarioModel(calibrated.spec, scenario, list(calibrated.draws), engine, workers.cores)
    given = calibrated.in_single_precision, model.request(model.outputs, scenario), model.outputs
    task = partial(project_totals, model.engine, *given, sets := calibrated.sets())
    return workers.run("Letting people react", [task], len(sets), meanwhile)[0]


def weekly_chances(spec: ModelSpec, closed: np.ndarray) -> pd.Series:
    """From each day's chance that schools are closed, that of each week of term, by its Monday."""
    days = np.flatnonzero(daily_statuses(spec)[:-1] != "break")
    weekdays = (days + spec.settings.time.start.weekday()) % 7
    mondays = [spec.date(day).isoformat() for day in days - weekdays]
    return pd.Series(closed[days]).groupby(mondays).mean()


def write_problem_files(folder: Path, calibrated: Calibrated) -> None:
    """With the optimum as its nominal values, and the user's scenarios among its conditions."""
    files = remembered_files(calibrated.spec)
    files[PARAMETERS_FILE] = with_nominal_values(files[PARAMETERS_FILE], calibrated.record.optimum)
    write_files(folder / PROBLEM_FOLDER, files)


def prepare_report() -> None:
    """Matplotlib and the template take a second to load, which can pass while workers simulate."""
    from ..report import country

    country.kit.template("country.html")


def finish(folder: Path, calibrated: Calibrated, answers: Answers) -> RunRecord:
    """Write the tables, the report with any plots that it still lacks, and the record."""
    from ..report.country import country_report, decision_images

    spec, record = calibrated.spec, calibrated.record
    undrawn = [own.name for own in spec.scenarios if f"scenario {own.name}" not in answers.images]
    daily = {name: answers.daily(name) for name in ([OBSERVED, *undrawn] if undrawn else ())}
    chances = {name: found for name in undrawn if (found := answers.chances(name)) is not None}
    frontiers = {
        k: v for k, v in answers.frontiers.items() if f"frontier {k}" not in answers.images
    }
    findings = Findings(spec, record, calibrated.draws, daily, answers.effects_table())
    images = answers.images | decision_images(findings, chances, frontiers)
    page = country_report(findings, images, answers.closures, answers.reacting, answers.frontiers)
    answers.write(folder, spec.scenario_names)
    write_file(folder / REPORT_FILE, page.encode())
    write_record(folder, record)
    return record
