"""The batch engine: classical Runge-Kutta steps (Kutta, 1901) on several parameter sets at once."""

import copy
import functools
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
from .schedule import make_grid, make_schedule
from .sparsity import plan_phases
from .system import System, refuse
from .timeline import Timeline

# A step is fine enough when halving it moves no quantity by more than this share of its peak.
# The error of the half step is then about fifteen times smaller.
STEP_TOLERANCE = 0.004
_RELATIVE_DIFFERENCE = 1e-7
_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)


class BatchEngine:
    """A model as a graph of expressions. Each request is compiled to C of its own."""

    def __init__(self, model: Model) -> None:
        # Workers get the system ready-made, and so need not import libSBML.
        from .sbml import read_system

        self._system = read_system(model)

    def simulator(self, request: Request) -> "BatchSimulator":
        return BatchSimulator(self._system, request)


class BatchSimulator:
    """It has one step size and precision. Its variants with others share its kernels."""

    def __init__(self, system: System, request: Request) -> None:
        if request.preequilibration or np.isinf(request.times[-1]):
            refuse("pre-equilibration" if request.preequilibration else "steady states")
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
        self._programs: dict[bool, Program] = {}
        self.real: np.dtype = _DOUBLE
        self.halvings, self.end, self.capped_from = 0, np.inf, request.capped_from
        while not self._timeline.is_followed_by(make_grid(self._timeline, request, self.halvings)):
            self.halvings += 1

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kernels": {}, "_programs": {}}

    @property
    def lanes(self) -> int:
        return lanes_of(self.real)

    @property
    def description(self) -> str:
        precision = "single" if self.real == _SINGLE else "double"
        return f"Runge-Kutta steps of {0.5**self.halvings:g} in {precision} precision"

    @np.errstate(all="ignore")
    def simulate(
        self, sets: np.ndarray, gains: np.ndarray | None = None, *, gradients: bool = False
    ) -> Simulation:
        # A sampler will want gradients too, and one build then serves with and without them.
        for_sampler = self._request.capped_from == 0 and self.real == _SINGLE
        kernel, request = self._kernel(gradients=gradients or for_sampler), self._request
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
            changes = np.zeros((len(values), *results.shape[1:]))
            changes[acting] = results[1:] - results[0]
            parts += [results[0], np.moveaxis(changes, 0, -1) / differences]
        return Sensitivities(*parts)

    def checked_values(self, sets: np.ndarray) -> np.ndarray:
        """Each set's step is halved until that no longer changes its values."""
        coarse = self._variant(capped_from=max(self.capped_from, CAPPED_AS_A_LAST_RESORT))
        values, unsteady = coarse._values(sets), np.arange(len(sets))
        while len(unsteady):
            finer = coarse.finer()._values(sets[unsteady])
            steady = (disagreement(values[unsteady], finer) <= STEP_TOLERANCE).all(axis=1)
            values[unsteady], unsteady, coarse = finer, unsteady[~steady], coarse.finer()
            if self.real == _SINGLE and len(unsteady):
                # The two solutions are rounded differently, so rounding may be the cause.
                values[unsteady] = self.in_precision(single=False).checked_values(sets[unsteady])
                break
        return values

    def finer(self) -> Self:
        return self._variant(halvings=self.halvings + 1)

    def in_precision(self, *, single: bool) -> Self:
        return self._variant(real=_SINGLE if single else _DOUBLE)

    def until(self, time: float) -> Self:
        return self._variant(end=time)

    def _values(self, sets: np.ndarray) -> np.ndarray:
        """In memory time comes last, since all that follows works along it."""
        return np.ascontiguousarray(self.simulate(sets).values.swapaxes(1, 2)).swapaxes(1, 2)

    def _variant(self, **changes: object) -> Self:
        if all(getattr(self, name) == value for name, value in changes.items()):
            return self
        variant = copy.copy(self)
        vars(variant).update(changes, _kernels=self._kernels, _programs=self._programs)
        return variant

    def _kernel(self, *, gradients: bool) -> Kernel:
        capped, request = self.halvings >= self.capped_from, self._request
        if (key := (self.real, capped, self.halvings, gradients)) not in self._kernels:
            if gradients not in self._programs:
                self._programs[gradients] = self._generate(gradients=gradients)
            program = self._programs[gradients]
            schedule = make_schedule(
                program, self._timeline, self._phases, request, self.halvings, capped=capped
            )
            library = build_library(program.source, self.real, gradients=gradients)
            self._kernels[key] = Kernel(library, self.real, schedule, request, self._parameters)
        return self._kernels[key]
