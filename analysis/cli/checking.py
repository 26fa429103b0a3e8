"""`epistrata check`, which takes a country or a PEtab problem."""

import importlib
from argparse import Namespace

from epistrata.generator.formats.petab import ARCHIVE_SUFFIXES, PROBLEM_FILE, YAML_SUFFIXES


def check(arguments: Namespace) -> None:
    path = arguments.source
    if (path / PROBLEM_FILE).is_file():
        arguments.source = path = path / PROBLEM_FILE
    is_problem = path.suffix.lower() in (*YAML_SUFFIXES, *ARCHIVE_SUFFIXES) and not path.is_dir()
    # Neither kind waits for the other's libraries.
    importlib.import_module(".problems" if is_problem else ".own_data", __package__).check(
        arguments
    )
