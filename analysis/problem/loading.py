"""Reading a generated PEtab problem. Its files are all that the analysis knows of the model."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import libsbml
import numpy as np
import petab.v1 as petab

from epistrata.generator.documents import parse_toml, validate
from epistrata.generator.errors import EpistrataError, suggest
from epistrata.generator.formats.likelihood import (
    LIKELIHOOD_FILE,
    Convolution,
    ExactLikelihood,
    ExactNoise,
)
from epistrata.generator.storage import read_bytes

from ..engines.protocol import Model, Request
from .delays import DAILY_COUNT, delay_kernel
from .likelihood import Form, Likelihood, Measurement
from .parameters import Parameters


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    parameters: Parameters
    fixed: Mapping[str, float]
    scenarios: Mapping[str, Mapping[str, float]]
    """Each condition's values, by its name."""
    fitted_scenario: str
    likelihood: Likelihood

    def request(self, scenario: str, quantities: Sequence[str], times: np.ndarray) -> Request:
        if scenario not in self.scenarios:
            hint = suggest(scenario, self.scenarios)
            raise EpistrataError(f'There is no scenario "{scenario}". {hint}')
        return Request(quantities, times, {**self.fixed, **self.scenarios[scenario]})


def load_problem(path: Path) -> Problem:
    tables = petab.Problem.from_yaml(path)
    exact_file = path.with_name(LIKELIHOOD_FILE)
    exact = validate(
        ExactLikelihood,
        parse_toml(read_bytes(exact_file), str(exact_file), keys_are_ids=True),
        str(exact_file),
    )
    table, conditions = tables.parameter_df, tables.condition_df
    parameters = Parameters.from_table(table, str(path))
    fitted = tables.measurement_df["simulationConditionId"].unique()
    if len(fitted) != 1:
        raise EpistrataError(f"{path}: all measurements must belong to one condition.")
    fixed = table.loc[table["estimate"] == 0, "nominalValue"].astype(float).to_dict()

    forms = _Forms(tables.model.sbml_model, parameters.ids, fixed)
    measurements = list(_measurements(tables, exact, forms))
    return Problem(
        Model(libsbml.writeSBMLToString(tables.model.sbml_document), parameters.ids),
        parameters,
        fixed,
        conditions.set_index("conditionName").astype(float).to_dict(orient="index"),
        conditions.loc[fitted[0], "conditionName"],
        Likelihood(measurements, exact.limits, parameters.ids),
    )


def _measurements(tables: Any, exact: ExactLikelihood, forms: "_Forms") -> Iterator[Measurement]:
    for id_, rows in tables.measurement_df.groupby("observableId", sort=False):
        observable = tables.observable_df.loc[id_]
        noise = exact.observables.get(id_, ExactNoise(distribution="normal"))
        for time, value in zip(rows["time"], rows["measurement"], strict=True):
            yield Measurement(
                id_,
                value,
                noise.distribution,
                weight=1 / len(rows) if noise.combine == "mean" else 1,
                mean=_convolved(noise.convolution, time)
                if noise.convolution
                else forms.of(observable["observableFormula"], time),
                spread=forms.of(noise.size or observable["noiseFormula"], time),
            )


def _convolved(convolution: Convolution, day: float) -> Form:
    window = np.full(convolution.mean_over_days, 1 / convolution.mean_over_days)
    kernel = np.convolve(np.convolve(DAILY_COUNT, delay_kernel(convolution.delay)), window)
    return {(convolution.flow, day - lag): w for lag, w in enumerate(kernel) if lag <= day}


class _Forms:
    """PEtab formulas as linear forms. One that is more than a symbol becomes an SBML rule."""

    def __init__(
        self, sbml: libsbml.Model, free: Sequence[str], fixed: Mapping[str, float]
    ) -> None:
        self._sbml, self._free, self._fixed = sbml, free, fixed
        self._rules: dict[str, str] = {}

    def of(self, formula: str | float, time: float) -> Form:
        text = str(formula).strip()
        if re.fullmatch(r"[\d.]+([eE][+-]?\d+)?", text):
            return {None: float(text)}
        if text in self._free:
            return {text: 1}
        if text in self._fixed:
            return {None: self._fixed[text]}
        return {(text if text.isidentifier() else self._rule(text), time): 1}

    def _rule(self, formula: str) -> str:
        if formula not in self._rules:
            self._rules[formula] = id_ = f"petab_formula_{len(self._rules) + 1}"
            syntax = libsbml.L3ParserSettings()
            syntax.setParseLog(libsbml.L3P_PARSE_LOG_AS_LN)
            tree = libsbml.parseL3FormulaWithSettings(formula.replace("**", "^"), syntax)
            if tree is None:
                raise EpistrataError(f"observables.tsv: {libsbml.getLastParseL3Error()}")
            parameter = self._sbml.createParameter()
            parameter.setId(id_)
            parameter.setConstant(False)
            rule = self._sbml.createAssignmentRule()
            rule.setVariable(id_)
            rule.setMath(tree)
        return self._rules[formula]
