"""The short tables that commands end with."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from epistrata.generator.settings.scenario import OBSERVED, SCHOOLS_OPEN

from ..calibrate.record import CalibrationRecord
from ..closures.results import SCENARIO_FOLDER, RunRecord, read_answers, read_record
from ..convergence import Convergence
from ..files import REPORT_FILE
from ..report.numbers import compact, interval
from ..summaries import HARMS, HEALTH_OUTCOMES, STUDENT_WEEKS

if TYPE_CHECKING:
    from ..closures.compare import Run


def show_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "   ".join(map(str.ljust, row, widths)).rstrip())


def show_convergence(convergence: Convergence, divergences: int | None, remedy: str = "") -> None:
    tails = f", {convergence.worst_tail_ess:.0f} in the tails" if convergence.ess_tail else ""
    diverged = "" if divergences is None else f", {divergences} divergences"
    print(
        f"Status: {convergence.status} (R-hat up to {convergence.worst_r_hat:.3f}, effective "
        f"sample size from {convergence.worst_ess:.0f}{tails}{diverged})"
    )
    if convergence.status == "unconverged":
        print(f"Do not rely on these numbers. {remedy or 'The report says what to try.'}")
    elif convergence.status == "usable" and remedy:
        print(remedy)


def show_effects(effects: pd.DataFrame, scenario: str) -> None:
    cells = {
        (row["outcome"], row["measure"]): interval(row, row["measure"])
        for row in effects[effects["scenario"] == scenario].to_dict("records")
    }
    outcomes = HARMS | {STUDENT_WEEKS: "Student-weeks lost"}
    rows = [
        [name, cells.get((outcome, "relative"), ""), cells[outcome, "absolute"]]
        for outcome, name in outcomes.items()
        if (outcome, "absolute") in cells
    ]
    show_table([["median (95% interval)", "relative", "absolute"], *rows])


def show_calibration(record: CalibrationRecord) -> None:
    shares = [f"{share:.0%}" for share in record.search.mode_shares if share >= 0.01]
    if len(shares) > 1:
        print(f"The posterior has {len(shares)} modes ({', '.join(shares)}). See the report.")
    show_convergence(record.sampling, record.divergences, record.remedy)
    if record.amici_check:
        print(f"AMICI agrees within {record.amici_check.largest_disagreement:.2%} of each peak.")


def show_results(folder: Path, scenario: str) -> None:
    record, effects = read_answers(folder)
    what = "closing schools" if scenario == SCHOOLS_OPEN else f"what happened, against {scenario},"
    print(f"\nEffect of {what} in {record.country}, preset {record.preset}", end="")
    print(f". {record.thin_data}" if record.thin_data else "")
    show_effects(effects, scenario)
    # AMICI has not checked the user's own scenarios.
    _show_doubts(
        record if scenario == SCHOOLS_OPEN else record.model_copy(update={"amici_check": None})
    )
    print(f"Report: {folder / REPORT_FILE}")


def show_plan(folder: Path, table: pd.DataFrame, *, is_frontier: bool) -> None:
    record, rows = read_record(folder), table.to_dict("records")
    print(
        f"\n{HARMS[rows[0]['outcome']]} in {record.country}, on draws that the search did not see"
    )
    cells = [
        [
            row["label"],
            f"{row['weeks']:.1f}",
            *map(compact, (row["mean"], row["mean_with_days_after"])),
        ]
        + (
            ["", ""]
            if row["kind"] == OBSERVED
            else [interval(row, "relative"), f"{row['share_better']:.0%}"]
        )
        for row in rows
    ]
    show_table(
        [["", "weeks out", "mean", "later*", "against what happened", "draws better"], *cells]
    )
    print("* The mean up to half a year after the last day, lest a calendar only put a wave off.")
    print("A best calendar uses hindsight: it knows when each wave came, which nobody did then.")
    _show_doubts(record.model_copy(update={"amici_check": None}))
    if not is_frontier:
        print(f"Calendar: {folder / SCENARIO_FOLDER / rows[-1]['scenario']}.toml")
    print(f"Report: {folder / REPORT_FILE}")


def _show_doubts(record: RunRecord) -> None:
    for warning in record.input_warnings:
        print(f"Check: {warning}")
    for warning in record.fit.warnings if record.fit else ():
        print(f"Poor fit: {warning}")
    show_calibration(record)


def show_comparison(runs: Sequence["Run"]) -> None:
    rows = [
        [
            run.label,
            *(interval(run.relative(o), "relative") for o in HEALTH_OUTCOMES),
            run.record.sampling.status + (", synthetic" if run.record.synthetic else ""),
        ]
        for run in runs
    ]
    show_table([["median (95% interval)", *HEALTH_OUTCOMES.values(), "Status"], *rows])
