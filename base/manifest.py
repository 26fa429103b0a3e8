"""The list of what epistrata wrote in a folder. Nothing else there is ever deleted."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from .documents import Section, check_format
from .errors import EpistrataError, notify
from .folders import commit, drafting, file_names, keep_copy, keep_together
from .limits import parse_json
from .storage import digest_of, read_bytes, write_file

MANIFEST_FILE = "epistrata-manifest.json"
_FORMAT = 1

type Digests = dict[str, str]
"""The SHA-256 of each file, by its path within the folder."""


class _Manifest(Section):
    """What the manifest holds."""

    format: int = _FORMAT
    files: dict[str, Digests]
    """By the command that wrote them, since a folder may serve several."""


def read_manifest(folder: Path) -> dict[str, Digests]:
    path = folder / MANIFEST_FILE
    if not path.exists():
        return {}
    damaged = EpistrataError(f"{path} is damaged. Delete it: the folder also opens without one.")
    try:
        table = parse_json(read_bytes(path), str(path))
        check_format(table.get("format"), str(path), _FORMAT)
        files = _Manifest.model_validate(table).files
    except ValueError as error:
        raise damaged from error
    if not all(is_within(name) for own in files.values() for name in own):
        raise damaged
    return files


def is_within(name: str) -> bool:
    """Whether a stored path stays inside its folder."""
    path = PurePosixPath(name)
    return bool(path.parts) and not (path.is_absolute() or ".." in path.parts or "\0" in name)


def changed_files(folder: Path, written: Mapping[str, str]) -> list[str]:
    """Those that are still there, with other content."""
    return [name for name, was in written.items() if digest_of(folder / name) not in (was, None)]


@contextmanager
def updating(folder: Path, command: str, *, keep: bool = False) -> Iterator[Path]:
    """Yield a draft, whose files then join any folder.

    What they replace is copied first if it is not ours. With `keep`, so is all that was ours.
    """
    with drafting(folder) as draft:
        written = read_manifest(folder).get(command, {})
        yield draft
        replaceable = dict.fromkeys(file_names(draft), "") | written
        # Other commands may be at work in its subfolders, so it must stay where it is.
        store(draft, folder, command, replaceable, kept=written if keep else (), at_once=False)


def store(
    draft: Path,
    folder: Path,
    command: str,
    written: Digests,
    *,
    outdated: Collection[str] = (),
    kept: Collection[str] = (),
    unlisted: tuple[str, ...] = (),
    at_once: bool = True,
) -> None:
    """Commit a draft with its manifest. Only `written` files may be replaced, or be `outdated`.

    If any of the `kept` files changes, all of them are first copied together. Any other file is
    copied if it is not as it was written. Paths that start with one of `unlisted` are the user's
    to edit, and so stay off the manifest.
    """
    new = {name: digest_of(draft / name) or "" for name in file_names(draft)}
    gone = [name for name in outdated if name not in new]
    listed, changed = {k: v for k, v in written.items() if k not in gone} | new, {}
    for name in [*new, *gone]:
        found = digest_of(folder / name)
        if found and found == new.get(name):
            (draft / name).unlink()
            if name not in written:
                del listed[name]
        elif found and name not in written and not name.startswith(unlisted):
            raise EpistrataError(
                f"{folder / name} is not epistrata's, and its own file of that name would replace "
                "it. Move or rename it, and try again."
            )
        elif found:
            changed[name] = found
    notes = [
        f"The earlier {folder / name} is kept as {keep_copy(name, folder, draft)}."
        for name, found in changed.items()
        if found != written.get(name) and name not in kept
    ]
    if changed.keys() & kept:
        notes.append(f"The earlier results are kept in {keep_together(kept, folder, draft)}.")
    ours = {name: listed[name] for name in sorted(listed) if not name.startswith(unlisted)}
    manifest = _Manifest(files=read_manifest(folder) | {command: ours})
    write_file(draft / MANIFEST_FILE, f"{manifest.model_dump_json(indent=2)}\n".encode())
    commit(draft, folder, gone, at_once=at_once)
    for note in notes:
        notify(note)
