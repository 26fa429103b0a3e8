"""Searching on some of a posterior's draws, and judging calendars on others."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from epistrata.base.errors import EpistrataError
from epistrata.generator.derive.ages import pupils
from epistrata.generator.derive.conditions import ScheduleParameters
from epistrata.generator.derive.schedules import CALENDAR, Schedule, daily_values, weekly_cuts
from epistrata.generator.settings.scenario import Scenario

from ..closures.results import Calibrated
from ..outcomes.daily import Outputs, Series, joined
from ..outcomes.own import ScenarioModel
from ..outcomes.projection import daily_outputs
from ..problem.delays import daily_kernel
from ..summaries import OUTCOME_DRAWS, STUDENT_WEEKS, thin
from ..workers import Shared, Workers
from .harm import DAYS_AFTER, Harm, totals_at_both_ends
from .search import Limits, search
from .weeks import TermWeeks

_PEAK = "peak_hospital_occupancy"
_CHECKED_DRAWS, _SEARCH_DRAWS, _CHOOSING_DRAWS = 16, 32, 128


class Planner:
    """It serves one outcome of one set of results."""

    def __init__(self, calibrated: Calibrated, outcome: str, workers: Workers) -> None:
        self.weeks, self._workers = TermWeeks.of(calibrated.spec), workers
        if not len(self.weeks.days):
            raise EpistrataError("This calendar has no day of term, so there is nothing to plan.")
        self._spec, self._ids = calibrated.spec, list(calibrated.draws)
        self._output = "hospital_occupancy" if outcome == _PEAK else outcome
        self._outcome, self._seed = outcome, calibrated.record.seed
        self.search_draws, self.judging_draws = split_draws(calibrated.values(self._ids))
        self.all_open = self.weeks.scenario(np.zeros(len(self.weeks.days), bool), "all-open")
        self._calendars = ScenarioModel(self._spec, self.all_open, self._ids)

    def best_calendars(
        self, budgets: Sequence[float], shortest: int, starts: int
    ) -> list[np.ndarray]:
        """For each budget of weeks, the weeks to close."""
        days, harm = self.weeks.days, self.harm()
        limits = [Limits(days, 7 * budget, shortest) for budget in budgets]
        shared = Shared(harm.on_fewer(_SEARCH_DRAWS))
        tasks = [
            shared.task(search, own, start)
            for own in limits
            if own.budget >= days.min()
            for start in self._starts(own, starts)
        ]
        found = self._workers.run("Searching for calendars", tasks, len(tasks))
        # A calendar that one search found may serve another's budget best.
        finalists = np.unique([np.zeros(len(days), bool), *found], axis=0)
        on_more = Shared(harm)
        values = np.array(self._workers.call_all(on_more.task(Harm.value, c) for c in finalists))
        return [
            finalists[np.where(own.allow(finalists), values, np.inf).argmin()] for own in limits
        ]

    def harm(self) -> Harm:
        """On a model whose attendance in each decided period is a free parameter."""
        spec, cuts = self._calendars.spec, weekly_cuts(self._spec)
        parameters, week_of_period = (
            ScheduleParameters.needed_by(spec)[CALENDAR],
            self.weeks.of_day[cuts],
        )
        decided = np.flatnonzero(week_of_period >= 0)
        free = [*self._ids, *(parameters.id("attendance", int(period)) for period in decided)]
        model = ScenarioModel(spec, self.all_open, free)
        output = model.outputs.declared[self._output]
        outputs = Outputs({self._output: output})
        request = replace(
            model.request(outputs, self.all_open, DAYS_AFTER),
            constants=parameters.values(
                Schedule.of(daily_values(spec, self.all_open)[CALENDAR], cuts)
            ),
            capped_from=0,
        )
        simulator = model.engine.simulator(request).in_precision(single=True)
        kernel = daily_kernel(output.delay, output.stay) if output.is_flow else np.ones(1)
        as_it_was = self._calendars.engine.simulator(
            self._calendars.request(outputs, None, DAYS_AFTER)
        )
        observed = daily_outputs(as_it_was.in_precision(single=True), outputs, self.search_draws)
        given = kernel, self._outcome == _PEAK, week_of_period[decided], self.search_draws
        harm = Harm(simulator, *given, observed[self._output])
        extremes = np.outer([0, 1], np.ones(len(self.weeks.days)))
        return replace(harm, simulator=harm.on_fewer(_CHECKED_DRAWS).accurate_simulator(extremes))

    def observed_weeks(self) -> float:
        return float(self._observed[STUDENT_WEEKS][:, 0].mean())

    def observed_peak(self) -> float:
        return float(np.median(self._observed[_PEAK][:, 0]))

    def judge(self, scenarios: Sequence[Scenario]) -> list[Series]:
        """The totals of what happened and of each scenario. Weeks are those lost per pupil."""
        return [self._observed, *self._totals(scenarios)]

    @cached_property
    def _observed(self) -> Series:
        return self._totals([None])[0]

    def _totals(self, scenarios: Sequence[Scenario | None]) -> list[Series]:
        tasks, by_rule = [], None
        shares = np.array_split(
            self.judging_draws, min(self._workers.cores, len(self.judging_draws))
        )
        for scenario in scenarios:
            model = self._calendars
            if scenario and scenario.rule:
                model = by_rule = by_rule or ScenarioModel(self._spec, scenario, self._ids)
            given = model.engine, model.request(model.outputs, scenario, DAYS_AFTER), model.outputs
            tasks += [partial(totals_at_both_ends, *given, own) for own in shares]
        ticks = len(scenarios) * len(self.judging_draws)
        parts = self._workers.run("Judging on other draws", tasks, ticks)
        totals = [joined(own) for own in itertools.batched(parts, len(shares))]
        enrolled = max(pupils(self._spec.country), 1e-300)
        return [own | {STUDENT_WEEKS: own[STUDENT_WEEKS] / enrolled} for own in totals]

    def _starts(self, limits: Limits, count: int) -> list[np.ndarray]:
        """What the country did, an even spread, and then closures in random stretches."""
        weeks, rng = len(limits.days), np.random.default_rng(self._seed)
        starts = [self.weeks.observed, np.ones(weeks)]
        while len(starts) < count:
            length = int(np.clip(limits.budget / 7 / rng.integers(1, 4), limits.shortest, weeks))
            start = np.zeros(weeks)
            while start @ limits.days < min(limits.budget, limits.days.sum()):
                start[max(rng.integers(1 - length, weeks), 0) :][:length] = 1
            starts.append(start)
        return starts[:count]


def split_draws(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sets to search on, and others to judge on: those of the results' tables, where possible."""
    chains, length, _ = values.shape
    numbers = np.arange(chains * length).reshape(chains, length)
    reported = thin(numbers, OUTCOME_DRAWS).ravel()
    spare = np.setdiff1d(numbers, reported)
    if len(spare) < _CHOOSING_DRAWS:
        spare = reported[::2]
    searched = thin(spare[None], _CHOOSING_DRAWS)[0]
    sets = values.reshape(chains * length, -1)
    return sets[searched], sets[np.setdiff1d(reported, searched)]
