"""Vaccination rates by age, from each group's coverage filled from its oldest band down."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from ..formats.curve import Curve
from ..settings.scenario import Change
from ..settings.schema import Settings
from .specification import ModelSpec
from .uptake import Uptake, report_days

# Weekly knots move the epidemic curves by up to 5% of their peaks; these by under 0.5%.
_KNOT_DAYS = 2
# Reaching everybody would take an infinite rate.
_HIGHEST_COVERAGE = 0.999


def vaccination_rates(spec: ModelSpec, changes: Sequence[Change] = ()) -> list[Curve]:
    """The rate per unvaccinated person and day in each band, with any doses moved in time."""
    settings = spec.settings
    moves = [change for change in changes if change.vaccination_shift_days]
    second, first = (
        [_as_given(group, moves, settings) for group in groups]
        for groups in (spec.second_doses, spec.first_doses)
    )
    if not len(days := report_days([*second, *first])):
        return [Curve.constant(0)] * len(spec.bands)
    with_two = _in_bands(second, days, spec)
    with_one = np.maximum(_in_bands(first, days, spec) - with_two, 0)

    knots = np.arange(-_KNOT_DAYS, settings.time.last_day + 2 * _KNOT_DAYS, _KNOT_DAYS, dtype=float)
    edges = np.append(knots, knots[-1] + _KNOT_DAYS) - _KNOT_DAYS / 2
    curves = []
    for covered in with_two + (settings.vaccine.first_dose or 0) * with_one:
        hazard = np.interp(edges, days + settings.vaccine.delay_days, -np.log1p(-covered))
        rates = np.diff(hazard) / _KNOT_DAYS
        rates[rates < 1e-12] = 0
        slopes = scipy.interpolate.PchipInterpolator(knots, rates)(knots, nu=1)
        curves.append(Curve.non_negative(knots, rates, slopes))
    return curves


def first_day_moved(spec: ModelSpec, changes: Sequence[Change]) -> float:
    """A day before which these changes leave every rate of vaccination as it was."""
    moves = [change for change in changes if change.vaccination_shift_days]
    if not (moves and len(reported := report_days([*spec.second_doses, *spec.first_doses]))):
        return np.inf
    time, first_dose = spec.settings.time, reported[0]
    days = [
        max(move.days(time)[0] if move.first else -np.inf, first_dose)
        + min(move.vaccination_shift_days or 0, 0)
        for move in moves
    ]
    # The spline's slopes carry a change two knots back, and a rate is a mean around its knot.
    return min(days) + spec.settings.vaccine.delay_days - 3 * _KNOT_DAYS


def _in_bands(groups: Sequence[Uptake], days: np.ndarray, spec: ModelSpec) -> np.ndarray:
    """The share of each band that has the dose, as [band, day]."""
    covered, vaccine = np.zeros((len(spec.bands), len(days))), spec.settings.vaccine
    is_older = [band.start >= 50 for band in spec.bands]
    for group in groups:
        people = group.bands * [band.population for band in spec.bands]
        missed = (1 - group.coverage[-1]) * np.where(is_older, vaccine.missed_from_50 or 1, 1)
        saturation = np.clip(1 - missed, vaccine.saturation, _HIGHEST_COVERAGE)
        before = (saturation * people)[::-1].cumsum()[::-1] - saturation * people
        doses = np.interp(days, group.days, group.coverage) * people.sum()
        for a in np.flatnonzero(people):
            own = np.clip((doses - before[a]) / people[a], 0, saturation[a])
            covered[a] += group.bands[a] * own
    return covered


def _as_given(group: Uptake, moves: Sequence[Change], settings: Settings) -> Uptake:
    """Its coverage never falls, and its doses are on the days to which they are moved."""
    days = group.days.astype(int)
    coverage = np.minimum(np.maximum.accumulate(group.coverage), _HIGHEST_COVERAGE)
    if not moves:
        return replace(group, coverage=coverage)
    daily = np.arange(days[0], days[-1] + 1)
    doses = np.diff(np.interp(daily, days, coverage), prepend=coverage[0])
    given_on = daily.copy()
    for move in moves:
        first, last = move.days(settings.time)
        # An open end also moves doses from beyond the model's dates into them.
        first, last = first if move.first else daily[0], last if move.last else daily[-1]
        chosen = (first <= daily) & (daily <= last)
        given_on[chosen] += move.vaccination_shift_days or 0
    start = given_on.min() - 1
    totals = coverage[0] + np.bincount(given_on - start, weights=doses).cumsum()
    return replace(group, days=start + np.arange(len(totals)), coverage=totals)
