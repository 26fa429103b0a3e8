"""The results folder: what it holds, and how it is written and read again."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from epistrata.base.cells import Column, Number
from epistrata.base.documents import Section
from epistrata.base.errors import EpistrataError, raise_problems
from epistrata.base.folders import locked
from epistrata.base.layout import Layout
from epistrata.base.storage import digest_of, digests, read_bytes, write_file, write_files
from epistrata.base.tables import read_table
from epistrata.generator.derive.specification import ModelSpec
from epistrata.generator.formats.petab import CONDITIONS_FILE
from epistrata.generator.inputs.country import Country, parse_country
from epistrata.generator.settings.scenario import Scenario, read_scenario
from epistrata.generator.settings.schema import Time

from .. import files
from ..calibrate.record import CalibrationRecord
from ..report.fit_checks import FitChecks
from ..store import Store
from ..summaries import OUTCOME_DRAWS, QUANTILES, thin

RECORD_FILE = "run.json"
SETTINGS_FILE = "settings.toml"
PROBLEM_FOLDER, SCENARIO_FOLDER, INPUT_FOLDER = "petab", "scenarios", "inputs"
FRONTIER_FOLDER = "frontiers"
_ROWS_A_SCENARIO = 7
_EFFECT_KEY = ("scenario", "outcome", "measure")
_EFFECTS = Layout(
    dict.fromkeys(_EFFECT_KEY, Column()) | dict.fromkeys(QUANTILES, Number(blank_allowed=True)),
    _EFFECT_KEY,
)


class Mode(Section):
    """One of several modes of the posterior."""

    share: float
    medians: dict[str, float]
    """Of the parameters that set the modes apart."""
    effects: dict[str, dict[str, float]]
    """The quantiles of the closures' relative effect on each outcome."""


class RunRecord(CalibrationRecord):
    """What `run.json` holds."""

    country: str
    synthetic: bool
    preset: str
    analysis: str
    seed: int
    modes: list[Mode] = Field(default_factory=list)
    """Heaviest first, if there is more than one."""
    fit: FitChecks | None = None
    """Format 1 lacks it."""
    thin_data: str = ""
    """What the headline adds if deaths are known for little of the time."""
    input_warnings: tuple[str, ...] = ()
    reaction: float | None = None
    """The country's own elasticity, if it can be estimated."""
    outcome_draws: int
    input_sha256: dict[str, str]
    problem_sha256: dict[str, str] = Field(default_factory=dict)
    settings: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The part of the results from which all the rest follows."""

    spec: ModelSpec
    record: RunRecord
    draws: Mapping[str, np.ndarray]
    """Each parameter's [chain, draw]."""

    def values(self, ids: Sequence[str]) -> np.ndarray:
        """[chain, draw, parameter]"""
        return np.stack([self.draws[id_] for id_ in ids], axis=-1)

    def sets(self, count: int = OUTCOME_DRAWS) -> np.ndarray:
        """About so many, as [set, parameter] in the order of `draws`."""
        return np.concatenate(thin(self.values(list(self.draws)), count))

    @property
    def in_single_precision(self) -> bool:
        """Results that name no solver were computed in double, and must keep their digits."""
        return bool(self.record.solver)


def _files_before_manifests(folder: Path, record: RunRecord) -> list[str]:
    tables = ["effects", "closures", "daily", "parameters", *["fit"] * bool(record.fit)]
    return [
        *(files.POSTERIOR_FILE, files.REPORT_FILE, SETTINGS_FILE),
        *(f"{name}.csv" for name in tables),
        *_recorded_digests(record),
        *(f"{SCENARIO_FOLDER}/{path.name}" for path in _scenario_paths(folder)),
    ]


RUNS = Store("run", RECORD_FILE, RunRecord, _files_before_manifests)


def write_inputs(folder: Path, spec: ModelSpec) -> None:
    write_files(folder / INPUT_FOLDER, spec.country.files)
    write_file(folder / SETTINGS_FILE, spec.settings.to_toml())


