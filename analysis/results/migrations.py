"""All that knows how earlier releases stored their results.

Release 910ec30 wrote format 1 of the records, and no manifest. Release 035da78 wrote format 2.
Neither stored the model's specification or any scenario's draws.
"""

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epistrata.base.cells import Column, Date, Number
from epistrata.base.documents import parse_toml, validate
from epistrata.base.errors import EpistrataError, raise_problems
from epistrata.base.folders import file_names
from epistrata.base.layout import Layout
from epistrata.base.manifest import changed_files, read_manifest
from epistrata.base.storage import read_bytes
from epistrata.base.tables import read_table, table_bytes
from epistrata.generator.derive.schools import school_calendar, school_spells
from epistrata.generator.derive.seeding import seeding_starts
from epistrata.generator.derive.specification import FitSpec, specify
from epistrata.generator.ethiopia.models import TITLES, ethiopia_files
from epistrata.generator.formats.petab import CONDITIONS_FILE, MODEL_FILE
from epistrata.generator.inputs.country import files_of
from epistrata.generator.inputs.layouts import LAYOUTS, SCHOOL_STATUS
from epistrata.generator.reading.country import parse_country
from epistrata.generator.settings.schema import FORMAT, Settings

from ..options import Options
from ..summaries import QUANTILES
from . import files
from .files import EFFECTS_FILE, FRONTIER_FOLDER, SETTINGS_FILE, Table
from .records import RECORD_FORMAT, RunRecord, facts_of
from .results import Results
from .scenario_files import saved_scenarios

_FIRST_DEFAULTS = {"sampler": "independence", "chains": 4, "starts": 24}
_SECOND_DEFAULTS = {"sampler": "nuts", "chains": 8}
_ROWS_A_SCENARIO = 7
_EFFECT_KEY = ("scenario", "outcome", "measure")
_EFFECTS = Layout(
    dict.fromkeys(_EFFECT_KEY, Column()) | dict.fromkeys(QUANTILES, Number(blank_allowed=True)),
    _EFFECT_KEY,
)
# Those releases took no notice of the columns that these tables have gained, such as ages.
_RELEASED_LAYOUTS = {
    "schools": Layout({"date": Date(), "status": SCHOOL_STATUS}, ("date",)),
    "vaccination": LAYOUTS["vaccination"],
}
_MEDIANS = Layout({"parameter": Column(), "q50": Number()}, ("parameter",))
_FIT_FILES = (files.POSTERIOR_FILE, files.REPORT_FILE, "parameters.csv")
_STUDY_TABLES = {
    "ifr": "typical predictive studies",
    "serosurvey": "prevalence odds_ratios prevalence_contrasts incidence rate_ratios missing "
    "complete_cases",
}


def upgrade_record(command: str, table: Table) -> Table:
    """A record keeps its `format` until it is written again."""
    if command not in ("run", "fit") or int(table["format"]) == RECORD_FORMAT:
        return table
    table = {"solver": "", "remarks": []} | table
    if table.pop("nuts_took_over", False):
        table["remarks"] += ["No proposal was accepted in the warm-up, so these are NUTS's draws."]
    if count := table.pop("burn_in", 0):
        table["remarks"] += [f"The Geweke test discarded the first {count} draws of each chain."]
    # Format 1 names no solver. Its effects were computed in double, and must keep their digits.
    return table | ({"single_precision": bool(table["solver"])} if command == "run" else {})


def with_defaults_of_its_release(record: RunRecord, asked: Options) -> Options:
    """New defaults are no reason to replace results that had those of 0.1.0, which kept no code."""
    defaults = _SECOND_DEFAULTS if record.sampling.ess_tail else _FIRST_DEFAULTS
    former = {k: v for k, v in defaults.items() if getattr(record.options, k) == v}
    unset = {name: value for name, value in former.items() if getattr(asked, name) is None}
    return asked if record.code_sha256 else asked.model_copy(update=unset)


def files_without_manifest(command: str, folder: Path, record: Any) -> list[str]:
    """What a command wrote beside this record. Any other file in the folder is the user's."""
    if command in _STUDY_TABLES:
        return [*_FIT_FILES[:2], *(f"{name}.csv" for name in _STUDY_TABLES[command].split())]
    if command == "fit":
        return [*_FIT_FILES, *[EFFECTS_FILE] * (record.format > 1)]
    if command == "ethiopia":
        models = [model for model in TITLES if (folder / model / "fit.json").exists()]
        fits = [f"{model}/{name}" for model in models for name in ("fit.json", *_FIT_FILES)]
        problems = [f"{model}_petab/{name}" for model in models for name in ethiopia_files(model)]
        return [files.REPORT_FILE, *fits, *problems]
    if command != "run":
        return []
    names = [*_FIT_FILES, SETTINGS_FILE, EFFECTS_FILE, "closures.csv", "daily.csv"]
    names += [f"{files.INPUT_FOLDER}/{name}" for name in record.input_sha256]
    names += [f"{files.PROBLEM_FOLDER}/{name}" for name in record.problem_sha256]
    if record.format > 1:
        names += ["fit.csv", "observed.csv", "reacting.csv", "rules.csv"]
    if record.format > 2:
        own = (files.ANSWER_FOLDER, *(f"{FRONTIER_FOLDER}/{name}" for name in record.frontiers))
        names += [files.SPECIFICATION_FILE, files.DIAGNOSTICS_FILE]
        names += [name for name in file_names(folder) if name.startswith(own)]
    return names


