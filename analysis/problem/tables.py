"""A problem of either version of PEtab as libpetab's objects of version 2, or all of its faults."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pydantic

from epistrata.base.errors import EpistrataError, listed, raise_problems, suggest
from epistrata.base.storage import decode
from epistrata.generator.formats.petab_2 import (
    add_experiments,
    problem_with,
    read_frame,
    table_of,
)

from .contents import read_contents
from .formulas import parse_formula
from .model_file import model_faults, read_model
from .sources import ProblemFiles

_MOST_FAULTY_ROWS = 50
_FORMULAS = {
    "observable": ("observableFormula", "noiseFormula"),
    "measurement": ("observableParameters", "noiseParameters"),
    "condition": ("targetValue",),
}
_NUMBERS = {
    "parameter": ("lowerBound", "upperBound", "nominalValue"),
    "measurement": ("time", "measurement"),
    "experiment": ("time",),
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
    version, model, names = read_contents(files)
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
        needed = self._needed(kind)
        try:
            frame = read_frame(decode(files.read(name)))
            if not (missing := [column for column in needed if column not in frame]):
                return frame
            fault = (
                f"{name} has no column {' and no '.join(missing)}. Its first line, split at tabs, "
                f"has: {listed(frame.columns, 12)}."
            )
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
            # One cell of text has made text of its whole column.
            numbers = frame.columns.intersection(_NUMBERS.get(kind, ()))
            frame = frame.assign(**{column: pd.to_numeric(frame[column]) for column in numbers})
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
            is_excused = named and named <= {*self.left_out, "time"}
            if issue.level >= lint.ValidationIssueSeverity.ERROR and not is_excused:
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
        for column in frame.columns.intersection(_NUMBERS.get(kind, ())):
            numbers = pd.to_numeric(frame[column], errors="coerce")
            is_wrong = ~np.isfinite(numbers) if column == "measurement" else numbers.isna()
            for line, cell in frame[column][is_wrong].dropna().items():
                yield line, f'the {column} "{cell}" is not a number that it can have'
        for column in self._needed(kind) if kind in ("measurement", "observable") else ():
            yield from (
                (line, f"the {column} is blank") for line in frame.index[frame[column].isna()]
            )
        if kind == "measurement" and self.is_whole:
            yield from self._reference_faults(frame)

    def _needed(self, kind: str) -> list[str]:
        return f"{_NEEDED[kind]} {_ALSO_NEEDED.get((kind, self.version), '')}".split()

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
