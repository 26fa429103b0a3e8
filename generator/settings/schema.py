"""What a settings file may say.

`presets/appendix.toml` explains each key, and `presets/evidence.toml` those that may be left out.
"""

import itertools
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from epistrata.base.documents import Label, Section
from epistrata.base.errors import suggest

from .observation import Observation
from .quantities import (
    Days,
    Factor,
    Fraction,
    Gamma,
    NonNegative,
    Positive,
    Quantity,
    SchoolAges,
    Share,
    Stages,
    within,
)
from .streams import ALWAYS_FITTED, STREAM_NAMES

FORMAT = 3
"""Version 3 adds keys. A file of an earlier version starts from the presets of its release."""
MAX_STATES = 10_000
MAX_DAYS = 15_000
MAX_WALK_STEPS = 300

Analysis = Literal["base", "no-mobility", "household"]


def _ascending_from_zero(ages: tuple[int, ...]) -> tuple[int, ...]:
    if not ages or ages[0] != 0 or any(a >= b for a, b in itertools.pairwise(ages)):
        raise ValueError("list the age at which each band starts, rising from 0.")
    if ages[-1] > 120:
        raise ValueError(f"{ages[-1]} is out of range. Use ages up to 120.")
    return ages


def _streams(given: object) -> object:
    if not isinstance(given, list | tuple):
        optional = [name for name in STREAM_NAMES if name not in ALWAYS_FITTED]
        return optional if given == "all" else given
    for name in (name for name in map(str, given) if name not in STREAM_NAMES):
        raise ValueError(f'there is no stream "{name}". {suggest(name, STREAM_NAMES)}')
    return given


AgeStarts = Annotated[tuple[int, ...], AfterValidator(_ascending_from_zero)]


class Time(Section):
    """The first and the last day of the model."""

    start: date
    end: date

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 < self.last_day <= MAX_DAYS:
            raise ValueError(f"end must be 1 to {MAX_DAYS} days after start ({self.start}).")
        return self

    @property
    def last_day(self) -> int:
        return self.day(self.end)

    def day(self, when: date) -> int:
        return (when - self.start).days


class SharedParameters(Section):
    """The parameters that all strains share."""

    beta: Share
    ifr_multiplier: Factor
    school_multiplier: Factor
    partial_attendance: Share
    dispersion: Annotated[Quantity, within(0.01, 1e6)]
    active_period: Days
    walk_sd: Annotated[Quantity, within(0.001, 10)]
    immunity_days: Annotated[Quantity, within(10, 1e5)] | None = None
    imports_per_million: Factor | None = None
    mobility_weight: Share | None = None
    caution: Annotated[Quantity, within(0, 10)] | None = None


class Population(Section):
    """The age bands, and who can be infected at first."""

    age_bands: Annotated[AgeStarts, Field(max_length=40)]
    initially_susceptible: Fraction
    five_year_contacts: bool | None = None
    reciprocal_contacts: bool | None = None


class AgeRisks(Section):
    """Risks by age, in groups of their own, which are averaged over the model's bands."""

    ages: AgeStarts
    susceptibility: tuple[NonNegative, ...]
    symptomatic: tuple[Fraction, ...]
    admitted_if_symptomatic: tuple[Fraction, ...]
    fatality: tuple[Fraction, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, values in self:
            if len(values) != len(self.ages):
                raise ValueError(f"{name} needs {len(self.ages)} values, one for each of ages.")
        return self


class Disease(Section):
    """The stages of an infection."""

    latent_stages: Stages
    infectious_latent_stages: Annotated[int, Field(ge=0)]
    latent_infectiousness: Factor
    active_stages: Stages
    waning: bool | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.infectious_latent_stages > self.latent_stages:
            raise ValueError(
                f"infectious_latent_stages must be at most latent_stages, {self.latent_stages}."
            )
        return self

    @property
    def stages(self) -> list[str]:
        latent = [f"E{n}" for n in range(1, self.latent_stages + 1)]
        return latent + [f"I{n}" for n in range(1, self.active_stages + 1)]


class Delays(Section):
    """From the onset of disease to hospital and to death."""

    onset_to_admission: Gamma
    hospital_stay: Gamma
    onset_to_death: Gamma


class Vaccine(Section):
    """What two doses do, and how soon."""

    enabled: bool
    against_infection: Share
    against_admission: Share
    against_death: Share
    delay_days: Annotated[int, Field(ge=0, le=365)]
    saturation: Fraction
    missed_from_50: Annotated[float, Field(gt=0, le=1)] | None = None
    from_first_row: bool | None = None
    first_dose: Fraction | None = None


class Seeding(Section):
    """How a strain's first cases enter."""

    per_million: Annotated[float, Field(gt=0, le=1e5)]
    stage: str


class Successor(Section):
    """A variant that differs from its strain only in spreading faster, and takes it over."""

    name: Label
    transmissibility: Factor
    half_on: date
    daily_advantage: Annotated[float, Field(gt=0, le=2)]


class Strain(Section):
    """One strain of the virus, and when it arrives."""

    name: Label
    incubation_period: Days
    transmissibility: Factor = 1.0
    admission_risk: Factor = 1.0
    death_risk: Factor = 1.0
    young_susceptibility: Factor | None = None
    vaccine_escape: Share = 0.0
    reinfects: dict[str, Share] = Field(default_factory=dict)
    seed_from: Literal["first-deaths", "sequences", "takeover", "date"]
    seed_date: date | None = None
    seed_not_before: date | None = None
    seed_offset_days: Annotated[int, Field(ge=-1000, le=1000)] = 0
    seed_uncertainty_days: Annotated[int, Field(ge=0, le=365)] = 0
    seed_days: Annotated[int, Field(ge=1, le=365)] = 10
    seed_per_million: Annotated[Quantity, within(1e-6, 1e5)] | None = None
    successor: Successor | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.seed_from == "date") != (self.seed_date is not None):
            raise ValueError('seed_date and seed_from = "date" go together. Give both or neither.')
        return self


