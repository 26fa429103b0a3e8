"""The one reader of PEtab problems. Their files are all that the analysis knows of a model."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from epistrata.base.documents import Section, parse_toml, validate
from epistrata.base.errors import EpistrataError, raise_problems, suggest
from epistrata.base.storage import read_bytes, write_files
from epistrata.generator.derive.specification import FitSpec
from epistrata.generator.formats.likelihood import (
    LIKELIHOOD_FILE,
    LIKELIHOOD_FORMAT,
    Cut,
    ExactLikelihood,
)
from epistrata.generator.formats.outcomes import OUTCOMES_FILE, Outcomes
from epistrata.generator.formats.petab import PROBLEM_FILE
from epistrata.generator.formats.walk import WALK_FILE, WalkGuide
from epistrata.generator.model.problem import problem_files

from ..engines import make_engine
from ..engines.protocol import Engine, Knot, Model, Preequilibration, Request
from .editing import SbmlEditor, as_cell
from .likelihood import Experiment, Likelihood, Measurement
from .measurements import MeasurementReader
from .parameters import Parameters
from .tables import read_tables


@dataclass(frozen=True)
class Condition:
    """A row of the condition table."""

    name: str
    constants: Mapping[str, float]
    given: Sequence[str]
    """The ids whose cells are not blank."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A PEtab problem, with its formulas and conditions written into its model."""

    name: str
    model: Model
    parameters: Parameters
    fixed: Mapping[str, float]
    """The model's parameters that the table lists and does not estimate."""
    conditions: Mapping[str, Condition]
    observables: Mapping[str, str]
    """Each one's name."""
    measurements: Sequence[Measurement]
    likelihood: Likelihood
    exact: ExactLikelihood
    outcomes: Outcomes | None
    walk: WalkGuide | None
    knots: Sequence[Knot]
    """The steps of the walk that a simulation can choose on the way."""
    features: Sequence[str]
    """The ids of the quantities to which those steps can react."""
    sbml_without_features: str

    @property
    def is_step(self) -> np.ndarray:
        """For each parameter, whether it is a step of the walk."""
        return np.isin(self.parameters.ids, list(self.walk.steps if self.walk else ()))

    def open_loop(self) -> Self:
        """For all but a calibration. AMICI takes far longer to build a model with features."""
        model = replace(self.model, sbml=self.sbml_without_features)
        return replace(self, model=model, knots=(), features=())

    def with_measurements(self, rows: Sequence[Measurement]) -> Self:
        """Some of its own, or all of them with other values."""
        likelihood = Likelihood(rows, self.likelihood.limits, self.parameters.ids)
        end = max(times[-1] for times in likelihood.times.values())
        knots = [knot for knot in self.knots if knot.time < end]
        return replace(self, measurements=rows, likelihood=likelihood, knots=knots)

    def engine(self, name: str, cores: int | None = None) -> Engine:
        outputs = [o.quantity for o in self.outcomes.outputs.values()] if self.outcomes else []
        often_read = {*self.likelihood.quantities, *self.features, *outputs}
        return make_engine(name, self.model, sorted(often_read), cores)

    def request(
        self, experiment: Experiment, quantities: Sequence[str], times: np.ndarray
    ) -> Request:
        condition, before = self.conditions[experiment.condition], None
        if experiment.preequilibration:
            constants = self.conditions[experiment.preequilibration].constants
            before = Preequilibration({**self.fixed, **constants}, condition.given)
        return Request(quantities, times, {**self.fixed, **condition.constants}, before)


def load_problem(path: Path, *, lint: bool = True) -> Problem:
    """With the files beside it that say what PEtab cannot: the likelihood, walk and outcomes."""
    tables = read_tables(path, lint=lint)
    exact = _read(ExactLikelihood, path.with_name(LIKELIHOOD_FILE), LIKELIHOOD_FORMAT)
    exact = exact or ExactLikelihood()
    walk = _read(WalkGuide, path.with_name(WALK_FILE))
    table, name = tables.parameter_df, tables.model.sbml_model.getName() or tables.model.model_id
    if cut := exact.cut:
        table.loc[table.index.isin(cut.held), "estimate"] = 1
        _check_cut(cut, table, tables.observable_df.index)
    parameters = Parameters.from_table(table, str(path))
    fixed = table[table["estimate"] == 0].get("nominalValue", {})
    fixed = {id_: float(value) for id_, value in fixed.items()}

    editor = SbmlEditor(tables.model.sbml_document, parameters.ids, fixed)
    conditions = _conditions(tables.condition_df, editor)
    measurements = MeasurementReader(editor).read(tables, exact)
    limits = [
        limit.model_copy(update={"quantity": editor.quantity(limit.quantity, LIKELIHOOD_FILE)})
        for limit in exact.limits
    ]
    likelihood = Likelihood(measurements, limits, parameters.ids)
    if not likelihood.quantities:
        raise EpistrataError(f"{path}: no measurement depends on the model. Check the observables.")
    if outcomes := _read(Outcomes, path.with_name(OUTCOMES_FILE)):
        _check_outcomes(outcomes, editor, conditions)
    without_features = editor.text()
    knots = _knots(walk, parameters, likelihood, table) if walk else []
    features = [editor.quantity(f, WALK_FILE) for f in walk.features] if walk and knots else []
    return Problem(
        name=name or path.stem,
        model=Model(editor.text() if features else without_features, parameters.ids),
        parameters=parameters,
        fixed={id_: value for id_, value in editor.fixed.items() if id_ in editor.ids},
        conditions=conditions,
        observables=_names(tables.observable_df, "observableName"),
        measurements=measurements,
        likelihood=likelihood,
        exact=exact,
        outcomes=outcomes,
        walk=walk,
        knots=knots,
        features=features,
        sbml_without_features=without_features,
    )


