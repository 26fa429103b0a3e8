"""One country under one analysis: what its results still need, and supplying that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum

from epistrata.base.documents import validate
from epistrata.base.errors import EpistrataError
from epistrata.base.folders import locked
from epistrata.base.storage import digests
from epistrata.generator.importing.evidence import BACKGROUND, SOURCES
from epistrata.generator.inputs.country import parse_country
from epistrata.generator.settings.schema import Settings

from ..calibrate.options import BUDGETS, Options, has_larger_budget
from ..closures import results
from ..workers import Workers
from .folder import WorldFolder

# Those of the batch engine in release 910ec30. New defaults are no reason to replace its results.
_FORMER_DEFAULTS = {"sampler": "independence", "chains": 4, "starts": 24}


class Need(Enum):
    """What a run's results lack. Each value completes a count of runs in a sentence."""

    NOTHING = "already finished"
    RUN = "to run"
    CHECK = "to check with AMICI"
    LONGER = "to run again with the larger budget"
    NEW_SETTINGS = "to replace, since the settings or options changed"
    NEW_INPUTS = "to replace, since the inputs changed"
    REPAIR = "to replace, since their files are damaged"


@dataclass(frozen=True, eq=False)
class Job:
    """It carries all that a worker needs, so a worker reads nothing but the output folder."""

    folder: WorldFolder
    code: str
    inputs: Mapping[str, bytes]
    settings: Settings
    options: Options
    check_with_amici: bool

    def need(self, say: Callable[[str], None] = lambda _: None) -> Need:
        out = self.folder.results(self.code, self.settings.analysis)
        if not (out / results.RECORD_FILE).exists():
            return Need.RUN
        results.RUNS.refuse_newer(out)
        try:
            record = results.read_whole(out)
        except EpistrataError as damage:
            say(str(damage))
            return Need.REPAIR
        # A table that these settings do not fit is no reason to replace their results.
        unused = {*SOURCES, *BACKGROUND} - {*self.settings.streams}
        changed = record.input_sha256.items() ^ digests(self.inputs).items()
        if any(name.lower().partition(".")[0] not in unused for name, _ in changed):
            return Need.NEW_INPUTS
        wanted, used = (
            options.model_dump(exclude={*BUDGETS})
            for options in (self.options.completed(1), record.options)
        )
        for name, former in _FORMER_DEFAULTS.items():
            is_former_default = not record.sampling.ess_tail and used[name] == former
            if is_former_default and getattr(self.options, name) is None:
                wanted[name] = former
        if wanted != used or validate(Settings, record.settings, str(out)) != self.settings:
            return Need.NEW_SETTINGS
        larger = has_larger_budget(self.options, record.options)
        if larger and record.sampling.status != "converged":
            return Need.LONGER
        unchecked = self.options.engine != "amici" and not record.amici_check
        return Need.CHECK if self.check_with_amici and unchecked else Need.NOTHING

    def perform(self) -> None:
        from ..closures.run import check_results, run_study

        analysis, workers = self.settings.analysis, Workers(1, quiet=True)
        out = self.folder.results(self.code, analysis)
        # Whoever else is making these results goes first, and may leave nothing to do.
        out.parent.mkdir(exist_ok=True)
        with locked(out):
            need = self.need()
            if need is Need.CHECK:
                check_results(out, workers)
            elif need is not Need.NOTHING:
                country = parse_country(self.inputs, self.code)
                given = (country, self.settings, self.options, out, workers)
                run_study(*given, check_with_amici=self.check_with_amici, offer_draws=False)