class Mixing(Section):
    """How contacts change outside schools."""

    household_increase: Factor
    household_power: Literal[1, 2]
    mobility_ceiling: Positive | None = None


class Schools(Section):
    """How the school calendar is read."""

    after_data: Literal["last-status", "last-year"] = "last-status"
    shift_days: Annotated[int, Field(ge=-365, le=365)] = 0


class Levels(Section):
    """Primary and secondary school, each with its own calendar, transmission and children."""

    ages: SchoolAges
    secondary_over_primary: Annotated[Quantity, within(0.001, 1000)]
    primary_susceptibility: Factor
    secondary_susceptibility: Factor


class Walk(Section):
    """The random walk that scales transmission."""

    step_days: Annotated[int, Field(ge=7)]
    step_bound: Annotated[float, Field(gt=0, le=10)]
    steps: dict[str, Annotated[Quantity, within(-10, 10)]] = Field(default_factory=dict)
    power: Literal[1, 2]
    shape: Literal["logistic", "linear"] | None = None


class LikelihoodSettings(Section):
    """Which data is fitted, and with what noise."""

    deaths_every_days: Annotated[int, Field(ge=1, le=365)]
    count_days_with_gaps: bool
    round_deaths: bool
    combine_deaths: Literal["sum", "mean"]
    serosurvey: Literal["truncated-normal", "binomial", "logit-normal"]
    serosurvey_sd: dict[Literal["low", "moderate", "high"], Positive]
    correct_surveys: bool | None = None
    max_infected_at_first_deaths: Annotated[float, Field(gt=0, le=1)]
    deaths: Literal["negative-binomial", "persistent"] | None = None
    cut: tuple[Literal["schools", "fatality"], ...] | None = None
    streams: Annotated[tuple[str, ...] | None, BeforeValidator(_streams)] = None


StrainId = Annotated[str, Field(pattern=r"^[a-z][a-z0-9]*(_[a-z0-9]+)*$", max_length=30)]


class Settings(Section):
    """A preset with any overrides applied."""

    format: int = 1
    preset: str
    analysis: Analysis
    model_strains: Annotated[tuple[str, ...], Field(min_length=1, max_length=20)]
    time: Time
    parameters: SharedParameters
    population: Population
    age_risks: AgeRisks
    disease: Disease
    delays: Delays
    vaccine: Vaccine
    seeding: Seeding
    strains: dict[StrainId, Strain]
    mixing: Mixing
    walk: Walk
    likelihood: LikelihoodSettings
    schools: Schools | None = None
    levels: Levels | None = None
    observation: Observation | None = None

    @property
    def streams(self) -> tuple[str, ...]:
        """The optional tables that are fitted, where a country has them."""
        return self.likelihood.streams or ()

    @property
    def sources(self) -> tuple[str, ...]:
        """The tables that a study country gets besides the study's own."""
        return self.streams + ("contacts",) * bool(self.population.five_year_contacts)

    @property
    def fitted(self) -> list[str]:
        """With those that every preset fits."""
        return [name for name in STREAM_NAMES if name in (*ALWAYS_FITTED, *self.streams)]

    @property
    def modelled_strains(self) -> dict[str, Strain]:
        return {strain: self.strains[strain] for strain in self.model_strains}

    @property
    def state_count(self) -> int:
        cells = len(self.population.age_bands) * (2 if self.vaccine.enabled else 1)
        return cells * (1 + len(self.model_strains) * (len(self.disease.stages) + 1))

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        named = {"model_strains": self.model_strains} | {
            f"strains.{id_}.reinfects": tuple(s.reinfects) for id_, s in self.strains.items()
        }
        for key, strains in named.items():
            for strain in strains:
                if strain not in self.strains:
                    hint = suggest(strain, self.strains)
                    raise ValueError(f"{key}: there is no [strains.{strain}]. {hint}")
        if len(set(self.model_strains)) < len(self.model_strains):
            raise ValueError("model_strains: a strain is listed twice. Keep one.")
        if self.seeding.stage not in self.disease.stages:
            raise ValueError(
                f'seeding.stage: there is no stage "{self.seeding.stage}". '
                f"Choose from: {', '.join(self.disease.stages)}."
            )
        return self

    @model_validator(mode="after")
    def _check_needs(self) -> Self:
        if self.disease.waning and not (self.vaccine.enabled and self.parameters.immunity_days):
            raise ValueError(
                "disease.waning needs parameters.immunity_days, and vaccine.enabled = true, since "
                "reinfections pass through the vaccinated states. Give both, or set it to false."
            )
        if not self.observation and (self.streams or self.likelihood.deaths == "persistent"):
            raise ValueError(
                'likelihood.streams and likelihood.deaths = "persistent" need the [observation] '
                "tables. Copy them from the evidence preset, or start from that preset."
            )
        for name in (name for name in self.streams if not getattr(self.observation, name, True)):
            raise ValueError(f"likelihood.streams: {name} needs the table [observation.{name}].")
        return self

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.state_count > MAX_STATES:
            raise ValueError(
                f"the model would have {self.state_count:,} states, and the limit is "
                f"{MAX_STATES:,}. Use fewer population.age_bands, model_strains or disease stages."
            )
        if self.time.last_day > MAX_WALK_STEPS * self.walk.step_days:
            raise ValueError(
                f"walk.step_days: the walk would have over {MAX_WALK_STEPS} steps. "
                f"Use {-(-self.time.last_day // MAX_WALK_STEPS)} days or more."
            )
        return self
