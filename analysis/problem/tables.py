"""A problem of either version of PEtab as libpetab's objects of version 2, or all of its faults."""

import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pydantic
import yaml

from epistrata.base import limits
from epistrata.base.errors import EpistrataError, raise_problems, suggest
from epistrata.base.storage import decode
from epistrata.generator.formats.petab_2 import (
    KINDS,
    add_experiments,
    problem_with,
    read_frame,
    table_of,
)

from .formulas import parse_formula
from .model_file import model_faults, read_model
from .sources import ProblemFiles

_MOST_FAULTY_ROWS = 50
_FORMULAS = {
    "observable": ("observableFormula", "noiseFormula"),
    "measurement": ("observableParameters", "noiseParameters"),
    "condition": ("targetValue",),
}
_NEEDED = {
    "parameter": "parameterId estimate",
    "observable": "observableId observableFormula noiseFormula",
    "measurement": "observableId time measurement",
    "condition": "conditionId",
    "experiment": "experimentId time conditionId",
    "mapping": "petabEntityId",
}
_ALSO_NEEDED = {
    ("parameter", 1): "parameterScale",
    ("measurement", 1): "simulationConditionId",
    ("condition", 2): "targetId targetValue",
}
# A column of the measurement table, and the table and the column that it refers to.
_REFERENCES = {
    "observableId": ("observable", "observableId"),
    "simulationConditionId": ("condition", "conditionId"),
    "preequilibrationConditionId": ("condition", "conditionId"),
    "experimentId": ("experiment", "experimentId"),
}


def read_tables(files: ProblemFiles, *, lint: bool) -> Any:
    """A `petab.v2.Problem`. Files that our generator wrote need no `lint`."""
    version, model, names = _contents(files)
    reader = _TableReader(version, lint)
    for kind, own in names.items():
        reader.frames[kind] = {name: reader.frame(kind, name, files) for name in own}
    # The measurements come last, since they refer to the others.
    tables = {kind: list(reader.tables(kind)) for kind in sorted(names, key="measurement".__eq__)}
    try:
        document = read_model(files, model, lint=lint)
        reader.faults += model_faults(document, model) if lint else []
    except EpistrataError as error:
        reader.faults.append(str(error))
    else:
        problem = problem_with(tables, document)
        if version == 1 and reader.is_whole:
            add_experiments(problem, *map(reader.joined, ("condition", "measurement")))
        reader.faults += reader.lint_faults(problem) if lint and reader.is_whole else []
    raise_problems(f"{files.label} is not a valid PEtab problem", reader.faults)
    return problem


