"""The tables of a country folder: their columns, and the checks across their rows."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from epistrata.base.cells import AgeGroup, Choice, Column, Date, Number
from epistrata.base.layout import Layout

CONTACT_SETTINGS = ("home", "school", "work", "other")
MOBILITY_PLACES = ("workplaces", "retail", "grocery", "transit")
REQUIRED = ("population", "contacts", "deaths", "schools")

SCHOOL_STATUS = Choice(
    ("open", "partial", "closed", "break"),
    {
        "Fully open": "open",
        "Partially open": "partial",
        "Closed due to COVID-19": "closed",
        "Academic break": "break",
    },
    about="open, partial, closed or break, or UNESCO's words for these",
)
_OLDEST_NEEDED = 70
_DAY = Date(about="like 2021-04-03")


def _fraction(about: str) -> Number:
    return Number(0, 1, "Give a fraction: 0.25 for 25%.", percent=0.01, about=about)


def _ratio(about: str) -> Number:
    return Number(
        0, 10, "Give a ratio to baseline: 0.8 for 20% below.", blank_allowed=True, about=about
    )


_EVIDENCE_ONLY = "The `evidence` preset uses this table."
_SURVEY_KEY = ("start", "end", "age_min", "age_max")
_SURVEY: dict[str, Column] = {
    "start": Date(about="the first day of sampling"),
    "end": Date(about="the last"),
    "age_min": Number(0, 120, blank_allowed=True, about="blank for no limit"),
    "age_max": Number(0, 120, blank_allowed=True, about="blank for no limit"),
    "tested": Number(1, count=True, about="people"),
    "prevalence": _fraction("the share with antibodies"),
    "risk_of_bias": Choice(("low", "moderate", "high"), about="low, moderate or high"),
}
LAYOUTS = {
    "population": Layout(
        {
            "age": AgeGroup(about="the age at which the group starts; the last group has no end"),
            "population": Number(0, count=True, about="people, not thousands"),
        },
        ("age",),
        "People by age. Five-year groups are best.",
    ),
    "contacts": Layout(
        {
            "setting": Choice(CONTACT_SETTINGS, about="home, school, work or other"),
            "age": AgeGroup(about="where the band of the person who makes the contacts starts"),
            "contact_age": AgeGroup(about="where the band of the people met starts"),
            "contacts": Number(0, 1000, about="for one person, on one day before the pandemic"),
        },
        ("setting", "age", "contact_age"),
        "Contacts: one row for each setting and pair of age bands.",
    ),
    "deaths": Layout(
        {
            "date": _DAY,
            "deaths": Number(
                0,
                hint="`epistrata import --deaths` takes a correction back from earlier days.",
                count=True,
                blank_allowed=True,
                about="reported that day; a blank cell or a missing row is a gap, not a zero",
            ),
            "as_published": Number(
                count=True,
                optional=True,
                about="may be left out; before `import` moved any deaths, for `validate`",
            ),
        },
        ("date",),
        "Deaths: one row a day.",
    ),
    "schools": Layout(
        {"date": _DAY, "status": SCHOOL_STATUS},
        ("date",),
        "School status. A row holds until the next; student-weeks are counted up to the last.",
    ),
    "mobility": Layout(
        {
            "date": _DAY,
            "workplaces": _ratio("visits as a ratio to baseline: 0.8 is 20% below; may be blank"),
            **{place: _ratio("likewise") for place in MOBILITY_PLACES[1:]},
        },
        ("date",),
        "Mobility: one row a day. Without it, contacts stay at baseline.",
    ),
    "vaccination": Layout(
        {"date": _DAY, "coverage": _fraction("the share of all people with two doses")},
        ("date",),
        "Vaccination, on any dates. Without it, nobody is vaccinated.",
    ),
    "variants": Layout(
        {
            "date": _DAY,
            "variant": Column(about="the strain's id in the settings: delta or omicron"),
            "sequences": Number(0, count=True, about="of this variant in the week"),
            "total": Number(0, count=True, about="all sequences in the week"),
        },
        ("date", "variant"),
        "Sequenced variants: one row for each week and variant. Without it, none arrives.",
    ),
    "serosurveys": Layout(_SURVEY, _SURVEY_KEY, "Serosurveys. Each row is fitted."),
    "all_serosurveys": Layout(
        _SURVEY,
        (*_SURVEY_KEY, "tested"),
        f"More serosurveys, of antibodies that only infection can have caused. {_EVIDENCE_ONLY}",
    ),
    "excess_deaths": Layout(
        {
            "start": Date(about="the first day of a week, a month or a longer period"),
            "end": Date(about="the last"),
            "excess": Number(about="deaths from all causes, less those expected; may be negative"),
            "expected": Number(0, optional=True, about="deaths expected; may be blank"),
            "sd": Number(0, optional=True, about="of an excess that is a model's; else blank"),
        },
        ("start",),
        f"Excess deaths, in periods that do not overlap. {_EVIDENCE_ONLY}",
    ),
    "occupancy": Layout(
        {"date": _DAY, "patients": Number(0, count=True, about="in hospital with COVID-19")},
        ("date",),
        f"Hospital occupancy, on any dates. {_EVIDENCE_ONLY}",
    ),
    "admissions": Layout(
        {"date": _DAY, "week_total": Number(0, count=True, about="in the 7 days to that date")},
        ("date",),
        f"Hospital admissions with COVID-19, on any dates. {_EVIDENCE_ONLY}",
    ),
    "deaths_by_age": Layout(
        {
            "date": Date(about="the last day of the week of the reports"),
            "age": AgeGroup(about="the age at which the group starts; the last group has no end"),
            "deaths": Number(0, count=True, about="in that week"),
        },
        ("date", "age"),
        f"Deaths by age, of which only the shares count. {_EVIDENCE_ONLY}",
    ),
    "school_orders": Layout(
        {"date": _DAY, "status": Choice(("open", "partial", "closed"), about="in term time")},
        ("date",),
        f"What was ordered for schools, for the time after schools.csv ends. {_EVIDENCE_ONLY}",
    ),
    "life_table": Layout(
        {
            "age": AgeGroup(about="from 0 up"),
            "life_expectancy": Number(
                0, 120, about="the years left at that age, before the pandemic"
            ),
        },
        ("age",),
        "Life expectancy by age. Without it, years of life lost are left out.",
    ),
    "beds": Layout(
        {"spare_per_1000": Number(1e-6, 100, about="hospital beds usually free, per 1,000 people")},
        (),
        "Spare beds, in one row. A rule for closing schools can watch the share that is filled.",
    ),
    "notes": Layout(
        {
            "file": Column(about="the table that was imported"),
            "note": Column(about="shown in the report"),
        },
        (),
        "What `epistrata import` changed.",
    ),
}


def row_problems(name: str, table: pd.DataFrame) -> Iterator[str]:
    """Each problem follows the file's name in a message."""
    if (
        name in ("population", "contacts", "deaths_by_age", "life_table")
        and table["age"].min() != 0
    ):
        yield ": the youngest group must start at age 0."
    if name == "life_table" and table["age"].max() < _OLDEST_NEEDED:
        yield f": most who died were old, so it must reach age {_OLDEST_NEEDED}. Add those rows."
    if (
        name == "life_table"
        and table["life_expectancy"].iloc[-1] > table["life_expectancy"].max() / 2
    ):
        yield ": life_expectancy hardly falls with age. Give years left, not ages."
    if name == "beds" and len(table) > 1:
        yield f" line {table.index[1]}: a second row. Keep one."
    if name == "contacts":
        ages = sorted({*table["age"], *table["contact_age"]})
        given = set(zip(table["setting"], table["age"], table["contact_age"], strict=True))
        for setting, age, other in itertools.product(CONTACT_SETTINGS, ages, ages):
            if (setting, age, other) not in given:
                yield f": no row for {setting}, age {age:g}, contact_age {other:g}. Add it."
    if name == "deaths" and len(table) > 1:
        weekly = np.flatnonzero(np.diff([day.toordinal() for day in table["date"]]) == 7)
        if len(weekly) > min(3, len(table) / 2):
            yield (
                f" line {table.index[weekly[0]]}: the rows are a week apart. Spread them over "
                "their days with `epistrata import --deaths`."
            )
    if name == "variants":
        for line in table.index[table["sequences"] > table["total"]]:
            yield f" line {line}: more sequences than the total. Are the columns swapped?"
    if "end" in table:
        what = "period" if name == "excess_deaths" else "survey"
        for line in table.index[table["start"] > table["end"]]:
            yield f" line {line}: the {what} ends before it starts. Swap the dates."
    if name == "excess_deaths":
        for before, row in itertools.pairwise(table.itertuples()):
            if row.start <= before.end:
                yield f" line {row.Index}: its period overlaps line {before.Index}'s. Keep one."
    if name.endswith("serosurveys"):
        for line in table.index[table["age_max"] <= table["age_min"].fillna(0)]:
            yield f" line {line}: age_max must be above age_min, or blank."


def is_same_survey(one: Any, other: Any) -> bool:
    """A survey is often published several times, with slightly different dates and figures."""
    alike = [
        math.isclose(one.tested, other.tested, rel_tol=0.1),
        math.isclose(one.prevalence, other.prevalence, rel_tol=0.1),
    ]
    overlap = (min(one.end, other.end) - max(one.start, other.start)).days
    shorter = min((survey.end - survey.start).days for survey in (one, other))
    copied = (one.tested, one.prevalence) == (other.tested, other.prevalence)
    return copied or (overlap >= shorter / 2 and any(alike))
