"""Adding scenarios and frontiers to finished results, computing only what is new."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

from epistrata.base.folders import locked
from epistrata.base.manifest import read_manifest
from epistrata.base.storage import digests, write_file
from epistrata.generator.derive.conditions import check_scenarios
from epistrata.generator.importing.evidence import BACKGROUND, with_background
from epistrata.generator.inputs.country import files_of, folder_files, with_tables
from epistrata.generator.settings.scenario import Scenario, parse_scenario, read_scenario

from ..files import write_table
from ..workers import Workers
from .answering import answer_own, finish, prepare_report, write_problem_files
from .answers import REVISED, Answers, read_frontiers
from .reopening import check_model, read_unchecked
from .results import (
    FRONTIER_FOLDER,
    INPUT_FOLDER,
    RUNS,
    SCENARIO_FOLDER,
    Calibrated,
    draft_scenarios,
    read_scenarios,
)


class Frontier(NamedTuple):
    """The best calendars for several budgets and what they are set beside, with their figures."""

    name: str
    table: pd.DataFrame
    scenarios: Sequence[Scenario]


@dataclass(frozen=True, eq=False)
class Revision:
    """Finished results that are open for additions. Whoever commits must hold their lock."""

    folder: Path
    stored: Calibrated
    calibrated: Calibrated
    """With any life table and beds that the stored results lack."""
    answers: Answers | None
    """None if all must be computed anew."""

    @classmethod
    def open(
        cls,
        folder: Path,
        evidence: Path | None,
        *,
        fetch: bool = False,
        may_differ: Collection[str] = (),
    ) -> Self:
        """Results of an earlier release fetch the tables that they lack. Others do if asked."""
        with locked(folder):
            stored = read_unchecked(folder, may_differ)
            answers, held = Answers.read(folder), folder_files(folder / INPUT_FOLDER)
        country = stored.spec.country
        lacking = [name for name in BACKGROUND if not files_of(name, country.files)]
        added = {file: held[file] for name in lacking for file in files_of(name, held)}
        country = with_tables(country, added, str(folder / INPUT_FOLDER))
        if fetch or evidence or not answers:
            country = with_background(country, evidence)
        if country.files == stored.spec.country.files:
            return cls(folder, stored, stored, answers)
        record = stored.record.model_copy(update={"input_sha256": digests(country.files)})
        calibrated = Calibrated(replace(stored.spec, country=country), record, stored.draws)
        return cls(folder, stored, calibrated, None)

    def check_model(self) -> None:
        check_model(self.folder, self.stored)

    def commit(
        self,
        scenarios: Sequence[Scenario],
        workers: Workers,
        engine: str = "batch",
        frontier: Frontier | None = None,
    ) -> None:
        """They join the results, in place of any of their names."""
        outdated = (*REVISED, *([f"{FRONTIER_FOLDER}/{frontier.name}/"] if frontier else []))
        with RUNS.replacing(self.folder, outdated) as draft:
            spec = self.calibrated.spec
            spec = spec.with_scenarios(
                *draft_scenarios(self.folder, draft, spec.settings.time, scenarios)
            )
            check_scenarios(spec)
            after, frontiers = replace(self.calibrated, spec=spec), read_frontiers(self.folder)
            if frontier:
                frontiers[frontier.name] = _write_frontier(draft / FRONTIER_FOLDER, frontier)
            if not self.answers or engine != "batch":
                # libpetab and the samplers take over a second to import.
                from .run import answer_all

                self.check_model()
                answer_all(draft, after, engine, workers, frontiers)
                return

            def meanwhile() -> None:
                self.check_model()
                write_problem_files(draft, after)
                prepare_report()

            answers = self.answers
            answers.frontiers = frontiers
            if frontier:
                answers.images.pop(f"frontier {frontier.name}", None)
            # A file that the user has put beside the others may have the name of a deleted one.
            listed = read_manifest(self.folder)[RUNS.command]
            held = read_scenarios(self.folder, spec.settings.time).items()
            answered = [own for path, own in held if f"{SCENARIO_FOLDER}/{path.name}" in listed]
            new = [own for own in spec.scenarios if own in scenarios or own not in answered]
            answer_own(answers, after, new, engine, workers, meanwhile)
            finish(draft, after, answers)


def _write_frontier(folder: Path, frontier: Frontier) -> pd.DataFrame:
    write_table(folder / f"{frontier.name}.csv", frontier.table)
    for scenario in frontier.scenarios:
        write_file(folder / frontier.name / f"{scenario.name}.toml", scenario.to_toml())
    return frontier.table


def answer_scenario(
    folder: Path,
    given: Path | Mapping[str, Any],
    engine: str,
    workers: Workers,
    evidence: Path | None = None,
) -> str:
    """Add a scenario, from its file or as the table that one would hold. Returns its name."""
    edited = []
    # A scenario may be edited where it lies, and then passed.
    if isinstance(given, Path) and given.resolve().parent == folder.resolve() / SCENARIO_FOLDER:
        edited.append(f"{SCENARIO_FOLDER}/{given.name}")
    with locked(folder):
        revision = Revision.open(folder, evidence, may_differ=edited)
        time = revision.stored.spec.settings.time
        if isinstance(given, Path):
            scenario = read_scenario(given, time)
        else:
            scenario = parse_scenario(dict(given), "The scenario", time)
        revision.commit([scenario], workers, engine)
    return scenario.name
