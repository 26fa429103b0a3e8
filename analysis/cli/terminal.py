"""The short tables that commands end with."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from epistrata.generator.settings.scenario import SCHOOLS_OPEN

from ..files import REPORT_FILE
from ..inference.convergence import Convergence
from ..outcomes.effects import HEALTH_OUTCOMES
from ..report.numbers import interval
from ..study.methods import remedy
from ..study.results import read_effects, read_record

if TYPE_CHECKING:
    from ..study.compare import Run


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


def show_results(folder: Path, scenario: str) -> None:
    record, effects = read_record(folder), read_effects(folder)
    cells = {
        (row["outcome"], row["measure"]): interval(row, row["measure"])
        for row in effects[effects["scenario"] == scenario].to_dict("records")
    }
    what = "closing schools" if scenario == SCHOOLS_OPEN else f"what happened, against {scenario},"
    print(f"\nEffect of {what} in {record.country}, preset {record.preset}")
    outcomes = HEALTH_OUTCOMES | {"student_weeks_lost": "Student-weeks lost"}
    show_table(
        [["median (95% interval)", "relative", "absolute"]]
        + [
            [name, cells.get((o, "relative"), ""), cells[o, "absolute"]]
            for o, name in outcomes.items()
        ]
    )
    nuts = record.options.sampler == "nuts" or record.nuts_took_over
    if record.modes and scenario == SCHOOLS_OPEN:
        shares = ", ".join(f"{mode.share:.0%}" for mode in record.modes)
        print(f"The posterior has {len(record.modes)} modes ({shares}). The report has each one.")
    divergences = record.sampling.divergences if nuts else None
    advice = remedy(record.sampling, record.options)
    show_convergence(record.sampling.convergence, divergences, advice)
    if record.amici_check and scenario == SCHOOLS_OPEN:
        print(f"AMICI agrees within {record.amici_check.largest_disagreement:.2%} of each peak.")
    print(f"Report: {folder / REPORT_FILE}")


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
