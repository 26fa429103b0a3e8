"""One country's rows of the study's sources, through the same readers as a user's files."""

import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path

import pandas as pd

from epistrata.base.errors import EpistrataError
from epistrata.base.tables import table_bytes

from ..inputs.country import FACTS_FILE, FACTS_FORMAT, Country, Facts
from ..inputs.layouts import CONTACT_SETTINGS, REQUIRED
from ..inputs.places import find_place
from ..inputs.study.countries import CONTACTS_FOLDER, study_countries
from ..inputs.study.sources import checksums, locate
from ..reading.country import parse_country
from .place_columns import NoRowsError
from .reports import Rules
from .source import Imported, ImportRequest
from .surveys import every_survey
from .tables import blank_table, import_table

# Each table's Parquet file, and the column with the countries' codes.
_PARQUET = {
    "deaths": ("owid.parquet", "iso_code"),
    "vaccination": ("owid.parquet", "iso_code"),
    "population": ("population.parquet", "iso3"),
    "mobility": ("mobility/mobility.parquet", "iso3"),
    "schools": ("school-closure/school_closure.parquet", "country_id"),
}
_VARIANTS = "gisaid-voc/gisaid_variants_statistics_prepared.csv"
_SURVEYS = "school-closure/serodata_national.csv"


def fetch_study(codes: Collection[str], data: Path | None) -> None:
    """Make sure of every file that these countries need."""
    for name in checksums() if codes else ():
        if not name.startswith(CONTACTS_FOLDER) or Path(name).parent.name in codes:
            locate(name, data)


def read_study(code: str, data: Path | None) -> Country:
    # The paper's countries keep their deaths as it had them. Nobody has picked out the backlogs
    # of the others, so the rules of `import` do.
    place, known = find_place(code), study_countries().get(code)
    sources = {name: [file] for name, (file, _) in _PARQUET.items()}
    sources["contacts"] = [f"{CONTACTS_FOLDER}/{code}/{own}.csv" for own in CONTACT_SETTINGS]
    sources |= {"variants": [_VARIANTS], "serosurveys": [_SURVEYS]}
    imported: dict[str, Imported] = {}
    for name, names in sources.items():
        own = [locate(file, data) for file in names]
        request = ImportRequest(place, rules=None if known and name == "deaths" else Rules())
        try:
            imported[name] = _import(name, own, request, imported)
        except (EpistrataError, OSError, TypeError, ValueError) as error:
            if isinstance(error, NoRowsError) and name not in (*REQUIRED, "deaths"):
                imported[name] = Imported(blank_table(name))
                continue
            raise EpistrataError(
                f"{own[0]} is not the study's file, or is damaged ({error}). Get a fresh copy."
            ) from error
    tables = {name: result.table for name, result in imported.items()}
    if not known:
        tables["notes"] = pd.DataFrame({"file": "deaths.csv", "note": imported["deaths"].notes})
    pupils = imported["schools"].enrolment
    facts = Facts(
        format=FACTS_FORMAT, **(known or {"name": place.name}), code=code, enrolment=pupils
    )
    files = {f"{name}.csv": table_bytes(table) for name, table in tables.items()}
    files[FACTS_FILE] = facts.to_toml(only_given=True)
    return parse_country(files, f"The study's data for {code}")


def _import(
    name: str, paths: list[Path], request: ImportRequest, earlier: Mapping[str, Imported]
) -> Imported:
    if name == "serosurveys":
        return every_survey(paths[0], request, earlier["vaccination"].table)
    with tempfile.NamedTemporaryFile(suffix=".csv") as rows:
        if name in _PARQUET:
            own = (_PARQUET[name][1], "==", request.place.code)
            pd.read_parquet(paths[0], filters=[own]).to_csv(rows.name, index=False)
            paths = [Path(rows.name)]
        return import_table(name, paths, request, {})
