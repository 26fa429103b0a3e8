"""The further tables of a study country, from a folder of their files or from pinned downloads."""

import functools
import os
import tomllib
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from epistrata.base.download import download
from epistrata.base.errors import EpistrataError, notify, raise_problems, suggest
from epistrata.base.tables import as_text, table_bytes

from ..inputs.country import FACTS_FILE, Country
from ..inputs.places import find_place
from ..reading.country import parse_country
from .place_columns import NoRowsError
from .source import ImportRequest
from .tables import import_table

MISSING = "Missing source"
"""Stands in notes.csv in place of a table's name."""


class Source(NamedTuple):
    """An entry of `evidence.toml`."""

    title: str
    name: str
    address: str
    sha256: str
    only: str | None = None
    part_of: str | None = None
    """A table whose files are of use only together."""

    @property
    def flag(self) -> str:
        return f"--without {self.part_of or Path(self.name).stem}"


_PINNED = tomllib.loads(Path(__file__).with_name("evidence.toml").read_text(encoding="utf-8"))
SOURCES, BACKGROUND = (
    {table: [Source(**entry) for entry in entries] for table, entries in _PINNED[part].items()}
    for part in ("fitted", "background")
)
_PREM = pd.read_csv(Path(__file__).with_name("prem.csv"), comment="#")
SOURCES["contacts"] = [
    Source(
        "the contact matrices of Prem et al.",
        f"epydemix/{path}",
        f"{_PINNED['epydemix']}/{path}",
        getattr(row, setting),
        only=row.code,
        part_of="contacts",
    )
    for row in _PREM.itertuples()
    for setting in _PREM.columns[3:]
    for path in [f"data/{row.folder}/contact_matrices/{row.edition}/contacts_matrix_{setting}.csv"]
]
_COARSE_CONTACTS = (
    "Prem et al. lack this place, so the study's contacts, in wider groups, stand in."
)


def sources_named(names: Sequence[str]) -> tuple[str, ...]:
    """The files that the user means by the names of tables, or of single files."""
    known = {table: [s.name for s in own] for table, own in (SOURCES | BACKGROUND).items()}
    singles = (file for table, own in known.items() if table != "contacts" for file in own)
    known |= {Path(file).stem: [file] for file in singles}
    files = []
    for name in names:
        if (key := name.strip().lower().replace("-", "_").partition(".")[0]) not in known:
            raise EpistrataError(f'--without: there is no source "{name}". {suggest(key, known)}')
        files += known[key]
    return tuple(files)


def background_files(
    code: str | None, names: Iterable[str], folder: Path | None, without: Sequence[str] = ()
) -> dict[str, bytes]:
    """Those of these tables of `BACKGROUND` that can be had for a country."""
    files = {}
    for name in names:
        is_wanted = not any(source.name in without for source in BACKGROUND[name])
        if code and is_wanted and (paths := _at_hand(name, folder, _host())):
            with suppress(NoRowsError):
                imported = import_table(name, paths, ImportRequest(find_place(code)), {})
                files[f"{name}.csv"] = table_bytes(imported.table, digits=9)
    return files


@functools.cache
def _at_hand(name: str, folder: Path | None, host: str) -> list[Path]:
    """A run can do without these, so it neither waits for them nor asks a host twice."""
    try:
        return [_locate(source, folder, patient=False) for source in BACKGROUND[name]]
    except EpistrataError as error:
        notify(f"Going without {BACKGROUND[name][0].title}, which no fit needs. {error}")
        return []


def fetch_streams(
    codes: Collection[str], streams: Sequence[str], folder: Path | None, without: Sequence[str]
) -> dict[Source, Path | None]:
    """Every source that these study countries are fitted to. One that is left out has no path.

    A fit to fewer streams is another result, so a source that cannot be had is an error.
    """
    paths, problems = {}, dict[str, str]()
    for source in (source for name in streams for source in SOURCES.get(name, ())):
        if codes and source.only in (None, *codes) and source.flag not in problems:
            try:
                paths[source] = None if source.name in without else _locate(source, folder)
            except EpistrataError as error:
                remedy = f"To go on without it, add {source.flag}."
                problems[source.flag] = f"{source.title}: {error} {remedy}"
    heading = "The fit needs data that is not at hand, so nothing was done"
    raise_problems(heading, list(problems.values()))
    return paths


def with_evidence(country: Country, streams: Sequence[str]) -> Country:
    """A study country with its life table, its beds and these streams. Any other stays as it is."""
    if not country.of_study:
        return country
    code, folder, without = str(country.facts.code), country.evidence, country.without
    fetched = fetch_streams([code], streams, folder, without)
    files = {**country.files, **background_files(code, BACKGROUND, folder, without)}
    notes = list(map(tuple, country.tables["notes"].to_numpy()))
    request = ImportRequest(find_place(code))
    for name in (name for name in streams if name in SOURCES):
        own = {source: fetched[source] for source in SOURCES[name] if source in fetched}
        lacking = dict.fromkeys(f"{s.title} ({s.flag})" for s in own if not own[s])
        notes += [(MISSING, f"The fit goes without {what}.") for what in lacking]
        notes += [("contacts.csv", _COARSE_CONTACTS)] * (name == "contacts" and not own)
        with suppress(NoRowsError):
            if paths := list(filter(None, own.values())):
                imported = import_table(name, paths, request, country.tables)
                files[f"{name}.csv"] = table_bytes(imported.table, digits=9)
                notes += [(f"{name}.csv", note) for note in imported.notes]
    if any(source.part_of == "contacts" and path for source, path in fetched.items()):
        # Their orientation is known, though Japan's happen to balance better when transposed.
        checked = {"checked": (*country.facts.checked, "contacts")}
        files[FACTS_FILE] = country.facts.model_copy(update=checked).to_toml(only_given=True)
    if streams:
        table = pd.DataFrame(notes, columns=["file", "note"])
        files["notes.csv"] = table_bytes(table.map(as_text))
    return parse_country(files, f"The evidence for {country.label}")


def missing_sources(country: Country) -> list[str]:
    return [note for file, note in country.tables["notes"].to_numpy() if file == MISSING]


def _host() -> str:
    return os.environ.get("EPISTRATA_EVIDENCE_URL", "https://raw.githubusercontent.com").rstrip("/")


def _locate(source: Source, folder: Path | None, *, patient: bool = True) -> Path:
    if folder is None:
        remedy = f"Put it in a folder as {source.name}, and pass that as --evidence DIR."
        address, name = f"{_host()}/{source.address}", f"evidence/{source.name}"
        return download(address, name, source.sha256, remedy, patient=patient)
    for name in (source.name, f"{source.name}.gz"):
        if (folder / name).is_file():
            return folder / name
    raise EpistrataError(f"The folder given as --evidence has no {source.name}. Add it.")
