"""Results folders: whose a folder is, whether it is whole, and replacing what it holds."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from epistrata.base.documents import Section, check_format
from epistrata.base.errors import EpistrataError
from epistrata.base.folders import drafting, locked
from epistrata.base.manifest import (
    MANIFEST_FILE,
    Digests,
    changed_files,
    is_within,
    read_manifest,
    store,
    updating,
)
from epistrata.base.storage import digest_of, read_bytes

from .files import read_json, write_json


@dataclass(frozen=True)
class Store[S: Section]:
    """One command's kind of results folder."""

    command: str
    record_file: str
    record: type[S]
    before_manifests: Callable[[Path, S], Iterable[str]] = lambda *_: ()
    """The other files that the command wrote, in a folder with this record and no manifest."""

    def read(self, folder: Path, *, may_differ: Collection[str] = ()) -> S:
        """The record, unless any file differs from what was written."""
        with locked(folder):
            written = read_manifest(folder).get(self.command, {})
            self.refuse_newer(folder)
            if names := [n for n in changed_files(folder, written) if n not in may_differ]:
                raise EpistrataError(
                    f"In {folder}, these were damaged, or edited after calibration, going by "
                    f"{MANIFEST_FILE}: {', '.join(names)}. Put them back, or run "
                    f"`epistrata {self.command}` again, which keeps a copy of each."
                )
            return self._record_in(folder)

    def refuse_newer(self, folder: Path) -> None:
        """Results of a later release are not damaged, and must not be replaced as if they were."""
        path, newest = folder / self.record_file, self.record.model_fields["format"].default
        with suppress(KeyError, TypeError, ValueError, OverflowError):
            if path.is_file() and (found := int(json.loads(read_bytes(path))["format"])) > newest:
                check_format(found, str(path), newest)

    @contextmanager
    def replacing(self, folder: Path, outdated: tuple[str, ...] = ("",)) -> Iterator[Path]:
        """Yield an empty draft, whose files replace the earlier results if the block succeeds.

        An earlier file that the draft lacks is deleted if its path starts with one of `outdated`.
        """
        with drafting(folder) as draft:
            written = self._written(folder)
            yield draft
            gone = [name for name in written if name.startswith(outdated)]
            store(draft, folder, self.command, written, outdated=gone)

    def claim(self, folder: Path) -> None:
        """For a command that resumes, and so marks its folder before the work."""
        with drafting(folder):
            self._written(folder)
            if (folder / self.record_file).exists():
                self._record_in(folder)
                return
            with self.updating(folder) as draft:
                write_json(draft / self.record_file, self.record())

    def updating(self, folder: Path) -> AbstractContextManager[Path]:
        """Yield a draft, whose files join a folder that was claimed."""
        return updating(folder, self.command)

    def _record_in(self, folder: Path) -> S:
        return read_json(self.record, folder / self.record_file, f"epistrata {self.command}")

    def _written(self, folder: Path) -> Digests:
        """The files that are ours to replace. Someone else's folder is refused."""
        written = read_manifest(folder).get(self.command)
        self.refuse_newer(folder)
        if written is not None:
            return written
        if not (path := folder / self.record_file).exists():
            if any(not entry.name.startswith(".") for entry in folder.glob("*")):
                raise EpistrataError(
                    f"{folder} holds other files and no {self.record_file}. "
                    "Give --out a new or empty folder."
                )
            return {}
        try:
            record = self._record_in(folder)
        except EpistrataError as error:
            raise EpistrataError(
                f"{path} is not epistrata's, or is damaged, so nothing in that folder is replaced. "
                "Give --out a new or empty folder."
            ) from error
        names = filter(is_within, [self.record_file, *self.before_manifests(folder, record)])
        return {name: digest for name in names if (digest := digest_of(folder / name))}
