"""How strongly a country's contacts fell when its deaths rose."""

import numpy as np

from epistrata.base.errors import EpistrataError

from ..settings.scenario import ESTIMATED, STRONGEST_REACTION, Scenario
from .mobility import mobility_indices
from .specification import ModelSpec
from .targets import mean_deaths

FLOOR = 1e-7
"""Deaths a day and head that go unnoticed."""

_LAG_DAYS, _FEWEST_DAYS = 7, 26 * 7


def estimate_reaction(spec: ModelSpec) -> float | None:
    """The elasticity of squared mobility by the reported deaths of the week before, as a fall.

    It mixes people's own choices with government orders. None if there is too little data.
    """
    time, tables = spec.settings.time, spec.country.tables
    measured = tables["mobility"].set_index("date").dropna(how="all").index.map(time.day)
    recent = mean_deaths(spec.country, spec.settings).rename(lambda day: day + _LAG_DAYS)
    recent = recent.loc[: time.last_day].reindex(measured).dropna()
    if len(recent) < _FEWEST_DAYS or recent.nunique() < 2:
        return None
    # The no-mobility analysis leaves mobility out of the model, but people still moved.
    squared = (
        mobility_indices(spec.country, spec.settings.model_copy(update={"analysis": "base"})) ** 2
    )
    people = np.array([band.population for band in spec.bands])
    weights = np.array([people @ spec.contacts[setting].sum(axis=1) for setting in squared])
    contacts = squared.loc[recent.index] @ weights
    if not (contacts > 0).all():
        return None
    slope = np.polyfit(np.log(FLOOR * spec.population + recent), np.log(contacts), 1)[0]
    return round(float(np.clip(-slope, 0, STRONGEST_REACTION)), 3) + 0.0


def reaction_of(spec: ModelSpec, scenario: Scenario) -> float:
    if scenario.reaction != ESTIMATED:
        return float(scenario.reaction or 0)
    if (estimate := estimate_reaction(spec)) is None:
        raise EpistrataError(
            f"{scenario.name}: the reaction of {spec.country.label} cannot be estimated without "
            "half a year of both mobility and deaths. Give it as a number, like reaction = 0.1."
        )
    return estimate
