"""All that is derived for one country under one set of settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd

from ..importing.evidence import with_streams
from ..inputs.country import Country
from ..settings.quantities import Prior
from ..settings.scenario import OBSERVED, SCHOOLS_OPEN, Scenario, closure_scenario
from ..settings.schema import Settings
from .ages import AgeBand, age_bands, contact_matrices
from .mobility import mobility_indices
from .schools import Spell, closure_periods, school_calendar, school_spells
from .seeding import seeding_starts
from .targets import Survey, death_targets, mean_deaths, surveys


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """A model's specification: the inputs and settings, and the numbers derived from them."""

    country: Country
    settings: Settings
    scenarios: tuple[Scenario, ...]
    """The user's own scenarios."""
    bands: list[AgeBand]
    contacts: dict[str, np.ndarray]
    mobility: pd.DataFrame
    calendar: pd.DataFrame
    spells: list[Spell]
    closures: list[Spell]
    mean_deaths: pd.Series
    death_targets: pd.Series
    surveys: list[Survey]
    seeding_starts: dict[str, float | Prior]

    @property
    def first_deaths(self) -> int:
        return int(self.death_targets.index[0])

    @property
    def population(self) -> float:
        return sum(band.population for band in self.bands)

    @property
    def walk_knots(self) -> list[int]:
        """The walk is 0 at the first knot and takes one step to each of the others."""
        step = self.settings.walk.step_days
        steps = math.ceil((self.settings.time.last_day - step - self.first_deaths) / step)
        return [self.first_deaths + step * number for number in range(max(steps, 0) + 1)]

    @property
    def closure_scenarios(self) -> dict[str, Spell]:
        return {closure_scenario(n): period for n, period in enumerate(self.closures, start=1)}

    @property
    def scenario_names(self) -> list[str]:
        own = [scenario.name for scenario in self.scenarios]
        return [OBSERVED, SCHOOLS_OPEN, *self.closure_scenarios, *own]

    @property
    def people_react(self) -> bool:
        return any(scenario.reaction for scenario in self.scenarios)

    @property
    def school_data_days(self) -> tuple[int, int]:
        """The first and the last day whose school status is known."""
        first, last = map(self.settings.time.day, self.calendar["date"].iloc[[0, -1]])
        return first, last

    def with_scenarios(self, *scenarios: Scenario) -> Self:
        """In place of its own. With none, it is the model that is calibrated."""
        return replace(self, scenarios=scenarios)

    def stream(self, name: str) -> pd.DataFrame:
        """An optional table of the country, which is empty unless the settings ask for it."""
        table = self.country.tables[name]
        return table if name in self.settings.streams else table[:0]

    def date(self, day: float) -> date:
        return self.settings.time.start + timedelta(days=math.floor(day))


def specify(country: Country, settings: Settings, scenarios: Sequence[Scenario] = ()) -> ModelSpec:
    country = with_streams(country, settings.streams)
    bands = age_bands(country, settings)
    calendar = school_calendar(country, settings)
    spells = school_spells(calendar, settings.time)
    means = mean_deaths(country, settings)
    targets = death_targets(means, settings)
    return ModelSpec(
        country=country,
        settings=settings,
        scenarios=tuple(scenarios),
        bands=bands,
        contacts=contact_matrices(country, settings),
        mobility=mobility_indices(country, settings),
        calendar=calendar,
        spells=spells,
        closures=closure_periods(spells),
        mean_deaths=means,
        death_targets=targets,
        surveys=surveys(country, settings, bands),
        seeding_starts=seeding_starts(country, settings, int(targets.index[0])),
    )
