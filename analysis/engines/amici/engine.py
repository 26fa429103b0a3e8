"""Simulation with AMICI (Fröhlich et al., 2021): adaptive steps, and forward sensitivities."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import expit

from epistrata.base.errors import EpistrataError

from ..protocol import Model, Request, Sensitivities, Simulation
from .build import OBSERVED_PREFIX, PREFIX, Build
from .solver import Accuracy, InitialState, Solver

GRADES = (
    # For people and days, these hold most curves to about 0.01% of their peaks.
    Accuracy("Adams", 1e-5, 1e-4, 500),
    # A strain can fall far below one person and return, and its next wave then needs these.
    Accuracy("Adams", 1e-6, 1e-12, 500),
    Accuracy("BDF", 1e-7, 1e-12, 50),
    Accuracy("BDF", 1e-9, 1e-16, 500),
    Accuracy("BDF", 1e-11, 1e-22, 5000),
)
_FIRST_STIFF_GRADE = 2
_WIDTHS = {"w": "nw", "x": "nx_rdata", "y": "ny"}


class AmiciEngine:
    """A model that AMICI compiles when it is first simulated."""

    def __init__(
        self, model: Model, often_read: Sequence[str] = (), cores: int | None = None
    ) -> None:
        self.build, self._free = Build(model, often_read, cores), model.free
        # Of a model in other units we know neither the size of its states nor if it is stiff.
        ours = 'substanceUnits="people"' in model.sbml and 'timeUnits="day"' in model.sbml
        self._grade = 0 if ours else _FIRST_STIFF_GRADE

    def simulator(self, request: Request) -> "AmiciSimulator":
        self.build.run()
        return AmiciSimulator(self.build.folder, self._free, request, self._grade)


@dataclass(eq=False)
class AmiciSimulator:
    """It simulates one parameter set at a time, at one of the grades of accuracy."""

    folder: Path
    free: tuple[str, ...]
    request: Request
    grade: int
    end: float = np.inf
    lanes: int = 1

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def description(self) -> str:
        method, relative, absolute, _ = GRADES[self.grade]
        return f"adaptive {method} steps at tolerances of {relative:g} (relative) and {absolute:g}"

    def simulate(
        self, sets: np.ndarray, gains: np.ndarray | None = None, *, gradients: bool = False
    ) -> Simulation:
        knots = () if gains is None else self.request.knots
        if gains is not None and knots:
            sets, *readings = map(np.stack, zip(*map(self._closed_loop, sets, gains), strict=True))
        elif not gradients:
            runs = (self._split(self._read(self._run(values))) for values in sets)
            readings = list(map(np.stack, zip(*runs, strict=True)))
        if not gradients:
            return Simulation(readings[0], readings[1])
        values, slopes, features, feature_slopes = map(
            np.stack, zip(*map(self.sensitivities, sets), strict=True)
        )

        def adjoint(weights: np.ndarray, logit_weights: np.ndarray) -> np.ndarray:
            # A quantity may be undefined at a time when only another one is measured.
            gradient = np.einsum("stq,stqp->sp", weights, np.nan_to_num(slopes))
            for k, (_, column, lower, upper) in reversed(list(enumerate(knots))):
                assert gains is not None
                by_place = (sets[:, column] - lower) * (upper - sets[:, column]) / (upper - lower)
                by_logit = logit_weights[:, k] + by_place * gradient[:, column]
                gradient += np.einsum("s,sf,sfp->sp", by_logit, gains[:, k], feature_slopes[:, k])
                gradient[:, column] = by_logit
            return gradient

        return Simulation(values, features, adjoint)

    def sensitivities(self, values: np.ndarray, sizes: np.ndarray | None = None) -> Sensitivities:
        """They exist only for the quantities that were declared often read."""
        readings = self._read(result := self._run(values, sensitivities=True))
        derivatives = np.zeros((*readings.shape, len(self.free)))
        if result is not None and self._solver.used:
            columns = self._places[1][self._places[0] == "y"]
            derivatives[..., list(self._solver.used)] = result.sy[:, :, columns].transpose(0, 2, 1)
        (simulated, features), (slopes, feature_slopes) = map(self._split, (readings, derivatives))
        return Sensitivities(simulated, slopes, features, feature_slopes)

    def checked_values(self, sets: np.ndarray) -> np.ndarray:
        """From the next grade that succeeds. Tolerances can also be too tight to meet."""
        values, failed = np.empty(0), np.ones(len(sets), bool)
        for grade in (*range(self.grade + 1, len(GRADES)), self.grade):
            found = replace(self, grade=grade).simulate(sets[failed]).values
            values = values if values.size else found
            values[failed] = found
            if not (failed := np.isnan(values).all(axis=(1, 2))).any():
                return values
        raise EpistrataError(
            "AMICI could not integrate the model at these parameter values. Look for a rate or a "
            "period that is far out of range, or a steady state that does not exist."
        )

    def finer(self) -> Self:
        return replace(self, grade=self.grade + 1) if self.grade + 1 < len(GRADES) else self

    def in_precision(self, *, single: bool) -> Self:
        return self

    def until(self, time: float) -> Self:
        return replace(self, end=time)

    def _run(self, values: np.ndarray, *, sensitivities: bool = False) -> Any:
        start = InitialState(self.request.start)
        if self._before:
            steady = self._before.run(
                values, [np.inf], InitialState(), sensitivities=sensitivities, full=True
            )
            if steady is None:
                return None
            start = InitialState(start.time, steady.x[0], steady.sx[0] if sensitivities else ())
        full = bool((self._places[0] != "y").any())
        return self._solver.run(values, self._times, start, sensitivities=sensitivities, full=full)

    def _closed_loop(self, innovations: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, ...]:
        """The real parameter set, the values and the features. AMICI starts anew at each knot."""
        knots, times = self.request.knots, self._times
        real, start = innovations.copy(), InitialState()
        for knot in knots:
            real[knot.column] = (knot.lower + knot.upper) / 2
        readings = np.full(self._wanted.shape, np.nan)
        for k, stop in enumerate([*(knot.time for knot in knots if knot.time < self.end), np.inf]):
            rows = np.flatnonzero((times <= stop) & ((times > start.time) | (k == 0)))
            if (result := self._solver.run(real, times[rows], start, full=True)) is None:
                break
            readings[rows] = self._read(result, rows)
            if stop >= times[-1]:
                break
            _, column, lower, upper = knots[k]
            features = readings[rows[-1], len(self.request.quantities) :]
            real[column] = lower + (upper - lower) * expit(
                innovations[column] + gains[k] @ features
            )
            states = result["ptr"].x.iterator()
            states.advance((len(rows) - 1) * result.nx_rdata)
            start = InitialState(stop, list(states))
        return real, *self._split(readings)

    def _read(self, result: Any, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """[time, quantity or feature], for these rows of the times."""
        wanted, (arrays, columns) = self._wanted[rows], self._places
        readings = np.full(wanted.shape, np.nan)
        for array in set(arrays) if result is not None else ():
            width = getattr(result, _WIDTHS[array])
            times, places = np.nonzero(wanted & (arrays == array))
            indices, order = np.unique(times * width + columns[places], return_inverse=True)
            readings[times, places] = _entries(result, array, indices)[order]
        return readings

    def _split(self, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From [time, quantity or feature, ...] to the values and the features."""
        padded = np.concatenate([readings, np.zeros_like(readings[:1])])
        knot_times, count = [k.time for k in self.request.knots], len(self.request.quantities)
        return (
            padded[self._times.searchsorted(self.request.times), :count],
            padded[self._times.searchsorted(knot_times), count:],
        )

    @functools.cached_property
    def _times(self) -> np.ndarray:
        """When the quantities or the features are read."""
        times = np.union1d(self.request.times, [knot.time for knot in self.request.knots])
        return times[times <= max(self.end, times[0])]

    @functools.cached_property
    def _wanted(self) -> np.ndarray:
        """[time, quantity or feature]. Features are read only at the knots."""
        is_quantity = np.arange(len(self._places[0])) < len(self.request.quantities)
        return np.isin(self._times, [k.time for k in self.request.knots])[:, None] | is_quantity

    @functools.cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """Each quantity's array in AMICI's results, and its column there."""
        model = self._solver.model
        observed = [id_.removeprefix(OBSERVED_PREFIX) for id_ in model.get_observable_ids()]
        arrays = {"w": model.get_expression_ids(), "x": model.get_state_ids(), "y": observed}
        places = {id_: (array, i) for array, ids in arrays.items() for i, id_ in enumerate(ids)}
        found = [places[PREFIX + id_] for id_ in (*self.request.quantities, *self.request.features)]
        return np.array([array for array, _ in found]), np.array([column for _, column in found])

    @functools.cached_property
    def _solver(self) -> Solver:
        return self._solver_under(self.request.constants)

    @functools.cached_property
    def _before(self) -> Solver | None:
        before = self.request.preequilibration
        return None if before is None else self._solver_under(before)

    def _solver_under(self, constants: Mapping[str, float]) -> Solver:
        times = np.asarray(self.request.times)
        horizon = times[np.isfinite(times)].max(initial=max(self.request.last_change, 0))
        return Solver(self.folder, self.free, constants, GRADES[self.grade], horizon)


def _entries(result: Any, array: str, indices: np.ndarray) -> np.ndarray:
    """`result[array]` would convert every entry one by one, which outlasts the simulation."""
    cursor, entries = getattr(result["ptr"], array).iterator(), []
    for skipped in (np.diff(indices, prepend=-1) - 1).tolist():
        if skipped:
            cursor.advance(skipped)
        entries.append(next(cursor))
    return np.array(entries)
