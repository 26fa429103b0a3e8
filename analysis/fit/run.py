"""`epistrata fit`: calibrate, and write the tables and the report."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from epistrata.base.storage import write_file
from epistrata.generator.formats.likelihood import LIKELIHOOD_FILE

from ..calibrate.checkpoint import Checkpoint, calibrating
from ..calibrate.cross_check import require_agreement
from ..calibrate.driver import Calibration, calibrate
from ..calibrate.posterior_file import write_calibration
from ..calibrate.target import prepare
from ..options import Options
from ..outcomes.simulator import ProblemSimulator
from ..problem.loading import Problem, load_problem
from ..report.fit import Panel, fit_report
from ..results import files
from ..results.records import FitRecord
from ..results.store import Store
from ..summaries import summarise
from ..workers import Workers
from .curves import fitted_curves

FITS = Store("fit", "fit.json", FitRecord)


class Fit(NamedTuple):
    """A calibration, and what its report shows."""

    calibration: Calibration
    effects: pd.DataFrame | None
    """If the problem has an `outcomes.toml`."""
    panels: list[Panel]


def fit_problem(path: Path, options: Options, out: Path, workers: Workers) -> Fit:
    """Write the results folder `out`."""
    problem = load_problem(path)
    with calibrating(FITS, out) as (draft, checkpoint):
        return write_fit(problem, options, draft, workers, checkpoint)


def write_fit(
    problem: Problem,
    options: Options,
    folder: Path,
    workers: Workers,
    checkpoint: Checkpoint,
    until: float = 0,
) -> Fit:
    """Curves reach the last measurement, or `until` if later."""
    notes = list(notes_on(problem))
    for note in notes:
        workers.say(note)
    target = prepare(problem, options, workers)
    workers.say(f"{problem.name}: on the {target.options.engine} engine")
    simulator = ProblemSimulator(problem, target.engine, workers) if problem.outcomes else None
    calibration = calibrate(target, workers, simulator, checkpoint)
    write_calibration(folder, calibration, problem.name, workers)

    record, draws = FitRecord(**dict(calibration.record), problem=problem.name), calibration.named
    table = pd.DataFrame({"parameter": name} | summarise(own) for name, own in draws.items())
    files.write_table(folder / "parameters.csv", table[["parameter", "q025", "q50", "q975"]])
    effects = simulator.effects(draws) if simulator else None
    if effects is not None:
        files.write_table(folder / files.EFFECTS_FILE, effects)
    panels = fitted_curves(calibration, until)
    page = fit_report(record, draws, problem.parameters.priors(), panels, effects, notes)
    write_file(folder / files.REPORT_FILE, page.encode())
    files.write_json(folder / FITS.record_file, record)
    require_agreement(record.amici_check, folder, checkpoint.out, FITS)
    return Fit(replace(calibration, record=record), effects, panels)


def notes_on(problem: Problem) -> Iterator[str]:
    """What is used in place of a cell of the tables, since an edit to it would pass unnoticed."""
    parameters = problem.parameters
    for id_, (lower, upper) in zip(parameters.ids, parameters.value_bounds, strict=True):
        if id_ in problem.unbounded and np.isfinite(upper - lower):
            yield f"{id_} lacks a bound, so it is kept to its prior's {lower:.3g} to {upper:.3g}."
    for id_, noise in problem.exact.observables.items():
        replaced = {
            "observableFormula": noise.convolution or noise.span,
            "noiseFormula": noise.size,
        }
        unused = [cell for cell, given in replaced.items() if given]
        cells = f", and not its {' or '.join(unused)}" if unused else ""
        yield f"{id_} has the {noise.distribution} noise of {LIKELIHOOD_FILE}{cells}."
