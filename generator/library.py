"""What scripts call. Import it from `epistrata.generator`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from epistrata.base.manifest import updating
from epistrata.base.storage import write_files

from .derive.specification import specify
from .formats.petab import PROBLEM_FILE
from .formats.petab_2 import in_version
from .importing.evidence import sources_named, with_evidence
from .importing.study import read_study
from .inputs.country import Country
from .inputs.loading import evidence_folder, find_country
from .model.problem import problem_files
from .reading.country import read_folder
from .settings.schema import Settings


def load_country(
    country: str | Path,
    *,
    data: str | Path | None = None,
    evidence: str | Path | None = None,
    without: Sequence[str] = (),
) -> Country:
    """Load `example`, a study country by name or ISO code, or a country folder.

    `data` is a copy of the study's repository. Without it the files are downloaded once.
    So are a study country's further streams when settings ask for them, unless they are in
    the folder `evidence`. A stream that cannot be had is an error, unless `without` names it.
    """
    found, left_out = find_country(country), sources_named(without)
    if isinstance(found, Path):
        return read_folder(found)
    study = read_study(found, None if data is None else Path(data).expanduser())
    return replace(study, of_study=True, evidence=evidence_folder(evidence), without=left_out)


def generate(
    country: Country, settings: Settings, out: str | Path, *, petab_version: Literal[1, 2] = 1
) -> Path:
    """Write the PEtab problem into the folder `out`, and return the path of its YAML file."""
    files = problem_files(specify(with_evidence(country, settings.sources), settings))
    files = in_version(petab_version, files)
    with updating(Path(out), "generate") as draft:
        write_files(draft, files)
    return Path(out) / PROBLEM_FILE
