"""The one shape of all measurements: a value over a span of days and a span of ages.

A stream's table has the columns of `SHAPE`, and any of its own, such as `tested`. Both ends of both
spans are included. A value of NaN is a gap, and a row of `UNKNOWN_AGE` belongs only to the total.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from epistrata.base.cells import Column, Number
from epistrata.base.spans import ALL_AGES, UNKNOWN_AGE, AgeSpan

DAYS, AGES = ["start", "end"], ["age_min", "age_max"]
SHAPE = [*DAYS, *AGES, "value"]
WEEK = 7
# Beside a value of this size, a zero is unlikely to be chance.
LARGE_COUNT = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Stream:
    """One kind of data: its table, and how it shows the epidemic."""

    about: str
    """A sentence for the folder's README."""
    title: str
    """What its values are, for plots."""
    kind: Literal["count", "level", "share", "survey"]
    """A count adds up over days and ages, and a level over ages. Each survey stands alone."""
    columns: Mapping[str, Column]
    """Apart from dates and ages. The first holds the value."""
    observe: Callable[[Any, Any], Iterable[Any]]
    """It takes the model's writer and the `FitSpec`, and adds any rules that it needs. It yields
    each `Observable`, and a sentence for any rows that are not fitted."""
    signal: float
    """The value at which an epidemic shows. For a count it is the sum over `signal_days`."""
    signal_days: int = WEEK
    signal_per: str | None = None
    """With this column, the signal is a ratio to it."""
    lead_days: int = 0
    """How much sooner that is than the first deaths."""
    of_infections: bool = False
    """Whether it follows the infections of every age, and not only the severe ones."""
    observables: str = ""
    """The start of its observables' ids, if that is not its name."""
    check: str = ""
    """The check of `validate` that holds it out."""
    instead: str | None = None
    """A column that may stand in for the first."""
    labels: tuple[str, ...] = ()
    """Further columns that tell rows apart."""
    usual_days: int = 1

    @property
    def value(self) -> str:
        return next(iter(self.columns))

    @property
    def empty(self) -> pd.DataFrame:
        return pd.DataFrame(columns=[*SHAPE, *list(self.columns)[1:]])


def count(about: str, *aliases: str) -> Number:
    hint = "`epistrata import` takes a correction back from earlier days."
    return Number(0, hint=hint, count=True, blank_allowed=True, about=about, aliases=aliases)


def fraction(about: str, **options: Any) -> Number:
    return Number(0, 1, "Give a fraction: 0.25 for 25%.", percent=0.01, about=about, **options)


def age_groups(table: pd.DataFrame) -> list[AgeSpan]:
    """From the youngest, without those of unknown age."""
    return sorted({*table[AGES].drop_duplicates().itertuples(False, None)} - {UNKNOWN_AGE})


def age_label(group: AgeSpan) -> str:
    first, last = group
    named = {ALL_AGES: "all ages", UNKNOWN_AGE: "unknown"}.get(group)
    return named or f"{first:g}{'+' if last == np.inf else f'-{last:g}' * (last > first)}"


def people_aged(people: np.ndarray, table: pd.DataFrame) -> pd.Series:
    """At each row's ages, from the people by single years of age."""
    below = np.append(0, people.cumsum())
    first, after = np.clip(table[AGES].to_numpy(float) + np.array([0, 1]), 0, len(people)).T
    return pd.Series(below[after.astype(int)] - below[first.astype(int)], table.index)


def ordinals(dates: Iterable[Any]) -> np.ndarray:
    return np.array([day.toordinal() for day in dates], int)


def totals(table: pd.DataFrame, column: str = "value") -> pd.DataFrame:
    """Over all ages: `first` and `last` as ordinals, and the sum. A gap in any group is a gap."""
    spans = table[column].astype(float).groupby([table["start"], table["end"]])
    sums = spans.sum().where(spans.count() == spans.size())
    first, last = (ordinals(sums.index.get_level_values(edge)) for edge in DAYS)
    return pd.DataFrame({"first": first, "last": last, "value": sums.to_numpy()})


def daily(table: pd.DataFrame, column: str = "value") -> pd.Series:
    """Counts of all ages by the ordinal of the day, each spread evenly over its days."""
    if (rows := totals(table, column)).empty:
        return pd.Series(dtype=float, index=pd.Index([], int))
    days = pd.RangeIndex(rows["first"].min(), rows["last"].max() + 1)
    counts = np.full(len(days), np.nan)
    for first, last, value in rows.itertuples(index=False):
        spread = share_out(value, np.ones(last + 1 - first)) if last > first else value
        counts[first - days[0] : last + 1 - days[0]] = spread
    return pd.Series(counts, days)


def share_out(total: float, weights: np.ndarray) -> np.ndarray:
    """Parts in proportion that add up to the total, and are whole if it is."""
    running = total * np.cumsum(weights) / weights.sum()
    return np.diff(np.round(running) if float(total).is_integer() else running, prepend=0)


def unreported(rows: pd.DataFrame) -> np.ndarray:
    """For each of some `totals`: whether it is a zero between large values, as it is every week."""
    is_zero = (rows["value"] == 0) & (rows["first"] == rows["last"])
    reports = rows["value"].where(~is_zero)
    around = np.fmin(reports.ffill(limit=WEEK - 1), reports.bfill(limit=WEEK - 1))
    zeros = rows["last"][is_zero]
    recurs = rows["last"].isin(zeros + WEEK) | rows["last"].isin(zeros - WEEK)
    return (is_zero & recurs & (around >= LARGE_COUNT)).to_numpy()
