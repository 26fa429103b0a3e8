"""The one reader of PEtab problems. Their files are all that the analysis knows of a model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from epistrata.base.cache import remembered
from epistrata.base.documents import Section, parse_toml, validate
from epistrata.base.errors import raise_problems, suggest
from epistrata.base.storage import digests
from epistrata.generator.derive.specification import FitSpec
from epistrata.generator.formats.likelihood import (
    LIKELIHOOD_FILE,
    LIKELIHOOD_FORMAT,
    Cut,
    ExactLikelihood,
)
from epistrata.generator.formats.outcomes import OUTCOMES_FILE, Outcomes
from epistrata.generator.formats.walk import WALK_FILE, WalkGuide
from epistrata.generator.model.problem import problem_files

from ..engines import make_engine
from ..engines.protocol import Engine, Knot, Model, Request
from .editing import SbmlEditor
from .formulas import room_to_recurse
from .likelihood import Likelihood, Measurement
from .logarithms import restore_log_scales
from .measurements import MeasurementReader
from .parameters import Parameters
from .periods import Experiment, by_name, read_experiments
from .sources import ProblemFiles
from .tables import read_tables


@dataclass(frozen=True, eq=False)
class Problem:
    """A PEtab problem, with its formulas and conditions written into its model."""

    name: str
    model: Model
    parameters: Parameters
    unbounded: Sequence[str]
    """Those whose bounds are infinite in the table, and come from their priors."""
    fixed: Mapping[str, float]
    """The model's parameters that the table lists and does not estimate."""
    experiments: Mapping[str, Experiment]
    """By name."""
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

    def request(self, experiment: str, quantities: Sequence[str], times: np.ndarray) -> Request:
        own = self.experiments[experiment]
        before = None if own.preequilibration is None else {**self.fixed, **own.preequilibration}
        constants, last_change = {**self.fixed, **own.constants}, max(own.changes, default=0)
        return Request(quantities, times, constants, before, own.start, last_change)

    def faults_for_a_fit(self) -> Iterator[str]:
        """What PEtab allows, and leaves nothing to calibrate."""
        parameters = self.parameters
        if not parameters.ids:
            yield "No parameter is estimated. Give at least one bounds, and set its estimate."
        for id_, low, high in zip(parameters.ids, parameters.lower, parameters.upper, strict=True):
            if not -np.inf < low < high < np.inf:
                yield f"{id_}: give it finite bounds that leave room within its prior."
        if not self.likelihood.quantities:
            yield "No measurement depends on the model. Check the observables."


def load_problem(path: Path, *, lint: bool = True) -> Problem:
    """From its YAML file, or from a COMBINE archive."""
    return _load(ProblemFiles.at(path), lint=lint)


def problem_from(files: Mapping[str, bytes]) -> Problem:
    """Of files that our generator wrote, which need no lint. The cache spares loading libpetab."""
    key = ["problem", digests(files)]
    return remembered(key, lambda: _load(ProblemFiles.generated(files), lint=False))


def problem_of(spec: FitSpec) -> Problem:
    return problem_from(problem_files(spec))


