"""PEtab 2 from version 1: libpetab's upgrade of each table, and what that would lose."""

import functools
import io
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import libsbml
import pandas as pd

from epistrata.base.errors import EpistrataError

from .petab import EXTENSION_FILES, MODEL_FILE, PROBLEM_FILE
from .twin import ID

KINDS = ("parameter", "observable", "condition", "measurement", "experiment", "mapping")
"""Version 1 has the first four."""
SCALE = "parameterScale"
"""Version 2 has no scales, but lets a table keep this column."""

_PRIOR, _NUMBERS = "objectivePriorType", "objectivePriorParameters"
_CONDITION, _BEFORE = "simulationConditionId", "preequilibrationConditionId"


def read_frame(text: str) -> pd.DataFrame:
    """Its index is the line of each row."""
    # pandas would only warn that it drops the cells of a row that is longer than the header.
    with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
        frame = pd.read_csv(
            io.StringIO(text), sep="\t", skip_blank_lines=False, index_col=False, low_memory=False
        )
    frame.index += 2
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        frame[column] = frame[column].map(lambda c: c.strip() or None if type(c) is str else c)
    return frame.rename(columns=str.strip).dropna(how="all")


def table_of(kind: str, frame: pd.DataFrame, version: int) -> Any:
    """One of libpetab's tables of version 2, from any of the rows of a table."""
    import petab.v2

    if version == 1 and kind in _UPGRADES and len(frame):
        frame = _UPGRADES[kind](frame)
    table = getattr(petab.v2, f"{kind.title()}Table")
    table = table.from_df(frame) if len(frame) else table()
    if kind == "experiment":
        # libpetab sorts them by id, and results list them in the order of the table.
        order = {id_: n for n, id_ in enumerate(frame["experimentId"].unique())}
        table.elements.sort(key=lambda experiment: order[experiment.id])
    return table


def problem_with(tables: Mapping[str, Sequence[Any]], document: libsbml.SBMLDocument) -> Any:
    """A `petab.v2.Problem`, from the tables of each kind."""
    from petab.v2 import Problem
    from petab.v2.models.sbml_model import SbmlModel

    model = SbmlModel(sbml_document=document, rel_path=MODEL_FILE)
    return Problem(models=[model], **{f"{kind}_tables": list(own) for kind, own in tables.items()})


def add_experiments(problem: Any, conditions: pd.DataFrame, measurements: pd.DataFrame) -> None:
    """One for each condition of version 1, measured or not, and for each pair that is measured.

    The mapping table gets their names.
    """
    names = conditions.set_index("conditionId").reindex(columns=["conditionName"]).iloc[:, 0]
    names = {id_: str(id_ if pd.isna(name) else name) for id_, name in names.items()}
    changes = {condition.id: condition.changes for condition in problem.conditions}
    for id_, name in names.items():
        problem.add_experiment(_experiment(id_), 0, [id_] if id_ in changes else [])
        if id_ in changes:
            problem.add_mapping(id_, name=name)
        problem.add_mapping(_experiment(id_), name=name)
    pairs = measurements.reindex(columns=[_CONDITION, _BEFORE]).dropna().drop_duplicates()
    for id_, before in pairs.itertuples(index=False):
        experiment = _experiment(id_, before)
        first, then = ([own] if own in changes else [] for own in (before, id_))
        if anew := dict(_constants_anew(problem, changes.get(before, []), changes.get(id_, []))):
            then.append(problem.get_unused_id(f"constants_of_{experiment}"))
            problem.add_condition(then[-1], **anew)
        problem.add_experiment(experiment, -float("inf"), first, 0, then)
        problem.add_mapping(experiment, name=f"{names[id_]} after {names[before]}")


