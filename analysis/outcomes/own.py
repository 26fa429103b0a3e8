"""The user's own scenarios, each simulated on a model that has only the parts that it needs."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from epistrata.generator.derive.specification import ModelSpec
from epistrata.generator.model import names
from epistrata.generator.model.problem import scenario_parameters, write_problem
from epistrata.generator.settings.scenario import Scenario

from ..engines import make_engine
from ..engines.protocol import CAPPED_AS_A_LAST_RESORT, Model, Request
from .daily import Computed, Outputs, schools_closed

SCHOOLS_CLOSED = "schools_closed"


class ScenarioModel:
    """It also serves every scenario that differs from its own only in the values of parameters."""

    def __init__(
        self,
        spec: ModelSpec,
        scenario: Scenario,
        free: Sequence[str],
        engine: str = "batch",
        cores: int | None = None,
    ) -> None:
        """`free` names the columns of the sets: the posterior's, and any that a caller varies."""
        self.spec, self.scenario = spec.with_scenarios(scenario), scenario
        problem = write_problem(self.spec)
        assert problem.outcomes
        closed = Computed(
            (names.IN_TERM, names.ATTENDANCE),
            partial(schools_closed, names.IN_TERM, names.ATTENDANCE),
        )
        self.outputs = Outputs(
            problem.outcomes.outputs, {SCHOOLS_CLOSED: closed} if scenario.rule else {}
        )
        model = Model(problem.model.to_bytes().decode(), tuple(free))
        self.engine = make_engine(engine, model, sorted(self.outputs.quantities), cores)

    def request(self, outputs: Outputs, scenario: Scenario | None, days_after: int = 0) -> Request:
        """Of what happened, if the scenario is None. After the last day, every input holds still."""
        days = np.arange(self.spec.settings.time.last_day + days_after + 1.0)
        constants = scenario_parameters(self.spec, scenario)
        return Request(outputs.quantities, days, constants, capped_from=CAPPED_AS_A_LAST_RESORT)
