"""The commands that start and check a country folder."""

from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from epistrata.base.errors import counted, suggest
from epistrata.base.storage import read_bytes, write_file
from epistrata.generator import EpistrataError, load_settings
from epistrata.generator.derive.assumptions import assumptions
from epistrata.generator.derive.coverage import thin_data
from epistrata.generator.derive.specification import FitSpec, specify
from epistrata.generator.formats.observable import Observable
from epistrata.generator.importing.evidence import missing_sources, with_evidence
from epistrata.generator.importing.folder import start_folder
from epistrata.generator.inputs.country import EXTENSIONS
from epistrata.generator.inputs.loading import find_country
from epistrata.generator.model.epidemic import epidemic_model
from epistrata.generator.model.problem import observe
from epistrata.generator.reading.columns import TABLES
from epistrata.generator.reading.country import (
    country_files,
    inspect_country,
    parse_country,
)
from epistrata.generator.streams import STREAMS

from ..report.inputs import PAGE_MARK, inputs_page
from . import given


def init(arguments: Namespace) -> None:
    model = None
    if arguments.model:
        settings = load_settings(arguments.preset, file=arguments.settings)
        model = with_evidence(given.country(arguments.model, arguments), settings.sources)
        for note in missing_sources(model):
            print(note)
    start_folder(arguments.folder, model)
    tables = f"the tables of {model.label}" if model else "empty tables"
    print(f"Wrote {tables} to {arguments.folder}. README.md there explains each column.")
    print("Fill them in or use `epistrata import`, then run `epistrata check` on the folder.")


def check(arguments: Namespace) -> None:
    settings = given.settings(arguments)
    source = arguments.source if arguments.source.is_dir() else find_country(str(arguments.source))
    if isinstance(source, Path):
        files = country_files(source)
    else:
        files = dict(with_evidence(given.country(source, arguments), settings.sources).files)
    try:
        spec = specify(parse_country(files, str(source)), settings)
    except EpistrataError as error:
        _draw(arguments.draw, files, str(error), [])
        raise
    observed = observe(epidemic_model(spec), spec)
    print(
        f"{spec.country.label} is ready to run: {spec.population:,.0f} people, an epidemic that "
        f"shows from {spec.date(spec.first_signal)}, and {len(spec.closures)} closure periods."
    )
    for line in _account(spec, observed, source):
        print(f"  {line}")
    if not any(isinstance(own, Observable) for found in observed.values() for own in found):
        raise EpistrataError("No row of any table can be fitted.")
    print("What is assumed:")
    assumed = list(filter(None, [thin_data(spec), *assumptions(spec)]))
    for line in (*(f"Check: {warning}" for warning in spec.country.warnings), *assumed):
        print(f"  {line}")
    _draw(arguments.draw, files, "", assumed)


def _account(
    spec: FitSpec, observed: Mapping[str, Sequence[Observable | str]], source: str | Path
) -> Iterator[str]:
    """What becomes of each table, and of any other file that looks like one."""
    settings, tables = spec.settings, spec.country.tables
    for name, found in observed.items():
        count = sum(len(own.table) for own in found if isinstance(own, Observable))
        reasons = dict.fromkeys(own for own in found if isinstance(own, str))
        rows, fitted = counted(len(tables[name]), "row"), counted(count, "measurement")
        yield " ".join([f"{name}.csv: {fitted} will be fitted, from {rows}.", *reasons])
    is_used = {name: name in settings.fitted for name in spec.country.streams} | {
        "variants": True,
        "mobility": settings.analysis != "no-mobility",
        "vaccination": settings.vaccine.enabled,
        "first_doses": settings.vaccine.enabled and bool(settings.vaccine.first_dose),
        "school_orders": bool(settings.schools and settings.schools.after_data == "last-year"),
    }
    if len(tables["variants"]) and "variants" not in observed:
        yield "variants.csv: it sets when each strain arrives, and is not fitted."
    if unused := [
        f"{name}.csv" for name, used in is_used.items() if len(tables[name]) and not used
    ]:
        remedy = " --preset evidence fits every stream." * (settings.preset != "evidence")
        yield f"Not used with these settings: {', '.join(unused)}.{remedy}"
    known = {*spec.country.files, "true_parameters.tsv"}
    for path in sorted(source.iterdir()) if isinstance(source, Path) else ():
        if path.name.lower().endswith((*EXTENSIONS, ".xls", ".txt")) and path.name not in known:
            hint = suggest(path.stem, TABLES)
            yield f"{path.name} is not read, since no table has that name. {hint}"


def _draw(page: Path | None, files: Mapping[str, bytes], refusal: str, assumed: list[str]) -> None:
    if page is None:
        return
    if page.suffix.lower() != ".html" or (page.exists() and PAGE_MARK not in read_bytes(page)):
        raise EpistrataError(
            f"--draw would write a page over {page}. Give a new name ending in .html."
        )
    write_file(page, inputs_page(inspect_country(files), STREAMS, refusal, assumed).encode())
    print(f"The inputs are drawn in {page}")
