"""The commands of the school-closure study."""

from argparse import Namespace
from pathlib import Path

import epistrata.analysis as analysis
import epistrata.generator as generator
from epistrata.base.errors import notify
from epistrata.base.storage import check_ours, read_bytes
from epistrata.generator.importing.evidence import missing_sources, with_evidence
from epistrata.generator.inputs.country import Country
from epistrata.generator.inputs.loading import results_name
from epistrata.generator.settings.scenario import SCHOOLS_OPEN
from epistrata.generator.settings.schema import Settings

from ..closures import compare as comparing
from ..report.numbers import interval
from ..results.files import write_table
from ..results.opening import RUNS
from ..summaries import HEALTH_OUTCOMES
from . import given
from .terminal import show_calibration, show_report, show_scenarios, show_status, show_table

_COLUMNS_ALWAYS_THERE = 5


def run(arguments: Namespace) -> int:
    study, options = analysis.Study(*_inputs(arguments)), analysis.Options.of(vars(arguments))
    out = arguments.out or Path("results", results_name(arguments.country))
    effects = study.run(out, options, cores=arguments.cores, quiet=arguments.quiet)
    show_scenarios(record := RUNS.read(out), effects[effects["scenario"] == SCHOOLS_OPEN])
    status = show_calibration(record)
    show_report(out)
    return status


def generate(arguments: Namespace) -> None:
    country, settings = _inputs(arguments)
    country = with_evidence(country, settings.sources)
    for note in missing_sources(country):
        notify(note)
    path = generator.generate(
        country, settings, arguments.out, petab_version=arguments.petab_version
    )
    print(f"Wrote the PEtab problem for {country.label}: {path}")


def simulate(arguments: Namespace) -> None:
    country, settings = _inputs(arguments)
    own = [arguments.scenario] if arguments.scenario.endswith(".toml") else []
    study = analysis.Study(country, settings, scenarios=own)
    table = study.simulate(
        arguments.parameters,
        study.scenarios[-1] if own else arguments.scenario,
        all_outputs=arguments.all_outputs,
        engine=arguments.engine,
    )
    header = ",".join(table.columns[:_COLUMNS_ALWAYS_THERE]).encode()
    check_ours(arguments.out, lambda old: header in read_bytes(old)[:200], "a table of `simulate`")
    write_table(arguments.out, table)
    print(f"Wrote the daily outputs for {country.label}: {arguments.out}")


def export(arguments: Namespace) -> None:
    path = analysis.export(**vars(arguments))
    show_status(RUNS.read(arguments.results))
    print(f"Wrote SBML at the fitted values, PEtab {arguments.petab_version} and SED-ML: {path}")


def compare(arguments: Namespace) -> None:
    runs = comparing.compare(arguments.folders, arguments.scenario, arguments.out)
    rows = [
        [
            run.label,
            *(interval(run.relative(outcome), "relative") for outcome in HEALTH_OUTCOMES),
            run.results.record.verdict + ", synthetic" * run.results.record.synthetic,
        ]
        for run in runs
    ]
    show_table([["median (95% interval)", *HEALTH_OUTCOMES.values(), "Status"], *rows])
    for run in runs:
        for warning in run.results.warnings:
            print(f"{run.label}: {warning}")
    print(f"Report: {arguments.out / comparing.COMPARISON_PAGE}")


def _inputs(arguments: Namespace) -> tuple[Country, Settings]:
    country, settings = given.country(arguments.country, arguments), given.settings(arguments)
    if (arguments.evidence or arguments.without) and not country.of_study:
        raise generator.EpistrataError(
            "--evidence and --without have a meaning only for a study country. "
            "A country folder gets its tables from `epistrata import`."
        )
    if arguments.ifr_prior:
        from ..companions.ifr.results import with_ifr_prior

        settings = with_ifr_prior(settings, country, arguments.ifr_prior, arguments.gdp)
    elif arguments.gdp is not None:
        raise generator.EpistrataError("--gdp has a meaning only with --ifr-prior DIR.")
    return country, settings
