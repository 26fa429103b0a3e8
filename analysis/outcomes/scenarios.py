"""The conditions of a problem with an `outcomes.toml`, as scenarios to compare."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from epistrata.base.errors import EpistrataError, suggest
from epistrata.generator.formats.outcomes import Output

from ..calibrate.cross_check import Comparison
from ..engines.protocol import CAPPED_AS_A_LAST_RESORT, Engine, Request
from ..problem.likelihood import Experiment
from ..problem.loading import Problem
from ..summaries import HEALTH_OUTCOMES, OUTCOME_DRAWS, thin
from ..workers import Workers
from .daily import Outputs, Series
from .effects import effects_table, relative_effects
from .projection import Projection, daily_outputs, project


class Scenarios:
    """It simulates them on one engine. Draws are parameter values [chain, draw, parameter]."""

    def __init__(
        self,
        problem: Problem,
        engine: Engine,
        workers: Workers | None = None,
        *,
        single: bool = True,
    ) -> None:
        """With `single`, a posterior's many draws are first tried in single precision."""
        assert problem.outcomes
        self.problem, self.engine, self._outcomes = problem, engine, problem.outcomes
        self.workers = workers or Workers(1, quiet=True)
        self.outputs = Outputs(problem.outcomes.outputs)
        self._single, self._project = single, partial(project, engine, single)
        self._ids = {condition.name: id_ for id_, condition in problem.conditions.items()}
        self.main = [problem.outcomes.observed, problem.outcomes.counterfactual]
        self._known: dict[str, Projection] = {}
        self._known_for = np.empty(0)

    def request(self, scenario: str, outputs: Outputs) -> Request:
        if scenario not in self._ids:
            hint = suggest(scenario, self._ids)
            raise EpistrataError(f'There is no scenario "{scenario}". {hint}')
        days = np.arange(self._outcomes.last_day + 1.0)
        request = self.problem.request(Experiment(self._ids[scenario]), outputs.quantities, days)
        return replace(request, capped_from=CAPPED_AS_A_LAST_RESORT)

    def curves(self, scenario: str, sets: np.ndarray, outputs: Outputs | None = None) -> Series:
        outputs = outputs or self.outputs
        return daily_outputs(self.engine.simulator(self.request(scenario, outputs)), outputs, sets)

    def project(
        self, label: str, names: Sequence[str], outputs: Outputs, sets: np.ndarray
    ) -> dict[str, Projection]:
        tasks = [partial(self._project, self.request(n, outputs), outputs, sets) for n in names]
        return dict(zip(names, self.workers.run(label, tasks, len(names) * len(sets)), strict=True))

    def projections(self, draws: np.ndarray, names: Sequence[str] = ()) -> dict[str, Projection]:
        """Of the main outputs. The check of convergence has often simulated these very draws."""
        sets, names = np.concatenate(thin(draws, OUTCOME_DRAWS)), names or list(self._ids)
        if not np.array_equal(sets, self._known_for):
            self._known, self._known_for = {}, sets
        if missing := [name for name in names if name not in self._known]:
            self._known |= self.project("Simulating scenarios", missing, self.outputs, sets)
        return {name: self._known[name] for name in names}

    def effects(self, draws: np.ndarray) -> pd.DataFrame:
        totals = {name: projected.totals for name, projected in self.projections(draws).items()}
        return effects_table(totals.pop(self._outcomes.observed), totals)

    def main_effects(self, draws: np.ndarray) -> dict[str, np.ndarray]:
        """The relative effects against the main counterfactual, as [chain, draw]."""
        both = self.projections(draws, self.main)
        effects = relative_effects(*(both[name].totals for name in self.main))
        return {outcome: effects[outcome].reshape(len(draws), -1) for outcome in HEALTH_OUTCOMES}

    def comparisons(self) -> dict[str, Comparison]:
        """For the cross-check: the two main scenarios' outputs, and all that is fitted."""
        fitted = {id_: Output(quantity=id_) for id_ in self.problem.likelihood.quantities}
        outputs = Outputs({**fitted, **self.outputs.declared})
        return {
            name: Comparison(self.request(name, outputs), outputs.of, self._single)
            for name in self.main
        }
