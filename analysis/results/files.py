"""What every kind of results folder holds: tables, a posterior, and a record in JSON."""

import platform
import shlex
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd

from epistrata.base.documents import Section, check_format, validate
from epistrata.base.errors import EpistrataError
from epistrata.base.limits import parse_json
from epistrata.base.storage import read_bytes, write_file
from epistrata.base.tables import as_text, table_bytes

type Table = dict[str, Any]

POSTERIOR_FILE = "posterior.nc"
REPORT_FILE = "report.html"
EFFECTS_FILE = "effects.csv"
RECORD_FILE, SETTINGS_FILE = "run.json", "settings.toml"
SPECIFICATION_FILE, DIAGNOSTICS_FILE = "specification.json", "diagnostics.json"
PROBLEM_FOLDER, INPUT_FOLDER, ANSWER_FOLDER = "petab", "inputs", "answers"
SCENARIO_FOLDER, FRONTIER_FOLDER = "scenarios", "frontiers"
DIGITS = 7
FORMAT = 1

_LIBRARIES = (
    *("epistrata", "amici", "pypesto", "petab", "python-libsbml"),
    *("mici", "nutpie", "pymc", "cma", "arviz-stats", "numpy", "scipy", "pandas", "distributed"),
)


class FolderMarker(Section):
    """A record that says only whose folder this is."""

    format: int = FORMAT


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}


def edited(folder: Path, names: Sequence[str]) -> EpistrataError:
    return EpistrataError(
        f"In {folder}, these were lost or edited after calibration, going by {RECORD_FILE}, so the "
        f"posterior no longer belongs to them: {', '.join(names)}. Put them back, or "
        f"{calibrate_again(folder)}"
    )


def calibrate_again(folder: Path) -> str:
    inputs, settings = (shlex.quote(str(folder / name)) for name in (INPUT_FOLDER, SETTINGS_FILE))
    return f"calibrate again: epistrata run {inputs} --settings {settings} --out NEW"


def write_table(path: Path, table: pd.DataFrame) -> None:
    texts = {name: table[name].map(as_text) for name in table.select_dtypes(exclude="number")}
    write_file(path, table_bytes(table.assign(**texts), digits=DIGITS))


def write_json(path: Path, record: Section, indent: int | None = 2) -> None:
    write_file(path, f"{record.model_dump_json(indent=indent)}\n".encode())


def read_json[S: Section](
    kind: type[S], path: Path, command: str, upgrade: Callable[[Table], Table] = dict
) -> S:
    """`command` is the one that writes the file, and `upgrade` migrates an earlier format."""
    if not path.is_file():
        raise EpistrataError(
            f"{path.parent} has no {path.name}. Give the --out folder of a finished `{command}`."
        )
    try:
        table = parse_json(read_bytes(path), str(path))
    except ValueError as error:
        raise EpistrataError(f"{path} is damaged ({error}). Run `{command}` again.") from error
    check_format(table.get("format"), str(path), kind.model_fields["format"].default)
    return validate(kind, upgrade(table), str(path))


def write_posterior(
    folder: Path,
    groups: Mapping[str, Mapping[str, np.ndarray]],
    about: str,
    axes: Mapping[str, tuple[str, Sequence[object]]],
    labels: Mapping[str, np.ndarray] | None = None,
) -> None:
    """ArviZ's groups. `axes` has the name and the index of any axis after [chain, draw].

    `labels` are further coordinates along the axis `measurement`.
    """
    import arviz_base

    # ArviZ suspects swapped axes when a run was cut so short that it has more chains than draws.
    with warnings.catch_warnings(action="ignore"):
        tree = arviz_base.from_dict(
            groups,
            dims={name: [axis] for name, (axis, _) in axes.items()},
            coords={axis: np.array(values) for axis, values in axes.values()},
        )
    for group in (group for group in tree.children.values() if "measurement" in group.dims):
        group.coords.update({k: ("measurement", v) for k, v in (labels or {}).items()})
    tree.attrs |= {"about": about, "format": FORMAT}
    # HDF5 copes badly with a full disk, so it writes to memory.
    write_file(folder / POSTERIOR_FILE, bytes(tree.to_netcdf(engine="h5netcdf")))


def read_posterior(folder: Path, names: Sequence[str]) -> dict[str, np.ndarray]:
    path = folder / POSTERIOR_FILE
    try:
        with h5netcdf.File(path) as saved:
            return {name: saved["posterior"][name][...] for name in names}
    except (KeyError, OSError, ValueError) as error:
        raise EpistrataError(f"{path} is missing or damaged. Make these results again.") from error