def problem_from(files: Mapping[str, bytes]) -> Problem:
    """Of files that our generator wrote, which need no lint."""
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder), files)
        return load_problem(Path(folder) / PROBLEM_FILE, lint=False)


def problem_of(spec: FitSpec) -> Problem:
    return problem_from(problem_files(spec))


def _read[S: Section](kind: type[S], path: Path, newest: int = 1) -> S | None:
    if not path.exists():
        return None
    table = parse_toml(read_bytes(path), str(path), keys_are_ids=True, newest=newest)
    return validate(kind, table, str(path))


def _names(table: Any, column: str) -> dict[str, str]:
    """The ids stand in for names that are missing."""
    names = table.get(column, {})
    return {id_: names[id_] if isinstance(names.get(id_), str) else id_ for id_ in table.index}


def _conditions(table: Any, editor: SbmlEditor) -> dict[str, Condition]:
    columns = table.drop(columns="conditionName", errors="ignore").map(as_cell).to_dict()
    settings = [editor.set_by_condition(target, cells) for target, cells in columns.items()]
    return {
        id_: Condition(
            name,
            {key: value for setting in settings for key, value in setting.get(id_, {}).items()},
            [t for t, c in columns.items() if isinstance(c[id_], str) or not math.isnan(c[id_])],
        )
        for id_, name in _names(table, "conditionName").items()
    }


def _knots(
    walk: WalkGuide, parameters: Parameters, likelihood: Likelihood, table: Any
) -> list[Knot]:
    """Steps on a log scale, or that no data follows, stay ordinary parameters.

    So do all of them if there are several experiments, since a step cannot react to each.
    """
    unknown = sorted(walk.steps.keys() - set(table.index))
    problems = [f'there is no parameter "{id_}". {suggest(id_, table.index)}' for id_ in unknown]
    raise_problems(f"{WALK_FILE} cannot be used", problems)
    (experiment, times), *others = likelihood.times.items()
    if others or experiment.preequilibration or np.isinf(times[-1]):
        return []
    return sorted(
        Knot(walk.steps[id_], column, parameters.lower[column], parameters.upper[column])
        for column, id_ in enumerate(parameters.ids)
        if 0 <= walk.steps.get(id_, np.inf) < times[-1] and parameters.scales[column] == "lin"
    )


def _check_cut(cut: Cut, table: Any, observables: Sequence[str]) -> None:
    estimated = table.index[table["estimate"] == 1]
    wanted = [("estimated parameter", id_, estimated) for id_ in (*cut.parameters, *cut.held)]
    wanted += [("observable", id_, observables) for id_ in cut.informed_by]
    raise_problems(f"The cut in {LIKELIHOOD_FILE} cannot be used", _unknown(wanted))


def _unknown(wanted: Sequence[tuple[str, str, Sequence[str]]]) -> list[str]:
    """From the kind of each name, the name, and the known ones."""
    return [
        f'there is no {kind} "{name}". {suggest(name, known)}'
        for kind, name, known in wanted
        if name not in known
    ]


def _check_outcomes(
    outcomes: Outcomes, editor: SbmlEditor, conditions: Mapping[str, Condition]
) -> None:
    names = [condition.name for condition in conditions.values()]
    wanted: list[tuple[str, str, Sequence[str]]]
    wanted = [("condition", name, names) for name in (outcomes.observed, outcomes.counterfactual)]
    wanted += [("quantity", o.quantity, list(editor.ids)) for o in outcomes.outputs.values()]
    problems = _unknown(wanted) + [
        f'two conditions are called "{name}".' for name in {*names} if names.count(name) > 1
    ]
    raise_problems(
        f"{OUTCOMES_FILE} cannot be used. Mend it, or delete it to do without effects", problems
    )
