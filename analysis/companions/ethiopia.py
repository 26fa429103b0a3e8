"""Fitting the Ethiopian models, and setting the results beside the paper's."""

import tomllib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from epistrata.base.documents import Section
from epistrata.base.storage import write_file, write_files
from epistrata.generator.ethiopia.data import DAY_ZERO, ROUNDS
from epistrata.generator.ethiopia.models import TITLES, ethiopia_files, observable_of
from epistrata.generator.formats.petab import at_values

from ..calibrate.checkpoint import calibrating
from ..calibrate.driver import Calibration
from ..fit.run import write_fit
from ..options import Options
from ..problem.loading import problem_from
from ..report import kit
from ..report.fit import Panel, fit_panels
from ..results import files
from ..results.store import Store
from ..summaries import summarise
from ..workers import Workers

RECORD_FILE = "ethiopia.json"
_PREDICT_UNTIL = 500
_PUBLISHED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())


class EthiopiaRecord(Section):
    """What `ethiopia.json` holds."""

    format: int = files.FORMAT
    models: list[str]
    hold_out: int | None
    with_positivity: bool


_STORE = Store("ethiopia", RECORD_FILE, EthiopiaRecord)


def run_ethiopia(
    models: Sequence[str],
    hold_out: int | None,
    positivity: pd.DataFrame | None,
    options: Options,
    out: Path,
    workers: Workers,
) -> dict[str, Calibration]:
    record = EthiopiaRecord(
        models=list(models), hold_out=hold_out, with_positivity=positivity is not None
    )
    fits, plots = {}, {}
    # Models that are not fitted now keep their earlier results.
    with calibrating(_STORE, out, keep_rest=True) as (folder, checkpoint):
        for model in models:
            workers.say(TITLES[model])
            problem = ethiopia_files(model, hold_out=hold_out, positivity=positivity)
            loaded = problem_from(problem)
            fit = write_fit(loaded, options, folder / model, workers, checkpoint, _PREDICT_UNTIL)
            write_files(
                folder / f"{model}_petab", at_values(problem, fit.calibration.record.optimum)
            )
            fits[model], panels = fit.calibration, [_with_held_out(p, hold_out) for p in fit.panels]
            plots[model] = partial(fit_panels, panels, DAY_ZERO)
        page = kit.render(
            "ethiopia.html",
            record=record,
            fits=fits,
            summarise=summarise,
            titles=TITLES,
            published=_PUBLISHED,
            images=kit.draw_all(plots),
        )
        write_file(folder / files.REPORT_FILE, page.encode())
        files.write_json(folder / RECORD_FILE, record)
    return fits


def _with_held_out(panel: Panel, hold_out: int | None) -> Panel:
    site = panel.condition.replace("_", "-")
    rows = [
        (r.day, r.prevalence, r.sd)
        for r in ROUNDS
        if (r.number, r.site, observable_of(r.cohort)) == (hold_out, site, panel.observable)
    ]
    held_out = pd.DataFrame(rows, columns=["time", "measurement", "sd"]) if rows else None
    title = f"{panel.title.split(':')[0]}: {site.replace('-', ' ').title()}"
    return replace(panel, held_out=held_out, title=title)
