"""The settings that say how an epidemic shows in data. `presets/evidence.toml` explains them."""

from typing import Annotated

from pydantic import Field

from epistrata.base.documents import Section

from .quantities import Days, Factor, Gamma, NonNegative, Positive, Quantity, within

_Spread = Annotated[Quantity, within(0.001, 10)]
_Weeks = Annotated[Quantity, within(0.1, 1000)]


class Noise(Section):
    """Errors on a log scale: a part that persists from week to week, and a part that does not."""

    weekly_sd: _Spread
    scatter: _Spread
    memory_weeks: _Weeks | None = None
    """Without one of its own, it has the one that the series share."""
    smoothing_weeks: Annotated[Quantity, within(0, 100)] | None = None


class Prevalence(Noise):
    """Who tests positive in a random sample. Its own noise is that of all ages together."""

    days_positive: Days
    by_age: Noise


class Cases(Noise):
    """Which onsets are detected, and when. Its own noise is that of all ages together."""

    delay: Gamma
    detection: Annotated[Quantity, within(1e-6, 10)]
    detection_step_days: Annotated[int, Field(ge=28)]
    detection_step_sd: Annotated[NonNegative, Field(le=3)]
    detection_by_age: Factor
    detection_in_term: Factor
    by_age: Noise


class FromExcess(Section):
    """The excess deaths of an epidemic's first days centre the prior of completeness."""

    days: Annotated[int, Field(ge=0)]
    sd: Positive


class Observation(Section):
    """What lies between the epidemic and the numbers that were published."""

    completeness: Annotated[Quantity, within(0.0001, 10)]
    completeness_step_days: Annotated[int, Field(ge=28)]
    completeness_step_sd: Annotated[NonNegative, Field(le=3)]
    completeness_from_excess: FromExcess | None = None
    half_year_sd: Positive | None = None
    report_delay: Annotated[Quantity, within(0, 100)]
    hospital_scale: Factor
    hospital_stay: Annotated[Quantity, within(1, 365)]
    bed_days: Annotated[Quantity, within(0.1, 365)] | None = None
    excess_sd_of_expected: Positive
    excess_sd_of_excess: NonNegative
    excess_has_heavy_tails: bool | None = None
    degrees_of_freedom: Annotated[float, Field(ge=1, le=1000)]
    memory_weeks: _Weeks
    deaths: Noise
    occupancy: Noise
    admissions: Noise
    variants: Noise
    deaths_by_age: Noise
    prevalence: Prevalence | None = None
    cases: Cases | None = None
