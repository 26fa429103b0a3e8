"""A COMBINE archive of finished results: SBML at the fitted values, PEtab and SED-ML."""

import subprocess
import sys
import tempfile
import warnings
import zipfile
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from epistrata.base.errors import EpistrataError
from epistrata.base.folders import locked
from epistrata.base.storage import check_ours, read_bytes, write_file, write_files
from epistrata.generator.formats.petab import (
    EXTENSION_FILES,
    MODEL_FILE,
    PARAMETERS_FILE,
    PROBLEM_FILE,
    with_nominal_values,
)
from epistrata.generator.formats.sbml import with_values
from epistrata.generator.model.problem import problem_files

from ..closures.reopening import read_calibrated
from ..closures.results import PROBLEM_FOLDER, RECORD_FILE

_SUFFIX = ".omex"


def export(
    results: str | Path, out: str | Path | None = None, *, petab_version: Literal[1, 2] = 1
) -> Path:
    """Write a results folder's COMBINE archive, by default beside it, and return its path.

    It needs the extra `epistrata[export]`.
    """
    results = Path(results)
    path = Path(out or f"{results.resolve()}{_SUFFIX}")
    if path.suffix.lower() != _SUFFIX or path.is_dir():
        raise EpistrataError(f"{path} is no name for an archive. Give a file ending in {_SUFFIX}.")
    if petab_version not in (1, 2):
        raise EpistrataError(f"PEtab has the versions 1 and 2, not {petab_version!r}.")
    if not (find_spec("libcombine") and find_spec("libsedml")):
        raise EpistrataError(
            "An archive needs libCombine and libSEDML. Add them with: "
            f"pip install 'epistrata[export]'. {results / PROBLEM_FOLDER} already has the model."
        )
    check_ours(path, _is_our_archive, "an archive of epistrata's")
    with locked(results):
        calibrated, record = read_calibrated(results), read_bytes(results / RECORD_FILE)
    # Generated anew, so that earlier results get today's portable SBML too.
    files, optimum = problem_files(calibrated.spec), calibrated.record.optimum
    files[MODEL_FILE] = with_values(files[MODEL_FILE], optimum)
    files[PARAMETERS_FILE] = with_nominal_values(files[PARAMETERS_FILE], optimum)
    if petab_version == 2:
        files = _as_petab_2(files)
    files[RECORD_FILE] = record
    write_file(path, _packed(files, petab_version, calibrated.spec.settings.time.last_day))
    return path


def _is_our_archive(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return {RECORD_FILE, MODEL_FILE} <= {*archive.namelist()}


def _as_petab_2(files: dict[str, bytes]) -> dict[str, bytes]:
    from petab.v2.petab1to2 import petab1to2

    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        write_files(Path(old), files)
        # It warns that version 2 has no scales, and all of ours are linear.
        with warnings.catch_warnings(action="ignore"):
            petab1to2(Path(old, PROBLEM_FILE), new)
        converted = {path.name: path.read_bytes() for path in sorted(Path(new).iterdir())}
    return converted | {name: files[name] for name in EXTENSION_FILES}


def _packed(files: dict[str, bytes], petab_version: int, last_day: int) -> bytes:
    # Importing libSEDML or libCombine breaks libSBML for the rest of a process.
    command = [sys.executable, "-P", "-m", f"{__package__}.packing"]
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder, "files"), files)
        packed = Path(folder, f"archive{_SUFFIX}")
        arguments = map(str, (Path(folder, "files"), packed, petab_version, last_day))
        done = subprocess.run([*command, *arguments], capture_output=True, text=True, check=False)
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2]
            raise EpistrataError(f"The archive could not be packed in {folder}: {cause}")
        return packed.read_bytes()
