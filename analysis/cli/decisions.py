"""The commands that put questions to finished results."""

import gc
from argparse import Namespace

import epistrata.analysis as analysis


def scenario(arguments: Namespace) -> None:
    # Much of this short command is imports, and a sixth of those is spent looking for garbage.
    gc.set_threshold(50_000)
    effects = analysis.add_scenario(
        arguments.results,
        arguments.file,
        engine=arguments.engine,
        evidence=arguments.evidence,
        cores=arguments.cores,
        quiet=arguments.quiet,
    )
    from .terminal import show_results

    show_results(arguments.results, effects["scenario"][0])


def plan(arguments: Namespace) -> None:
    table = analysis.plan(
        arguments.results,
        arguments.weeks,
        minimise=arguments.minimise,
        name=arguments.name,
        at_least_weeks=arguments.at_least_weeks,
        evidence=arguments.evidence,
        cores=arguments.cores,
        quiet=arguments.quiet,
    )
    from .terminal import show_plan

    show_plan(arguments.results, table, is_frontier=arguments.weeks is None)


def explore(arguments: Namespace) -> None:
    analysis.explore(
        arguments.results,
        port=arguments.port,
        open_browser=not arguments.no_browser,
        evidence=arguments.evidence,
    )
