"""`epistrata check`, which takes a country or a PEtab problem."""

import importlib
from argparse import Namespace

from epistrata.generator.formats.petab import ARCHIVE_SUFFIXES, PROBLEM_FILE, YAML_SUFFIXES
from epistrata.generator.inputs.country import FACTS_FILE


def check(arguments: Namespace) -> None:
    path = arguments.source
    is_problem = path.suffix.lower() in (*YAML_SUFFIXES, *ARCHIVE_SUFFIXES)
    if path.is_dir():
        is_problem = (path / PROBLEM_FILE).is_file() and not (path / FACTS_FILE).exists()
    # Neither kind waits for the other's libraries.
    importlib.import_module(".problems" if is_problem else ".own_data", __package__).check(
        arguments
    )
