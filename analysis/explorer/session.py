"""What the page can ask of one results folder, as plain data."""

from pathlib import Path
from typing import Any

import numpy as np

from epistrata.base.errors import EpistrataError
from epistrata.base.folders import locked
from epistrata.generator.derive.ages import pupils
from epistrata.generator.derive.reaction import estimate_reaction, reaction_of
from epistrata.generator.derive.schedules import daily_statuses, mondays
from epistrata.generator.importing.evidence import missing_sources
from epistrata.generator.settings.scenario import Scenario, parse_scenario

from ..closures.results import SCENARIO_FOLDER, read_scenarios
from ..closures.revising import Revision
from ..files import REPORT_FILE
from ..outcomes.daily import Series
from ..outcomes.own import SCHOOLS_CLOSED
from ..outcomes.projection import totals_of
from ..report import kit
from ..report.findings import WATCHED
from ..report.words import effects_in_words
from ..summaries import CURVES
from ..workers import Workers
from .simulating import QuickSimulator, can_show

type Table = dict[str, Any]


class NameTakenError(EpistrataError):
    """The page asks before it replaces a scenario."""


class Session:
    """It writes nothing until a scenario is saved."""

    def __init__(self, folder: Path, evidence: Path | None) -> None:
        with locked(folder):
            revision = Revision.open(folder, evidence)
            revision.check_model()
        self._folder, self._evidence = folder, evidence
        self._spec, self._record = revision.calibrated.spec, revision.calibrated.record
        self._simulator = QuickSimulator(revision.calibrated)
        self._observed = totals_of(self._simulator.observed)

    def page(self) -> str:
        return kit.render(
            "explorer.html",
            record=self._record,
            notes=[*missing_sources(self._spec.country), *self._record.input_warnings],
            curves=CURVES,
            watched=WATCHED,
            has_beds=not self._spec.country.tables["beds"].empty,
            reaction=estimate_reaction(self._spec),
            draws=len(self._simulator.sets),
            data_ends=self._spec.calendar["date"].iloc[-1],
            end=self._spec.settings.time.end,
        )

    def facts(self) -> Table:
        spec, observed = self._spec, self._simulator.observed
        return {
            "start": spec.settings.time.start.isoformat(),
            "statuses": daily_statuses(spec)[:-1].tolist(),
            "mondays": mondays(spec).tolist(),
            "observed": _bands(observed),
            "peaks": {
                name: float(np.median(observed[name].max(axis=1))) * 100_000 / spec.population
                for name in WATCHED
            },
            "saved": self._saved(),
        }

    def answer(self, table: Table) -> Table:
        curves = self._simulator.curves(
            self._scenario(table | {"name": "unsaved", "description": None})
        )
        closed = curves.get(SCHOOLS_CLOSED)
        return {
            "curves": _bands(curves),
            "words": effects_in_words(
                self._observed, totals_of(curves), pupils(self._spec.country)
            ),
            "chances": None if closed is None else closed.mean(axis=0).round(3).tolist(),
        }

    def download(self, table: Table) -> Table:
        scenario = self._scenario(table)
        return {"file": f"{scenario.name}.toml", "text": scenario.to_toml().decode()}

    def save(self, table: Table) -> Table:
        may_replace, scenario = table.pop("replace", None) is True, self._scenario(table)
        with locked(self._folder):
            revision = Revision.open(self._folder, self._evidence)
            if scenario.name in revision.stored.spec.scenario_names and not may_replace:
                raise NameTakenError(f"The results already have a scenario {scenario.name}.")
            revision.commit([scenario], Workers(1, quiet=True))
        file, report = f"{SCENARIO_FOLDER}/{scenario.name}.toml", self._folder / REPORT_FILE
        return {"message": f"Saved as {file}. Its figures are in {report}.", "saved": self._saved()}

    def _scenario(self, table: Table) -> Scenario:
        return parse_scenario(table, "This scenario", self._spec.settings.time)

    def _saved(self) -> list[Table]:
        with locked(self._folder):
            held = read_scenarios(self._folder, self._spec.settings.time).values()
        return [
            own.model_dump(mode="json", by_alias=True, exclude_none=True)
            | {"reaction": reaction_of(self._spec, own)}
            for own in filter(can_show, held)
        ]


def _bands(curves: Series) -> dict[str, list[list[float]]]:
    """The ends of the 95% interval and the median between them, for each day."""
    shares = [0.025, 0.5, 0.975]
    return {k: np.quantile(curves[k], shares, axis=0).clip(0).round(3).tolist() for k in CURVES}
