"""Small PEtab problems, of both versions."""

import numpy as np
from random_models import Builder
from support import gap

from epistrata.analysis.problem.loading import load_problem
from epistrata.analysis.problem.posterior import Posterior

PROBLEM = """format_version: 1
parameter_file: parameters.tsv
problems:
  - {sbml_files: [model.xml], condition_files: [conditions.tsv],
     observable_files: [observables.tsv], measurement_files: [measurements.tsv]}
"""
HEADERS = {
    "parameters": "parameterId parameterScale lowerBound upperBound nominalValue estimate",
    "measurements": "observableId simulationConditionId time measurement",
    "observables": "observableId observableFormula noiseFormula",
    "conditions": "conditionId",
}
HEADERS_2 = {
    "parameter": "parameterId lowerBound upperBound nominalValue estimate "
    "priorDistribution priorParameters",
    "observable": "observableId observableFormula noiseFormula",
    "measurement": "observableId experimentId time measurement",
    "condition": "conditionId targetId targetValue",
    "experiment": "experimentId time conditionId",
    "mapping": "petabEntityId modelEntityId name",
}


def write_problem_2(folder, builder, **tables):
    """Each table is its rows."""
    lines = ["format_version: 2.0.0", "model_files: {m: {location: model.xml, language: sbml}}"]
    (folder / "model.xml").write_text(builder.text())
    for kind, rows in tables.items():
        lines.append(f"{kind}_files: [{kind}s.tsv]")
        table = [HEADERS_2[kind].split(), *rows]
        (folder / f"{kind}s.tsv").write_text("".join("\t".join(map(str, r)) + "\n" for r in table))
    (folder / "problem.yaml").write_text("\n".join(lines))
    return folder / "problem.yaml"


def write_problem(folder, builder, **tables):
    """Each table is its further columns, and then its rows."""
    (folder / "problem.yaml").write_text(PROBLEM)
    (folder / "model.xml").write_text(builder.text())
    for name, (columns, *rows) in tables.items():
        lines = [f"{HEADERS[name]} {columns}".split(), *rows]
        (folder / f"{name}.tsv").write_text("".join("\t".join(map(str, r)) + "\n" for r in lines))
    return folder / "problem.yaml"


def supply_and_decay():
    builder = Builder()
    builder.species("x", 1)
    for id_ in ("supply", "decay"):
        builder.parameter(id_, 1)
    builder.math(builder.model.createRateRule(), "supply - decay * x", "x")
    return builder


def posterior_of(path, engine):
    problem = load_problem(path)
    return Posterior.of(problem, problem.engine(engine))


def means(posterior, *values):
    return posterior.predict(np.array([values], float))[: len(posterior.likelihood._measured), 0]


def assert_gradient_is_right(posterior, values):
    point = posterior.parameters.points(np.array(values, float))
    changes = 1e-3 * np.eye(len(point))
    up, down = (posterior.evaluate(point + way * changes).log_density for way in (1, -1))
    assert gap(posterior.with_gradient(point[None])[1][0], (up - down) / 2e-3) < 2e-3
    assert gap(posterior.gauss_newton(point).gradient, (up - down) / 2e-3) < 2e-3
