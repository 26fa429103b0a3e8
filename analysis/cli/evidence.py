"""The command that tests a model on held-out data."""

from argparse import Namespace
from collections.abc import Sequence
from datetime import date

import pandas as pd

from epistrata.generator import EpistrataError

from ..options import Options
from ..report.validation import PLACEBO_HEADINGS, placebo_rows
from ..validation import run
from ..validation.scores import summary
from ..workers import Workers
from ..world.choosing import choose_countries, choose_words
from . import given
from .terminal import UNCONVERGED, show_report, show_table


def validate(arguments: Namespace) -> int:
    settings, options = given.settings(arguments), Options.of(vars(arguments))
    checks = choose_words(arguments.checks or ["all"], run.CHECKS, "--checks")
    dates, sources = _dates(arguments.dates or []), choose_countries(arguments.countries)
    countries = {code: given.country(source, arguments) for code, source in sources.items()}
    with Workers(arguments.cores, quiet=arguments.quiet) as workers:
        table, placebos = run.validate(
            countries, settings, options, arguments.out, workers, checks, dates
        )
    if len(table):
        _show_scores(table)
    for country, own in placebos.items():
        _show_placebos(country, own)
    fits = table.drop_duplicates(["country", "model", "check", "origin"])
    if failed := (~fits["converged"]).sum():
        print(f"Fits that have not converged are left out: {failed}. Give more --max-minutes.")
    if options.is_trial:
        print("This was only a trial.")
    show_report(arguments.out)
    return UNCONVERGED if failed and not options.is_trial else 0


def _show_scores(table: pd.DataFrame) -> None:
    rows = [
        [r.stream, r.model, f"{r.score:.3f}", f"{r.inside_50:.0%}", f"{r.inside_90:.0%}"]
        for r in summary(table, ["stream"]).itertuples()
    ]
    print("\nPredictions of data that was held out. A lower score is better.")
    show_table([["predicted", "model", "score", "inside 50%", "inside 90%"], *rows])


def _show_placebos(country: str, fits: pd.DataFrame) -> None:
    print(f"\n{run.placebo_verdict(country, fits)}")
    show_table([PLACEBO_HEADINGS, *placebo_rows(fits)])


def _dates(words: Sequence[str]) -> list[date]:
    try:
        return list(map(date.fromisoformat, words))
    except ValueError as error:
        raise EpistrataError(f"--dates: {error}. Write dates like 2021-04-03.") from error
