"""The kinds of column that a table can have, and how their text becomes values.

A column is read as a whole: its other cells often settle how one cell is meant.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

type Cells = Mapping[int, str]
"""A column's filled cells, by line number."""
type Complain = Callable[[int, str], None]

_DATE_SPELLINGS = (
    "%Y/%m/%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%d/%b/%Y",
    "%d/%B/%Y",
    "%d/%b/%y",
    "%b/%d/%Y",
    "%B/%d/%Y",
    "%Y%m%d",
)
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)?(Z|\+00:?00)?$")
_GROUPING_SPACE = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}\b)")
_NUMBER_SPELLINGS = {
    decimal: re.compile(
        rf"[+-]?([1-9]\d{{0,2}}(\{group}\d{{3}})+|\d+|(?=\{decimal}\d))"
        rf"(\{decimal}\d*)?([eE][+-]?\d+)?"
    )
    for decimal, group in ((".", ","), (",", "."))
}


@dataclass(frozen=True, kw_only=True)
class Column:
    """Free text, and the base of the other kinds."""

    blank_allowed: bool = False

    def parse(self, cells: Cells, delimiter: str, complain: Complain) -> dict[int, Any]:
        return dict(cells)


@dataclass(frozen=True)
class Choice(Column):
    choices: tuple[str, ...]

    def parse(self, cells: Cells, delimiter: str, complain: Complain) -> dict[int, Any]:
        for line, cell in cells.items():
            if cell.casefold() not in self.choices:
                complain(line, f'"{cell}" is not one of: {", ".join(self.choices)}.')
        return {line: cell.casefold() for line, cell in cells.items()}


@dataclass(frozen=True)
class Number(Column):
    lowest: float = -math.inf
    highest: float = math.inf
    hint: str = ""

    def parse(self, cells: Cells, delimiter: str, complain: Complain) -> dict[int, Any]:
        point, comma = ({n: _number(cell, mark) for n, cell in cells.items()} for mark in ".,")
        # Files split by semicolons come from places where a point may group thousands.
        readings = [point] if delimiter != ";" and None not in point.values() else [point, comma]
        values = _only_reading(readings, cells, complain, "a number", "1234.5")
        for line, value in values.items():
            if not self.lowest <= value <= self.highest:
                side, limit = (
                    ("below", self.lowest) if value < self.lowest else ("above", self.highest)
                )
                complain(line, f"{cells[line]} is {side} {limit:g}. {self.hint or 'Correct it.'}")
        return values


@dataclass(frozen=True)
class Date(Column):
    def parse(self, cells: Cells, delimiter: str, complain: Complain) -> dict[int, Any]:
        try:
            return {line: date.fromisoformat(cell) for line, cell in cells.items()}
        except ValueError:
            readings = [
                {line: _date(cell, spelling) for line, cell in cells.items()}
                for spelling in _DATE_SPELLINGS
            ]
            return _only_reading(readings, cells, complain, "a date", "2021-04-03")


def _only_reading(
    readings: list[dict[int, Any]], cells: Cells, complain: Complain, kind: str, example: str
) -> dict[int, Any]:
    """The reading that fits most cells, with a complaint if a different one fits as well."""
    misses = [sum(value is None for value in reading.values()) for reading in readings]
    best, *rivals = (r for r, count in zip(readings, misses, strict=True) if count == min(misses))
    for line, value in best.items():
        if value is None:
            complain(line, f'"{cells[line]}" is not {kind}. Write it like {example}.')
    for rival in rivals if min(misses) == 0 else ():
        if line := next((line for line in cells if rival[line] != best[line]), 0):
            complain(
                line,
                f'"{cells[line]}" could be {best[line]} or {rival[line]}. '
                f"Write the column like {example}.",
            )
            return {}
    return {line: value for line, value in best.items() if value is not None}


def _number(cell: str, decimal: str) -> float | None:
    text = _GROUPING_SPACE.sub("", cell).replace("\u2212", "-")
    if not _NUMBER_SPELLINGS[decimal].fullmatch(text):
        return None
    value = float(text.replace("," if decimal == "." else ".", "").replace(",", "."))
    return value if math.isfinite(value) else None


def _date(cell: str, spelling: str) -> date | None:
    text = re.sub(r"[-./,\s]+", "/", _MIDNIGHT.sub("", cell))
    try:
        return datetime.strptime(text, spelling).date()
    except ValueError:
        return None
