"""Building the generated C, and calling it."""

import ctypes
from pathlib import Path

import numpy as np

from ..compiler import build_c, predefined_macros
from ..protocol import Request
from .schedule import ActionList

_KNOT = np.dtype([("time", "f8"), ("column", "i8"), ("lower", "f8"), ("upper", "f8")])


def lanes_of(real: np.dtype, *, gradients: bool) -> int:
    """With gradients, the widest vectors would push a country's tape out of the caches."""
    is_wide = not gradients and "__AVX512F__" in predefined_macros()
    return (64 if is_wide else 32) // real.itemsize


def build_library(model_source: str, real: np.dtype, *, gradients: bool) -> Path:
    solver, vectors = (Path(__file__).with_name(n).read_text() for n in ("solver.c", "vectors.h"))
    solver = solver.replace('#include "vectors.h"', vectors)
    lanes = lanes_of(real, gradients=gradients)
    macros = {"LANES": lanes, "SINGLE": real.itemsize == 4, "GRADIENTS": gradients}
    source = "".join(f"#define {name} {int(value)}\n" for name, value in macros.items())
    source += solver.replace("\nMODEL\n", f"\n{model_source}\n")
    return build_c(source)


class Kernel:
    """A loaded library with one schedule, and the memory to run it.

    Arrays go in and out with the set as their first axis. What comes out is a view, which the
    next call overwrites.
    """

    def __init__(
        self, library: Path, real: np.dtype, schedule: ActionList, request: Request, parameters: int
    ) -> None:
        self._library, self._begins = ctypes.CDLL(str(library)), schedule.begins
        self.lanes: int = self._library.lanes()

        def vectors(dtype: np.dtype | type, *shape: int) -> np.ndarray:
            size = int(np.prod(shape)) * self.lanes * np.dtype(dtype).itemsize
            memory = np.zeros(size + 64, np.uint8)
            aligned = memory[-memory.ctypes.data % 64 :][:size]
            return aligned.view(dtype).reshape(*shape, self.lanes)

        outputs = (len(request.times), len(request.quantities))
        knots, features = len(request.knots), len(request.features)
        # In the order of solver.c's Job, which holds their bare addresses.
        with np.errstate(over="ignore"):
            self._arrays = {
                "constants": schedule.constants.astype(real),
                "table": schedule.table.astype(real),
                "actions": schedule.actions,
                "knots": np.array(list(request.knots), _KNOT),
                "parameters": vectors(real, parameters),
                "gradient": vectors(real, parameters),
                "values": vectors(real, *outputs),
                "weights": vectors(real, *outputs),
                "features": vectors(real, knots, features),
                "gains": vectors(float, knots, features),
                "innovations": vectors(float, knots),
                "logit_weights": vectors(float, knots),
                "work": vectors(real, self._library.work_vectors()),
                # Its pages take up memory only once a gradient has written to them.
                "tape": vectors(real, schedule.tape_length),
            }
        addresses = [array.ctypes.data for array in self._arrays.values()]
        self._job = (ctypes.c_int64 * len(addresses))(*addresses)
        self._by_set = {name: np.moveaxis(array, -1, 0) for name, array in self._arrays.items()}
        self._knots = self._arrays["knots"]

    def forward(
        self, sets: np.ndarray, gains: np.ndarray | None, until: float, *, keep_tape: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values and features of up to `lanes` sets: in closed loop if there are gains."""
        arrays, count = self._by_set, len(sets)
        arrays["parameters"][:count] = sets
        if gains is not None:
            arrays["gains"][:count] = gains
            arrays["innovations"][:count] = sets[:, self._knots["column"]]
        actions = int(self._begins.searchsorted(until, side="right"))
        if actions < len(self._begins):
            arrays["values"][:] = arrays["features"][:] = 0
        self._library.forward(self._job, actions, gains is not None, keep_tape)
        return arrays["values"][:count], arrays["features"][:count]

    def backward(self, weights: np.ndarray, logit_weights: np.ndarray) -> np.ndarray:
        """The adjoint of the last `forward`. The logits' weights count only in closed loop."""
        arrays, count = self._by_set, len(weights)
        arrays["weights"][:count], arrays["logit_weights"][:count] = weights, logit_weights
        self._library.backward(self._job)
        return arrays["gradient"][:count].astype(float)
