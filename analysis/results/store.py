"""Results folders: whose a folder is, whether it is whole, and replacing what it holds."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from epistrata.base.documents import Section, check_format
from epistrata.base.errors import EpistrataError
from epistrata.base.folders import drafting, file_names, locked
from epistrata.base.limits import parse_json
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

from .files import REPORT_FILE, read_json, write_json
from .migrations import files_without_manifest, upgrade_record

ALL = ("",)
"""The start of every path."""


@dataclass(frozen=True)
class Store[S: Section]:
    """One command's kind of results folder."""

    command: str
    record_file: str
    record: type[S]
    editable: tuple[str, ...] = ()
    """Subfolders whose files are the user's to edit. They are never checked or deleted."""

    def read(self, folder: Path) -> S:
        """The record, unless any file differs from what was written."""
        with locked(folder):
            written = read_manifest(folder).get(self.command, {})
            self.refuse_newer(folder)
            changed = changed_files(folder, written)
            if names := [name for name in changed if not name.startswith(self.editable)]:
                raise EpistrataError(
                    f"In {folder}, these were damaged, or edited after calibration, going by "
                    f"{MANIFEST_FILE}: {', '.join(names)}. Put them back, or run "
                    f"`epistrata {self.command}` again, which keeps a copy of each."
                )
            return self._record_in(folder)

    def refuse_newer(self, folder: Path) -> None:
        """Results of a later release are not damaged, and must not be replaced as if they were."""
        path, newest = folder / self.record_file, self.record.model_fields["format"].default
        found = newest
        with suppress(EpistrataError, KeyError, TypeError, ValueError, OverflowError):
            found = int(parse_json(read_bytes(path), str(path))["format"])
        if found > newest:
            check_format(found, str(path), newest)

    @contextmanager
    def replacing(
        self, folder: Path, outdated: tuple[str, ...] = ALL, kept: tuple[str, ...] = ALL
    ) -> Iterator[Path]:
        """Yield an empty draft, whose files replace the earlier results if the block succeeds.

        Both tuples hold the starts of paths. An `outdated` file that the draft lacks is deleted.
        The `kept` files are first copied together to `replaced/`, if any of them changes.
        """
        with drafting(folder) as draft:
            written = {
                k: v for k, v in self._written(folder).items() if not k.startswith(self.editable)
            }
            yield draft
            users = [
                f"{part}{name}" for part in self.editable for name in file_names(folder / part)
            ]
            store(
                draft,
                folder,
                self.command,
                written,
                outdated=[name for name in written if name.startswith(outdated)],
                kept=[name for name in (*written, *users, MANIFEST_FILE) if name.startswith(kept)],
                unlisted=self.editable,
            )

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
        """Yield a draft, whose files join a folder that was claimed. Earlier results are kept."""
        return updating(folder, self.command, keep=(folder / REPORT_FILE).exists())

    def _record_in(self, folder: Path) -> S:
        path, upgrade = folder / self.record_file, partial(upgrade_record, self.command)
        return read_json(self.record, path, f"epistrata {self.command}", upgrade)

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
        names = filter(
            is_within, [self.record_file, *files_without_manifest(self.command, folder, record)]
        )
        return {name: digest for name in names if (digest := digest_of(folder / name))}
