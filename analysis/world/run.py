"""`epistrata run-all`: whatever the output folder still lacks, and then its summary."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from rich.console import Console

from epistrata.base.errors import EpistrataError
from epistrata.base.storage import write_file
from epistrata.generator import load_country
from epistrata.generator.importing.evidence import missing_sources, with_evidence
from epistrata.generator.settings.schema import Settings

from ..calibrate.options import Options
from ..closures.results import RECORD_FILE, read_record
from .folder import WorldFolder
from .isolation import Failure
from .jobs import Job, Need
from .progress import Display

_SAMPLE_SPACING = 25

type AmiciCheck = Literal["sample", "all", "none"]
type Key = tuple[str, str]
"""A country's code and an analysis."""


@dataclass(frozen=True, eq=False)
class World:
    """All the runs that one command asks for."""

    folder: WorldFolder
    countries: Mapping[str, str | Path]
    data: Path | None
    analyses: Sequence[str]
    settings: Settings
    options: Options
    amici_check: AmiciCheck
    evidence: Path | None = None

    @property
    def keys(self) -> list[Key]:
        return [(code, analysis) for analysis in self.analyses for code in self.countries]

    @property
    def checked(self) -> list[Key]:
        """The sample is the first of every 25 countries, in each analysis."""
        spacing = _SAMPLE_SPACING if self.amici_check == "sample" else 1
        codes = [] if self.amici_check == "none" else list(self.countries)[::spacing]
        return [key for key in self.keys if key[0] in codes]

    def job(self, key: Key, say: Callable[[str], None] = lambda _: None) -> Job:
        code, analysis = key
        country = load_country(self.countries[code], data=self.data, evidence=self.evidence)
        country = with_evidence(country, self.settings.streams)
        for note in missing_sources(country):
            say(f"{code}: {note}")
        settings = self.settings.model_copy(update={"analysis": analysis})
        return Job(self.folder, code, country.files, settings, self.options, key in self.checked)


def run_world(world: World, scheduler: str | None, cores: int, console: Console) -> None:
    say = partial(console.print, soft_wrap=True)
    needs = {key: _need(world, key, say) for key in world.keys}
    counts = ", ".join(f"{n} {need.value}" for need, n in Counter(needs.values()).items())
    console.print(f"Runs under the preset {world.settings.preset}: {counts}.", soft_wrap=True)
    for key in world.keys:
        if needs[key] is Need.NOTHING:
            world.folder.failure(*key).unlink(missing_ok=True)
    if not (left := [key for key in world.keys if needs[key] is not Need.NOTHING]):
        return
    if checked := list(dict.fromkeys(key[0] for key in world.checked if key in left)):
        which = "every run" if world.amici_check == "all" else ", ".join(checked)
        console.print(f"AMICI checks {which}.", soft_wrap=True)

    from .cluster import connect, run_jobs

    def end(key: Key, failure: Failure | None) -> None:
        display.ended(_record_end(world.folder, key, failure))

    def jobs() -> Iterator[Job]:
        for key in left:
            try:
                yield world.job(key, say)
            except EpistrataError as error:
                end(key, Failure(str(error)))

    with (
        connect(scheduler, min(cores, len(left))) as client,
        Display(len(left), console) as display,
    ):
        ends = run_jobs(client, jobs(), display.working_on, may_grow=scheduler is not None)
        for job, failure in ends:
            end((job.code, job.settings.analysis), failure)


def _need(world: World, key: Key, say: Callable[[str], None]) -> Need:
    # An error here recurs when the job is run, and is recorded then.
    with suppress(EpistrataError):
        if (world.folder.results(*key) / RECORD_FILE).exists():
            return world.job(key).need(say)
    return Need.RUN


def _record_end(folder: WorldFolder, key: Key, failure: Failure | None) -> str:
    """Returns a line for the display."""
    name = " ".join(key)
    if not failure:
        folder.failure(*key).unlink(missing_ok=True)
        record = read_record(folder.results(*key))
        status = f"{name}: {record.sampling.status} (R-hat {record.sampling.worst_r_hat:.3f})."
        return " ".join(filter(None, [status, record.thin_data, *record.input_warnings]))
    if failure.stops_all:
        raise EpistrataError(
            f"{failure.message} Finished runs are kept: run the same command to carry on."
        )
    write_file(folder.failure(*key), f"{failure.message}\n\n{failure.details}".encode())
    return f"{name} failed: {failure.message}"
