"""The country folder: its files, their columns, and the checks across rows."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated

import pandas as pd
from pydantic import AfterValidator, Field

from ..documents import Section, parse_toml, validate
from ..errors import raise_problems
from ..storage import read_bytes
from .cells import Choice, Column, Date, Number
from .tables import Layout, read_table

FACTS_FILE = "country.toml"
CONTACT_SETTINGS = ("home", "school", "work", "other")
SCHOOL_STATUSES = ("open", "partial", "closed", "break")
MOBILITY_PLACES = ("workplaces", "retail", "grocery", "transit")

_AGE = Number(0, 120)
_RATIO = Number(0, 10, "Give a ratio to baseline: 0.8 for 20% below.")
_FRACTION = Number(0, 1, "Give a fraction: 0.25 for 25%.")
_DEATHS = Number(0, hint="Leave the cell blank to make the day a gap.", blank_allowed=True)

LAYOUTS = {
    "population": Layout({"age": _AGE, "population": Number(0)}, ("age",)),
    "contacts": Layout(
        {
            "setting": Choice(CONTACT_SETTINGS),
            "age": _AGE,
            "contact_age": _AGE,
            "contacts": Number(0, 1000),
        },
        ("setting", "age", "contact_age"),
    ),
    "deaths": Layout({"date": Date(), "deaths": _DEATHS}, ("date",)),
    "schools": Layout({"date": Date(), "status": Choice(SCHOOL_STATUSES)}, ("date",)),
    "mobility": Layout({"date": Date(), **dict.fromkeys(MOBILITY_PLACES, _RATIO)}, ("date",)),
    "vaccination": Layout({"date": Date(), "coverage": _FRACTION}, ("date",)),
    "variants": Layout(
        {"date": Date(), "variant": Column(), "sequences": Number(0), "total": Number(0)},
        ("date", "variant"),
    ),
    "serosurveys": Layout(
        {
            "start": Date(),
            "end": Date(),
            "age_min": Number(0, 120, blank_allowed=True),
            "age_max": Number(0, 120, blank_allowed=True),
            "tested": Number(1),
            "prevalence": _FRACTION,
            "risk_of_bias": Choice(("low", "moderate", "high")),
        },
        ("start", "end", "age_min", "age_max"),
    ),
}
_REQUIRED = ("population", "contacts", "deaths", "schools")


def _one_line(text: str) -> str:
    if re.search(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]", text):
        raise ValueError("holds a line break or control character. Write one plain line.")
    return text


Label = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_one_line)]
"""A user's name for something. It is shown, and never becomes an id, a path or code."""


class Facts(Section):
    """What `country.toml` holds."""

    format: int = 1
    name: Label
    synthetic: bool = False
    enrolment: Annotated[float, Field(ge=0)]
    ignore_deaths_on: tuple[date, ...] = ()
    ignore_deaths_before: date | None = None


@dataclass(frozen=True, eq=False)
class Country:
    """A validated country folder. Tables that the folder lacks are empty."""

    facts: Facts
    tables: Mapping[str, pd.DataFrame]
    files: Mapping[str, bytes]
    """The bytes that were read, so that results can keep their exact inputs."""

    @property
    def label(self) -> str:
        return f"{self.facts.name} (synthetic)" if self.facts.synthetic else self.facts.name


def read_folder(folder: Path) -> Country:
    paths = [folder / name for name in (FACTS_FILE, *(f"{table}.csv" for table in LAYOUTS))]
    return parse_country({p.name: read_bytes(p) for p in paths if p.exists()}, str(folder))


def parse_country(files: Mapping[str, bytes], source: str) -> Country:
    problems = [
        f"{name} is missing. docs/country-folder.md describes it."
        for name in (FACTS_FILE, *(f"{table}.csv" for table in _REQUIRED))
        if name not in files
    ]
    tables = {}
    for name, layout in LAYOUTS.items():
        file = f"{name}.csv"
        if file not in files:
            tables[name] = pd.DataFrame(columns=list(layout.columns))
            continue
        tables[name], faults = read_table(files[file], file, layout)
        problems += faults or _check_rows(name, tables[name])
    raise_problems(f"{source} is not a usable country", problems)
    facts_source = f"{source}/{FACTS_FILE}"
    facts = validate(Facts, parse_toml(files[FACTS_FILE], facts_source), facts_source)
    return Country(facts, tables, files)


def _check_rows(name: str, table: pd.DataFrame) -> list[str]:
    if table.empty:
        return [f"{name}.csv has no rows. Add some."] if name in _REQUIRED else []
    return [f"{name}.csv{problem}" for problem in _row_problems(name, table)]


def _row_problems(name: str, table: pd.DataFrame) -> Iterator[str]:
    if name in ("population", "contacts"):
        if table["age"].min() != 0:
            yield ": the youngest group must start at age 0."
        for line in table.index[table["age"] % 1 != 0]:
            yield f" line {line}: give the age at which the group starts, in whole years."
    if name == "contacts":
        ages = sorted({*table["age"], *table["contact_age"]})
        given = set(zip(table["setting"], table["age"], table["contact_age"], strict=True))
        for setting, age, other in itertools.product(CONTACT_SETTINGS, ages, ages):
            if (setting, age, other) not in given:
                yield f": no row for {setting}, age {age:g}, contact_age {other:g}. Add it."
    if name == "variants":
        for line in table.index[table["sequences"] > table["total"]]:
            yield f" line {line}: more sequences than the total. Are the columns swapped?"
    if name == "serosurveys":
        for line in table.index[table["start"] > table["end"]]:
            yield f" line {line}: the survey ends before it starts. Swap the dates."
        for line in table.index[table["age_max"] <= table["age_min"].fillna(0)]:
            yield f" line {line}: age_max must be above age_min, or blank."
