"""Deaths as they were reported."""

from collections.abc import Iterator

import numpy as np

from epistrata.base.cells import Number

from ..derive.completeness import completeness
from ..derive.periods import Periods
from ..derive.specification import FitSpec
from ..formats.likelihood import Convolution, ExactNoise
from ..formats.observable import Observable, Row
from ..formats.sbml import SbmlWriter, total
from ..inputs.observations import WEEK, Stream, count
from ..model import names
from ..model.delays import AVERAGING_STAGES, chain
from ..settings.scenario import OBSERVED
from .parts import counter, counts, drifting, observation_of, weighted
from .shares import age_shares

# A day's report closes before the day does. This also keeps the model from being stiff.
_LEAST_DELAY = "0.5 day"
# From a death to its report, for the shares of the ages.
_REPORTING_DAYS = 7
_REPORTED = "reported_deaths"
# With fewer, chance is a large part of the total's error, and the weeks allow for that.
_FEWEST_IN_A_HALF_YEAR = 400
SHARE_DAYS = 28
"""The errors in the shares of the ages last, so more frequent ones would add nothing."""


def observe(model: SbmlWriter, spec: FitSpec) -> Iterator[Observable | str]:
    if spec.settings.likelihood.deaths != "persistent":
        yield from _weekly_means(model, spec)
        return
    periods = Periods.of(spec, "deaths")
    yield from periods.left_out
    if len(periods):
        yield reported(model, periods)
        yield from _half_years(model, periods)
        yield from shares_of_deaths(model, periods)


def _weekly_means(model: SbmlWriter, spec: FitSpec) -> Iterator[Observable | str]:
    """As in the paper: every death is reported at once, and each week's error is its own."""
    settings, name = spec.settings, "Deaths in the weekly mean"
    flow = chain(model, "averaging", name, names.DEATH_RATE, AVERAGING_STAGES, WEEK / 2)
    mean = model.rule("mean_death_rate", "Trailing weekly mean of deaths", flow, "people_per_day")
    size = model.quantity(
        "dispersion", "Size r of the negative binomial", settings.parameters.dispersion
    )
    combine, delay = settings.likelihood.combine_deaths, settings.delays.onset_to_death
    convolution = Convolution(flow=names.FATAL_ONSETS, delay=delay, mean_over_days=WEEK)
    yield Observable(
        "deaths",
        f"Deaths a day in {spec.country.label}, trailing weekly mean",
        table=[Row(OBSERVED, day, value) for day, value in spec.death_targets.items()],
        formula=mean,
        # The constant keeps the noise above zero where there are no deaths.
        sd=f"sqrt(0.01 + {mean} + {mean} * {mean} / {size})",
        noise=ExactNoise(
            distribution="negative-binomial", size=size, combine=combine, convolution=convolution
        ),
        plot_label="Deaths a day",
    )
    yield (
        f"They are weekly means of all ages, every {settings.likelihood.deaths_every_days} days "
        f"from {spec.date(spec.first_signal)} to {spec.date(spec.death_targets.index[-1])}."
    )


def reported(model: SbmlWriter, periods: Periods) -> Observable:
    """Some deaths go unreported, in a share that drifts slowly, and the others come late."""
    spec, observation = periods.spec, observation_of(periods.spec)
    delay = model.quantity(
        "report_delay", "Mean delay of a report", observation.report_delay, "day"
    )
    dying, name = death_rate(model, periods, "reports"), "Deaths on their way into a report"
    flow = chain(model, "reporting", name, dying, 1, f"{_LEAST_DELAY} + {delay}")
    own, sd = completeness(spec), observation.completeness_step_sd
    when = "on average in the first years" if own.taken.any() else "at first"
    id_ = model.quantity("completeness", f"Reported over true deaths, {when}", own.level)
    formula = drifting(model, spec, id_, own.knots, sd, means=own.step_means, taken=own.taken)
    share = model.rule(names.COMPLETENESS, "Reported over true deaths", formula)
    model.rule(_REPORTED, "Deaths reported a day", f"{share} * {flow}", "people_per_day")
    return counts(model, periods, "deaths", "Deaths reported", _REPORTED, observation.deaths)


def _half_years(model: SbmlWriter, periods: Periods) -> Iterator[Observable]:
    """Most errors of reporting only move deaths in time, so the totals are better than the weeks.

    The weeks' noise alone would excuse a model that missed a whole peak.
    """
    spec, share = periods.spec, observation_of(periods.spec).half_year_sd
    if not share:
        return
    halves = np.array([2 * day.year + (day.month > 6) for day in map(spec.date, periods.last)])
    for n, half in enumerate(np.unique(halves), start=1):
        first, last, deaths = (
            own[halves == half] for own in (periods.first, periods.last, periods.total())
        )
        if deaths.sum() >= _FEWEST_IN_A_HALF_YEAR:
            name = f"Deaths reported from {spec.date(first[0])} to {spec.date(last[-1])}"
            days = zip(first, last, strict=True)
            counted = counter(model, spec, f"reports_counted_{n}", name, _REPORTED, days)
            rows = [Row(OBSERVED, last[-1], deaths.sum().round(6), share * deaths.sum())]
            yield Observable(f"deaths_in_all_{n}", name, rows, counted)


def death_rate(model: SbmlWriter, periods: Periods, purpose: str) -> str:
    """At the ages that a table covers."""
    if periods.has_all_ages:
        return names.DEATH_RATE
    delay = periods.spec.settings.delays.onset_to_death
    name = "Between onset and death, at some ages"
    fatal = f"ifr_multiplier * {total(fatal_onsets(periods))}"
    flow = chain(model, f"dying_for_{purpose}", name, fatal, delay.shape, delay.mean)
    return model.rule(
        f"death_rate_for_{purpose}", "Deaths a day, at some ages", flow, "people_per_day"
    )


def fatal_onsets(periods: Periods) -> list[str]:
    spec = periods.spec
    weights = periods.weights(spec.settings.age_risks.fatality)
    return [weighted(own, map(names.fatal_in, spec.bands)) for own in weights]


def shares_of_deaths(model: SbmlWriter, periods: Periods) -> Iterator[Observable | str]:
    lag = periods.spec.settings.delays.onset_to_death.mean + _REPORTING_DAYS
    noise = observation_of(periods.spec).deaths_by_age
    return age_shares(
        model, periods, "deaths", fatal_onsets(periods), noise, shortest=SHARE_DAYS, lag=lag
    )


STREAM = Stream(
    about="Deaths, as they were reported. The paper's presets need them.",
    title="deaths",
    kind="count",
    columns={
        "deaths": count("a blank cell or a missing row is a gap, not a zero"),
        "as_published": Number(
            count=True, optional=True, about="may be left out; before `import` moved any deaths"
        ),
    },
    observe=observe,
    signal=3.5,
)
