"""The C++ compiler that both engines build with."""

import functools
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from pathlib import Path

from epistrata.base.cache import building, cache_entry, is_built
from epistrata.base.errors import EpistrataError

# On long straight-line code -O1 builds sooner than -O2 and runs faster. GCC then needs the second
# flag to fuse multiplications and additions.
_FLAGS = ["-O1", "-fexpensive-optimizations", "-ffp-contract=fast", "-fno-math-errno"]
_FLAGS += ["-x", "c", "-fPIC", "-shared", "-w"]
# x86 compilers take the first, those for ARM the second, and any the last.
_PROCESSOR_FLAGS: list[list[str]] = [["-march=native"], ["-mcpu=native"], []]
# What a build's output may say, from the most telling on, and what to do about it.
_CAUSES = {
    "No space left|Disk quota exceeded|File size limit|File too large": (
        "Make room for EPISTRATA_CACHE and in the temporary folder."
    ),
    "Killed signal|out of memory|Cannot allocate memory": "Free some memory, or use fewer --cores.",
    "Python.h|Could NOT find Python": "Install Python's headers (Debian: apt install python3-dev).",
    r"compile a simple test|compiler identification is unknown|CXX20|-std=(c|gnu)\+\+20. ": (
        "Set CXX to a GCC or Clang that knows C++20."
    ),
    "Permission denied|Read-only file system": "Check that path's permissions.",
    r" - ERROR - |\berror: |Syntax error|CMake Error": "",
}


def build_path() -> str:
    """PATH with this environment's cmake, ninja and swig, whether or not it is activated."""
    return os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])


def find_compiler() -> list[str]:
    named = os.environ.get("CXX")
    for candidate in [named] if named else ["c++", "g++", "clang++"]:
        command = shlex.split(candidate)
        if command and shutil.which(command[0]):
            return command
    raise EpistrataError(
        (f"The compiler in CXX, {named}, was not found." if named else "No C++ compiler was found.")
        + " Install one (Debian or Ubuntu: apt install g++; macOS: xcode-select --install), "
        "or set CXX to its path."
    )


def build_c(source: str) -> Path:
    """A shared library for this processor, from the cache if it is there."""
    command, features = _toolchain(tuple(find_compiler()))
    key = hashlib.sha256("\n".join([source, features, *command]).encode()).hexdigest()[:20]
    folder = cache_entry("batch", key, is_built)
    library = folder / "model.so"
    with building(folder) as needed:
        if needed:
            (folder / "model.c").write_text(source)
            result = _run([*command, str(folder / "model.c"), "-o", str(library), "-lm"])
            if result.returncode:
                cause = failure_cause(result.stderr)
                raise EpistrataError(f"{command[0]} could not build {folder / 'model.c'}: {cause}")
    return library


def predefined_macros() -> str:
    """They name the instructions that this processor has."""
    return _toolchain(tuple(find_compiler()))[1]


@functools.cache
def _toolchain(compiler: tuple[str, ...]) -> tuple[list[str], str]:
    """The command, and its predefined macros, which tell the compiler and the processor apart."""
    for flags in _PROCESSOR_FLAGS:
        macros = _run([*compiler, *flags, "-x", "c", "-E", "-dM", "-"])
        if macros.returncode == 0:
            return [*compiler, *flags, *_FLAGS], "".join(sorted(macros.stdout.splitlines()))
    raise EpistrataError(f"{compiler[0]} does not work as a C compiler. Set CXX to GCC or Clang.")


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, input="", capture_output=True, text=True, check=False)


def failure_cause(output: str) -> str:
    """The line of a failed build's output that explains it best, with any remedy."""
    lines = [line.strip() for line in output.strip().splitlines()] or ["it gave no reason"]
    for pattern, remedy in _CAUSES.items():
        for line in filter(re.compile(pattern).search, lines):
            return f"{line.rpartition(' - ERROR - ')[2][:400].rstrip('.')}. {remedy}".strip()
    return lines[-1][:400]
