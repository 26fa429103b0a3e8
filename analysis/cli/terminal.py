"""The short tables that commands end with."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from rich.console import Console
from rich.table import Table

from epistrata.generator.settings.scenario import SCHOOLS_OPEN

from ..convergence import Convergence
from ..report.numbers import interval
from ..results.files import REPORT_FILE
from ..results.records import CalibrationRecord, RunRecord
from ..summaries import HARMS, SCHOOLING

UNCONVERGED = 3
"""The exit status of a command that wrote results whose chains have not converged."""


def show_table(rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=None, show_header=False, padding=(0, 1, 0, 2))
    for row in rows:
        table.add_row(*row)
    # A wrapped cell could not be told from a new row, so the terminal's width is ignored.
    console = Console(markup=False, highlight=False, emoji=False, width=10_000)
    for line in console.render_lines(table, pad=False):
        print("".join(segment.text for segment in line).rstrip())


def show_convergence(convergence: Convergence, divergences: int | None, verdict: str = "") -> None:
    tails = f", {convergence.worst_tail_ess:.0f} in the tails" if convergence.ess_tail else ""
    diverged = "" if divergences is None else f", {divergences} divergences"
    print(
        f"Status: {verdict or convergence.status} (R-hat up to {convergence.worst_r_hat:.3f}, "
        f"effective sample size from {convergence.worst_ess:.0f}{tails}{diverged})"
    )


def show_sampling(convergence: Convergence) -> int:
    """Of a PyMC model. Returns the exit status."""
    show_convergence(convergence, convergence.divergences)
    if convergence.status != "unconverged":
        return 0
    print("Do not rely on these numbers. The report says what to try.")
    return UNCONVERGED


def show_status(record: CalibrationRecord) -> None:
    """What follows every number from a calibration."""
    for warning in record.warnings:
        print(warning)
    shares = [f"{share:.0%}" for share in record.search.mode_shares if share >= 0.01]
    if len(shares) > 1:
        print(f"The posterior has {len(shares)} modes ({', '.join(shares)}). See the report.")
    show_convergence(record.sampling, record.divergences, record.verdict)
    if record.sampling.status != "converged":
        print(record.remedy)


def show_calibration(record: CalibrationRecord) -> int:
    """Of one that was just made. Returns the exit status."""
    show_status(record)
    if record.amici_check:
        print(f"AMICI agrees within {record.amici_check.largest_disagreement:.2%} of each peak.")
    return UNCONVERGED if record.has_failed else 0


def show_effects(effects: pd.DataFrame) -> None:
    """One scenario's, by age if they are."""
    names = HARMS | {outcome: f"Student-weeks {lost}" for outcome, lost in SCHOOLING.items()}
    rows = effects.to_dict("records")
    cells: dict[str, dict[str, str]] = {}
    for row in sorted(rows, key=lambda row: list(names).index(row["outcome"])):
        label = names[row["outcome"]] + (f", aged {row['age']}" if "age" in row else "")
        cells.setdefault(label, {})[row["measure"]] = interval(row, row["measure"])
    lines = [[label, own.get("relative", ""), own["absolute"]] for label, own in cells.items()]
    show_table([["median (95% interval)", "relative", "absolute"], *lines])


def show_scenarios(record: RunRecord, effects: pd.DataFrame, period: str = "") -> None:
    for name, rows in effects.groupby("scenario", sort=False):
        what = "closing schools" if name == SCHOOLS_OPEN else f"what happened, against {name},"
        print(f"\nEffect of {what} in {record.country}{period}, preset {record.preset}", end="")
        print(f". {record.thin_data}" if record.thin_data else "")
        show_effects(rows)
    print(record.schools_note)


def show_report(folder: Path) -> None:
    print(f"Report: {folder / REPORT_FILE}")