def read_inputs(folder: Path, record: RunRecord) -> Country:
    """Only the files that were fitted, whatever else the user keeps beside them."""
    recorded = _recorded_digests(record)
    if names := [name for name, was in recorded.items() if digest_of(folder / name) != was]:
        raise edited(folder, names)
    inputs = {name: read_bytes(folder / INPUT_FOLDER / name) for name in record.input_sha256}
    country = parse_country(inputs, str(folder / INPUT_FOLDER), trusted=True)
    # Only the results of release 910ec30 name no solver.
    return replace(country, first_status_holds=not record.solver)


def edited(folder: Path, names: Sequence[str]) -> EpistrataError:
    return EpistrataError(
        f"In {folder}, these were lost or edited after calibration, going by {RECORD_FILE}, so the "
        f"posterior no longer belongs to them: {', '.join(names)}. Put them back, or "
        f"{calibrate_again(folder)}"
    )


def calibrate_again(folder: Path) -> str:
    inputs, settings = (shlex.quote(str(folder / name)) for name in (INPUT_FOLDER, SETTINGS_FILE))
    return f"calibrate again: epistrata run {inputs} --settings {settings} --out NEW"


def _recorded_digests(record: RunRecord) -> dict[str, str]:
    parts = {INPUT_FOLDER: record.input_sha256, PROBLEM_FOLDER: record.problem_sha256}
    return {f"{part}/{name}": was for part, own in parts.items() for name, was in own.items()}


def write_record(folder: Path, record: RunRecord) -> None:
    problem = digests({path.name: read_bytes(path) for path in (folder / PROBLEM_FOLDER).iterdir()})
    news = {"format": files.SAMPLED_FORMAT, "problem_sha256": problem}
    files.write_json(folder / RECORD_FILE, record.model_copy(update=news))


def read_record(folder: Path) -> RunRecord:
    return RUNS.read(folder)


def read_answers(folder: Path) -> tuple[RunRecord, pd.DataFrame]:
    """The record, and the effects that belong to it."""
    with locked(folder):
        record, path = read_record(folder), folder / files.EFFECTS_FILE
        content, conditions = read_bytes(path), folder / PROBLEM_FOLDER / CONDITIONS_FILE
        # Without a manifest, only this shows a table that was cut at the end of a row.
        scenarios = len(read_bytes(conditions).splitlines()) - 2 if conditions.is_file() else 0
    table, problems = read_table(content, str(path), _EFFECTS)
    if not problems and (len(table) < _ROWS_A_SCENARIO * scenarios or not content.endswith(b"\n")):
        problems = [f"{path} is cut short. Put it back, or make these results again."]
    raise_problems("The results are damaged", problems)
    return record, table.sort_index()


def read_whole(folder: Path) -> RunRecord:
    """The record of results that still have all their parts."""
    with locked(folder):
        record = read_answers(folder)[0]
        for name in (
            files.POSTERIOR_FILE,
            files.REPORT_FILE,
            "daily.csv",
            *_recorded_digests(record),
        ):
            if not ((folder / name).exists() and (folder / name).stat().st_size):
                raise EpistrataError(f"{folder} has lost its {name}. Make these results again.")
    return record


def read_scenarios(folder: Path, time: Time) -> dict[Path, Scenario]:
    return {path: read_scenario(path, time) for path in _scenario_paths(folder)}


def by_name(scenarios: Iterable[Scenario]) -> list[Scenario]:
    """The last of each name."""
    last = {scenario.name: scenario for scenario in scenarios}
    return [last[name] for name in sorted(last)]


def draft_scenarios(
    folder: Path, draft: Path, time: Time, new: Sequence[Scenario] = ()
) -> list[Scenario]:
    """Put the folder's scenario files in the draft as they are, add the new ones, and list all."""
    held = read_scenarios(folder, time)
    write_files(draft / SCENARIO_FOLDER, {path.name: read_bytes(path) for path in held})
    for scenario in (scenario for scenario in new if scenario not in held.values()):
        for path, other in held.items():
            if other.name == scenario.name != path.stem:
                raise EpistrataError(
                    f"{path} already has a scenario named {other.name}. Rename one, or remove that."
                )
        write_file(draft / SCENARIO_FOLDER / f"{scenario.name}.toml", scenario.to_toml())
    return by_name([*held.values(), *new])


def _scenario_paths(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"{SCENARIO_FOLDER}/*.toml"))
