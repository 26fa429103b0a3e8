"""The batch engine: classical Runge-Kutta steps (Kutta, 1901) on several parameter sets at once."""

import copy
import functools
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from epistrata.base.errors import EpistrataError, suggest

from ..protocol import (
    CAPPED_AS_A_LAST_RESORT,
    Model,
    Request,
    Sensitivities,
    Simulation,
    disagreement,
)
from .codegen import Program, generate
from .native import Kernel, build_library, lanes_of
from .sbml import read_system
from .schedule import ActionList, make_grid, make_schedule
from .sparsity import plan_phases
from .system import System, refuse, refusing_deep_nesting
from .timeline import Timeline

# A step is fine enough when halving it moves no quantity by more than this share of its peak.
# The error of the half step is then about fifteen times smaller.
STEP_TOLERANCE = 0.004
_RELATIVE_DIFFERENCE = 1e-7
_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
_BUILDING = threading.Lock()


class BatchEngine:
    """A model as a graph of expressions. Each request is compiled to C of its own."""

    @refusing_deep_nesting()
    def __init__(self, model: Model) -> None:
        self._system = read_system(model)

    def simulator(self, request: Request) -> "BatchSimulator":
        return BatchSimulator(self._system, request)


class BatchSimulator:
    """It has one step size and precision. Its variants with others share its kernels."""

    @refusing_deep_nesting()
    def __init__(self, system: System, request: Request) -> None:
        if request.preequilibration is not None:
            refuse("pre-equilibration")
        if request.start or np.isinf(request.times[-1]):
            refuse("a start at another time than 0" if request.start else "steady states")
        for ids, known in (
            ([*request.quantities, *request.features], system.symbols),
            (request.constants, system.constants),
        ):
            for id_ in set(ids) - known.keys():
                raise EpistrataError(f'The model has no "{id_}" to use here. {suggest(id_, known)}')
        self._request, self._parameters = request, len(system.free)
        outputs = [system.symbols[id_] for id_ in request.quantities]
        features = [system.symbols[id_] for id_ in request.features]
        self._timeline = Timeline(system, request.constants, outputs + features)
        states, self._phases = plan_phases(
            system, self._timeline, outputs + features, request.times[-1]
        )
        self._generate = functools.partial(
            generate, system, states, self._phases, outputs, features, len(request.knots)
        )
        self._kernels: dict[tuple[object, ...], Kernel] = {}
        self._built: dict[tuple[object, ...], tuple[Path, ActionList]] = {}
        self._programs: dict[bool, Program] = {}
        self.real: np.dtype = _DOUBLE
        self.halvings, self.end, self.capped_from = 0, np.inf, request.capped_from
        while not self._timeline.is_followed_by(make_grid(self._timeline, request, self.halvings)):
            self.halvings += 1

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kernels": {}, "_built": {}, "_programs": {}}

    @property
    def lanes(self) -> int:
        return lanes_of(self.real, gradients=True)

    @property
    def description(self) -> str:
        precision = "single" if self.real == _SINGLE else "double"
        return f"Runge-Kutta steps of {0.5**self.halvings:g} in {precision} precision"

    @np.errstate(all="ignore")
    def simulate(
        self, sets: np.ndarray, gains: np.ndarray | None = None, *, gradients: bool = False
    ) -> Simulation:
        kernel, request = self._kernel(gradients=gradients), self._request
        # In memory the set comes last, as it does in the kernel and in the likelihood.
        values = np.empty((len(request.times), len(request.quantities), len(sets)))
        values = values.transpose(2, 0, 1)
        features = np.empty((len(sets), len(request.knots), len(request.features)))
        for first in range(0, len(sets), kernel.lanes):
            chunk = slice(first, first + kernel.lanes)
            values[chunk], features[chunk] = kernel.forward(
                sets[chunk], None if gains is None else gains[chunk], self.end, keep_tape=gradients
            )
        return Simulation(values, features, kernel.backward if gradients else None)

    @np.errstate(all="ignore")
    def sensitivities(self, values: np.ndarray, sizes: np.ndarray) -> Sensitivities:
        # With fixed steps the values are smooth in the parameters, so differences are accurate.
        differences, acting = _RELATIVE_DIFFERENCE * sizes, np.ones(len(values), bool)
        acting[[knot.column for knot in self._request.knots if knot.time >= self.end]] = False
        sets = np.vstack([values, values + np.diag(differences)[acting]])
        parts = []
        for results in self.in_precision(single=False).simulate(sets)[:2]:
            by_set = np.moveaxis(results, 0, -1)
            # A parameter that does not act yet takes the first set, and so gets a slope of zero.
            changes = by_set.take(acting * acting.cumsum(), axis=-1)
            changes -= by_set[..., :1]
            changes /= differences
            parts += [results[0].copy(), changes]
        return Sensitivities(*parts)

    def checked_values(self, sets: np.ndarray) -> np.ndarray:
        return self.check(sets)[0]

    def check(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each set's step is halved until that no longer changes its values.

        Also returns the solver that each ended with, as [set, (halvings, bytes of a number)].
        """
        coarse = self._variant(capped_from=max(self.capped_from, CAPPED_AS_A_LAST_RESORT))
        values, unsteady = self._empty(len(sets)), np.arange(len(sets))
        solvers = np.zeros((len(sets), 2), np.int8)
        while len(unsteady):
            finer, steady = coarse.finer(), []
            # Comparing one batch at a time keeps its values in the processor's cache.
            pairs = zip(
                coarse._batches(sets[unsteady]), finer._batches(sets[unsteady]), strict=True
            )
            for (_, rough), (rows, fine) in pairs:
                steady.append((disagreement(rough, fine) <= STEP_TOLERANCE).all(axis=1))
                values[unsteady[rows]] = fine
            solvers[unsteady] = finer.halvings, finer.real.itemsize
            coarse, unsteady = finer, unsteady[~np.concatenate(steady)]
            if self.real == _SINGLE and len(unsteady):
                # The two solutions are rounded differently, so rounding may be the cause.
                double = self.in_precision(single=False)
                values[unsteady], solvers[unsteady] = double.check(sets[unsteady])
                break
        return values, solvers

    def repeat(self, sets: np.ndarray, solvers: np.ndarray) -> np.ndarray:
        """The very values of `check`, from the solvers that it ended with, in half the time."""
        values = self._empty(len(sets))
        for halvings, size in np.unique(solvers, axis=0).tolist():
            own = (solvers == (halvings, size)).all(axis=1)
            solver = self._variant(halvings=halvings, real=np.dtype(f"f{size}"))
            if own.all():
                return solver._values(sets)
            values[own] = solver._values(sets[own])
        return values

    def finer(self) -> Self:
        return self._variant(halvings=self.halvings + 1)

    def in_precision(self, *, single: bool) -> Self:
        return self._variant(real=_SINGLE if single else _DOUBLE)

    def until(self, time: float) -> Self:
        return self._variant(end=time)

    def _values(self, sets: np.ndarray) -> np.ndarray:
        values = self._empty(len(sets))
        for rows, own in self._batches(sets):
            values[rows] = own
        return values

    def _batches(self, sets: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Some rows at a time, with their values, which the next overwrite."""
        kernel = self._kernel(gradients=False)
        for first in range(0, len(sets), kernel.lanes):
            rows = slice(first, first + kernel.lanes)
            with np.errstate(all="ignore"):
                values = kernel.forward(sets[rows], None, self.end, keep_tape=False)[0]
            yield rows, values

    def _empty(self, count: int) -> np.ndarray:
        """[set, time, quantity]. In memory time comes last, as all that follows works along it."""
        shape = count, len(self._request.quantities), len(self._request.times)
        return np.empty(shape).swapaxes(1, 2)

    def _variant(self, **changes: object) -> Self:
        if all(getattr(self, name) == value for name, value in changes.items()):
            return self
        variant = copy.copy(self)
        vars(variant).update(
            changes, _kernels=self._kernels, _built=self._built, _programs=self._programs
        )
        return variant

    def _kernel(self, *, gradients: bool) -> Kernel:
        """Each thread has its own, for the memory in it."""
        # A sampler will want gradients too, and one build then serves with and without them.
        gradients |= self._request.capped_from == 0 and self.real == _SINGLE
        key = self.real, self.halvings >= self.capped_from, self.halvings, gradients
        with _BUILDING:
            if (own := (*key, threading.get_ident())) not in self._kernels:
                if key not in self._built:
                    self._built[key] = self._build(capped=key[1], gradients=gradients)
                library, actions = self._built[key]
                kernel = Kernel(library, self.real, actions, self._request, self._parameters)
                self._kernels[own] = kernel
        return self._kernels[own]

    @refusing_deep_nesting()
    def _build(self, *, capped: bool, gradients: bool) -> tuple[Path, ActionList]:
        if gradients not in self._programs:
            self._programs[gradients] = self._generate(gradients=gradients)
        program = self._programs[gradients]
        actions = make_schedule(
            program, self._timeline, self._phases, self._request, self.halvings, capped=capped
        )
        return build_library(program.source, self.real, gradients=gradients), actions
