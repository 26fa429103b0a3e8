"""The one writer of PEtab problems, in version 1 of the format."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from ..inputs.tables import table_bytes
from ..settings.schema import Prior
from .likelihood import LIKELIHOOD_FILE, ExactLikelihood, ExactNoise, Limit
from .sbml import SbmlWriter, nominal, number

PROBLEM_FILE = "problem.yaml"
PARAMETERS_FILE = "parameters.tsv"

_PROBLEM = f"""\
format_version: 1
parameter_file: {PARAMETERS_FILE}
problems:
  - sbml_files: [model.xml]
    condition_files: [conditions.tsv]
    observable_files: [observables.tsv]
    measurement_files: [measurements.tsv]
"""
_LIKELIHOOD_HEADER = b"""\
# The exact likelihood, which PEtab cannot state. epistrata reads it; other tools use the normal
# noise in observables.tsv. An observable that is not listed here has that noise in epistrata too.
"""


@dataclass
class PetabWriter:
    model: SbmlWriter
    limits: list[Limit] = field(default_factory=list)
    _conditions: list[dict[str, object]] = field(default_factory=list)
    _observables: list[dict[str, str]] = field(default_factory=list)
    _measurements: list[dict[str, object]] = field(default_factory=list)
    _exact: dict[str, ExactNoise] = field(default_factory=dict)

    def condition(self, name: str, values: Mapping[str, float]) -> None:
        self._conditions.append({"conditionId": _id(name), "conditionName": name, **values})

    def observable(
        self, id_: str, name: str, formula: str, *, noise: str, exact: ExactNoise | None = None
    ) -> None:
        self._observables.append(
            {
                "observableId": id_,
                "observableName": name,
                "observableFormula": formula,
                "noiseFormula": noise,
                "noiseDistribution": "normal",
            }
        )
        if exact:
            self._exact[id_] = exact

    def measurement(self, observable: str, condition: str, time: float, value: float) -> None:
        self._measurements.append(
            {
                "observableId": observable,
                "simulationConditionId": _id(condition),
                "time": time,
                "measurement": value,
            }
        )

    def files(self) -> dict[str, bytes]:
        tables = {
            "conditions.tsv": self._conditions,
            "observables.tsv": self._observables,
            "measurements.tsv": self._measurements,
            PARAMETERS_FILE: [
                _parameter_row(id_, *quantity) for id_, quantity in self.model.quantities.items()
            ],
        }
        exact = ExactLikelihood(observables=self._exact, limits=tuple(self.limits))
        return {
            "model.xml": self.model.to_bytes(),
            **{
                name: table_bytes(pd.DataFrame(rows), delimiter="\t")
                for name, rows in tables.items()
            },
            LIKELIHOOD_FILE: _LIKELIHOOD_HEADER + exact.to_toml(),
            PROBLEM_FILE: _PROBLEM.encode(),
        }


def _id(condition: str) -> str:
    return condition.replace("-", "_")


def _parameter_row(id_: str, name: str, value: float | Prior) -> dict[str, object]:
    row: dict[str, object] = {"parameterId": id_, "parameterName": name, "parameterScale": "lin"}
    if not isinstance(value, Prior):
        return row | {"nominalValue": value, "estimate": 0}
    kind, numbers = "uniform", (value.lower, value.upper)
    if value.mean is not None and value.sd is not None:
        kind, numbers = "normal", (value.mean, value.sd)
    return row | {
        "lowerBound": value.lower,
        "upperBound": value.upper,
        "nominalValue": nominal(value),
        "estimate": 1,
        "objectivePriorType": kind,
        "objectivePriorParameters": ";".join(map(number, numbers)),
    }
