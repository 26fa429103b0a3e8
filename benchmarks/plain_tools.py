"""Our problems in plain pyPESTO and AMICI, beside our own portable likelihood.

python benchmarks/plain_tools.py [KIND...] [--versions 1,2] [--data DIR] [--evidence DIR]

A kind is a preset, `scenarios`, an Ethiopian model, or a country, which gets the default model.
With none, it tries all but the countries. The example country has every stream.
"""

import argparse
import logging
import runpy
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from pypesto.optimize import FidesOptimizer, minimize

from epistrata.analysis.fit.check import nominal_likelihood
from epistrata.analysis.problem.loading import problem_from
from epistrata.base.storage import write_files
from epistrata.base.tables import table_bytes
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import specify
from epistrata.generator.ethiopia.models import TITLES, ethiopia_files
from epistrata.generator.formats.likelihood import LIKELIHOOD_FILE
from epistrata.generator.formats.petab_2 import in_version, read_frame
from epistrata.generator.importing.evidence import with_evidence
from epistrata.generator.model.problem import problem_files
from epistrata.generator.settings.scenario import read_scenario

EXAMPLES = Path(__file__).parents[1] / "examples"
PLAIN = runpy.run_path(str(EXAMPLES / "plain_pypesto.py"))
PRESETS = ("published", "appendix", "draft", "evidence")
SMALL = """
model_strains = ["wild_type", "delta"]
time.end = 2021-09-30
population.age_bands = [0, 15, 70]
disease = { latent_stages = 2, infectious_latent_stages = 1, active_stages = 2 }
seeding.stage = "I1"
walk.step_days = 90
"""
STEPS, DIFFERENCE = 4, 1e-4


def files_of(kind: str, flags: argparse.Namespace, folder: Path) -> dict[str, bytes]:
    if kind in TITLES:
        return ethiopia_files(kind)
    if kind not in (*PRESETS, "scenarios"):
        country, settings = (
            load_country(kind, data=flags.data, evidence=flags.evidence),
            load_settings(),
        )
        return problem_files(specify(with_evidence(country, settings.sources), settings))
    # AMICI's import takes seconds for each week of a rule.
    shorter = SMALL.replace("2021-09-30", "2021-02-28").replace(', "delta"', "")
    (folder / "small.toml").write_text(SMALL if kind in PRESETS else shorter)
    settings = load_settings(kind if kind in PRESETS else "evidence", file=folder / "small.toml")
    spec = specify(load_country("example"), settings)
    if kind in PRESETS:
        return problem_files(spec)
    names = ("close-when-hospitals-fill", "reopen-june-2020", "vaccines-a-month-earlier")
    own = [read_scenario(EXAMPLES / f"scenarios/{name}.toml", settings.time) for name in names]
    own[0] = own[0].model_copy(update={"reaction": 0.1})
    return measured_in_every_scenario(problem_files(spec.with_scenarios(*own)))


def measured_in_every_scenario(files: dict[str, bytes]) -> dict[str, bytes]:
    """So that the objective depends on each of them."""
    rows, conditions = (
        read_frame(files[f"{n}.tsv"].decode()) for n in ("measurements", "conditions")
    )
    deaths = rows[rows["observableId"] == "deaths"]
    copies = [deaths.assign(simulationConditionId=id_) for id_ in conditions["conditionId"][1:]]
    return files | {"measurements.tsv": table_bytes(pd.concat([rows, *copies]), delimiter="\t")}


def compare(files: dict[str, bytes], folder: Path) -> list[str]:
    write_files(folder, files)
    portable = problem_from({k: v for k, v in files.items() if k != LIKELIHOOD_FILE})
    ours, began = -nominal_likelihood(replace(portable, outcomes=None)).log, time.perf_counter()
    name = f"model_{folder.name}"
    tables, _, likelihood, problem = PLAIN["load"](folder / "problem.yaml", folder / name)
    whole = np.array(PLAIN["nominal"](tables))
    theirs, start = likelihood(whole), problem.get_reduced_vector(whole)
    value, gradient = problem.objective(start, sensi_orders=(0, 1))
    # Central differences along a few random directions, which between them move every parameter.
    gaps = []
    for way in (
        np.random.default_rng(0).normal(size=(3, len(start))) * (problem.ub - problem.lb) / 10
    ):
        up, down = (problem.objective(start + side * DIFFERENCE * way) for side in (1, -1))
        gaps.append(abs((up - down) / (2 * DIFFERENCE) / (gradient @ way) - 1))
    problem.set_x_guesses([whole])
    fides = FidesOptimizer(None, {"maxiter": STEPS}, verbose=logging.CRITICAL)
    best = minimize(problem, fides, 1, progress_bar=False).optimize_result[0].fval
    numbers = [f"{ours:.3f}", f"{theirs:.3f}", f"{max(gaps):.0e}", f"{value:.1f}", f"{best:.1f}"]
    return [*numbers, f"{time.perf_counter() - began:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("kinds", nargs="*", default=[*PRESETS, "scenarios", *TITLES])
    parser.add_argument("--versions", default="1,2")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--evidence", type=Path)
    flags = parser.parse_args()
    print(
        "| Problem | PEtab | Ours | pyPESTO's | Gradient's gap | With priors | Optimised | Time |"
    )
    for kind in flags.kinds:
        # Only countries are written in version 2.
        for version in (v for v in flags.versions.split(",") if v == "1" or kind not in TITLES):
            with tempfile.TemporaryDirectory() as scratch:
                (folder := Path(scratch, f"{kind}_{version}")).mkdir()
                row = compare(in_version(int(version), files_of(kind, flags, folder)), folder)
            print(f"| {' | '.join([kind, version, *row])} |", flush=True)


if __name__ == "__main__":
    main()
