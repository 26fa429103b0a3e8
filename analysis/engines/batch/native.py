"""Building the generated C for this processor, and calling it."""

import ctypes
import functools
import hashlib
import subprocess
from pathlib import Path

import numpy as np

from epistrata.generator.errors import EpistrataError
from epistrata.generator.storage import building, cache_folder

from ..compiler import find_compiler
from .schedule import Schedule

LANES = 4
# On long straight-line code -O1 builds sooner than -O2 and runs faster. GCC then needs the second
# flag to fuse multiplications and additions.
_FLAGS = ["-O1", "-fexpensive-optimizations", "-ffp-contract=fast", "-fno-math-errno"]
_FLAGS += ["-x", "c", "-fPIC", "-shared", "-w"]
# x86 compilers take the first, those for ARM the second, and any the last.
_PROCESSOR_FLAGS: list[list[str]] = [["-march=native"], ["-mcpu=native"], []]


def build_library(model_source: str, *, gradients: bool) -> Path:
    solver = Path(__file__).with_name("solver.c").read_text()
    source = f"#define LANES {LANES}\n#define GRADIENTS {int(gradients)}\n" + solver.replace(
        "\nMODEL\n", f"\n{model_source}\n"
    )
    command, features = _toolchain(tuple(find_compiler()))
    key = hashlib.sha256("\n".join([source, features, *command]).encode()).hexdigest()[:20]
    folder = cache_folder("batch") / key
    library = folder / "model.so"
    with building(folder) as needed:
        if needed:
            (folder / "model.c").write_text(source)
            result = _run([*command, str(folder / "model.c"), "-o", str(library), "-lm"])
            if result.returncode:
                raise EpistrataError(
                    f"{command[0]} could not build {folder / 'model.c'}: "
                    f"{result.stderr.strip()[-400:]}\nSet CXX to GCC or Clang."
                )
    return library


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


def _vectors(*shape: int) -> np.ndarray:
    """Zeros with a last axis of lanes, aligned for vector loads."""
    count = int(np.prod(shape)) * LANES
    memory = np.zeros(count + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:count].reshape(*shape, LANES)


def _address(array: np.ndarray, offset: int = 0) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data + offset)


class Kernel:
    """A loaded library with one schedule, and the memory to run it."""

    def __init__(
        self, library: Path, schedule: Schedule, parameters: int, shape: tuple[int, int], tape: int
    ) -> None:
        self._library = ctypes.CDLL(str(library))
        # The C holds bare addresses of its arrays, so they must live as long as the kernel.
        self._schedule = schedule
        self._parameters, self._gradient = _vectors(parameters), _vectors(parameters)
        self._values, self._weights = _vectors(*shape), _vectors(*shape)
        self._work = _vectors(self._library.work_bytes() // (8 * LANES))
        self._tape = _vectors(tape)
        arrays = (schedule.constants, schedule.table, schedule.actions)
        header = (ctypes.c_int64 * 4)(*(a.ctypes.data for a in arrays), len(schedule.actions))
        start, work = (header, _address(self._parameters)), _address(self._work)
        self._forward = (*start, _address(self._values), work, _address(self._tape))
        self._backward = (
            *start,
            _address(self._weights, self._weights.nbytes),
            work,
            _address(self._tape, self._tape.nbytes),
            _address(self._gradient),
        )

    def forward(self, sets: np.ndarray, *, keep_tape: bool) -> np.ndarray:
        """Up to LANES sets. The result is a view that the next call overwrites."""
        self._parameters[:, : len(sets)] = sets.T
        self._parameters[:, len(sets) :] = sets.T[:, :1]
        self._library.forward(*self._forward, int(keep_tape))
        return self._values[..., : len(sets)].transpose(2, 0, 1)

    def backward(self, weights: np.ndarray) -> np.ndarray:
        self._weights[..., : len(weights)] = weights.transpose(1, 2, 0)
        self._library.backward(*self._backward)
        return self._gradient[:, : len(weights)].T.copy()
