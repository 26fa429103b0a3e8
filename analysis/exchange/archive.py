"""A COMBINE archive of finished results: SBML at the fitted values, PEtab and SED-ML."""

import subprocess
import sys
import tempfile
import zipfile
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from epistrata.base.errors import EpistrataError
from epistrata.base.folders import locked
from epistrata.base.storage import check_ours, read_bytes, write_file, write_files
from epistrata.generator.formats.petab import MODEL_FILE, at_values
from epistrata.generator.formats.petab_2 import in_version
from epistrata.generator.model.problem import with_conditions

from ..results.files import PROBLEM_FOLDER, RECORD_FILE
from ..results.opening import load_results
from ..results.results import Results

_SUFFIX, _STATUS_FILE = ".omex", "README.txt"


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
    if not (find_spec("libcombine") and find_spec("libsedml")):
        raise EpistrataError(
            "An archive needs libCombine and libSEDML. Add them with: "
            f"pip install 'epistrata[export]'. {results / PROBLEM_FOLDER} already has the model."
        )
    check_ours(path, _is_our_archive, "an archive of epistrata's")
    with locked(results):
        opened, record = load_results(results), read_bytes(results / RECORD_FILE)
    write_file(
        path, _packed(_files(opened, petab_version) | {RECORD_FILE: record}, opened, petab_version)
    )
    opened.warn()
    return path


def _files(results: Results, petab_version: int) -> dict[str, bytes]:
    # The equations are written anew, so that earlier results get today's portable SBML too.
    files, record = with_conditions(results.problem, results.simulator().spec), results.record
    lines = [f"The fit to {record.country}, preset {record.preset}. Status: {record.verdict}."]
    lines += record.warnings
    files = in_version(petab_version, at_values(files, record.optimum, notes=lines))
    return files | {_STATUS_FILE: "\n".join([*lines, ""]).encode()}


def _is_our_archive(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return {RECORD_FILE, MODEL_FILE} <= {*archive.namelist()}


def _packed(files: dict[str, bytes], results: Results, petab_version: int) -> bytes:
    # Importing libSEDML or libCombine breaks libSBML for the rest of a process.
    command = [sys.executable, "-P", "-m", f"{__package__}.packing"]
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder, "files"), files)
        packed = Path(folder, f"archive{_SUFFIX}")
        last_day = results.spec.settings.time.last_day
        arguments = map(str, (Path(folder, "files"), packed, petab_version, last_day))
        done = subprocess.run([*command, *arguments], capture_output=True, text=True, check=False)
        if done.returncode:
            cause = done.stderr.strip().rpartition("\n")[2]
            raise EpistrataError(f"The archive could not be packed in {folder}: {cause}")
        return packed.read_bytes()
