"""The batch engine's simulator, and its check of the step size."""

import copy
from typing import Any, Self

import numpy as np

from epistrata.generator.errors import EpistrataError, suggest

from ..protocol import Model, Pullback, Request
from .codegen import generate
from .native import LANES, Kernel, build_library
from .sbml import System, read_system
from .schedule import make_schedule
from .sparsity import plan_phases
from .timeline import Timeline

# A step is fine enough when halving it moves no quantity by more than this share of its peak.
# The error of the half step is then about fifteen times smaller.
STEP_TOLERANCE = 0.004
_MOST_STEPS = 150_000
_RELATIVE_NUDGE = 1e-7


class BatchEngine:
    def __init__(self, model: Model) -> None:
        self._system = read_system(model)

    def simulator(self, request: Request, *, gradients: bool = False) -> "BatchSimulator":
        return BatchSimulator(self._system, request, gradients=gradients)


class BatchSimulator:
    lanes = LANES

    def __init__(self, system: System, request: Request, *, gradients: bool) -> None:
        for ids, known in (
            (request.quantities, system.symbols),
            (request.constants, system.constants),
        ):
            for id_ in set(ids) - known.keys():
                raise EpistrataError(f'The model has no "{id_}" to use here. {suggest(id_, known)}')
        outputs = [system.symbols[id_] for id_ in request.quantities]
        self._times, self._gradients = np.asarray(request.times, dtype=float), gradients
        self._parameters, self._shape = len(system.free), (len(self._times), len(outputs))
        self._timeline = Timeline(system, request.constants)
        states, self._phases = plan_phases(system, self._timeline, outputs, self._times[-1])
        self._program = generate(system, states, self._phases, outputs, gradients=gradients)
        self._library = build_library(self._program.source, gradients=gradients)
        self._kernels: dict[tuple[int, bool], Kernel] = {}
        self.halvings = 0

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kernels": {}}

    def values(self, sets: np.ndarray) -> np.ndarray:
        return self._solve(sets, self.halvings)

    def checked_values(self, sets: np.ndarray) -> np.ndarray:
        return self._refine(sets)[0]

    def accurate_for(self, sets: np.ndarray) -> Self:
        halvings = self._refine(sets)[1]
        if halvings == self.halvings:
            return self
        finer = copy.copy(self)
        finer.halvings = halvings
        return finer

    def linearise(self, sets: np.ndarray) -> tuple[np.ndarray, Pullback]:
        if not self._gradients or len(sets) > LANES:
            raise ValueError(f"Gradients need gradients=True, and at most {LANES} sets a call.")
        kernel = self._kernel(self.halvings, taped=True)
        return kernel.forward(sets, keep_tape=True), kernel.backward

    def sensitivities(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # With fixed steps the values are smooth in the parameters, so differences are accurate.
        nudges = _RELATIVE_NUDGE * np.maximum(np.abs(point), 0.1)
        values = self.values(np.vstack([point, point + np.diag(nudges)]))
        with np.errstate(all="ignore"):
            return values[0], np.moveaxis(values[1:] - values[0], 0, -1) / nudges

    def _refine(self, sets: np.ndarray) -> tuple[np.ndarray, int]:
        """Halve the step until each set is steady: the finest values, and the halvings needed."""
        halvings, unsteady = self.halvings, np.arange(len(sets))
        values = self._solve(sets, halvings)
        while True:
            finer = self._solve(sets[unsteady], halvings + 1)
            with np.errstate(all="ignore"):
                change = np.abs(finer - values[unsteady]).max(axis=1)
                allowed = STEP_TOLERANCE * np.abs(finer).max(axis=1) + 1e-12
            values[unsteady] = finer
            unsteady = unsteady[~((change <= allowed) & np.isfinite(allowed)).all(axis=1)]
            if not len(unsteady):
                return values, halvings
            halvings += 1
            if max(self._times[-1], len(self._times)) * 2 ** (halvings + 1) > _MOST_STEPS:
                raise EpistrataError(
                    f"The batch engine's result still changes with steps of {0.5**halvings:g}: "
                    "the model is too stiff for it, or has no finite solution. Look for a very "
                    "short period or a very high rate, or use --engine amici."
                )

    def _solve(self, sets: np.ndarray, halvings: int) -> np.ndarray:
        kernel = self._kernel(halvings, taped=False)
        values = np.empty((len(sets), *self._shape))
        for first in range(0, len(sets), LANES):
            chunk = slice(first, first + LANES)
            values[chunk] = kernel.forward(sets[chunk], keep_tape=False)
        return values

    def _kernel(self, halvings: int, *, taped: bool) -> Kernel:
        if (halvings, taped) not in self._kernels:
            program = self._program
            schedule = make_schedule(program, self._timeline, self._phases, self._times, halvings)
            tape = schedule.tape_length if taped else max(program.tape_sizes)
            kernel = Kernel(self._library, schedule, self._parameters, self._shape, tape)
            self._kernels[halvings, taped] = kernel
        return self._kernels[halvings, taped]
