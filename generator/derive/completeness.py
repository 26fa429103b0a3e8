"""The share of deaths that were reported, as the place's own excess deaths suggest it."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..inputs.observations import age_groups, daily, ordinals, totals
from ..settings.observation import Observation
from ..settings.quantities import Prior
from .ages import shares_of_bands
from .specification import FitSpec

MONTH = 365.25 / 12
EXCESS_PERSISTENCE = 0.7
"""The correlation of the errors in the expected deaths, from one month to the next."""
EXCESS_MEMORY_DAYS = MONTH * (1 + EXCESS_PERSISTENCE) / (1 - EXCESS_PERSISTENCE)
"""The length of time that then counts as one independent error."""
# The world's deaths for each person and day in 2019, for a table that gives no expected deaths.
_CRUDE_DEATH_RATE = 0.0075 / 365
_FEWEST_DAYS_REPORTED = 0.8


@dataclass(frozen=True, eq=False)
class Completeness:
    """The priors of a share whose logarithm takes one step from each knot to the next."""

    level: float | Prior
    knots: range
    step_means: np.ndarray
    taken: np.ndarray
    """The part of each step that `level` includes. With none, it is the level at first."""
    months: pd.DataFrame
    """The periods of excess deaths that these priors have used, and no stream may use again."""


@functools.lru_cache(maxsize=1)
def completeness(spec: FitSpec) -> Completeness:
    """Left to the fit, the share sinks: more unreported deaths mean more immunity to end waves."""
    observation = spec.settings.observation
    assert observation
    days, level = observation.completeness_step_days, observation.completeness
    knots = range(spec.first_signal, spec.settings.time.last_day + days, days)
    months, none = _matched(spec, observation), np.zeros(len(knots) - 1)
    rule = observation.completeness_from_excess
    # A user who gives a number or a narrow prior knows better.
    is_vague = rule and isinstance(level, Prior) and level.median and (level.sd or 0) > rule.sd
    if not (rule and isinstance(level, Prior) and is_vague and months["reported"].sum()):
        return Completeness(level, knots, none, none, months[:0])

    # An excess below the reported deaths tells of other deaths that did not happen.
    reported = months["reported"].sum()
    noise = _noise(months, np.ones(len(months)), observation)
    unreported = _shrunk(max(months["value"].sum() - reported, 0), noise)
    ratio = reported / (reported + unreported)
    error = math.sqrt(noise**2 + months["variance"].sum()) / (reported + unreported)
    # The share can hardly be over 1, so near 1 there is less room for doubt.
    room = -math.log(ratio) / 2
    sd = math.hypot(min(rule.sd, rule.sd / 2 + room), min(error, room))
    level = level.model_copy(update={"median": float(f"{ratio:.4g}"), "sd": round(sd, 4)})

    middles = (months["first"] + months["last"]) / 2 - spec.settings.time.start.toordinal()
    nearness = np.array([np.interp(middles, knots, own) for own in np.eye(len(knots))])
    near = nearness @ months["reported"].to_numpy()
    ratios = []
    for weights, own in zip(nearness[near > 0], near[near > 0], strict=True):
        gap = max(weights @ months["value"], own) - own / ratio
        ratios.append(own / (own / ratio + _shrunk(gap, _noise(months, weights, observation))))
    steps = np.diff(np.interp(knots, np.array(knots)[near > 0], np.log(ratios)))
    taken = 1 - near.cumsum()[:-1] / reported
    return Completeness(level, knots, steps, taken, months)


def excess_table(spec: FitSpec) -> pd.DataFrame:
    """The stream, with the world's death rate wherever it gives no expected deaths."""
    table = spec.stream("excess_deaths")
    days = ordinals(table["end"]) + 1 - ordinals(table["start"])
    groups = table.groupby(table["end"].to_numpy())["end"].transform("size").to_numpy()
    crude = _CRUDE_DEATH_RATE * spec.population * days / groups
    return table.assign(expected=table["expected"].where(table["expected"] > 0, crude))


def _matched(spec: FitSpec, observation: Observation) -> pd.DataFrame:
    """The early periods of excess deaths, each with the deaths that were reported in its days."""
    rule, time = observation.completeness_from_excess, spec.settings.time
    excess, deaths = excess_table(spec), spec.stream("deaths")
    if not (rule and _has_all_ages(spec, excess) and _has_all_ages(spec, deaths)):
        return pd.DataFrame(columns=["first", "last", "value", "reported"], dtype=float)
    months = totals(excess).assign(
        expected=totals(excess, "expected")["value"],
        variance=totals(excess.assign(sd=excess["sd"].fillna(0) ** 2), "sd")["value"],
    )
    began, reports = time.start.toordinal() + spec.first_signal, daily(deaths)
    ended = min(began + rule.days, time.end.toordinal())
    months = months[months["last"].between(began, ended)]

    def reported(first: int, last: int) -> float:
        own = reports.reindex(range(max(first, began), last + 1))
        is_covered = own.notna().mean() >= _FEWEST_DAYS_REPORTED
        return float(own.mean() * len(own)) if is_covered else np.nan

    return months.assign(reported=list(map(reported, months["first"], months["last"]))).dropna()


def _has_all_ages(spec: FitSpec, table: pd.DataFrame) -> bool:
    groups = age_groups(table)
    return bool(groups) and np.allclose(shares_of_bands(spec.people, spec.settings, groups), 1)


def _noise(months: pd.DataFrame, weights: np.ndarray, observation: Observation) -> float:
    """The sd of a weighted sum of the expected deaths. The errors of distant months partly cancel.

    An excess that comes with an sd is a model's estimate, which has allowed for this already.
    """
    weights = weights * (months["variance"] == 0)
    errors = max(weights @ (months["last"] + 1 - months["first"]) / EXCESS_MEMORY_DAYS, 1)
    return float(observation.excess_sd_of_expected * (weights @ months["expected"]) / errors**0.5)


def _shrunk(gap: float, noise: float) -> float:
    """A gap that is small beside the error in the expected deaths, like Japan's, is no sign."""
    return gap**3 / (gap**2 + noise**2) if gap else 0
