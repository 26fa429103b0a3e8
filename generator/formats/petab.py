"""The one writer of PEtab problems, in version 1 of the format."""

import io
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from epistrata.base.documents import Section
from epistrata.base.tables import table_bytes

from ..settings.quantities import Prior
from .entry import Entry, Scale
from .likelihood import LIKELIHOOD_FILE, Cut, ExactLikelihood, ExactNoise, Limit
from .observable import DAYS, KNOWN_SD, Observable
from .outcomes import OUTCOMES_FILE, Outcomes
from .sbml import SbmlWriter, with_values
from .walk import WALK_FILE, WalkGuide

PROBLEM_FILE = "problem.yaml"
MODEL_FILE = "model.xml"
PARAMETERS_FILE = "parameters.tsv"
CONDITIONS_FILE = "conditions.tsv"
YAML_SUFFIXES, ARCHIVE_SUFFIXES = (".yaml", ".yml"), (".omex", ".zip")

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
        """AMICI takes no placeholder that differs from row to row within a formula.

        So a formula that has the row's `days` becomes one observable for each number of them.
        """
        varies = re.search(rf"\b{DAYS}\b", observable.formula)
        lengths = Counter(row.days if varies else None for row in observable.table).most_common()
        ids = {days: f"{observable.id}_in_{days}_days" for days, _ in lengths}
        ids[lengths[0][0] if lengths else None] = observable.id
        for days, id_ in ids.items():
            self._describe(observable, id_, days)
        if observable.noise:
            parts = tuple(id_ for id_ in ids.values() if id_ != observable.id)
            self._exact[observable.id] = observable.noise.model_copy(
                update={"parts": parts or None}
            )
        sd_column = KNOWN_SD if observable.sd else "noiseParameters"
        self._measurements += [
            {
                "observableId": ids[row.days if varies else None],
                "simulationConditionId": _id(row.condition),
                "time": row.time,
                "measurement": row.value,
            }
            | ({} if row.sd is None else {sd_column: round(row.sd, 9)})
            | ({} if row.days is None else {DAYS: row.days})
            for row in observable.table
        ]

    def _describe(self, observable: Observable, id_: str, days: int | None) -> None:
        formulas = observable.formula, observable.sd or f"noiseParameter1_{id_}"
        formula, noise = (re.sub(rf"\b{DAYS}\b", str(days), own) for own in formulas)
        suffix = f", in {days} days" * (id_ != observable.id)
        self._observables.append(
            {
                "observableId": id_,
                "observableName": observable.name + suffix,
                "observableFormula": formula,
                "noiseFormula": noise,
                "noiseDistribution": "normal",
            }
        )
        if observable.plot_label:
            self._plots.append(
                {
                    "plotId": f"plot_{id_}",
                    "plotName": observable.plot_label + suffix,
                    "plotTypeSimulation": "LinePlot",
                    "plotTypeData": "MeanAndSD",
                    "xValues": "time",
                    "xLabel": "Day",
                    "yValues": id_,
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


def at_values(
    files: Mapping[str, bytes], values: Mapping[str, float], notes: Sequence[str] = ()
) -> dict[str, bytes]:
    """The problem with these values in its model, and as the nominal ones of its table."""
    table = pd.read_csv(io.BytesIO(files[PARAMETERS_FILE]), sep="\t")
    fitted = table["parameterId"].map(values).where(table["estimate"] == 1)
    table["nominalValue"] = fitted.fillna(table["nominalValue"])
    model = with_values(files[MODEL_FILE], values, notes)
    return {**files, MODEL_FILE: model, PARAMETERS_FILE: table_bytes(table, delimiter="\t")}


def _id(condition: str) -> str:
    return condition.replace("-", "_")
