"""The user's own scenarios, each simulated on a model that has only the parts that it needs."""

import tomllib
from collections.abc import Sequence
from functools import partial

import numpy as np

from epistrata.base.cache import remembered
from epistrata.generator.derive.conditions import scenario_parameters
from epistrata.generator.derive.specification import ModelSpec
from epistrata.generator.formats.outcomes import OUTCOMES_FILE, Outcomes
from epistrata.generator.formats.petab import MODEL_FILE
from epistrata.generator.model import names
from epistrata.generator.model.remembered import remembered_files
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
        files = remembered_files(self.spec)
        declared = Outcomes(**tomllib.loads(files[OUTCOMES_FILE].decode())).outputs
        closed = Computed(
            (names.IN_TERM, names.ATTENDANCE),
            partial(schools_closed, names.IN_TERM, names.ATTENDANCE),
        )
        self.outputs = Outputs(declared, {SCHOOLS_CLOSED: closed} if scenario.rule else {})
        model = Model(files[MODEL_FILE].decode(), tuple(free))
        make = partial(make_engine, engine, model, sorted(self.outputs.quantities), cores)
        # Reading the SBML would take as long as simulating 500 draws.
        self.engine = (
            remembered([engine, model.sbml, model.free], make) if engine == "batch" else make()
        )

    def request(self, outputs: Outputs, scenario: Scenario | None, days_after: int = 0) -> Request:
        """Of what happened, if the scenario is None. After the last day, all inputs hold."""
        days = np.arange(self.spec.settings.time.last_day + days_after + 1.0)
        constants = scenario_parameters(self.spec, scenario)
        return Request(outputs.quantities, days, constants, capped_from=CAPPED_AS_A_LAST_RESORT)
