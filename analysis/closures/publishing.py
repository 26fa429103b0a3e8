"""Writing results with their tables and report, and adding to finished ones."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epistrata.base.errors import notify
from epistrata.base.storage import write_file
from epistrata.generator.model.conditions import check_scenarios
from epistrata.generator.model.names import TRANSMISSION_FACTOR
from epistrata.generator.model.problem import with_conditions
from epistrata.generator.settings.scenario import Scenario

from ..calibrate.cross_check import cross_check, require_agreement, scenario_comparisons
from ..problem.loading import Problem, problem_from
from ..problem.posterior import Posterior
from ..report.country import country_report
from ..results import files
from ..results.diagnostics import check_fit
from ..results.files import ANSWER_FOLDER, FRONTIER_FOLDER
from ..results.opening import RUNS, write_results
from ..results.results import Results
from ..results.scenario_files import save_scenarios
from ..results.tables import OPTIONAL_TABLES, write_tables
from ..summaries import thin
from ..workers import Workers

# Files that were copied into scenarios/ are answered along the way, unless there are more.
_MOST_ANSWERED_UNASKED = 5


class Frontier(NamedTuple):
    """The best calendars for several budgets and what they are set beside, with their figures."""

    name: str
    rows: list[dict[str, Any]]
    scenarios: Sequence[Scenario]


def publish(results: Results, draft: Path) -> None:
    write_results(results, draft)
    write_tables(results, draft)
    write_file(draft / files.REPORT_FILE, country_report(results).encode())


def with_diagnostics(results: Results, problem: Problem, posterior: Posterior) -> Results:
    factor = results.observed.daily[TRANSMISSION_FACTOR][2].astype(float)
    checks, diagnostics = check_fit(results.spec, problem, posterior, results.draws, factor)
    return replace(results, diagnostics=diagnostics).with_record(fit=results.record.fit or checks)


def revise(
    results: Results,
    workers: Workers,
    scenarios: Sequence[Scenario] = (),
    *,
    frontier: Frontier | None = None,
    engine: str = "batch",
    all_pending: bool = False,
    check_with_amici: bool = False,
) -> Results:
    """Add to finished results, simulating only what is new. Hold their lock since loading them.

    A scenario or a frontier takes the place of any of its name, which is kept under `replaced/`.
    """
    folder, time = results.folder, results.spec.settings.time
    parts = tuple(f"{FRONTIER_FOLDER}/{frontier.name}{end}" for end in "./" if frontier)
    outdated = (f"{ANSWER_FOLDER}/", *OPTIONAL_TABLES, *parts)
    with RUNS.replacing(folder, outdated, kept=parts) as draft:
        own = save_scenarios(folder, draft, time, scenarios)
        results = replace(results, spec=results.spec.with_scenarios(*own))
        answered = _to_answer(results, [scenario.name for scenario in scenarios], all_pending)
        check_scenarios(results.spec.with_scenarios(*(s for s in own if s.name in answered)))
        results = results.with_record(answered=answered)
        if frontier:
            frontiers = results.record.frontiers | {frontier.name: frontier.rows}
            results = results.with_record(frontiers=frontiers)
            for one in frontier.scenarios:
                write_file(
                    draft / FRONTIER_FOLDER / frontier.name / f"{one.name}.toml", one.to_toml()
                )
        if engine != "batch":
            results = replace(results, answers={})
        results = results.answered(results.simulator(workers, engine))
        if check_with_amici or not results.diagnostics:
            results = _with_checks(results, workers, check_with_amici=check_with_amici)
        publish(results, draft)
        if check_with_amici:
            # Results that fail the check are set aside whole.
            for name in (files.POSTERIOR_FILE, files.SETTINGS_FILE):
                shutil.copyfile(folder / name, draft / name)
            require_agreement(results.record.amici_check, draft, folder, RUNS)
    return results


def _to_answer(results: Results, given: Sequence[str], all_pending: bool) -> list[str]:
    """The user's scenarios that the tables are to hold, the latest last."""
    held, before = results.scenarios, results.record.answered
    pending = [name for name in results.pending() if name not in given]
    copied = [name for name in pending if name not in before]
    if len(copied) > _MOST_ANSWERED_UNASKED and not all_pending:
        notify(
            f"{len(copied)} more scenarios in {results.folder / files.SCENARIO_FOLDER} are not in "
            "the tables yet. `epistrata scenario RESULTS`, with no file, answers them all."
        )
        pending = [name for name in pending if name in before]
    for name in (name for name in pending if name in results.answers):
        notify(f"{files.SCENARIO_FOLDER}/{name}.toml has changed, and is answered as it is now.")
    latest = [*pending, *given]
    return [name for name in before if name in held and name not in latest] + latest


def _with_checks(results: Results, workers: Workers, *, check_with_amici: bool) -> Results:
    """They use the problem that was fitted, as it is stored, and none of the user's scenarios."""
    problem = problem_from(with_conditions(results.problem, results.spec.with_scenarios()))
    problem, record = problem.open_loop(), results.record
    engine, parameters = problem.engine("batch"), problem.parameters
    draws = np.stack([results.draws[id_] for id_ in parameters.ids], axis=-1)
    if check_with_amici:
        check = cross_check(
            engine,
            problem.engine("amici", workers.cores),
            scenario_comparisons(problem, engine, single=record.single_precision),
            np.array([record.optimum[id_] for id_ in parameters.ids]),
            draws,
            workers,
        )
        results = results.with_record(amici_check=check)
    if results.diagnostics:
        return results
    points = parameters.points(np.concatenate(thin(draws, 16)))
    return with_diagnostics(results, problem, Posterior.of(problem, engine).accurate_for(points))
