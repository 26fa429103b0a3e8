"""All that is derived for one country under one set of settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd

from epistrata.base.arrays import Array

from ..inputs.country import Country
from ..settings.quantities import Prior
from ..settings.scenario import OBSERVED, SCHOOLS_OPEN, Scenario, closure_scenario
from ..settings.schema import Settings, Time
from .ages import (
    AgeBand,
    age_bands,
    contact_matrices,
    life_expectancies,
    people_of,
    pupils,
    with_local_bands,
)
from .mobility import mobility_indices
from .reaction import estimate_reaction
from .schools import Level, Spell, closure_periods, school_calendar, school_levels, school_spells
from .seeding import seeding_starts
from .signals import first_signals
from .surveys import Survey, surveys
from .targets import death_targets, mean_deaths, require_deaths
from .uptake import Uptake, report_days, uptakes

_SCHOOL_AGE = (5, 20)
_IN_HOSPITAL: tuple[str, ...] = ("occupancy", "admissions")


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelSpec:
    """The numbers from which the epidemic's equations are written, for any scenario.

    Results store it, so that they are simulated without reading or deriving anything again.
    A change to its fields therefore needs a migration.
    """

    label: str
    code: str | None
    """Of a whole and real country, by which its life table and beds can be looked up."""
    settings: Settings
    people: Array
    """By single year of age."""
    pupils: float
    bands: list[AgeBand]
    contacts: dict[str, Array]
    mobility: dict[str, Array]
    """For `work` and `other`, the ratio to baseline on each day."""
    spells: list[Spell]
    """Of all pupils together."""
    levels: list[Level] = field(default_factory=list)
    school_data_days: tuple[int, int]
    """The first and the last day on which a closure counts as schooling lost."""
    last_school_day: int
    """The last day whose school status was reported. Later ones are assumed."""
    second_doses: list[Uptake]
    first_doses: list[Uptake]
    """There are none unless the settings say what a first dose is worth."""
    first_signal: int
    """The day of the first deaths, or on which another stream leads one to expect them."""
    seeding_starts: dict[str, float | Prior]
    hospital_series: list[str]
    """Those that are fitted. They decide whether the scale of admissions and the stay are too."""
    surveyed_bands: list[list[float]]
    """The share of each band that each serosurvey stands for."""
    reaction: float | None
    """The country's own elasticity of contacts by deaths, if it can be estimated."""
    years_left: Array | None = None
    """The life expectancy of those who die in each band, if there is a life table."""
    spare_beds: float | None = None
    scenarios: tuple[Scenario, ...] = ()
    """The user's own scenarios."""

    @property
    def population(self) -> float:
        return sum(band.population for band in self.bands)

    @property
    def school_levels(self) -> list[Level]:
        """Its levels, or else one that has all the pupils."""
        return self.levels or [Level("", self.pupils, self.spells, self.contacts["school"], [])]

    @property
    def walk_knots(self) -> list[int]:
        """The walk is 0 at the first knot and takes one step to each of the others."""
        step = self.settings.walk.step_days
        steps = math.ceil((self.settings.time.last_day - step - self.first_signal) / step)
        return [self.first_signal + step * number for number in range(max(steps, 0) + 1)]

    @property
    def closures(self) -> dict[str, Spell]:
        """Each closure period, by the name of the scenario that opens it."""
        periods = enumerate(closure_periods(self.spells), start=1)
        return {closure_scenario(number): period for number, period in periods}

    @property
    def scenario_names(self) -> list[str]:
        return [OBSERVED, SCHOOLS_OPEN, *self.closures, *(own.name for own in self.scenarios)]

    @property
    def people_react(self) -> bool:
        return any(scenario.reaction for scenario in self.scenarios)

    @property
    def dates(self) -> list[date]:
        return list(map(self.date, range(self.settings.time.last_day + 1)))

    def coverage_of_all(self, groups: Sequence[Uptake]) -> tuple[np.ndarray, np.ndarray]:
        """The days of the groups' reports, and the share of all people who had the dose by each."""
        days, people = report_days(groups), [band.population for band in self.bands]
        doses = [own.bands @ people * np.interp(days, own.days, own.coverage) for own in groups]
        return days, np.sum(doses, axis=0) / self.population

    def date(self, day: float) -> date:
        return self.settings.time.start + timedelta(days=math.floor(day))

    def scenario(self, name: str) -> str | Scenario:
        """The user's scenario of this name. A built-in one is only its name."""
        return next((own for own in self.scenarios if own.name == name), name)

    def with_scenarios(self, *scenarios: Scenario) -> Self:
        """In place of its own. With none, it is the model that is calibrated."""
        return replace(self, scenarios=scenarios)

    def with_background(self, life_table: pd.DataFrame, beds: pd.DataFrame) -> Self:
        """With the two tables that change no fit. An empty one changes nothing."""
        spec = self
        if len(life_table):
            years = life_expectancies(self.people, life_table, self.settings)
            spec = replace(spec, years_left=years)
        if len(beds):
            spec = replace(spec, spare_beds=beds["spare_per_1000"].iloc[0] * self.population / 1000)
        return spec


