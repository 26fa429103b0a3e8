"""The further tables of a study country, from a folder of their files or from pinned downloads."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from epistrata.base.download import download
from epistrata.base.errors import EpistrataError, notify
from epistrata.base.tables import as_text, table_bytes

from ..inputs.country import Country, parse_country, with_tables
from ..inputs.place_columns import NoRowsError
from ..inputs.places import find_place
from .source import Request
from .tables import import_table

MISSING = "Missing source"
"""Stands in notes.csv in place of a table's name."""


class Source(NamedTuple):
    """A file on GitHub. It is the publisher's own wherever a checksum of that is known."""

    title: str
    name: str
    """In a folder given as --evidence. It may be gzipped there or not."""
    address: str
    sha256: str
    only: str | None = None
    """The code of the one country that it covers."""


_ECONOMIST = (
    "TheEconomist/covid-19-excess-deaths-tracker/34dbd4e34640d4860a17827e432669c95a3f4388/"
    "output-data/excess-deaths"
)
SOURCES = {
    "excess_deaths": (
        Source(
            "The Economist's weekly excess deaths",
            "economist_excess_weekly.csv",
            f"{_ECONOMIST}/all_weekly_excess_deaths.csv",
            "0dc8ae29e8da83ff2bfe32ddc22548aaf560ef9adf8f84ec12f58c63fbd71259",
        ),
        Source(
            "The Economist's monthly excess deaths",
            "economist_excess_monthly.csv",
            f"{_ECONOMIST}/all_monthly_excess_deaths.csv",
            "fe224a4b864c4c2f7fb535c2a1043d029dd77ed5d7d464feaf6db4de83001963",
        ),
        Source(
            "WHO's excess deaths",
            "who_excess_monthly.xlsx",
            "WHOexcessc19/Codebase/e558e00f9e149e28aadbcfa10abab45f22a5f461/"
            "Generated_Data/Estimate.Database.xlsx",
            "edc4ccd6bcf42ae53457d71690ef304f05ea5b35fd2006eaaa91931ce1feb8d8",
        ),
    ),
    "occupancy": (
        Source(
            "Our World in Data's patients in hospital",
            "owid_hospital_occupancy.csv",
            "gregoirebechade/covid_internship/d4cddc52661ce7a6ded32639e40712bcc3b78fd3/"
            "current-covid-patients-hospital.csv",
            "3df4b51a89d0090ef4f9a246fa1c36691284401ce9a7f063555f97c65cb23d28",
        ),
    ),
    "admissions": (
        Source(
            "Our World in Data's admissions",
            "owid_hospital_admissions.csv",
            "Varis2011/databasefinalassignment_Varisan_Raditya/"
            "b6c145394aa383cbadc02eff5c5019d1ea215651/weekly-hospital-admissions-covid.csv",
            "bd3bf130389e2e1a52d189d2326d90fcd4836208f2e3a9ef7b90e72b3ce6622a",
        ),
    ),
    "all_serosurveys": (
        Source(
            "SeroTracker's export of December 2021",
            "serotracker_2021.csv",
            "LloydChapman/covid_remaining_burden/357131b92ca3680645a636046a8aa9885885eb93/data/"
            "serotracker_data/SeroTracker%20Serosurveys%20Reporting%20Prevalence.csv",
            "9a01ffaa4a400b7faecd5307cb4767af770611bf6bb6f38440ba4251d42025f1",
        ),
    ),
    "deaths_by_age": (
        Source(
            "The Robert Koch Institute's deaths by age",
            "rki_deaths_by_age.csv",
            "robert-koch-institut/COVID-19-Todesfaelle_in_Deutschland/"
            "8052bfa517d544d154c3822e0b533304fbf88eab/COVID-19-Todesfaelle_Altersgruppen.csv",
            "10a57f388c5a43b8fa759ba116e1f0f2782e01f6ed82971424b164de30c48645",
            only="DEU",
        ),
    ),
}
_UN = "PPgp/wpp2022/a45518acd0dc63e444482d679253b3fa85c3e22a/data-raw"
BACKGROUND = {
    "life_table": (
        Source(
            "the UN's death rates",
            "un_death_rates_female.tsv",
            f"{_UN}/mxF5.txt",
            "e7f3069e3fdcfab5e10f81d9e57f786ff64844c374d2503a35040550416683db",
        ),
        Source(
            "the UN's death rates",
            "un_death_rates_male.tsv",
            f"{_UN}/mxM5.txt",
            "d63ca6b7d9412445855b9e2bcecaf16adeca856e85c4f3d6bb627a9f50b36aa9",
        ),
    ),
    "beds": (
        Source(
            "DAEDALUS's hospital capacity",
            "hospital_capacity.csv",
            "jameel-institute/daedalus.data/c97c1b8ce803b94fa8dbf16123707386d4a1b070/"
            "inst/extdata/hospital_capacity.csv",
            "88d94e1daa89f3ee05a867f15aeb9615ff9fc83fe84dedda57ce3c6ef910578c",
        ),
    ),
}
"""The tables that no fit depends on, so that finished results can still take them."""


def with_background(country: Country, evidence: Path | None) -> Country:
    """With those of these tables that it lacks, if the sources list the country."""
    facts, files = country.facts, {}
    if not facts.code or facts.synthetic or facts.region:
        return country
    for name, sources in BACKGROUND.items():
        if country.tables[name].empty and (paths := _at_hand(sources, evidence)):
            with suppress(NoRowsError):
                imported = import_table(name, paths, Request(find_place(facts.code)), {})
                files[f"{name}.csv"] = table_bytes(imported.table, digits=9)
    return with_tables(country, files, f"The tables of {country.label}")


def _at_hand(sources: Sequence[Source], folder: Path | None) -> list[Path]:
    """A run can do without these, so it neither waits for them nor asks twice."""
    if (key := (sources[0], folder, _host())) not in _lacking:
        try:
            return [_locate(source, folder, patient=False) for source in sources]
        except EpistrataError as error:
            _lacking.add(key)
            notify(f"Going without {sources[0].title}, which no fit needs. {error}")
    return []


_lacking: set[tuple[Source, Path | None, str]] = set()


def with_evidence(country: Country, streams: Sequence[str]) -> Country:
    """A study country with its background and these streams. Any other stays as it is."""
    if country.of_study:
        country = with_background(country, country.evidence)
    return with_streams(country, streams)


def with_streams(country: Country, streams: Sequence[str]) -> Country:
    """A study country with those of these tables that the sources have. No other changes."""
    wanted = [name for name in streams if name in SOURCES]
    if not (country.of_study and wanted):
        return country
    request, files = Request(find_place(str(country.facts.code))), dict(country.files)
    notes = list(map(tuple, country.tables["notes"].to_numpy()))
    for name in wanted:
        paths = []
        for source in (s for s in SOURCES[name] if s.only in (None, country.facts.code)):
            try:
                paths.append(_locate(source, country.evidence))
            except EpistrataError as error:
                notes.append((MISSING, f"The fit goes without {source.title}. {error}"))
        with suppress(NoRowsError):
            if paths:
                imported = import_table(name, paths, request, country.tables)
                files[f"{name}.csv"] = table_bytes(imported.table, digits=9)
                notes += [(f"{name}.csv", note) for note in imported.notes]
    files["notes.csv"] = table_bytes(pd.DataFrame(notes, columns=["file", "note"]).map(as_text))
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
