"""What one country's report is about, and how it is put into words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epistrata.generator.derive.reaction import reaction_of
from epistrata.generator.derive.specification import ModelSpec
from epistrata.generator.settings.loading import load_settings
from epistrata.generator.settings.scenario import SCHOOLS_OPEN, Change, Rule, Scenario

from ..summaries import HARMS, HEALTH_OUTCOMES
from .fit_checks import StreamFit
from .words import headline, reaction_caveat

WATCHED = {
    "hospital_occupancy": "patients in hospital",
    "deaths": "deaths a day",
    "infections": "infections a day",
}

type Effects = dict[tuple[str, ...], dict[str, float]]
"""The quantiles of each scenario, outcome and measure."""


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a country's report shows."""

    spec: ModelSpec
    record: Any
    """What `run.json` holds."""
    draws: Mapping[str, np.ndarray]
    daily: Mapping[str, Mapping[str, np.ndarray]]
    """By scenario and output: [quantile, day]. Only for those that are still to be drawn."""
    effects: pd.DataFrame
    fits: Mapping[str, StreamFit] = field(default_factory=dict)

    @property
    def dates(self) -> list[date]:
        return [self.spec.date(day) for day in range(self.spec.settings.time.last_day + 1)]

    @property
    def has_hospital_data(self) -> bool:
        return bool(self.record.fit.streams.keys() & {"occupancy", "admissions"})

    @property
    def harms(self) -> dict[str, str]:
        """The health outcomes that these results have, with their names."""
        return {id_: name for id_, name in HARMS.items() if id_ in {*self.effects["outcome"]}}

    def effect(self, scenario: str, outcome: str, measure: str) -> dict[str, float]:
        return self._by_key[scenario, outcome, measure]

    @cached_property
    def _by_key(self) -> Effects:
        return by_key(self.effects)

    def headline(self, reacting: Effects) -> str:
        country = self.spec.country.label
        if not self.spec.closures:
            return f"Schools in {country} never closed, so closures had no effect."
        fixed = _of_closures(self._by_key)
        caveat = reaction_caveat(fixed, _of_closures(reacting)) if reacting else ""
        return f"{headline(country, fixed)} {caveat}".strip()


def _of_closures(effects: Effects) -> dict[str, dict[str, float]]:
    return {outcome: effects[SCHOOLS_OPEN, outcome, "relative"] for outcome in HEALTH_OUTCOMES}


def by_key(effects: pd.DataFrame) -> Effects:
    return dict(effects.set_index(["scenario", "outcome", "measure"]).to_dict("index"))


def overridden_settings(settings: Mapping[str, Any]) -> list[str]:
    """Each of a run's settings that differs from its preset, as `key = value`."""
    preset = load_settings(settings["preset"], analysis=settings["analysis"])
    original = dict(_flatten(preset.model_dump(mode="json", exclude_none=True)))
    return [f"{key} = {v}" for key, v in _flatten(settings) if original.get(key) != v]


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def describe_scenario(spec: ModelSpec, scenario: Scenario) -> list[str]:
    lines = [*map(describe_rule, scenario.rule or ()), *map(_describe_change, scenario.change)]
    if reaction := reaction_of(spec, scenario):
        lines.append(
            f"People react: with twice the deaths that there were, they cut their contacts at "
            f"work and elsewhere by up to {1 - 0.5**reaction:.0%} (an elasticity of {reaction:g})."
        )
    return lines or ["Nothing is changed."]


def describe_rule(rule: Rule) -> str:
    if rule.unit == "spare_beds":
        above, below = f"{rule.close_above:.0%} of the spare beds", f"{rule.reopen_below:.0%}"
    else:
        above, below = f"{rule.close_above:g} per 100,000 people", f"{rule.reopen_below:g}"
    return (
        f"Schools close when {WATCHED[rule.watch]} exceed {above}, and reopen under {below}. "
        f"Days from the weekly reading to the change: {rule.delay_days}. "
        f"Weeks in the shortest spell: {rule.at_least_weeks}."
    )


def _describe_change(change: Change) -> str:
    parts = []
    if change.schools:
        state = "partially open" if change.schools == "partial" else change.schools
        parts.append(f"schools {state} in term time")
    if change.attendance is not None:
        parts.append(f"{change.attendance:.0%} of pupils on site in term time")
    for setting in ("work", "other"):
        if (level := getattr(change, setting)) is not None:
            parts.append(f"{setting} mobility at {level:.0%} of baseline")
        if (factor := getattr(change, f"{setting}_factor")) is not None:
            parts.append(f"{setting} mobility at {factor:.0%} of what it was")
    if (shift := change.vaccination_shift_days) is not None:
        parts.append(f"doses given {abs(shift)} days {'earlier' if shift < 0 else 'later'}")
    return f"From {change.first or 'the start'} to {change.last or 'the end'}: {', '.join(parts)}."
