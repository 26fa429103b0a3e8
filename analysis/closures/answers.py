"""The tables and plots of a results folder, scenario by scenario, so that one can join the rest."""

import io
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import pandas as pd

from epistrata.base.manifest import read_manifest
from epistrata.base.storage import read_bytes, write_file
from epistrata.base.tables import table_bytes
from epistrata.generator.derive.specification import ModelSpec
from epistrata.generator.settings.scenario import OBSERVED

from ..files import DIGITS, EFFECTS_FILE, REPORT_FILE, write_table
from ..outcomes.daily import Series
from ..outcomes.effects import effects_table
from ..summaries import QUANTILES
from .results import FRONTIER_FOLDER, PROBLEM_FOLDER, RUNS, SCENARIO_FOLDER

_DAILY, _CHANCES, _CLOSURES = "daily.csv", "rules.csv", "closures.csv"
_OBSERVED, _REACTING = "observed.csv", "reacting.csv"
_HEADERS = {
    EFFECTS_FILE: ["scenario", "outcome", "measure", *QUANTILES],
    _DAILY: ["scenario", "output", "date", *QUANTILES],
    _CHANCES: ["scenario", "week", "chance_closed"],
}
_IMAGE = re.compile(r'<img data-plot="([^"]*)" src="([^"]*)"')
REVISED = (f"{SCENARIO_FOLDER}/", f"{PROBLEM_FOLDER}/", _CHANCES, _REACTING)
"""What goes from finished results when they are revised, unless it is written again."""


@dataclass
class Answers:
    """All that has been computed from a posterior. Rows stay text, and so keep their digits."""

    observed: Series
    """Each outcome as it happened, draw by draw."""
    closures: pd.DataFrame
    reacting: pd.DataFrame | None = None
    """The main effects with people reacting."""
    frontiers: dict[str, pd.DataFrame] = field(default_factory=dict)
    images: dict[str, str] = field(default_factory=dict)
    rows: dict[tuple[str, str], bytes] = field(default_factory=dict)
    """By file and scenario."""

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None unless the manifest vouches for every part. The caller has checked its hashes."""
        listed = read_manifest(folder).get(RUNS.command, {})
        tables = [name for name in listed if "/" not in name]
        if _OBSERVED not in listed or not all((folder / name).is_file() for name in tables):
            return None
        # Older pandas would round the last digit of a number that it parsed itself.
        observed = pd.read_csv(folder / _OBSERVED, dtype=object).astype(float)
        answers = cls(
            {outcome: draws.to_numpy() for outcome, draws in observed.items()},
            pd.read_csv(folder / _CLOSURES),
            pd.read_csv(folder / _REACTING) if _REACTING in listed else None,
            read_frontiers(folder),
            dict(_IMAGE.findall(read_bytes(folder / REPORT_FILE).decode())),
        )
        for file in _HEADERS.keys() & listed.keys():
            lines = read_bytes(folder / file).splitlines(keepends=True)[1:]
            for name, own in itertools.groupby(lines, lambda line: line[: line.index(b",")]):
                answers.rows[file, name.decode()] = b"".join(own)
        return answers

    def add(
        self,
        spec: ModelSpec,
        name: str,
        totals: Series,
        daily: Series,
        chances: pd.Series | None = None,
    ) -> None:
        """`daily` has [quantile, day] for each output, and `chances` are by week."""
        dates = [spec.date(day).isoformat() for day in range(spec.settings.time.last_day + 1)]
        # There are some 20,000 rows, and pandas is slow to format them.
        numbers = f",%.{DIGITS}g" * len(QUANTILES)
        self.rows[_DAILY, name] = "".join(
            f"{name},{output},{date}{(numbers % tuple(row)).replace('nan', '')}\n"
            for output, quantiles in daily.items()
            for date, row in zip(dates, quantiles.T.tolist(), strict=True)
        ).encode()
        tables = {_CHANCES: pd.DataFrame()}
        if name != OBSERVED:
            tables[EFFECTS_FILE] = effects_table(self.observed, {name: totals})
        if chances is not None:
            columns = name, chances.index, chances.to_numpy()
            tables[_CHANCES] = pd.DataFrame(dict(zip(_HEADERS[_CHANCES], columns, strict=True)))
        for file, table in tables.items():
            self.rows[file, name] = table_bytes(table, digits=DIGITS).partition(b"\n")[2]

    def effects_table(self) -> pd.DataFrame:
        return self._table(EFFECTS_FILE, [name for file, name in self.rows if file == EFFECTS_FILE])

    def daily(self, name: str) -> Series:
        outputs = self._table(_DAILY, [name]).groupby("output", sort=False)
        return {output: rows[list(QUANTILES)].to_numpy().T for output, rows in outputs}

    def chances(self, name: str) -> pd.Series | None:
        table = self._table(_CHANCES, [name])
        return table.set_index("week")["chance_closed"] if len(table) else None

    def write(self, folder: Path, names: Sequence[str]) -> None:
        """With the rows of these scenarios alone."""
        for file in _HEADERS:
            if any(self.rows.get((file, name)) for name in names):
                write_file(folder / file, self._text(file, names))
        write_file(folder / _OBSERVED, table_bytes(pd.DataFrame(self.observed), digits=17))
        write_table(folder / _CLOSURES, self.closures)
        if self.reacting is not None:
            write_table(folder / _REACTING, self.reacting)

    def _text(self, file: str, names: Sequence[str]) -> bytes:
        header = f"{','.join(_HEADERS[file])}\n".encode()
        return header + b"".join(self.rows.get((file, name), b"") for name in names)

    def _table(self, file: str, names: Sequence[str]) -> pd.DataFrame:
        # A scenario may be called "null" or "nan".
        text = io.BytesIO(self._text(file, names))
        return pd.read_csv(text, keep_default_na=False, na_values=[""])


def read_frontiers(folder: Path) -> dict[str, pd.DataFrame]:
    listed = read_manifest(folder).get(RUNS.command, {})
    paths = sorted(folder.glob(f"{FRONTIER_FOLDER}/*.csv"))
    return {p.stem: pd.read_csv(p) for p in paths if f"{FRONTIER_FOLDER}/{p.name}" in listed}