def released_results(
    folder: Path,
    record: RunRecord,
    draws: Mapping[str, np.ndarray],
    inputs: Mapping[str, bytes],
    problem: Mapping[str, bytes],
) -> Results:
    """Those of format 1 or 2. Their specification is derived as their release derived it."""
    path, listed = folder / SETTINGS_FILE, read_manifest(folder).get("run", {})
    settings = validate(Settings, parse_toml(read_bytes(path), str(path), newest=FORMAT), str(path))
    if settings != validate(Settings, record.settings, str(folder / files.RECORD_FILE)):
        raise files.edited(folder, [SETTINGS_FILE])
    if not listed:
        _check_draws(folder, draws)
    saved = saved_scenarios(folder, settings.time)
    spec = _specification(folder, record, inputs, problem)
    effects, changed = _effects(folder, problem), changed_files(folder, listed)
    names = {own.name: path.relative_to(folder).as_posix() for path, own in saved.items()}
    facts = {k: v for k, v in facts_of(spec).items() if k not in record.model_fields_set}
    facts["answered"] = [name for name in names if name in effects and names[name] not in changed]
    facts["frontiers"] = {
        path.stem: pd.read_csv(path, keep_default_na=False).to_dict("records")
        for path in sorted(folder.glob(f"{FRONTIER_FOLDER}/*.csv"))
        if f"{FRONTIER_FOLDER}/{path.name}" in listed
    }
    # Only a manifest shows that a scenario's file still says what its rows were computed from.
    unproven = [name for name, file in names.items() if file in changed or file not in listed]
    effects = {name: rows for name, rows in effects.items() if name not in unproven}
    record, spec = record.model_copy(update=facts), spec.with_scenarios(*saved.values())
    return Results(folder, record, spec, draws, inputs, problem, released_effects=effects)


def _specification(
    folder: Path, record: RunRecord, inputs: Mapping[str, bytes], problem: Mapping[str, bytes]
) -> FitSpec:
    """What the data decided is read off the problem that was fitted."""
    inputs = dict(inputs)
    for table, layout in _RELEASED_LAYOUTS.items():
        for name in files_of(table, inputs):
            inputs[f"{table}.csv"] = table_bytes(read_table(inputs.pop(name), name, layout)[0])
    country = parse_country(inputs, str(folder / files.INPUT_FOLDER), trusted=True)
    spec = specify(country, validate(Settings, record.settings, str(folder)))
    rows = pd.read_csv(io.BytesIO(problem["measurements.tsv"]), sep="\t").groupby("observableId")
    first, rules = int(rows["time"].min()["deaths"]), problem[MODEL_FILE].decode()
    surveys = re.findall(
        r'variable="ever_infected_in_survey_\d+">(.*?)</assignmentRule', rules, re.S
    )
    # They counted schooling as lost only up to the end of the calendar.
    calendar, time = school_calendar(country, spec.settings), spec.settings.time
    spec = replace(
        spec,
        school_data_days=(spec.school_data_days[0], time.day(calendar["date"].iloc[-1])),
        first_signal=first,
        seeding_starts=seeding_starts(country, spec.settings, first),
        hospital_series=[name for name in ("occupancy", "admissions") if name in rows.groups],
        surveyed_bands=[
            [float(f" people_{b.id} " in rule) for b in spec.bands] for rule in surveys
        ],
    )
    if record.solver:
        return spec
    # In format 1, the first status of the school calendar held back to the model's first day.
    calendar = country.tables["schools"]
    known = time.day(calendar["date"].iloc[0]), spec.school_data_days[1]
    return replace(spec, spells=school_spells(calendar, time), school_data_days=known)


def _check_draws(folder: Path, draws: Mapping[str, np.ndarray]) -> None:
    """Results with no manifest have no hash of the posterior, but they have its medians."""
    if not (path := folder / "parameters.csv").exists():
        return
    table, problems = read_table(read_bytes(path), str(path), _MEDIANS)
    medians = {} if problems else dict(table.to_numpy())
    found = [np.median(values) for values in draws.values()]
    if not np.allclose(found, [medians.get(id_, np.nan) for id_ in draws], rtol=1e-5, atol=0):
        raise EpistrataError(
            f"In {folder}, {files.POSTERIOR_FILE} does not have the medians of {path.name}, so one "
            "is damaged or of another run. Put it back, or make these results again."
        )


def _effects(folder: Path, problem: Mapping[str, bytes]) -> dict[str, pd.DataFrame]:
    if not (path := folder / EFFECTS_FILE).exists():
        return {}
    table, problems = read_table(content := read_bytes(path), str(path), _EFFECTS)
    # Without a manifest, only this shows a table that was cut at the end of a row.
    least = _ROWS_A_SCENARIO * (len(problem[CONDITIONS_FILE].splitlines()) - 2)
    if not problems and (len(table) < least or not content.endswith(b"\n")):
        problems = [f"{path} is cut short. Put it back, or delete it."]
    raise_problems("The results are damaged", problems)
    return dict(list(table.sort_index().groupby("scenario")))
