"""From what the user typed to a country."""

import difflib
from pathlib import Path

from ..errors import EpistrataError
from .country import Country, read_folder
from .study.extract import read_study, study_countries

EXAMPLE_FOLDER = Path(__file__).with_name("example")


def load_country(country: str | Path, *, data: str | Path | None = None) -> Country:
    """Load `example`, a study country by name or ISO code, or a country folder.

    `data` is a copy of the study's repository. Without it the files are downloaded once.
    """
    known = {"example": "example"}
    for code, facts in study_countries().items():
        known |= {code.casefold(): code, facts["name"].casefold(): code}
    typed = str(country).strip().casefold()
    if isinstance(country, str) and typed in known:
        if known[typed] == "example":
            return read_folder(EXAMPLE_FOLDER)
        return read_study(known[typed], None if data is None else Path(data).expanduser())
    if Path(country).is_dir():
        return read_folder(Path(country))
    nearest = [known[match] for match in difflib.get_close_matches(typed, known, n=1)]
    hint = f" Did you mean {nearest[0]}?" if nearest else ""
    raise EpistrataError(
        f'"{country}" is neither a known country nor a folder.{hint} Give "example", a country '
        f"folder, or one of the study's countries: {' '.join(study_countries())}."
    )
