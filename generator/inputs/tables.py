"""The one reader and writer of tables."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import pandas as pd

from ..storage import decode
from .cells import Column

_DELIMITERS = ",;\t|"
_LINES_SEARCHED_FOR_HEADER = 20


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, Column]
    key: tuple[str, ...]
    """Columns that identify a row, and by which the rows are sorted."""


def read_table(content: bytes, source: str, layout: Layout) -> tuple[pd.DataFrame, list[str]]:
    """The table, indexed by line number, and all its problems. It is sound if there are none."""
    empty = pd.DataFrame(columns=list(layout.columns))
    lines = decode(content).split("\n")
    header_line, delimiter, header = _find_header(lines, layout)
    problems = [
        f"{source} line {header_line}: the header has {found or 'no'} column{'s' * bool(found)} "
        f'"{name}". It needs each of these once: {", ".join(layout.columns)}.'
        for name in layout.columns
        if (found := header.count(_plain(name))) != 1
    ]
    if problems:
        return empty, problems

    def complain(column: str, line: int, message: str) -> None:
        problems.append(f"{source} line {line}{column and ', '}{column}: {message}")

    rows = _split_rows(lines, header_line, delimiter, len(header), partial(complain, ""))
    values = {}
    for name, column in layout.columns.items():
        position = header.index(_plain(name))
        filled = {line: row[position] for line, row in rows.items() if row[position]}
        if not column.blank_allowed:
            for line in sorted(rows.keys() - filled.keys()):
                complain(name, line, "the cell is blank. Fill it in, or delete the row.")
        parsed = column.parse(filled, delimiter, partial(complain, name))
        values[name] = [parsed.get(line, float("nan")) for line in rows]
    if problems:
        return empty, problems

    table = pd.DataFrame(values, index=list(rows))
    first_seen: dict[tuple[object, ...], int] = {}
    for line, *key in table[list(layout.key)].fillna("").itertuples():
        if (first := first_seen.setdefault(tuple(key), line)) != line:
            complain("", line, f"same {' and '.join(layout.key)} as line {first}. Keep only one.")
    return table.sort_values(list(layout.key)), problems


def table_bytes(table: pd.DataFrame, *, delimiter: str = ",", digits: int = 15) -> bytes:
    text = table.to_csv(
        index=False, sep=delimiter, lineterminator="\n", float_format=f"%.{digits}g"
    )
    return str(text).encode()


def as_text(cell: object) -> object:
    """Keep a spreadsheet from taking a user's text for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).strip('"').casefold()


def _find_header(lines: list[str], layout: Layout) -> tuple[int, str, list[str]]:
    """The line and delimiter that give most of the expected names; a title may stand above."""
    wanted = {_plain(name) for name in layout.columns}
    candidates = [
        (number, delimiter, [_plain(cell) for cell in line.split(delimiter)])
        for number, line in enumerate(lines[:_LINES_SEARCHED_FOR_HEADER], start=1)
        for delimiter in _DELIMITERS
    ]
    return max(candidates, key=lambda candidate: len(wanted.intersection(candidate[2])))


def _split_rows(
    lines: list[str], header_line: int, delimiter: str, width: int, complain: partial[None]
) -> dict[int, list[str]]:
    body = io.StringIO("\n".join(lines[header_line:]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    rows = {}
    try:
        for row in reader:
            line = header_line + reader.line_num
            cells = [cell.strip() for cell in row]
            if any(cells[width:]):
                complain(line, f"more cells than the header has. Is a {delimiter!r} astray?")
            elif any(cells):
                rows[line] = cells + [""] * (width - len(cells))
    except csv.Error as error:
        complain(header_line + reader.line_num, f"{error}. Is a quotation mark left open?")
    return rows
