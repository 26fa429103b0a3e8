"""The share who test positive in a random sample: those who were infected in the last days."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from epistrata.base.cells import Number

from ..derive.ages import AgeBand
from ..derive.periods import Periods
from ..derive.specification import FitSpec
from ..formats.likelihood import Span
from ..formats.observable import Observable, Row
from ..formats.sbml import SbmlWriter, number, total
from ..inputs.observations import WEEK, Stream, age_groups, fraction, ordinals, people_aged
from ..model import names
from ..model.delays import staying
from ..settings.quantities import Quantity
from .parts import mean_row, observation_of, persistent, weighted
from .shares import age_shares, pooled

_STAGES, _SD_IN_AN_INTERVAL = 2, 3.92
# With fewer positive tests, weeks are pooled. Half a one is added if they stay so few.
_FEWEST_POSITIVE = 5


def observe(model: SbmlWriter, spec: FitSpec) -> Iterator[Observable | str]:
    table, own = spec.stream("prevalence"), observation_of(spec).prevalence
    # A total needs every group, and a row of unknown age has no people to stand for.
    table = table[table["age_min"] >= 0]
    is_whole = table.groupby("end")["end"].transform("size") == len(age_groups(table))
    periods = Periods.of(spec, "prevalence", table.assign(value=table["value"].where(is_whole)))
    yield from periods.left_out
    if not (own and len(periods)):
        return
    parts, rows = list(_positive(model, periods, own.days_positive)), periods.rows
    people = people_aged(spec.people, rows)
    # Each test stands for so many people, and so does the chance in its result.
    weights = people / _tested(rows).fillna(people).clip(lower=1e-9)
    positive = periods.by_group(rows["value"] * people)
    variances = periods.by_group(rows["value"] * people * weights)
    everyone, name = periods.total(people), "Share testing positive"
    covered = f"{number(everyone[0] / periods.dates[0])} people"
    share = model.rule("share_positive", name, f"{total(parts)} / {covered}")
    sums = np.array([positive.sum(1), variances.sum(1), everyone, periods.total(people * weights)])
    totals = [_total(periods, run, sums) for run in pooled(periods, partial(_is_enough, sums))]
    span = Span(quantity=share)
    yield persistent(model, spec, "prevalence", name, totals, share, own, shares=True, span=span)
    flows = [f"{part} / 1 day" for part in parts]
    yield from age_shares(
        model, periods, "prevalence", flows, own.by_age, amounts=positive, variances=variances
    )


def _positive(model: SbmlWriter, periods: Periods, days: Quantity) -> Iterator[str]:
    """A rule for the people of each age group who would test positive."""
    spec = periods.spec
    mean = model.quantity("days_positive", "Mean time of testing positive", days, "day")
    infections = [_turning_positive(spec, band) for band in spec.bands]
    for ages, label, weights in zip(periods.groups, periods.labels, periods.weights(), strict=True):
        id_, name = f"positive_aged_{ages[0][0]:g}", f"Testing positive, aged {label}"
        yield staying(model, id_, name, weighted(weights, infections), _STAGES, mean)


def _turning_positive(spec: FitSpec, band: AgeBand) -> str:
    """People do so as they leave the first latent stage, which is before their onset."""
    groups = names.groups(spec, band)
    return total(
        f"latent_rate_{strain} * {total(group.state('E1', strain) for group in groups)}"
        for strain in spec.settings.model_strains
    )


def _tested(rows: pd.DataFrame) -> pd.Series:
    """Or as many as would give the interval. Smoothed values within a week share one sample."""
    sd = (rows["upper"] - rows["lower"]).astype(float) / _SD_IN_AN_INTERVAL
    share = np.maximum(rows["value"].astype(float), sd)
    ends = np.unique(ordinals(rows["end"]))
    apart = min(np.median(np.diff(ends)), WEEK) if len(ends) > 1 else WEEK
    implied = share * (1 - share) / sd.where(sd > 0) ** 2 * apart / WEEK
    return rows["tested"].astype(float).fillna(implied)


def _is_enough(sums: np.ndarray, run: slice) -> bool:
    positive, variance = sums[:2, run].sum(axis=1)
    return bool(positive > 0 and positive**2 >= _FEWEST_POSITIVE * variance)


def _total(periods: Periods, run: slice, sums: np.ndarray) -> Row:
    """With the sd of its logit that chance gives."""
    positive, variance, people, weighted_people = sums[:, run].sum(axis=1)
    if not _is_enough(sums, run):
        one = weighted_people / people
        positive, variance, people = positive + one / 2, variance + one**2 / 2, people + one
    share = min(positive / people, 0.999)
    sd = float(np.sqrt(variance / (1 - share)) / positive)
    return mean_row(periods.first[run][0], periods.last[run][-1], share, sd)


STREAM = Stream(
    about="The share who test positive for the virus, in random samples.",
    title="share testing positive",
    kind="share",
    columns={
        "prevalence": fraction("0.02 for 2%", blank_allowed=True, aliases=("positivity",)),
        "positive": Number(0, count=True, optional=True, about="or else, the positive tests"),
        "tested": Number(0, count=True, optional=True, about="people; may be left out"),
        "lower": fraction("or else the ends of a 95% interval; may be left out", optional=True),
        "upper": fraction("likewise", optional=True),
    },
    instead="positive",
    observe=observe,
    signal=1e-4,
    of_infections=True,
    check="prevalence",
)
