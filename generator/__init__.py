"""From a country and settings to an SBML model and its PEtab problem."""

from pathlib import Path

from .derive.plan import make_plan
from .errors import EpistrataError
from .formats.petab import PROBLEM_FILE
from .inputs.country import Country
from .inputs.loading import load_country
from .model.problem import problem_files
from .settings.loading import load_settings
from .settings.schema import Settings
from .storage import write_files

__all__ = ["EpistrataError", "generate", "load_country", "load_settings"]


def generate(country: Country, settings: Settings, out: str | Path) -> Path:
    """Write the PEtab problem into the folder `out`, and return the path of its YAML file."""
    write_files(Path(out), problem_files(make_plan(country, settings)))
    return Path(out) / PROBLEM_FILE
