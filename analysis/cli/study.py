"""The commands of the school-closure study."""

import sys
from argparse import Namespace
from pathlib import Path

import epistrata.analysis as analysis
import epistrata.generator as generator
from epistrata.base.storage import check_ours, read_bytes
from epistrata.generator.importing.evidence import missing_sources, with_evidence
from epistrata.generator.inputs.country import Country
from epistrata.generator.inputs.loading import results_name
from epistrata.generator.settings.scenario import SCHOOLS_OPEN
from epistrata.generator.settings.schema import Settings

_COLUMNS_ALWAYS_THERE = 5


def run(arguments: Namespace) -> None:
    study, options = analysis.Study(*_inputs(arguments)), analysis.Options.of(vars(arguments))
    out = arguments.out or Path("results", results_name(arguments.country))
    study.run(out, options, cores=arguments.cores, quiet=arguments.quiet)
    from .terminal import show_results

    show_results(out, SCHOOLS_OPEN)


def generate(arguments: Namespace) -> None:
    country, settings = _inputs(arguments)
    country = with_evidence(country, settings.streams)
    for note in missing_sources(country):
        print(note, file=sys.stderr)
    path = generator.generate(country, settings, arguments.out)
    print(f"Wrote the PEtab problem for {country.label}: {path}")


def simulate(arguments: Namespace) -> None:
    from ..files import write_table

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
    path = analysis.export(arguments.results, arguments.out, petab_version=arguments.petab_version)
    print(f"Wrote SBML at the fitted values, PEtab {arguments.petab_version} and SED-ML: {path}")


def compare(arguments: Namespace) -> None:
    from ..closures.compare import COMPARISON_PAGE, compare
    from .terminal import show_comparison

    show_comparison(compare(arguments.folders, arguments.scenario, arguments.out))
    print(f"Report: {arguments.out / COMPARISON_PAGE}")


def _inputs(arguments: Namespace) -> tuple[Country, Settings]:
    country = generator.load_country(
        arguments.country, data=arguments.data, evidence=arguments.evidence
    )
    settings = generator.load_settings(
        arguments.preset, analysis=arguments.analysis, file=arguments.settings
    )
    if arguments.evidence and not country.of_study:
        raise generator.EpistrataError(
            "--evidence has a meaning only for a study country. "
            "A country folder gets its tables from `epistrata import`."
        )
    if arguments.ifr_prior:
        from ..companions.ifr.results import with_ifr_prior

        settings = with_ifr_prior(settings, country, arguments.ifr_prior, arguments.gdp)
    elif arguments.gdp is not None:
        raise generator.EpistrataError("--gdp has a meaning only with --ifr-prior DIR.")
    return country, settings
