"""The one way to simulate scenarios for many draws: built-in ones, users', and candidates."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from epistrata.base.cache import remembered
from epistrata.base.errors import EpistrataError, suggest
from epistrata.generator.derive.schedules import first_change_besides_attendance
from epistrata.generator.derive.specification import ModelSpec
from epistrata.generator.formats.outcomes import Outcomes
from epistrata.generator.model import names
from epistrata.generator.model.conditions import conditions
from epistrata.generator.model.epidemic import equations
from epistrata.generator.model.readouts import describe_outcomes
from epistrata.generator.settings.scenario import Scenario

from ..engines import make_engine
from ..engines.batch.engine import BatchSimulator
from ..engines.protocol import CAPPED_AS_A_LAST_RESORT, Engine, Model, Request, Simulator
from ..problem.loading import Problem
from ..summaries import HEALTH_OUTCOMES, thinned
from ..workers import Workers, tick
from .daily import Outputs, Series, joined
from .details import main_outputs
from .effects import effects_table, relative_effects
from .solution import Solution

_DRAWS_AT_ONCE = 32
_SAME_ATTENDANCE = 1e-6

type AnyScenario = str | Scenario
"""A scenario, or the name of one that the simulator knows."""
type Keep[K] = Callable[[Solution], Mapping[K, np.ndarray]]
"""What is wanted of a solution, as arrays [draw, ...]. A worker calls it."""


class Repeat(NamedTuple):
    """How to get an earlier solution again, up to some day, with no check of the step."""

    solvers: np.ndarray
    last_day: int


class Prepared(NamedTuple):
    """One scenario, ready to be simulated."""

    simulator: Simulator
    same_until: float = 0
    """Before this day it is what happened, in any draw whose attendance has not yet differed."""
    further_values: Sequence[float] = ()
    """Of any free parameters that follow those of a draw."""
    repeat: Repeat | None = None


class ScenarioSimulator(ABC):
    """Draws are given by their parameters' ids, and shared out among the workers."""

    def __init__(
        self, ids: Sequence[str], outcomes: Outcomes, workers: Workers | None, *, single: bool
    ) -> None:
        """With `single`, the draws are first tried in single precision."""
        self.ids, self.outcomes, self.single = ids, outcomes, single
        self.outputs, self.workers = Outputs(outcomes.outputs), workers or Workers(1, quiet=True)
        self.main = [outcomes.observed, outcomes.counterfactual]

    @property
    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def prepare(self, scenario: AnyScenario, request: Request) -> Prepared:
        """The request has no constants yet."""

    def request(self, outputs: Outputs, days_after: int = 0) -> Request:
        """After the last day, all inputs hold."""
        days = np.arange(self.outcomes.last_day + days_after + 1.0)
        return Request(outputs.quantities, days, capped_from=CAPPED_AS_A_LAST_RESORT)

    def simulate[K](
        self,
        scenarios: Sequence[AnyScenario],
        draws: Mapping[str, np.ndarray],
        keep: Keep[K],
        *,
        outputs: Outputs | None = None,
        days_after: int = 0,
        repeats: Sequence[Repeat] = (),
        label: str = "Simulating scenarios",
    ) -> list[dict[K, np.ndarray]]:
        """What `keep` makes of what happened, and then of each scenario. Draws are in one row."""
        for name in (own for own in scenarios if isinstance(own, str) and own not in self.names):
            raise EpistrataError(f'There is no scenario "{name}". {suggest(name, self.names)}')
        outputs = outputs or self.outputs
        request = self.request(outputs, days_after)
        prepared = [self.prepare(own, request) for own in (self.outcomes.observed, *scenarios)]
        prepared = [
            own._replace(simulator=own.simulator.in_precision(single=self.single), repeat=repeat)
            for own, repeat in itertools.zip_longest(prepared, repeats)
        ]
        sets = np.column_stack([draws[id_] for id_ in self.ids])
        shares = (slice(n, n + _DRAWS_AT_ONCE) for n in range(0, len(sets), _DRAWS_AT_ONCE))
        tasks = [partial(_simulate, prepared, outputs, keep, sets, rows) for rows in shares]
        in_c = isinstance(prepared[0].simulator, BatchSimulator)
        parts = self.workers.run(label, tasks, len(sets) * len(prepared), threads=in_c)
        return [joined(own) for own in zip(*parts, strict=True)]

    def curves(
        self, scenario: AnyScenario, draws: Mapping[str, np.ndarray], outputs: Outputs | None = None
    ) -> Series:
        """One scenario's daily outputs."""
        others = [scenario] if scenario != self.outcomes.observed else []
        return self.simulate(others, draws, Solution.daily, outputs=outputs)[-1]

    def effects(self, draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """Of every scenario, from draws [chain, draw]."""
        others = [name for name in self.names if name != self.outcomes.observed]
        observed, *totals = self.simulate(others, thinned(draws), Solution.totals)
        tables = map(effects_table, others, [observed] * len(others), totals)
        return pd.concat([pd.DataFrame(), *tables], ignore_index=True)

    def main_effects(self, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The relative effects against the main counterfactual. Both are [chain, draw]."""
        effects = relative_effects(*self.simulate(self.main[1:], thinned(draws), Solution.totals))
        chains = len(draws[self.ids[0]])
        return {outcome: effects[outcome].reshape(chains, -1) for outcome in HEALTH_OUTCOMES}


class ProblemSimulator(ScenarioSimulator):
    """Its scenarios are the experiments of any PEtab problem with an `outcomes.toml`."""

    def __init__(
        self,
        problem: Problem,
        engine: Engine,
        workers: Workers | None = None,
        *,
        single: bool = True,
    ) -> None:
        assert problem.outcomes
        super().__init__(problem.parameters.ids, problem.outcomes, workers, single=single)
        self.problem, self.engine = problem, engine

    @property
    def names(self) -> list[str]:
        return list(self.problem.experiments)

    def prepare(self, scenario: AnyScenario, request: Request) -> Prepared:
        return Prepared(self.engine.simulator(self.under(str(scenario), request)))

    def under(self, name: str, request: Request) -> Request:
        own = self.problem.request(name, request.quantities, request.times)
        return replace(own, capped_from=request.capped_from)


class CountrySimulator(ScenarioSimulator):
    """It gives each scenario a model with only the parts that this one needs."""

    def __init__(
        self,
        spec: ModelSpec,
        drawn: Collection[str],
        workers: Workers | None = None,
        *,
        engine: str = "batch",
        single: bool = True,
    ) -> None:
        """`drawn` names the parameters that the draws have. Those of the data are passed over."""
        self.spec, self._engine_name = spec, engine
        ids = [id_ for id_ in equations(spec.with_scenarios()).parameters if id_ in drawn]
        super().__init__(ids, describe_outcomes(spec), workers, single=single)
        self.outputs = main_outputs(spec)
        self._engines: dict[Model, Engine] = {}

    @property
    def names(self) -> list[str]:
        return self.spec.scenario_names

    def request(self, outputs: Outputs, days_after: int = 0) -> Request:
        """Attendance is always read, since it shows when a draw departs from what happened."""
        read = list(dict.fromkeys([*outputs.quantities, names.ATTENDANCE]))
        return replace(super().request(outputs, days_after), quantities=read)

    def prepare(self, scenario: AnyScenario, request: Request) -> Prepared:
        scenario = self.spec.scenario(scenario) if isinstance(scenario, str) else scenario
        if isinstance(scenario, str):
            spec, name, same_until = self.spec.with_scenarios(), scenario, np.inf
        else:
            spec, name = self.spec.with_scenarios(scenario), scenario.name
            same_until = first_change_besides_attendance(spec, scenario)
        request = replace(request, constants=conditions(spec)[name])
        return Prepared(self.engine(spec).simulator(request), same_until)

    def engine(self, spec: ModelSpec, further: Sequence[str] = ()) -> Engine:
        """For the scenarios of this `spec`, with `further` free parameters after a draw's."""
        model, name = Model(equations(spec).sbml, (*self.ids, *further)), self._engine_name
        if model not in self._engines:
            often_read = sorted(self.outputs.quantities)
            make = partial(make_engine, name, model, often_read, self.workers.cores)
            # Reading the SBML would take as long as simulating 500 draws.
            key = [name, model.sbml, model.free]
            self._engines[model] = remembered(key, make) if name == "batch" else make()
        return self._engines[model]


def _simulate[K](
    scenarios: Sequence[Prepared], outputs: Outputs, keep: Keep[K], sets: np.ndarray, rows: slice
) -> list[Mapping[K, np.ndarray]]:
    """A worker's task, on some `rows` of the sets. The first scenario is what happened."""
    read, found, observed = outputs.quantities, [], None
    for simulator, same_until, further_values, repeat in scenarios:
        chunk = np.hstack([sets[rows], np.tile(further_values, (len(sets[rows]), 1))])
        if not isinstance(simulator, BatchSimulator):
            values, solvers = simulator.checked_values(chunk), np.zeros((len(chunk), 0))
        elif repeat:
            solvers, last_day = repeat.solvers[rows], repeat.last_day
            values = simulator.until(last_day).repeat(chunk, solvers)[:, : last_day + 1]
        else:
            values, solvers = simulator.check(chunk)
        if observed is None:
            observed = values
        elif same_until:
            column = read.index(names.ATTENDANCE) if names.ATTENDANCE in read else -1
            _share_the_past(values, observed, column, same_until)
        found.append(keep(Solution(outputs, values[..., : len(read)], solvers)))
        tick(len(chunk))
    return found


def _share_the_past(
    values: np.ndarray, observed: np.ndarray, attendance: int, until: float
) -> None:
    """Give a scenario the observed values on the days before it departs from what happened.

    The two may be solved with different steps, whose errors would otherwise pass for an effect.
    """
    differs = np.abs(values[..., attendance] - observed[..., attendance]) > _SAME_ATTENDANCE
    is_past = ~np.logical_or.accumulate(differs, axis=1) & (np.arange(differs.shape[1]) < until)
    np.copyto(values, observed, where=is_past[..., None])
