"""The serosurveys that are fitted, each on a day and on age bands of the model."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epistrata.base.errors import counted

from ..inputs.country import Country
from ..settings.schema import LikelihoodSettings, Settings
from .ages import people_of, shares_of_bands

ADULTS = (18, 65)
"""The ages of blood donors, where a survey does not say."""


@dataclass(frozen=True)
class Survey:
    """One row of a table of serosurveys."""

    table: str
    day: int
    bands: list[float]
    """The share of each band that it stands for."""
    prevalence: float
    tested: int
    sd: float
    sensitivity: float
    specificity: float
    """Both are 1 unless the prevalence is still to be corrected for the test."""
    doubt: str


def surveys(country: Country, settings: Settings) -> tuple[list[Survey], dict[str, list[str]]]:
    """Also, for each table, why any rows are left out."""
    rules, time = settings.likelihood, settings.time
    kept: list[tuple[str, int, Any]] = []
    reasons: dict[str, Counter[str]] = {}
    for name in (name for name in ("serosurveys", "all_serosurveys") if name in settings.fitted):
        rows = list(_as_read(country.tables[name], rules).itertuples())
        for row in rows:
            day = (time.day(row.start) + time.day(row.end)) // 2
            faults = {
                "outside the model's dates": not 0 < day <= time.last_day,
                "blank": np.isnan(row.value + row.tested),
                f"in doubt ({row.doubt})": rules.correct_surveys and row.doubt,
                "totals of other rows' ages": _is_total(row, rows),
                "other reports of a survey": name != "serosurveys"
                and any(is_same_survey(row, other) for *_, other in kept),
            }
            if fault := next((reason for reason, holds in faults.items() if holds), None):
                reasons.setdefault(name, Counter())[fault] += 1
            else:
                kept.append((name, day, row))
    # The age groups of one survey share its bias, so together they weigh as one in the level.
    sizes = Counter((row.start, row.end) for *_, row in kept if rules.serosurvey == "logit-normal")
    found = [
        Survey(
            table=name,
            day=day,
            bands=_bands(row, country, settings),
            prevalence=row.value,
            tested=round(row.tested),
            sd=rules.serosurvey_sd[row.risk_of_bias] * max(sizes[row.start, row.end], 1) ** 0.5,
            sensitivity=row.sensitivity,
            specificity=row.specificity,
            doubt=row.doubt,
        )
        for name, day, row in kept
    ]
    return found, {
        name: [f"Left out as {why}: {counted(n, 'row')}." for why, n in own.items()]
        for name, own in reasons.items()
    }


def _as_read(table: pd.DataFrame, rules: LikelihoodSettings) -> pd.DataFrame:
    """The paper takes every test as perfect, and blood donors as of any age."""
    table = table.assign(doubt=table["doubt"].astype(object).fillna(""))
    if not rules.correct_surveys:
        return table.assign(sensitivity=1.0, specificity=1.0)
    test = table[["sensitivity", "specificity"]].astype(float).fillna(1)
    # A survey that found fewer than its test's false positives shows the test to be better.
    test["specificity"] = np.maximum(test["specificity"], 1 - table["value"].astype(float) / 2)
    is_unstated = (table["blood_donors"] == "yes") & (table["age_min"] == 0)
    return table.assign(
        **test,
        age_min=table["age_min"].mask(is_unstated, ADULTS[0]),
        age_max=table["age_max"].mask(is_unstated & (table["age_max"] == np.inf), ADULTS[1]),
    )


def _bands(row: Any, country: Country, settings: Settings) -> list[float]:
    starts, kind = np.array(settings.population.age_bands), settings.likelihood.serosurvey
    people = people_of(country)
    shares = shares_of_bands(people, settings, [(row.age_min, row.age_max)]).round(6)
    if kind == "truncated-normal" or not shares.any():
        # As in the paper, a band is taken whole if the survey reaches into it.
        youngest = starts[starts <= max(row.age_min, 0)].max()
        shares = (starts == youngest) | ((youngest < starts) & (starts < row.age_max))
    return [1.0 if kind == "binomial" else float(share) for share in shares]


def _is_total(row: Any, rows: Sequence[Any]) -> bool:
    """Whether rows of the same days and narrower ages have tested the same people."""
    parts = [
        other.tested
        for other in rows
        if (other.start, other.end) == (row.start, row.end)
        and (other.age_min, other.age_max) != (row.age_min, row.age_max)
        and row.age_min <= other.age_min <= other.age_max <= row.age_max
    ]
    return len(parts) > 1 and math.isclose(sum(parts), row.tested, rel_tol=0.1)


def is_same_survey(one: Any, other: Any) -> bool:
    """A survey is often published several times, with slightly different dates and figures."""
    if one.age_max < other.age_min or other.age_max < one.age_min:
        return False
    alike = [
        math.isclose(getattr(one, k), getattr(other, k), rel_tol=0.1) for k in ("tested", "value")
    ]
    overlap = (min(one.end, other.end) - max(one.start, other.start)).days
    shorter = min((survey.end - survey.start).days for survey in (one, other))
    copied = (one.tested, one.value) == (other.tested, other.value)
    return copied or (overlap >= shorter / 2 and any(alike))
