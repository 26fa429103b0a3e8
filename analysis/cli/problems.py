"""The commands that calibrate or check other PEtab problems: any, or the Ethiopian ones."""

from argparse import Namespace

import pandas as pd

from epistrata.base.errors import EpistrataError, counted
from epistrata.generator.ethiopia.data import read_positivity
from epistrata.generator.ethiopia.models import TITLES
from epistrata.generator.formats.likelihood import LIKELIHOOD_FILE

from ..calibrate.driver import Calibration
from ..companions.ethiopia import run_ethiopia
from ..fit.check import SETTLED, nominal_likelihood
from ..fit.run import fit_problem, notes_on
from ..options import Options
from ..problem.loading import load_problem
from ..report.numbers import interval
from ..summaries import summarise
from ..workers import Workers
from .terminal import show_calibration, show_effects, show_report, show_table


def fit(arguments: Namespace) -> int:
    options = Options.of(vars(arguments))
    with Workers(arguments.cores, quiet=arguments.quiet) as workers:
        status = _show_fit(*fit_problem(arguments.problem, options, arguments.out, workers)[:2])
    show_report(arguments.out)
    return status


def check(arguments: Namespace) -> None:
    flags = ("draw", "settings", "preset", "data", "evidence")
    if given := [f"--{flag}" for flag in flags if getattr(arguments, flag, None)]:
        raise EpistrataError(f"Only a country takes {' or '.join(given)}. Leave that out.")
    problem = load_problem(arguments.source)
    rows, estimated = len(problem.measurements), len(problem.parameters.ids)
    print(
        f"{problem.name} is a valid PEtab problem, with {counted(rows, 'measurement')} and "
        f"{counted(estimated, 'estimated parameter')}."
    )
    for note in (*notes_on(problem), *(f"For `fit`: {own}" for own in problem.faults_for_a_fit())):
        print(f"  {note}")
    found = nominal_likelihood(problem)
    if not found.keeps_limits:
        print(f"  The nominal values break a limit of {LIKELIHOOD_FILE}, so a fit rejects them.")
    if found.uncertainty > SETTLED:
        print(f"  The solver's last refinement moved the next figure by {found.uncertainty:.0e}.")
    print(f"Log likelihood: {found.log:.6f}")


def ethiopia(arguments: Namespace) -> int:
    options = Options.of(vars(arguments))
    models = [arguments.model.replace("-", "_")] if arguments.model else list(TITLES)
    if arguments.positivity and "variant" not in models:
        raise EpistrataError("Only the variant model takes --positivity. Leave one of them out.")
    positivity = read_positivity(arguments.positivity) if arguments.positivity else None
    with Workers(arguments.cores, quiet=arguments.quiet) as workers:
        fits = run_ethiopia(models, arguments.hold_out, positivity, options, arguments.out, workers)
    status = max([_show_fit(calibration) for calibration in fits.values()])
    show_report(arguments.out)
    return status


def _show_fit(calibration: Calibration, effects: pd.DataFrame | None = None) -> int:
    print(f"\n{calibration.problem.name}")
    rows = [[name, interval(summarise(draws))] for name, draws in calibration.named.items()]
    show_table([["Parameter", "median (95% interval)"], *rows])
    if effects is not None and len(effects):
        scenario = effects["scenario"][0]
        print(f"\nEffect of what happened, against {scenario}")
        show_effects(effects[effects["scenario"] == scenario])
    return show_calibration(calibration.record)
