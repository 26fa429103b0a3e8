"""Quick answers from a hundred draws. All that the page can set is a free parameter."""

from dataclasses import replace

import numpy as np

from epistrata.base.errors import EpistrataError
from epistrata.generator.derive.conditions import ScheduleParameters, scenario_parameters
from epistrata.generator.derive.schedules import (
    CALENDAR,
    Schedule,
    changes_nothing,
    daily_values,
    weekly_cuts,
)
from epistrata.generator.settings.scenario import Change, Scenario

from ..closures.results import Calibrated
from ..engines.protocol import Simulator
from ..outcomes.daily import Outputs, Series
from ..outcomes.own import ScenarioModel

DRAWS = 100
_MOST_KEPT = 8
_ANY_CALENDAR = Scenario(name="any", change=(Change(schools="open"),))


def can_show(scenario: Scenario) -> bool:
    """Whether the page has controls for all that it changes."""
    rules = scenario.rule or ()
    others = scenario.sets("work") or scenario.sets("other") or scenario.sets("vaccination")
    return len(rules) < 2 and not others and all(c.attendance is None for c in scenario.change)


class QuickSimulator:
    """A redrawn calendar is only another column of values, so nothing is set up again."""

    def __init__(self, calibrated: Calibrated) -> None:
        self._spec, self._ids = calibrated.spec, list(calibrated.draws)
        self.sets = calibrated.sets(DRAWS)
        self._ready: dict[object, tuple[Simulator, Outputs]] = {}
        self.observed = self._simulate(_ANY_CALENDAR, None)

    def curves(self, scenario: Scenario) -> Series:
        """Each output as [draw, day]."""
        if not can_show(scenario):
            raise EpistrataError(
                "This page answers calendars, one rule and the reaction. For anything else, use "
                "`epistrata scenario`."
            )
        if changes_nothing(self._spec, scenario):
            return self.observed
        return self._simulate(scenario, scenario)

    def _simulate(self, shape: Scenario, scenario: Scenario | None) -> Series:
        """On the model that `shape` needs."""
        spec = self._spec.with_scenarios(shape)
        calendar, daily = ScheduleParameters.needed_by(spec)[CALENDAR], daily_values(spec, scenario)
        schedule = Schedule.of(daily[CALENDAR], weekly_cuts(spec))
        if len(schedule.starts) > calendar.periods:
            # A saved scenario may change in the middle of a week.
            schedule = Schedule.of(daily[CALENDAR])
        ends = calendar.ends(schedule.starts)
        given = scenario_parameters(spec, scenario) | calendar.values(schedule)
        values = {id_: value for id_, value in given.items() if id_ not in ends}

        if (key := (*values, *ends.values())) not in self._ready:
            model = ScenarioModel(self._spec, shape, [*self._ids, *values])
            request = replace(model.request(model.outputs, scenario), constants=ends)
            if len(self._ready) == _MOST_KEPT:
                del self._ready[next(iter(self._ready))]
            self._ready[key] = (
                model.engine.simulator(request).in_precision(single=True),
                model.outputs,
            )
        simulator, outputs = self._ready[key]
        sets = np.hstack([self.sets, np.tile(list(values.values()), (len(self.sets), 1))])
        return outputs.of(simulator.checked_values(sets))
