"""Opening finished results, with proof that their posterior belongs to the model as it is now."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from epistrata.base.cells import Column, Number
from epistrata.base.documents import parse_toml, validate
from epistrata.base.errors import EpistrataError
from epistrata.base.folders import locked
from epistrata.base.layout import Layout
from epistrata.base.manifest import read_manifest
from epistrata.base.storage import read_bytes
from epistrata.base.tables import read_table
from epistrata.generator.derive.specification import specify
from epistrata.generator.formats.petab import (
    MODEL_FILE,
    PARAMETERS_FILE,
    PROBLEM_FILE,
    with_nominal_values,
)
from epistrata.generator.model.remembered import remembered_files
from epistrata.generator.settings.schema import FORMAT, Settings

from .. import files
from . import results
from .results import PROBLEM_FOLDER, RECORD_FILE, RUNS, SETTINGS_FILE, Calibrated

_MEDIANS = Layout({"parameter": Column(), "q50": Number()}, ("parameter",))


def read_calibrated(folder: Path) -> Calibrated:
    with locked(folder):
        calibrated = read_unchecked(folder)
        check_model(folder, calibrated)
    return calibrated


def read_unchecked(folder: Path, may_differ: Collection[str] = ()) -> Calibrated:
    """For a caller that has something else to start before it calls `check_model`."""
    with locked(folder):
        record = RUNS.read(folder, may_differ=may_differ)
        country, path = results.read_inputs(folder, record), folder / SETTINGS_FILE
        table = parse_toml(read_bytes(path), str(path), newest=FORMAT)
        settings = validate(Settings, table, str(path))
        if settings != validate(Settings, record.settings, str(folder / RECORD_FILE)):
            raise results.edited(folder, [SETTINGS_FILE])
        draws = files.read_posterior(folder, list(record.optimum))
        if RUNS.command not in read_manifest(folder):
            _check_draws(folder, draws)
        scenarios = results.read_scenarios(folder, settings.time).values()
    return Calibrated(specify(country, settings, results.by_name(scenarios)), record, draws)


def _check_draws(folder: Path, draws: dict[str, np.ndarray]) -> None:
    """Results with no manifest have no hash of the posterior, but they have its medians."""
    if not (path := folder / "parameters.csv").exists():
        return
    table, problems = read_table(read_bytes(path), str(path), _MEDIANS)
    medians = {} if problems else dict(table.to_numpy())
    found = [np.median(values) for values in draws.values()]
    if not np.allclose(found, [medians.get(id_, np.nan) for id_ in draws], rtol=1e-5, atol=0):
        raise EpistrataError(
            f"In {folder}, {files.POSTERIOR_FILE} does not have the medians of {path.name}, so one "
            "is damaged or of another run. Put it back, or make these results again."
        )


def check_model(folder: Path, calibrated: Calibrated) -> None:
    """The files that are generated today must be the stored ones, or give the same numbers."""
    stored, today = folder / PROBLEM_FOLDER, remembered_files(calibrated.spec)
    today[PARAMETERS_FILE] = with_nominal_values(today[PARAMETERS_FILE], calibrated.record.optimum)
    if all((stored / n).is_file() and read_bytes(stored / n) == new for n, new in today.items()):
        return
    # libpetab takes a second to import.
    from .same_model import difference

    if found := difference(stored / PROBLEM_FILE, calibrated):
        raise EpistrataError(
            f"This release no longer generates the model that was fitted, {stored / MODEL_FILE}: "
            f"{found}. The results stand, but nothing can be added to them. Use epistrata "
            f"{calibrated.record.versions.get('epistrata')}, or {results.calibrate_again(folder)}"
        )
