"""Keeping a calibration's draws from the moment that they exist until the results are whole."""

import glob
import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from epistrata.base.cache import cache_folder
from epistrata.base.documents import Section
from epistrata.base.errors import EpistrataError, notify
from epistrata.base.folders import locked
from epistrata.base.storage import write_file

from ..convergence import Convergence
from ..inference.draws import Draws
from ..inference.sampling import Sampling
from ..options import Options
from ..problem.posterior import Posterior
from ..results import files
from ..results.fingerprint import Fingerprint
from ..results.store import ALL, Store
from .target import Target

_MOST_REFINEMENTS = 16
_PLAIN = ("log_density", "accurate", "search_ends", "starts_at_best")
_UNFINISHED = (
    "Draws of an INTERRUPTED calibration. They have not converged, and neither the solver nor "
    "the model was checked. They are for diagnosis, and are not results."
)


class InterruptedRecord(Section):
    """What `interrupted.json` holds."""

    format: int = files.FORMAT
    warning: str = _UNFINISHED
    options: Options
    sampling: Convergence


_INTERRUPTED = Store("interrupted", "interrupted.json", InterruptedRecord)


class Checkpoint:
    """The calibrations on the way to one results folder: beside it, or else in the cache."""

    def __init__(self, out: Path, *, offer_draws: bool) -> None:
        self.out, self._offer_draws = out.resolve(), offer_draws
        self.keys: list[str] = []
        """Of the calibrations that this command saved or resumed."""
        in_cache = cache_folder("calibrations") / hashlib.sha256(bytes(self.out)).hexdigest()[:20]
        self._stems = self.out.with_name(f".{self.out.name}"), in_cache

    def save(self, target: Target, fit: Sampling, seconds: float) -> None:
        key, solver = _key(target), cast(Posterior, fit.density).simulator.description
        facts = {"format": files.FORMAT, "key": key, "solver": solver, "seconds": seconds}
        facts |= {name: getattr(fit, name) for name in _PLAIN}
        buffer, text = io.BytesIO(), json.dumps(facts, default=np.generic.item)
        np.savez(buffer, facts=text, best=fit.best, **vars(fit.draws))
        for path in self._paths(key):
            try:
                write_file(path, buffer.getvalue())
            except OSError as error:
                notify(f"The calibration could not be saved in {path.parent}: {error.strerror}.")
            else:
                self.keys.append(key)
                return

    def load(self, target: Target) -> tuple[Sampling, float] | None:
        """What was saved for this very target, and the seconds that it took."""
        key, stem = _key(target), self._stems[0]
        others = {*stem.parent.glob(f"{glob.escape(stem.name)}.calibration-*.npz")}
        for path in others.difference(*map(self._paths, [key, *self.keys])):
            notify(f"{path} is of other code, data or flags, so it is not resumed.")
        for path in filter(Path.is_file, self._paths(key)):
            with suppress(OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error):
                if found := _restored(dict(np.load(io.BytesIO(path.read_bytes()))), target, key):
                    self.keys.append(key)
                    return found
            notify(f"{path} is damaged or of another model, so it is not used.")
        return None

    def offer(self, target: Target, draws: Draws, interrupt: KeyboardInterrupt) -> None:
        """Write unfinished draws in a form that no command takes for results."""
        if not self._offer_draws:
            return
        named = target.posterior.parameters.named(draws.points)
        groups = {"posterior": named, "sample_stats": {"diverging": draws.diverging}}
        sampling = Convergence.of(named, draws.diverging).model_copy(
            update={"solver_accurate": False}
        )
        aside = self.out.with_name(f"{self.out.name}.interrupted")
        try:
            with _INTERRUPTED.replacing(aside) as draft:
                files.write_posterior(draft, groups, _UNFINISHED, {})
                record = InterruptedRecord(options=target.options, sampling=sampling)
                files.write_json(draft / _INTERRUPTED.record_file, record)
        except (EpistrataError, OSError) as error:
            interrupt.add_note(f"The draws so far could not be kept: {error}")
        else:
            interrupt.add_note(
                f"The {draws.per_chain} draws a chain so far are in {aside}. They are unconverged "
                "and unchecked, so use them only for diagnosis."
            )

    def discard(self) -> None:
        """Only what this command saved or used. Another's may still be wanted."""
        for path in (path for key in self.keys for path in self._paths(key)):
            # A killed command may have left half of one, under a further dot.
            for own in (path, *path.parent.glob(f".{glob.escape(path.name)}.partial-*")):
                with suppress(OSError):
                    own.unlink()

    def _paths(self, key: str) -> list[Path]:
        return [Path(f"{stem}.calibration-{key[:16]}.npz") for stem in self._stems]


@contextmanager
def calibrating(
    store: Store[Any], out: Path, *, keep_rest: bool = False, offer_draws: bool = True
) -> Iterator[tuple[Path, Checkpoint]]:
    """`Store.replacing`, with a checkpoint that lasts until the new results are in place."""
    checkpoint = Checkpoint(out, offer_draws=offer_draws)
    checkpoint.out.parent.mkdir(parents=True, exist_ok=True)
    with locked(out):
        try:
            with store.replacing(out, () if keep_rest else ALL) as draft:
                yield draft, checkpoint
        except BaseException as error:
            if checkpoint.keys:
                error.add_note("The calibration is saved, and the same command will not repeat it.")
            raise
        checkpoint.discard()


def _key(target: Target) -> str:
    # The options are given again for their budget: only the very same calibration is resumed.
    return Fingerprint.of(target.problem, target.options, also=target.options).key


def _restored(
    arrays: dict[str, np.ndarray], target: Target, key: str
) -> tuple[Sampling, float] | None:
    facts, best = json.loads(str(arrays.pop("facts"))), arrays.pop("best")
    if (facts["format"], facts["key"]) != (files.FORMAT, key):
        return None
    simulator, plain = target.posterior.simulator, {name: facts[name] for name in _PLAIN}
    for _ in range(_MOST_REFINEMENTS):
        for solver in (simulator, simulator.in_precision(single=False)):
            if solver.description == facts["solver"]:
                posterior = replace(target.posterior, simulator=solver)
                return Sampling(posterior, best, draws=Draws(**arrays), **plain), facts["seconds"]
        simulator = simulator.finer()
    return None