def in_version(version: int, files: Mapping[str, bytes]) -> dict[str, bytes]:
    """From the files of one of our problems, in version 1."""
    if version not in (1, 2):
        raise EpistrataError(f"PEtab has the versions 1 and 2, not {version!r}.")
    if version == 1:
        return dict(files)
    with tempfile.TemporaryDirectory() as folder:
        _upgraded(files).to_files(folder)
        tables = {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
    return tables | {name: files[name] for name in EXTENSION_FILES if name in files}


def _upgraded(files: Mapping[str, bytes]) -> Any:
    import petab.v2
    from petab.v2.math import petab_symbol

    frames = {kind: read_frame(files[f"{kind}s.tsv"].decode()) for kind in KINDS[:4]}
    tables = {kind: [table_of(kind, frame, 1)] for kind, frame in frames.items()}
    problem = problem_with(tables, libsbml.readSBMLFromString(files[MODEL_FILE].decode()))
    add_experiments(problem, frames["condition"], frames["measurement"])
    problem.config = petab.v2.ProblemConfig(filepath=PROBLEM_FILE)
    for kind in KINDS:
        getattr(problem, f"{kind}_tables")[0].rel_path = f"{kind}s.tsv"
    for observable in problem.observables:
        # AMICI's noise can read the observable, but none of the model's states or rules.
        if not observable.formula.free_symbols <= {*map(petab_symbol, problem.x_ids)}:
            itself = petab_symbol(observable.id)
            observable.noise_formula = observable.noise_formula.subs(observable.formula, itself)
    _keep_as_states(problem)
    # An optimum depends on the scale of the priors, so a logarithm is estimated as a logarithm.
    scales = {own.id: own.model_extra.pop(SCALE) for own in problem.parameters}
    logged = [id_ for id_ in problem.x_free_ids if scales[id_] == "log"]
    return petab.v2.reparametrize_log(problem, logged, base="e")[0]


def _keep_as_states(problem: Any) -> None:
    """AMICI makes a rule of what a condition sets, and its events can compare only states."""
    model = problem.model.sbml_model
    changes = (
        own for event in model.getListOfEvents() for own in event.getListOfEventAssignments()
    )
    read = {id_ for own in changes for id_ in ID.findall(libsbml.formulaToL3String(own.getMath()))}
    for id_ in sorted(read & {own.target_id for c in problem.conditions for own in c.changes}):
        model.getParameter(id_).setConstant(False)
        rule = model.createRateRule()
        rule.setVariable(id_)
        rule.setMath(libsbml.parseL3Formula("0 per_day"))


def _parameters(frame: pd.DataFrame) -> pd.DataFrame:
    from petab.v2.petab1to2 import v1v2_parameter_df

    if not frame[SCALE].isin(["lin", "log", "log10"]).all():
        raise ValueError(f"its {SCALE} must be lin, log or log10")
    if not pd.to_numeric(frame["estimate"], errors="coerce").isin([0, 1]).all():
        raise ValueError("its estimate must be 0 or 1")
    frame = frame.set_index("parameterId")
    frame = frame.reindex(columns=frame.columns.union([_PRIOR, _NUMBERS], sort=False))
    frame = frame.astype({_PRIOR: object}).assign(estimate=pd.to_numeric(frame["estimate"]))
    frame.loc[frame[_PRIOR].isna() & frame[_NUMBERS].notna(), _PRIOR] = "parameterScaleUniform"
    with warnings.catch_warnings():
        # The scales are put back below, and the priors of starts do not change a posterior.
        warnings.filterwarnings("ignore", "Parameter scales are not|Initialisation priors")
        upgraded = v1v2_parameter_df(frame).assign(**{SCALE: frame[SCALE].to_numpy()})
    # libpetab makes a missing prior uniform in the value, where version 1 means its scale.
    upgraded.loc[frame[_PRIOR].isna().to_numpy(), ["priorDistribution", "priorParameters"]] = None
    return upgraded


def _observables(frame: pd.DataFrame) -> pd.DataFrame:
    from petab.v2.petab1to2 import v1v2_observable_df

    with warnings.catch_warnings():
        # It rescales the noise, so the likelihood stays the same.
        warnings.filterwarnings("ignore", "PEtab v2 does not support log10-transformed")
        return v1v2_observable_df(frame.set_index("observableId"))


def _conditions(frame: pd.DataFrame) -> pd.DataFrame:
    from petab.v2.petab1to2 import v1v2_condition_df

    return v1v2_condition_df(frame.set_index("conditionId"), None)


def _measurements(frame: pd.DataFrame) -> pd.DataFrame:
    before = frame.reindex(columns=[_BEFORE])[_BEFORE].astype(object).fillna("")
    rest = frame.drop(columns=[_CONDITION, _BEFORE], errors="ignore")
    return rest.assign(experimentId=list(map(_experiment, frame[_CONDITION], before)))


_UPGRADES = {
    "parameter": _parameters,
    "observable": _observables,
    "condition": _conditions,
    "measurement": _measurements,
}


def _experiment(condition: str, before: str = "") -> str:
    return f"experiment_{condition}" + f"__after__{before}" * bool(before)


def _constants_anew(
    problem: Any, before: Sequence[Any], after: Sequence[Any]
) -> Iterator[tuple[str, Any]]:
    """After a pre-equilibration, version 1 gives the model's constants their own values again,
    and derives them from the new condition. Version 2 keeps all that it is not told to change.
    """
    import sympy
    from petab.v2.math import petab_symbol
    from sbmlmath import SBMLMathMLParser

    model, given = problem.model.sbml_model, {c.target_id: c.target_value for c in after}
    values = {own.getId(): own.getValue() for own in model.getListOfParameters()}
    values |= {own.getId(): own.getSize() for own in model.getListOfCompartments()}
    events = [own for e in model.getListOfEvents() for own in e.getListOfEventAssignments()]
    constants = values.keys() - {own.getVariable() for own in (*model.getListOfRules(), *events)}
    constants -= {*problem.x_ids}

    @functools.cache
    def anew(id_: str) -> Any:
        """Its new value, or `None` if it stays as it is."""
        if id_ in given or id_ not in constants:
            return given.get(id_)
        was_set = any(change.target_id == id_ for change in before)
        if not (assigned := model.getInitialAssignment(id_)):
            return sympy.Float(values[id_]) if was_set else None
        text = libsbml.writeMathMLToString(assigned.getMath())
        formula = SBMLMathMLParser(ignore_units=True).parse_str(text)
        new = {s: anew(s.name) for s in formula.free_symbols if anew(s.name) is not None}
        symbols = {s: petab_symbol(s.name) for s in formula.free_symbols}
        return formula.xreplace(symbols | new) if new or was_set else None

    return ((id_, anew(id_)) for id_ in sorted(constants - given.keys()) if anew(id_) is not None)
