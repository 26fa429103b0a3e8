"""The main job: calibrate one country, and answer its scenarios."""

from collections.abc import Sequence
from pathlib import Path

from epistrata.base.storage import write_file
from epistrata.generator.derive.specification import specify
from epistrata.generator.inputs.country import Country
from epistrata.generator.model.conditions import check_scenarios
from epistrata.generator.model.problem import problem_files
from epistrata.generator.settings.scenario import Scenario
from epistrata.generator.settings.schema import Settings

from ..calibrate.checkpoint import calibrating
from ..calibrate.cross_check import require_agreement
from ..calibrate.driver import calibrate
from ..calibrate.placebo import checked
from ..calibrate.posterior_file import write_calibration
from ..calibrate.target import prepare
from ..options import Options
from ..outcomes.simulator import CountrySimulator
from ..problem.loading import problem_from
from ..results.files import SETTINGS_FILE
from ..results.opening import RUNS
from ..results.records import RunRecord, facts_of
from ..results.results import Results
from ..results.scenario_files import save_scenarios
from ..workers import Workers
from .modes import describe_modes
from .publishing import publish, with_diagnostics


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
) -> Results:
    """Write the results folder `out`. Scenarios that it already holds are answered anew."""
    with calibrating(RUNS, out, offer_draws=offer_draws) as (draft, checkpoint):
        own = save_scenarios(out, draft, settings.time, scenarios)
        check_scenarios(spec := specify(country, settings, own))
        spec, leads = checked(spec, options, workers)
        files = problem_files(spec.with_scenarios())
        target = prepare(problem := problem_from(files), options, workers)
        engine = target.options.engine
        simulator = CountrySimulator(spec, problem.parameters.ids, workers, engine=engine)
        calibration = calibrate(
            target, workers, simulator, checkpoint, check_with_amici=check_with_amici
        )
        draws, effects = calibration.named, calibration.main_effects
        record = RunRecord(
            **dict(calibration.record),
            **facts_of(spec),
            seed=options.seed,
            placebo_leads=leads,
            modes=describe_modes(calibration.draws.modes, draws, effects),
            outcome_draws=effects["deaths"].size,
            answered=[scenario.name for scenario in own],
        )
        write_calibration(draft, calibration, f"{country.label}, {settings.preset}", workers)
        write_file(draft / SETTINGS_FILE, settings.to_toml())
        results = Results(out, record, spec, draws, country.files, files).answered(simulator)
        results = with_diagnostics(results, problem, calibration.posterior)
        publish(results, draft)
        require_agreement(record.amici_check, draft, out, RUNS)
    return results