def _contents(files: ProblemFiles) -> tuple[int, str, dict[str, list[str]]]:
    """The version, the model's file, and the files of each kind of table."""
    try:
        given = _parse_yaml(files.read(files.yaml), files.label)
        if (version := given["format_version"].split(".")[0]) == "1":
            (own, *others) = given["problems"]
            models, given = own["sbml_files"], own | {"parameter_files": given["parameter_file"]}
            models = _as_list(models) + others
        elif version == "2":
            _refuse_other_languages(given, files.label)
            models = [own["location"] for own in given["model_files"].values()]
        else:
            raise EpistrataError(f"{files.label} has a format_version other than PEtab's 1 and 2.")
        kinds = KINDS[:4] if version == "1" else KINDS
        names = {kind: _as_list(given.get(f"{kind}_files") or []) for kind in kinds}
    except (yaml.YAMLError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = (
            f"It lacks {error}." if isinstance(error, KeyError) else " ".join(str(error).split())
        )
        raise EpistrataError(f"{files.label} cannot be read as a PEtab problem. {cause}") from error
    if len(models) != 1:
        raise EpistrataError(
            f"{files.label} has {len(models)} models, and problems with several models cannot be "
            "fitted. Give it one."
        )
    needed = ("parameter", "observable", "measurement", *["condition"] * (version == "1"))
    if missing := [f"{kind} table" for kind in needed if not names[kind]]:
        raise EpistrataError(f"{files.label} names no {' and no '.join(missing)}.")
    return int(version), str(models[0]), names


def _parse_yaml(content: bytes, label: str) -> Any:
    limits.check_size(content, limits.MOST_YAML_BYTES, label)
    text, depth = decode(content), 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(
            event, yaml.CollectionEndEvent
        )
        if depth > limits.MOST_LEVELS:
            raise limits.too_deep(label)
    # This loader makes only text, lists and tables, and does not copy what an alias names.
    return limits.within_limits(yaml.load(text, yaml.BaseLoader), label)


def _as_list(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else [name.strip() for name in names]


def _refuse_other_languages(given: Any, label: str) -> None:
    for own in given["model_files"].values():
        if own["language"].lower() != "sbml":
            raise EpistrataError(f"{label} has a model in {own['language']}. It must be SBML.")
    for name, own in (given.get("extensions") or {}).items():
        if own.get("required", "true").lower() != "false":
            raise EpistrataError(f'{label} needs the extension "{name}", which is not supported.')


@dataclass
class _TableReader:
    """It leaves out each row that is at fault, so that the rest can be checked too."""

    version: int
    lint: bool
    frames: dict[str, dict[str, pd.DataFrame]] = field(default_factory=dict)
    """By kind, and then by file."""
    faults: list[str] = field(default_factory=list)
    is_whole: bool = True
    """False if a whole table had to be left out."""
    left_out: set[str] = field(default_factory=set)
    """The words in the rows that were left out."""

    def frame(self, kind: str, name: str, files: ProblemFiles) -> pd.DataFrame:
        needed = f"{_NEEDED[kind]} {_ALSO_NEEDED.get((kind, self.version), '')}".split()
        try:
            frame = read_frame(decode(files.read(name)))
            if not (missing := [column for column in needed if column not in frame]):
                return frame
            fault = f"{name} has no column {' and no '.join(missing)}. Tabs must part its columns."
        except EpistrataError as error:
            fault = str(error)
        except pd.errors.ParserWarning:
            fault = f"{name} has a row with more cells than its header. Tabs must part the cells."
        except ValueError as error:
            fault = f"{name} cannot be read as a table with tabs: {str(error).strip()}"
        self.faults.append(fault)
        self.is_whole = False
        return pd.DataFrame(columns=needed)

    def joined(self, kind: str) -> pd.DataFrame:
        return pd.concat(self.frames[kind].values())

    def tables(self, kind: str) -> Iterator[Any]:
        for name, frame in self.frames[kind].items():
            frame = self._without(frame, name, self._cell_faults(kind, frame) if self.lint else ())
            try:
                table = table_of(kind, frame, self.version)
            except Exception:
                faults = _faulty_rows(frame, lambda rows: table_of(kind, rows, self.version))
                frame = self._without(frame, name, faults.items())
                self.is_whole &= len(faults) < _MOST_FAULTY_ROWS
                table = table_of(kind, frame if self.is_whole else frame[:0], self.version)
            self.frames[kind][name] = frame
            yield table

    def lint_faults(self, problem: Any) -> Iterator[str]:
        from petab.v2 import lint

        # The model has been checked. In version 1 a condition may name any of its parameters.
        passed = (lint.CheckModel, *[lint.CheckInitialChangeSymbols] * (self.version == 1))
        tasks = [task for task in problem.validation_tasks if not isinstance(task, passed)]
        for issue in (own for task in tasks for own in problem.validate([task])):
            # What is missing only because its row was left out is no further fault.
            # Nor is the time, which libpetab takes for a parameter when a condition reads it.
            named = {*re.findall(r"'(\w+)'", issue.message)}
            if issue.level >= lint.ValidationIssueSeverity.ERROR and not (
                named and named <= {*self.left_out, "time"}
            ):
                yield " ".join(issue.message.partition("Traceback")[0].split())[:600]

    def _cell_faults(self, kind: str, frame: pd.DataFrame) -> Iterator[tuple[int, str]]:
        """The commonest ones, which libpetab reports without their lines."""
        formulas = frame.columns.intersection(_FORMULAS.get(kind, ()))
        if (kind, self.version) == ("condition", 1):
            formulas = frame.columns.difference(["conditionId", "conditionName"])
            twice = frame["conditionId"][frame["conditionId"].duplicated()]
            yield from ((line, f'"{id_}" is there twice') for line, id_ in twice.items())
        for column in formulas:
            yield from _formula_faults(frame[column])
        if kind == "measurement":
            yield from self._reference_faults(frame) if self.is_whole else ()
            for column, most in (("time", math.inf), ("measurement", sys.float_info.max)):
                is_number = pd.to_numeric(frame[column], errors="coerce").abs() <= most
                for line, cell in frame[column][~is_number].items():
                    yield line, f'the {column} "{cell}" is not a finite number'

    def _reference_faults(self, measurements: pd.DataFrame) -> Iterator[tuple[int, str]]:
        """A row that needs one that was left out has no fault of its own, but must go too."""
        for column, (kind, key) in _REFERENCES.items():
            if column in measurements and kind in self.frames:
                known = {str(id_) for own in self.frames[kind].values() for id_ in own[key]}
                ids = measurements[column].dropna().map(str)
                hints = {
                    id_: suggest(id_, known)
                    for id_ in ids[~ids.isin(known)].unique()[:_MOST_FAULTY_ROWS]
                }
                for line, id_ in ids[~ids.isin(known)].items():
                    fault = f'there is no {column} "{id_}". {hints.get(id_, "")}'
                    yield line, fault * (id_ not in self.left_out)

    def _without(
        self, frame: pd.DataFrame, name: str, faults: Iterable[tuple[int, str]]
    ) -> pd.DataFrame:
        found = sorted(faults)
        self.faults += [
            f"{name} line {n}: {fault}{'.' * fault[-1].isalnum()}" for n, fault in found if fault
        ]
        lines = list(dict(found))
        self.left_out |= {*re.findall(r"\w+", frame.loc[lines].to_csv(header=False, index=False))}
        return frame.drop(index=lines)


def _formula_faults(cells: pd.Series) -> Iterator[tuple[int, str]]:
    for line, cell in cells.items():
        try:
            for part in cell.split(";") if isinstance(cell, str) else ():
                parse_formula(part)
        except ValueError as error:
            yield line, f"{cells.name}: {error}"


def _faulty_rows(frame: pd.DataFrame, convert: Callable[[pd.DataFrame], Any]) -> dict[int, str]:
    """libpetab stops at a table's first fault, and does not say its line. Halving finds them."""
    faults: dict[int, str] = {}
    waiting = [frame]
    while waiting and len(faults) < _MOST_FAULTY_ROWS:
        try:
            convert(rows := waiting.pop())
        except Exception as error:
            # libpetab raises whatever its parsers raise.
            if (half := len(rows) // 2) > 0:
                waiting += [rows.iloc[half:], rows.iloc[:half]]
            else:
                faults[rows.index[0]] = f"{rows.iloc[0, 0]}: {_cause(error)}"
    return faults


def _cause(error: Exception) -> str:
    if not isinstance(error, pydantic.ValidationError):
        return f"it lacks {error}" if isinstance(error, KeyError) else str(error)
    return "; ".join(
        ": ".join([*map(str, own["loc"][:1]), own["msg"].removeprefix("Value error, ")])
        for own in error.errors()
    )
