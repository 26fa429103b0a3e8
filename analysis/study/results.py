"""The results folder: what it holds, and how it is written and read again."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from epistrata.generator.derive.plan import Plan, make_plan
from epistrata.generator.documents import Section, check_format, parse_toml, validate
from epistrata.generator.errors import EpistrataError, raise_problems
from epistrata.generator.inputs.cells import Column, Number
from epistrata.generator.inputs.country import read_folder
from epistrata.generator.inputs.tables import Layout, read_table, table_bytes
from epistrata.generator.settings.scenario import Scenario, read_scenario
from epistrata.generator.settings.schema import Settings, Time
from epistrata.generator.storage import digests, read_bytes, write_file, write_files

from ..inference.convergence import Convergence, Status
from ..outcomes.judge import Verdict
from ..outcomes.projection import QUANTILES
from .options import Options

RECORD_FILE = "run.json"
POSTERIOR_FILE = "posterior.nc"
EFFECTS_FILE = "effects.csv"
REPORT_FILE = "report.html"
PROBLEM_FOLDER = "petab"
_FORMAT = 1
_EFFECT_KEY = ("scenario", "outcome", "measure")
_EFFECTS = Layout(
    dict.fromkeys(_EFFECT_KEY, Column()) | dict.fromkeys(QUANTILES, Number(blank_allowed=True)),
    _EFFECT_KEY,
)


class Search(Section):
    log_density: float
    ends: list[float]
    starts_at_best: int
    mode_shares: list[float]


class Sampling(Section):
    status: Status
    draws_per_chain: int
    divergences: int
    r_hat: dict[str, float | None]
    ess_bulk: dict[str, float]

    @property
    def convergence(self) -> Convergence:
        return Convergence(self.r_hat, self.ess_bulk)


class Record(Section):
    """What `run.json` holds."""

    format: int = _FORMAT
    country: str
    synthetic: bool
    preset: str
    analysis: str
    seed: int
    options: Options
    optimum: dict[str, float]
    search: Search
    sampling: Sampling
    outcome_draws: int
    amici_check: Verdict | None
    seconds: dict[str, float]
    input_sha256: dict[str, str]
    problem_sha256: dict[str, str] = Field(default_factory=dict)
    versions: dict[str, str]
    settings: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The part of the results from which all the rest follows."""

    plan: Plan
    record: Record
    draws: Mapping[str, np.ndarray]
    """Each parameter's [chain, draw]."""


def write_inputs(folder: Path, plan: Plan) -> None:
    write_files(folder / "inputs", plan.country.files)
    write_file(folder / "settings.toml", plan.settings.to_toml())
    write_files(folder / "scenarios", {f"{s.name}.toml": s.to_toml() for s in plan.scenarios})


def write_record(folder: Path, record: Record) -> None:
    record = record.model_copy(update={"problem_sha256": _problem_digests(folder)})
    write_file(folder / RECORD_FILE, f"{record.model_dump_json(indent=2)}\n".encode())


def _problem_digests(folder: Path) -> dict[str, str]:
    paths = (folder / PROBLEM_FOLDER).glob("*.*")
    return digests({path.name: read_bytes(path) for path in paths if path.is_file()})


def write_table(path: Path, table: pd.DataFrame) -> None:
    write_file(path, table_bytes(table, digits=7))


def write_posterior(
    folder: Path, draws: Mapping[str, np.ndarray], diverged: np.ndarray | None, about: str
) -> None:
    import arviz_base

    groups = {"posterior": dict(draws)}
    if diverged is not None:
        groups["sample_stats"] = {"diverging": diverged}
    tree = arviz_base.from_dict(groups)
    tree.attrs |= {"about": about, "format": _FORMAT}
    tree.to_netcdf(folder / POSTERIOR_FILE, engine="h5netcdf")


def read_record(folder: Path) -> Record:
    path = folder / RECORD_FILE
    if not path.is_file():
        raise EpistrataError(
            f"{folder} has no {RECORD_FILE}. Give the --out folder of a finished `epistrata run`."
        )
    try:
        table = dict(json.loads(read_bytes(path)))
    except (TypeError, ValueError) as error:
        raise EpistrataError(f"{path} is damaged ({error}). Run the country again.") from error
    check_format(table.get("format"), str(path), _FORMAT)
    return validate(Record, table, str(path))


def read_effects(folder: Path) -> pd.DataFrame:
    path = folder / EFFECTS_FILE
    table, problems = read_table(read_bytes(path), str(path), _EFFECTS)
    raise_problems("The results are damaged", problems)
    return table.sort_index()


def read_scenarios(folder: Path, time: Time) -> list[Scenario]:
    return [read_scenario(path, time) for path in sorted(folder.glob("scenarios/*.toml"))]


def read_calibrated(folder: Path) -> Calibrated:
    import xarray

    record = read_record(folder)
    path = folder / "settings.toml"
    settings = validate(Settings, parse_toml(read_bytes(path), str(path)), str(path))
    country = read_folder(folder / "inputs")
    if (
        digests(country.files) != record.input_sha256
        or settings != validate(Settings, record.settings, str(folder / RECORD_FILE))
        or not record.problem_sha256.items() <= _problem_digests(folder).items()
    ):
        raise EpistrataError(
            f"The inputs, settings or PEtab files in {folder} were edited after calibration, so "
            "its posterior no longer belongs to them. Undo the edit, or calibrate again: "
            f"epistrata run {folder / 'inputs'} --settings {path} --out NEW"
        )
    try:
        with xarray.open_dataset(
            folder / POSTERIOR_FILE, group="posterior", engine="h5netcdf"
        ) as saved:
            draws = {name: saved[name].to_numpy() for name in record.optimum}
    except (KeyError, OSError, ValueError) as error:
        raise EpistrataError(
            f"{folder / POSTERIOR_FILE} is missing or damaged. Run the country again."
        ) from error
    plan = make_plan(country, settings, read_scenarios(folder, settings.time))
    return Calibrated(plan, record, draws)
