"""Where a problem's files are: beside its YAML file, in a COMBINE archive, or in memory."""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from epistrata.base.errors import EpistrataError, listed
from epistrata.base.limits import past_limit
from epistrata.base.storage import MAX_WHOLE_FILE_BYTES, read_bytes
from epistrata.generator.formats.petab import ARCHIVE_SUFFIXES, PROBLEM_FILE, YAML_SUFFIXES

from .xml_limits import read_elements


@dataclass(frozen=True)
class ProblemFiles:
    """Files by their paths from the folder of the YAML file."""

    label: str
    yaml: str
    find: Callable[[str], bytes | None]
    folder: Path | None = None
    """If they are on disk."""

    @classmethod
    def at(cls, path: Path) -> Self:
        path = path / PROBLEM_FILE if path.is_dir() else path

        def find(name: str) -> bytes | None:
            return read_bytes(path.parent / name) if (path.parent / name).exists() else None

        content = read_bytes(path)
        if content.startswith(b"PK") or path.suffix.lower() in ARCHIVE_SUFFIXES:
            return cls._in_archive(content, str(path))
        return cls(str(path), path.name, find, path.parent)

    @classmethod
    def generated(cls, files: Mapping[str, bytes]) -> Self:
        return cls(PROBLEM_FILE, PROBLEM_FILE, files.get)

    def read(self, name: str) -> bytes:
        if "://" in name:
            raise EpistrataError(
                f"{self.label} names {name}, and only local files are read. Download that one, "
                "and give its path."
            )
        if (content := self.find(name)) is None:
            raise EpistrataError(f"{self.label} names {name}, and there is no such file.")
        return content

    @classmethod
    def _in_archive(cls, content: bytes, label: str) -> Self:
        """Nothing is unpacked to disk, so a member's name cannot lead anywhere."""
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(own.file_size for own in archive.infolist()) > 2 * MAX_WHOLE_FILE_BYTES:
                    raise past_limit(label, f"unpacks to over {2 * MAX_WHOLE_FILE_BYTES:,} bytes")
                files = {
                    posixpath.normpath(own.filename): archive.open(own).read(own.file_size)
                    for own in archive.infolist()
                }
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
            raise EpistrataError(
                f"{label} is no COMBINE archive that can be read: {error}"
            ) from error
        entries = read_elements(files.get("manifest.xml", b"<none/>"), f"{label}: manifest.xml")
        masters = {
            posixpath.normpath(e.get("location", "")) for e in entries if e.get("master") == "true"
        }
        found = [name for name in files if name.lower().endswith(YAML_SUFFIXES)]
        if len(found := [name for name in found if name in masters] or found) != 1:
            raise EpistrataError(
                f"{label} must hold one PEtab problem, and its YAML files are: "
                f"{listed(found or ['none'])}. Unpack it, and give the one that you mean."
            )
        folder, yaml = posixpath.split(found[0])
        return cls(
            label, yaml, lambda name: files.get(posixpath.normpath(posixpath.join(folder, name)))
        )
