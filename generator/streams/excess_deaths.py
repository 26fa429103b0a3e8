"""Excess deaths, against the true deaths. Excess has other causes too, so its noise is wide."""

import math
from collections.abc import Iterator

import numpy as np

from epistrata.base.cells import Number

from ..derive.completeness import (
    EXCESS_MEMORY_DAYS,
    EXCESS_PERSISTENCE,
    MONTH,
    completeness,
    excess_table,
)
from ..derive.periods import Periods
from ..derive.specification import FitSpec
from ..formats.likelihood import ExactNoise, Persistence, Span
from ..formats.observable import KNOWN_SD, Observable, Row
from ..formats.sbml import SbmlWriter
from ..inputs.observations import Stream, age_groups, ordinals
from ..settings.scenario import OBSERVED
from .deaths import SHARE_DAYS, death_rate, fatal_onsets
from .parts import counter, mean_row, observation_of
from .shares import age_shares


def observe(model: SbmlWriter, spec: FitSpec) -> Iterator[Observable | str]:
    """Weeks are joined into months, because the errors of neighbouring weeks are alike."""
    table, prior = excess_table(spec), completeness(spec)
    last = ordinals(table["end"])
    is_total = ((last - ordinals(table["start"]) >= 31) | table["sd"].notna()).groupby(last)
    is_total, is_used = is_total.transform("any").to_numpy(), np.isin(last, prior.months["last"])
    if is_used.any():
        yield (
            f"Those of {table['start'][is_used].min()} to {table['end'][is_used].max()} set the "
            "prior of completeness, and are not fitted again."
        )
    for is_long, rows in table[~is_used].groupby(is_total[~is_used]):
        shortest = 1 if is_long else SHARE_DAYS
        periods = Periods.of(spec, "excess_deaths", rows, shortest=shortest, since=0)
        yield from periods.left_out
        if len(periods):
            rate = death_rate(model, periods, f"excess{'_in_all' * is_long}")
            yield from (_totals if is_long else _months)(model, periods, rate)
    if len(age_groups(table)) > 1 and not is_total.all():
        periods = Periods.of(spec, "excess_deaths", table[~is_total], shortest=SHARE_DAYS, since=0)
        yield from _shares(model, periods) if len(periods) else ()


def _totals(model: SbmlWriter, periods: Periods, rate: str) -> Iterator[Observable | str]:
    spec, observation = periods.spec, observation_of(periods.spec)
    excess, expected = periods.total(), periods.total(periods.rows["expected"])
    variances = (observation.excess_sd_of_expected * expected) ** 2
    variances += (observation.excess_sd_of_excess * excess) ** 2
    # The errors of distant months partly cancel.
    variances /= np.maximum((periods.last - periods.first) / EXCESS_MEMORY_DAYS, 1)
    sds = np.sqrt(variances + periods.total(periods.rows["sd"] ** 2))
    rows = zip(periods.first, periods.last, excess.round(6), sds, strict=True)
    for n, (first, last, value, sd) in enumerate(rows, start=1):
        name = f"Deaths from {spec.date(first)} to {spec.date(last)}"
        counted = counter(model, spec, f"deaths_counted_{n}", name, rate, [(first, last)])
        label = f"Excess deaths, {spec.date(first)} to {spec.date(last)}"
        table = [Row(OBSERVED, last, value, sd)]
        yield Observable(f"excess_deaths_in_all_{n}", label, table, counted, plot_label=label)
    if len(periods.groups) > 1:
        yield "The age groups of long or modelled periods are added up."


def _months(model: SbmlWriter, periods: Periods, rate: str) -> Iterator[Observable | str]:
    """What is wrong with the expected deaths lasts for months, as a season of influenza does."""
    observation = observation_of(periods.spec)
    days, expected = periods.last + 1 - periods.first, periods.rows["expected"]
    excess = periods.total() / days
    lasting = observation.excess_sd_of_expected * (periods.total(expected) / days).mean()
    sds = np.hypot(observation.excess_sd_of_excess * excess.clip(0), lasting / 2)
    rows = list(map(mean_row, periods.first, periods.last, excess, sds))
    new = float(f"{lasting * math.sqrt(1 - EXCESS_PERSISTENCE**2):.6g}")
    degrees = observation.degrees_of_freedom if observation.excess_has_heavy_tails else None
    persistence = Persistence(
        sd=new, correlation=EXCESS_PERSISTENCE, period=MONTH, degrees_of_freedom=degrees
    )
    span = Span(quantity=rate)
    label = "Excess deaths a day, by month"
    noise = ExactNoise(distribution="persistent", size=KNOWN_SD, persistence=persistence, span=span)
    # For other tools: the rows' own variance at the model's excess, plus the lasting one.
    sd = f"sqrt({observation.excess_sd_of_excess**2:.6g} * {rate}^2 + {1.25 * lasting**2:.6g})"
    yield Observable("excess_deaths", label, rows, rate, sd, noise, plot_label=label)


def _shares(model: SbmlWriter, periods: Periods) -> Iterator[Observable | str]:
    spec, observation = periods.spec, observation_of(periods.spec)
    usual = periods.by_group(periods.rows["expected"])
    yield from age_shares(
        model,
        periods,
        "excess_deaths",
        fatal_onsets(periods),
        observation.deaths_by_age,
        shortest=SHARE_DAYS,
        lag=spec.settings.delays.onset_to_death.mean,
        variances=usual + (observation.excess_sd_of_expected * usual) ** 2,
    )


STREAM = Stream(
    about="Excess deaths, by week, by month or for longer periods.",
    title="excess deaths",
    kind="count",
    columns={
        "excess": Number(
            blank_allowed=True, count=True, about="deaths from all causes, less those expected"
        ),
        "expected": Number(0, count=True, optional=True, about="deaths expected; may be blank"),
        "sd": Number(0, optional=True, about="of an excess that is a model's; else blank"),
    },
    observe=observe,
    signal=0.4,
    signal_per="expected",
    usual_days=0,
)
