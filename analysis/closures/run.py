"""The main job: calibrate one country, and answer its scenarios."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epistrata.base.errors import notify
from epistrata.base.folders import locked
from epistrata.base.manifest import changed_files, read_manifest
from epistrata.base.storage import digests, write_files
from epistrata.generator.derive.conditions import check_scenarios
from epistrata.generator.derive.specification import ModelSpec, specify
from epistrata.generator.formats.petab import PROBLEM_FILE
from epistrata.generator.inputs.country import Country
from epistrata.generator.model.problem import problem_files
from epistrata.generator.settings.scenario import Scenario
from epistrata.generator.settings.schema import Settings

from ..calibrate.checkpoint import calibrating
from ..calibrate.cross_check import cross_check, require_agreement
from ..calibrate.driver import calibrate
from ..calibrate.options import Options
from ..calibrate.posterior_file import write_calibration
from ..calibrate.target import prepare
from ..files import POSTERIOR_FILE
from ..outcomes.scenarios import Scenarios
from ..problem.loading import Problem, load_problem
from ..summaries import OUTCOME_DRAWS, thin
from ..workers import Workers
from . import results
from .answers import REVISED, read_frontiers
from .modes import describe_modes
from .reopening import read_calibrated
from .results import RUNS, SCENARIO_FOLDER, Calibrated, RunRecord, draft_scenarios
from .writing import write_results


def run_study(
    country: Country,
    settings: Settings,
    options: Options,
    out: Path,
    workers: Workers,
    *,
    scenarios: Sequence[Scenario] = (),
    check_with_amici: bool = True,
    offer_draws: bool = True,
) -> RunRecord:
    """Write the results folder `out`. Scenarios that earlier results held are answered anew."""
    with calibrating(RUNS, out, offer_draws=offer_draws) as (folder, checkpoint):
        for name in changed_files(out, read_manifest(out).get(RUNS.command, {})):
            if name.startswith(SCENARIO_FOLDER):
                notify(f"{out / name} has changed, and is answered as it is now.")
        spec = specify(country, settings, draft_scenarios(out, folder, settings.time, scenarios))
        check_scenarios(spec)
        target = prepare(_generate(folder, spec), options, workers)
        simulated = Scenarios(target.problem, target.engine, workers)
        calibration = calibrate(
            target, workers, simulated, checkpoint, check_with_amici=check_with_amici
        )
        values, draws = calibration.values, calibration.named
        record = RunRecord(
            **dict(calibration.record),
            country=country.label,
            synthetic=country.facts.synthetic,
            preset=settings.preset,
            analysis=settings.analysis,
            seed=options.seed,
            modes=describe_modes(calibration.draws.regions, draws, simulated.main_effects(values)),
            outcome_draws=thin(values, OUTCOME_DRAWS)[..., 0].size,
            input_sha256=digests(spec.country.files),
            settings=settings.model_dump(mode="json", exclude_none=True),
        )
        write_calibration(folder, calibration, f"{country.label}, {settings.preset}", workers)
        calibrated = Calibrated(spec, record, draws)
        record = write_results(
            folder, calibrated, simulated, str(target.options.engine), calibration.posterior
        )
        require_agreement(record.amici_check, folder, out, RUNS)
    return record


def answer_all(
    draft: Path,
    calibrated: Calibrated,
    engine: str,
    workers: Workers,
    frontiers: Mapping[str, pd.DataFrame],
    *,
    check_with_amici: bool = False,
) -> RunRecord:
    """From a stored posterior, compute every table and plot of the results anew."""
    problem = _generate(draft, calibrated.spec).open_loop()
    single = calibrated.in_single_precision
    simulated = Scenarios(problem, problem.engine(engine, workers.cores), workers, single=single)
    if check_with_amici:
        ids, record = problem.parameters.ids, calibrated.record
        engines = simulated.engine, problem.engine("amici", workers.cores)
        sets = np.array([record.optimum[id_] for id_ in ids]), calibrated.values(ids)
        check = cross_check(*engines, simulated.comparisons(), *sets)
        calibrated = replace(calibrated, record=record.model_copy(update={"amici_check": check}))
    return write_results(draft, calibrated, simulated, engine, None, frontiers)


def check_results(folder: Path, workers: Workers) -> None:
    """Add AMICI's check to finished results."""
    with locked(folder):
        before = read_calibrated(folder)
        with RUNS.replacing(folder, REVISED) as draft:
            # Results that fail the check are set aside whole.
            shutil.copyfile(folder / POSTERIOR_FILE, draft / POSTERIOR_FILE)
            draft_scenarios(folder, draft, before.spec.settings.time)
            given = draft, before, "batch", workers, read_frontiers(folder)
            record = answer_all(*given, check_with_amici=True)
            require_agreement(record.amici_check, draft, folder, RUNS)


def _generate(folder: Path, spec: ModelSpec) -> Problem:
    """The problem that is calibrated, which has none of the user's scenarios."""
    results.write_inputs(folder, spec)
    write_files(folder / results.PROBLEM_FOLDER, problem_files(spec.with_scenarios()))
    return load_problem(folder / results.PROBLEM_FOLDER / PROBLEM_FILE, lint=False)
