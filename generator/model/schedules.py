"""Schedules as parameters, so that a new calendar or new mobility needs no new model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..derive.schedules import CALENDAR, COLUMNS, Schedule, daily_values, weekly_cuts
from ..derive.specification import ModelSpec
from ..formats.sbml import SbmlWriter, piecewise

_FEWEST_PERIODS = 12
_MEANINGS = {
    "attendance": "Share of pupils on site in term",
    "partial": "1 if schools are partially open",
    "by_rule": "1 if schools are open unless a rule closes them",
    "kept": "Factor on squared mobility",
    "added": "Added to squared mobility",
}


@dataclass(frozen=True)
class ScheduleParameters:
    """For each period of a schedule, one parameter for its end and one for each column."""

    name: str
    columns: tuple[str, ...]
    periods: int
    last_day: int

    @classmethod
    def needed_by(cls, spec: ModelSpec) -> dict[str, Self]:
        """Those that the user's scenarios set. They have room for any calendar of whole weeks."""
        found, has_rules = {}, any(scenario.rule for scenario in spec.scenarios)
        for name, columns in COLUMNS.items():
            setting = "schools" if name == CALENDAR else name
            if own := [scenario for scenario in spec.scenarios if scenario.sets(setting)]:
                periods = [len(Schedule.of(daily_values(spec, s)[name]).starts) for s in own]
                room = len(weekly_cuts(spec)) if name == CALENDAR else _FEWEST_PERIODS
                used = tuple(column for column in columns if has_rules or column != "by_rule")
                found[name] = cls(name, used, max(room, *periods), spec.settings.time.last_day)
        return found

    def id(self, column: str, period: int) -> str:
        return f"{self.name}_{column}_{period + 1}"

    def ends(self, starts: np.ndarray) -> dict[str, float]:
        """The last period that is used never ends."""
        ends = np.full(self.periods - 1, 10.0 * self.last_day + 1000)
        ends[: len(starts) - 1] = starts[1:] - 0.5
        return {self.id("end", n): float(end) for n, end in enumerate(ends)}

    def values(self, schedule: Schedule) -> dict[str, float]:
        values = np.zeros((self.periods, schedule.values.shape[1]))
        values[: len(schedule.values)] = schedule.values
        return self.ends(schedule.starts) | {
            self.id(column, n): float(value)
            for column, own in zip(self.columns, values.T, strict=False)
            for n, value in enumerate(own)
        }

    def add(self, model: SbmlWriter, spec: ModelSpec) -> Mapping[str, str]:
        """Returns each column's rule. The parameters hold what happened, week by week."""
        cuts = weekly_cuts(spec) if self.name == CALENDAR else ()
        values = self.values(Schedule.of(daily_values(spec)[self.name], cuts))
        ends = [self.id("end", n) for n in range(self.periods - 1)]
        for n, id_ in enumerate(ends, start=1):
            model.constant(
                id_, f"{self.name.capitalize()}: the day that ends period {n}", values[id_]
            )
        rules = {}
        for column in self.columns:
            name = f"{self.name.capitalize()}: {_MEANINGS[column]}"
            ids = [self.id(column, n) for n in range(self.periods)]
            for n, id_ in enumerate(ids, start=1):
                model.constant(id_, f"{name}, period {n}", values[id_])
            formula = piecewise(list(zip(ids, [*ends, ""], strict=True)))
            rules[column] = model.rule(f"{self.name}_{column}", name, formula)
        return rules
