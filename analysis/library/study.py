"""One country under one set of settings."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import specify
from epistrata.generator.importing.evidence import missing_sources, with_evidence
from epistrata.generator.inputs.country import Country
from epistrata.generator.settings.scenario import OBSERVED, read_scenario
from epistrata.generator.settings.schema import Settings

from ..calibrate.options import Options
from ..workers import Workers, error_console

if TYPE_CHECKING:
    import pypesto

    from ..outcomes.scenarios import Scenarios
    from ..problem.loading import Problem

type EngineName = Literal["batch", "amici"]


class Study:
    """A country's model and data, to simulate, to calibrate, or to hand to pyPESTO.

    `country` and `settings` come from `epistrata.generator`; a name or a folder will do for the
    first. `scenarios` are TOML files, answered beside the built-in ones.
    """

    def __init__(
        self,
        country: Country | str | Path,
        settings: Settings | None = None,
        *,
        scenarios: Sequence[str | Path] = (),
    ) -> None:
        country = country if isinstance(country, Country) else load_country(country)
        settings = settings or load_settings()
        own = [read_scenario(Path(file), settings.time) for file in scenarios]
        country = with_evidence(country, settings.streams)
        self._spec = specify(country, settings, list({s.name: s for s in own}.values()))
        for note in missing_sources(self._spec.country):
            error_console(quiet=False).print(note, soft_wrap=True)
        self._on: dict[str, Scenarios] = {}

    @property
    def scenarios(self) -> list[str]:
        """Their names: `observed`, `schools-open`, one for each closure, and then your own."""
        return self._spec.scenario_names

    def pypesto_problem(self) -> "pypesto.Problem":
        """The negative log posterior under the exact likelihood, with gradient and Hessian."""
        from ..closures.simulate import problem_of
        from .objective import pypesto_problem

        return pypesto_problem(
            problem_of(self._spec.with_scenarios()) if self._spec.scenarios else self._problem
        )

    def effects(self, samples: "pypesto.Result | np.ndarray") -> pd.DataFrame:
        """Every scenario's effects, as in `effects.csv`, from up to 1,000 of the samples.

        Give a result of `pypesto.sample`, or [draw, parameter] in the order of `x_names_full`.
        """
        from .objective import sampled_values

        values = sampled_values(samples, self._problem.parameters)
        return self._scenarios("batch").effects(values[None])

    def simulate(
        self,
        values: Mapping[str, float] | str | Path | None = None,
        scenario: str = OBSERVED,
        *,
        all_outputs: bool = False,
        engine: EngineName = "batch",
        quiet: bool = False,
    ) -> pd.DataFrame:
        """The daily outputs at parameter values, given by id or as a PEtab parameter table.

        Those left out take the centres of their priors, with a note unless `quiet`.
        """
        from ..closures.simulate import simulate

        def say(note: str) -> None:
            error_console(quiet).print(note, soft_wrap=True)

        given = Path(values) if isinstance(values, str) else values
        return simulate(
            self._spec,
            self._scenarios(engine),
            scenario,
            given or {},
            all_outputs=all_outputs,
            say=say,
        )

    def run(
        self,
        out: str | Path,
        options: Options | None = None,
        *,
        cores: int | None = None,
        quiet: bool = False,
    ) -> pd.DataFrame:
        """Calibrate, write the results folder `out`, and return its effects."""
        country, settings = self._spec.country, self._spec.settings
        with Workers(cores, quiet=quiet) as workers:
            # Imported only now, so that the workers can load their modules meanwhile.
            from ..closures.results import read_answers
            from ..closures.run import run_study

            workers.say(f"{country.label}: preset {settings.preset}, {settings.analysis} analysis")
            given = (country, settings, options or Options(), Path(out), workers)
            run_study(*given, scenarios=self._spec.scenarios)
        return read_answers(Path(out))[1].reset_index(drop=True)

    @cached_property
    def _problem(self) -> "Problem":
        from ..closures.simulate import problem_of

        return problem_of(self._spec)

    def _scenarios(self, engine: EngineName) -> "Scenarios":
        from ..outcomes.scenarios import Scenarios

        if engine not in self._on:
            problem = self._problem.open_loop()
            self._on[engine] = Scenarios(problem, problem.engine(engine))
        return self._on[engine]