@room_to_recurse()
def _load(files: ProblemFiles, *, lint: bool) -> Problem:
    """With the files that say what PEtab cannot: the likelihood, the walk and the outcomes."""
    restore_log_scales(tables := read_tables(files, lint=lint))
    exact = _read(ExactLikelihood, files, LIKELIHOOD_FILE, LIKELIHOOD_FORMAT) or ExactLikelihood()
    walk, held = _read(WalkGuide, files, WALK_FILE), exact.cut.held if exact.cut else ()
    free = [
        own
        for own in tables.parameters
        if own.estimate or (own.id in held and None not in (own.lb, own.ub))
    ]
    parameters = Parameters.of(free)
    observables = {own.id: own.name or own.id for own in tables.observables}
    if exact.cut:
        _check_cut(exact.cut, parameters.ids, list(observables))
    fixed = {k: v for k, v in tables.get_x_nominal_dict().items() if k not in parameters.ids}

    name = tables.model.sbml_model.getName() or tables.model.model_id or Path(files.label).stem
    editor = SbmlEditor(tables.model.sbml_document, parameters.ids, fixed)
    names = by_name(by_id := read_experiments(tables, editor))
    experiments = {names[id_]: experiment for id_, experiment in by_id.items()}
    measurements = MeasurementReader(tables, editor).read(exact, names)
    _check_starts(measurements, experiments)
    limits = [
        limit.model_copy(update={"quantity": editor.quantity(limit.quantity, LIKELIHOOD_FILE)})
        for limit in exact.limits
    ]
    likelihood = Likelihood(measurements, limits, parameters.ids)
    if outcomes := _read(Outcomes, files, OUTCOMES_FILE):
        _check_outcomes(outcomes, editor, list(experiments.values()))
    without_features = editor.text()
    knots = _knots(walk, parameters, likelihood, experiments, tables.x_ids) if walk else []
    features = [editor.quantity(f, WALK_FILE) for f in walk.features] if walk and knots else []
    return Problem(
        name=name,
        model=Model(editor.text() if features else without_features, parameters.ids),
        parameters=parameters,
        unbounded=[own.id for own in free if np.isinf([own.lb, own.ub]).any()],
        fixed={id_: value for id_, value in editor.fixed.items() if id_ in editor.ids},
        experiments=experiments,
        observables=observables,
        measurements=measurements,
        likelihood=likelihood,
        exact=exact,
        outcomes=outcomes,
        walk=walk,
        knots=knots,
        features=features,
        sbml_without_features=without_features,
    )


def _read[S: Section](kind: type[S], files: ProblemFiles, name: str, newest: int = 1) -> S | None:
    if (content := files.find(name)) is None:
        return None
    return validate(kind, parse_toml(content, name, keys_are_ids=True, newest=newest), name)


def _check_starts(rows: Sequence[Measurement], experiments: Mapping[str, Experiment]) -> None:
    problems = [
        f'measurement {number}: its time is {row.time:g}, before "{row.experiment}" starts.'
        for number, row in enumerate(rows, start=1)
        if row.time < experiments[row.experiment].begins
    ]
    raise_problems("The measurements cannot be used", problems if rows else ["There are none."])


def _knots(
    walk: WalkGuide,
    parameters: Parameters,
    likelihood: Likelihood,
    experiments: Mapping[str, Experiment],
    listed: Sequence[str],
) -> list[Knot]:
    """Steps on a log scale, or that no data follows, stay ordinary parameters.

    So do all of them if there are several experiments, since a step cannot react to each.
    """
    unknown = sorted(walk.steps.keys() - set(listed))
    problems = [f'there is no parameter "{id_}". {suggest(id_, listed)}' for id_ in unknown]
    raise_problems(f"{WALK_FILE} cannot be used", problems)
    if len(likelihood.times) != 1:
        return []
    ((name, times),) = likelihood.times.items()
    if experiments[name].start or np.isinf(times[-1]):
        return []
    return sorted(
        Knot(walk.steps[id_], column, parameters.lower[column], parameters.upper[column])
        for column, id_ in enumerate(parameters.ids)
        if 0 <= walk.steps.get(id_, np.inf) < times[-1] and parameters.scales[column] == "lin"
    )


def _check_cut(cut: Cut, estimated: Sequence[str], observables: Sequence[str]) -> None:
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
    outcomes: Outcomes, editor: SbmlEditor, experiments: Sequence[Experiment]
) -> None:
    names = [experiment.name for experiment in experiments]
    wanted: list[tuple[str, str, Sequence[str]]]
    wanted = [("condition", name, names) for name in (outcomes.observed, outcomes.counterfactual)]
    wanted += [("quantity", o.quantity, list(editor.ids)) for o in outcomes.outputs.values()]
    problems = _unknown(wanted) + [
        f'two conditions are called "{name}".' for name in {*names} if names.count(name) > 1
    ]
    raise_problems(
        f"{OUTCOMES_FILE} cannot be used. Mend it, or delete it to do without effects", problems
    )
