"""`epistrata fit` on a problem with the features of PEtab that our own problems do not use."""

import json

import numpy as np
import pytest
from random_models import Builder
from support import call

PROBLEM = """format_version: 1
parameter_file: parameters.tsv
problems:
  - {sbml_files: [model.xml], condition_files: [conditions.tsv],
     observable_files: [observables.tsv], measurement_files: [measurements.tsv]}
"""


def table(*rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def test_preequilibration_steady_states_laplace_noise_and_placeholders(tmp_path):
    builder = Builder()
    builder.species("x", 1)
    for id_ in ("supply", "decay"):
        builder.parameter(id_, 1)
    builder.math(builder.model.createRateRule(), "supply - decay * x", "x")

    # From the steady state of a supply of 1 to that of 3, with a decay of 0.5 and a gain of 2.
    rows = [
        ("level", "low", "high", time, gain * (6 - 4 * np.exp(-time / 2)), name)
        for time in (0, 1, 2, 4, np.inf)
        for name, gain in (("1", 1), ("gain", 2))
    ]
    columns = "observableId preequilibrationConditionId simulationConditionId time measurement"
    files = {
        "problem.yaml": PROBLEM,
        "model.xml": builder.text(),
        "conditions.tsv": table(("conditionId", "supply"), ("low", 1), ("high", 3)),
        "observables.tsv": table(
            (
                "observableId",
                "observableFormula",
                "noiseFormula",
                "noiseDistribution",
                "observableTransformation",
            ),
            ("level", "observableParameter1_level * x", "noise", "laplace", "log"),
        ),
        "measurements.tsv": table((*columns.split(), "observableParameters"), *rows),
        "parameters.tsv": table(
            (
                "parameterId",
                "parameterScale",
                "lowerBound",
                "upperBound",
                "nominalValue",
                "estimate",
            ),
            ("noise", "log10", 1e-3, 1, 0.02, 0),
            ("decay", "log10", 0.01, 10, "", 1),
            ("gain", "log", 0.1, 10, "", 1),
        ),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    flags = ("--starts", 4, "--chains", 2, "--max-draws", 30, "--cores", 1, "--quiet")
    status, printed = call("fit", tmp_path / "problem.yaml", *flags, "--out", tmp_path / "out")
    assert status == 0, printed
    optimum = json.loads((tmp_path / "out/fit.json").read_text())["optimum"]
    assert optimum == pytest.approx({"decay": 0.5, "gain": 2}, rel=0.02)
