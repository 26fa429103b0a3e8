"""The cache of downloads and builds. A damaged entry is made again, and never used."""

import functools
import hashlib
import json
import os
import pickle
import shutil
import stat
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import platformdirs
from filelock import FileLock

from .errors import EpistrataError
from .folders import file_names
from .storage import digest_of, write_file

FINISHED_FILE = "finished"
"""It has the hashes of a build's other files."""
_VALUE_FILE = "value.pickle.zlib"
_LIBRARIES = ("petab", "numpy", "pandas", "python-libsbml", "scipy")


def cache_folder(purpose: str) -> Path:
    """It may not exist yet."""
    root = os.environ.get("EPISTRATA_CACHE") or platformdirs.user_cache_dir("epistrata")
    return Path(root).expanduser().resolve() / purpose


def cache_entry(purpose: str, name: str, is_ready: Callable[[Path], bool]) -> Path:
    """Where an entry is, or can be made. What a read-only cache lacks goes to a temporary one."""
    path = cache_folder(purpose) / name
    if not (is_writable(path.parent) or is_ready(path)):
        path = _spare_cache() / purpose / name
        path.parent.mkdir(parents=True, exist_ok=True)
    return path


def is_writable(folder: Path) -> bool:
    """It is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def is_built(folder: Path) -> bool:
    try:
        digests = dict(json.loads((folder / FINISHED_FILE).read_bytes()))
        return bool(digests) and digests == _digests(folder)
    except (OSError, TypeError, ValueError):
        return False


@contextmanager
def building(folder: Path) -> Iterator[bool]:
    """Guard one build. Yields whether the caller still has to make it."""
    if is_built(folder):
        yield False
        return
    with FileLock(f"{folder}.lock"):
        if needed := not is_built(folder):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
        yield needed
        if needed:
            write_file(folder / FINISHED_FILE, json.dumps(_digests(folder)).encode())


def _digests(folder: Path) -> dict[str, str | None]:
    """Under the build's own name, so that one build cannot pass for another."""
    names = (name for name in file_names(folder) if name != FINISHED_FILE)
    return {f"{folder.name}/{name}": digest_of(folder / name) for name in names}


def _spare_cache() -> Path:
    """Code is loaded from it, so nobody else may write there."""
    folder = Path(tempfile.gettempdir(), f"epistrata-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o022 or not stat.S_ISDIR(status.st_mode):
        raise EpistrataError(
            f"{cache_folder('')} is read-only, and {folder} is not yours alone. "
            "Set EPISTRATA_CACHE to a folder in which you may write."
        )
    return folder


def remembered[T](key: object, make: Callable[[], T]) -> T:
    """What `make` gave for this key, with this code and these libraries. The key is JSON data."""
    text = json.dumps([key, code_digest(), *map(version, _LIBRARIES)])
    folder = cache_entry("batch", hashlib.sha256(text.encode()).hexdigest()[:20], is_built)
    with building(folder) as needed:
        if needed:
            value = make()
            (folder / _VALUE_FILE).write_bytes(zlib.compress(pickle.dumps(value), 1))
            return value
    return pickle.loads(zlib.decompress((folder / _VALUE_FILE).read_bytes()))


@functools.cache
def code_digest(*skipped: str) -> str:
    """Checksum of our own Python and C, apart from the subpackages that are `skipped`."""
    digest = hashlib.sha256()
    for package in ("base", "generator", "analysis"):
        root = Path(str(files(f"epistrata.{package}")))
        for path in sorted([*root.rglob("*.py"), *root.rglob("*.[ch]")]):
            if path.relative_to(root).parts[0] not in skipped:
                digest.update(path.read_bytes())
    return digest.hexdigest()
