"""Questions to finished results. The heavy modules load while the workers start."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..workers import FOR_SIMULATING, Workers

if TYPE_CHECKING:
    import pandas as pd

type Outcome = Literal["deaths", "infections", "years_of_life_lost", "peak_hospital_occupancy"]


def add_scenario(
    results: str | Path,
    file: str | Path | Mapping[str, Any],
    *,
    engine: Literal["batch", "amici"] = "batch",
    evidence: str | Path | None = None,
    cores: int | None = None,
    quiet: bool = False,
) -> "pd.DataFrame":
    """Answer a scenario from finished results, which it joins, and return its effects.

    `file` is a TOML file, or a dictionary with the keys that one would have. `evidence` is a
    folder with the life tables and beds of the study's countries, for results that lack them.
    """
    with Workers(cores, quiet=quiet, preload=FOR_SIMULATING) as workers:
        from epistrata.generator.inputs.loading import evidence_folder

        from ..closures.results import read_answers
        from ..closures.revising import answer_scenario

        given = file if isinstance(file, Mapping) else Path(file)
        name = answer_scenario(Path(results), given, engine, workers, evidence_folder(evidence))
    effects = read_answers(Path(results))[1]
    return effects[effects["scenario"] == name].reset_index(drop=True)


def plan(
    results: str | Path,
    weeks: float | Literal["observed"] | None = None,
    *,
    minimise: Outcome = "deaths",
    name: str | None = None,
    at_least_weeks: int = 2,
    evidence: str | Path | None = None,
    cores: int | None = None,
    quiet: bool = False,
) -> "pd.DataFrame":
    """Find, with hindsight, the best calendar that closes schools for at most `weeks`.

    It joins the results as the scenario `name`. Without `weeks`, the frontier of several budgets
    joins them. The table that is returned sets each calendar beside what happened, on draws that
    the search did not see.
    """
    with Workers(cores, quiet=quiet, preload=(*FOR_SIMULATING, ".planning.search")) as workers:
        from epistrata.generator.inputs.loading import evidence_folder

        from ..planning import run

        asked = weeks, minimise, name, at_least_weeks
        return run.plan(Path(results), *asked, evidence_folder(evidence), workers)


def explore(
    results: str | Path,
    *,
    port: int = 0,
    open_browser: bool = True,
    evidence: str | Path | None = None,
) -> None:
    """Serve a page on which to redraw the calendar, until Ctrl-C. By default on any free port."""
    from epistrata.generator.inputs.loading import evidence_folder

    from ..explorer.server import serve

    serve(Path(results), port, evidence_folder(evidence), open_browser=open_browser)