@dataclass(frozen=True, eq=False, kw_only=True)
class FitSpec(ModelSpec):
    """A model's specification, with the data that it is to be fitted to."""

    country: Country
    asked: Settings
    """The settings before their age bands were moved to the country's own school ages."""
    mean_deaths: pd.Series
    death_targets: pd.Series
    """Those of the paper's likelihood, if that is used."""
    signals: dict[str, int]
    """The day on which the epidemic shows in each stream."""
    surveys: list[Survey]
    surveys_left_out: dict[str, list[str]]
    shows_children: bool
    """Whether any measure of infections tells children from adults."""
    assumes_schools: bool
    """Whether the multipliers of schools keep their priors."""

    def stream(self, name: str) -> pd.DataFrame:
        return _stream(self.country, self.settings, name)


def _stream(country: Country, settings: Settings, name: str) -> pd.DataFrame:
    """It is empty unless the settings ask for it. Deaths that are to be ignored are gaps."""
    table, facts = country.tables[name], country.facts
    if name == "deaths":
        table = table[table["end"] >= (facts.ignore_deaths_before or date.min)]
        return table.assign(value=table["value"].mask(table["end"].isin(facts.ignore_deaths_on)))
    return table if name in settings.fitted else table[:0]


def specify(country: Country, settings: Settings, scenarios: Sequence[Scenario] = ()) -> FitSpec:
    """It uses only the tables that the country has, and never downloads."""
    facts, tables, time = country.facts, country.tables, settings.time
    asked, settings = settings, with_local_bands(country, settings)
    bands, contacts = age_bands(country, settings), contact_matrices(country, settings)
    calendar, means = school_calendar(country, settings), mean_deaths(country, settings)
    fitted = {name: _stream(country, settings, name) for name in settings.fitted}
    if settings.likelihood.deaths == "persistent":
        deaths, signals = means[:0], first_signals(fitted, country.streams, time)
    else:
        require_deaths(country, settings)
        signals = {"deaths": int((deaths := death_targets(means, settings)).index[0])}
    first = min(time.last_day, *(day + country.streams[k].lead_days for k, day in signals.items()))
    serosurveys, left_out = surveys(country, settings)
    hospital = [name for name in _IN_HOSPITAL if name in fitted and _has_days(fitted[name], time)]
    infections = [table for name, table in fitted.items() if country.streams[name].of_infections]
    shift = settings.schools.shift_days if settings.schools else 0
    return FitSpec(
        label=country.label,
        code=facts.national_code,
        settings=settings,
        people=people_of(country),
        pupils=pupils(country, settings),
        bands=bands,
        contacts=contacts,
        mobility={k: v.to_numpy() for k, v in mobility_indices(country, settings).items()},
        spells=school_spells(calendar, time),
        levels=school_levels(country, settings),
        school_data_days=(time.day(calendar["date"].iloc[0]), time.last_day),
        last_school_day=time.day(tables["schools"]["date"].max()) + shift,
        second_doses=uptakes(country, settings, "vaccination"),
        first_doses=uptakes(country, settings, "first_doses")
        if settings.vaccine.first_dose
        else [],
        first_signal=first,
        seeding_starts=seeding_starts(country, settings, first),
        hospital_series=hospital,
        surveyed_bands=[survey.bands for survey in serosurveys],
        reaction=estimate_reaction(country, settings, bands, contacts),
        scenarios=tuple(scenarios),
        country=country,
        asked=asked,
        mean_deaths=means,
        death_targets=deaths,
        signals=signals,
        surveys=serosurveys,
        surveys_left_out=left_out,
        shows_children=(by_age := any(_shows_children(own, time) for own in infections)),
        assumes_schools="schools" in (settings.likelihood.cut or ()) and not by_age,
    ).with_background(tables["life_table"], tables["beds"])


def _shows_children(table: pd.DataFrame, time: Time) -> bool:
    """Whether it tells children of school age from adults."""
    is_young = (table["age_max"] > _SCHOOL_AGE[0]) & (table["age_max"] <= _SCHOOL_AGE[1])
    return _has_days(table[is_young], time) and _has_days(table[table["age_max"] > 25], time)


def _has_days(table: pd.DataFrame, time: Time) -> bool:
    is_inside = (table["start"] > time.start) & (table["end"] <= time.end)
    return bool(table["value"][is_inside].notna().any())
