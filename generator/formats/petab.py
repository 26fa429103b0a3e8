"""The one writer of PEtab problems, in version 1 of the format."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from epistrata.base.documents import Section
from epistrata.base.tables import table_bytes

from ..settings.quantities import Prior
from .entry import Entry, Scale
from .likelihood import LIKELIHOOD_FILE, Cut, ExactLikelihood, ExactNoise, Limit
from .observable import Observable
from .outcomes import OUTCOMES_FILE, Outcomes
from .sbml import SbmlWriter
from .walk import WALK_FILE, WalkGuide

PROBLEM_FILE = "problem.yaml"
MODEL_FILE = "model.xml"
PARAMETERS_FILE = "parameters.tsv"
CONDITIONS_FILE = "conditions.tsv"

_PROBLEM = f"""\
format_version: 1
parameter_file: {PARAMETERS_FILE}
problems:
  - sbml_files: [{MODEL_FILE}]
    condition_files: [{CONDITIONS_FILE}]
    observable_files: [observables.tsv]
    measurement_files: [measurements.tsv]
    visualization_files: [visualizations.tsv]
"""
EXTENSION_FILES = {
    LIKELIHOOD_FILE: b"""\
# The exact likelihood, which PEtab cannot state. epistrata reads it; other tools use the normal
# noise in observables.tsv. An observable that is not listed here has that noise in epistrata too.
""",
    WALK_FILE: b"""\
# epistrata's samplers let each step of the walk react to these features of the simulation. That
# makes them quick, and leaves the posterior as it is. Other tools need nothing from this file.
""",
    OUTCOMES_FILE: b"""\
# The daily outputs from which epistrata computes the effects of the conditions. It changes
# nothing in the fit, and other tools need nothing from this file.
""",
}
"""What PEtab cannot say, and the comment that each of these files begins with."""


@dataclass
class PetabWriter:
    """Collects the tables around a model."""

    model: SbmlWriter
    limits: list[Limit] = field(default_factory=list)
    cut: Cut | None = None
    walk: WalkGuide | None = None
    outcomes: Outcomes | None = None
    conditions: dict[str, Mapping[str, float | str]] = field(default_factory=dict)
    """By name."""
    _observables: list[dict[str, str]] = field(default_factory=list)
    _measurements: list[dict[str, object]] = field(default_factory=list)
    _plots: list[dict[str, str]] = field(default_factory=list)
    _exact: dict[str, ExactNoise] = field(default_factory=dict)

    @property
    def has_measurements(self) -> bool:
        return bool(self._measurements)

    def parameter(self, id_: str, name: str, prior: Prior, scale: Scale) -> str:
        """A parameter that is not in the model, for a condition to give to one that is."""
        self.model.quantities[id_] = Entry(name, prior, scale)
        return id_

    def add(self, observable: Observable) -> None:
        self._observables.append(
            {
                "observableId": observable.id,
                "observableName": observable.name,
                "observableFormula": observable.formula,
                "noiseFormula": observable.sd or f"noiseParameter1_{observable.id}",
                "noiseDistribution": "normal",
            }
        )
        if observable.noise:
            self._exact[observable.id] = observable.noise
        self._measurements += [
            {
                "observableId": observable.id,
                "simulationConditionId": _id(row.condition),
                "time": row.time,
                "measurement": row.value,
            }
            | ({} if row.sd is None else {"noiseParameters": round(row.sd, 9)})
            | ({"observableParameters": row.days} if "observableP" in observable.formula else {})
            | ({} if row.days is None else {"days": row.days})
            for row in observable.table
        ]
        if observable.plot_label:
            self._plots.append(
                {
                    "plotId": f"plot_{observable.id}",
                    "plotName": observable.plot_label,
                    "plotTypeSimulation": "LinePlot",
                    "plotTypeData": "MeanAndSD",
                    "xValues": "time",
                    "xLabel": "Day",
                    "yValues": observable.id,
                    "yLabel": observable.plot_label,
                }
            )

    def files(self) -> dict[str, bytes]:
        held = self.cut.held if self.cut else ()
        tables = {
            "observables.tsv": self._observables,
            "measurements.tsv": self._measurements,
            "visualizations.tsv": self._plots,
            PARAMETERS_FILE: [
                {"parameterId": id_} | entry.cells() | ({"estimate": 0} if id_ in held else {})
                for id_, entry in self.model.quantities.items()
            ],
        }
        exact = ExactLikelihood(observables=self._exact, limits=tuple(self.limits), cut=self.cut)
        extensions = exact if self._exact or self.cut else None, self.walk, self.outcomes
        return {
            MODEL_FILE: self.model.to_bytes(),
            CONDITIONS_FILE: condition_table(self.conditions),
            **{
                name: table_bytes(pd.DataFrame(rows), delimiter="\t")
                for name, rows in tables.items()
            },
            **{
                name: extension_file(name, document)
                for name, document in zip(EXTENSION_FILES, extensions, strict=True)
                if document
            },
            PROBLEM_FILE: _PROBLEM.encode(),
        }


def extension_file(name: str, document: Section) -> bytes:
    return EXTENSION_FILES[name] + document.to_toml()


def condition_table(conditions: Mapping[str, Mapping[str, float | str]]) -> bytes:
    rows = [
        {"conditionId": _id(name), "conditionName": name, **own} for name, own in conditions.items()
    ]
    return table_bytes(pd.DataFrame(rows), delimiter="\t")


def with_nominal_values(parameter_table: bytes, values: Mapping[str, float]) -> bytes:
    table = pd.read_csv(io.BytesIO(parameter_table), sep="\t")
    fitted = table["parameterId"].map(values).where(table["estimate"] == 1)
    table["nominalValue"] = fitted.fillna(table["nominalValue"])
    return table_bytes(table, delimiter="\t")


def _id(condition: str) -> str:
    return condition.replace("-", "_")
