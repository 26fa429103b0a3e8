"""The C++ compiler that both engines build with."""

import os
import shlex
import shutil

from epistrata.generator.errors import EpistrataError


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
