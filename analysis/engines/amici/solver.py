"""A compiled AMICI model under one condition, and the solver that integrates it."""

import functools
import logging
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .build import PREFIX

MAX_STEPS = 200_000
# A steady state has run this many times as long as its slowest process takes.
_TIME_SCALES = 40
# Rates this much slower than the fastest are rounding errors in conserved totals.
_CONSERVED = 1e-12
_MOST_EXTENSIONS = 30


class Accuracy(NamedTuple):
    """The settings of CVODES."""

    method: str
    relative: float
    absolute: float
    fewest_steps: int
    """While nothing happens the solver's steps grow, and could pass over a pulse."""


class InitialState(NamedTuple):
    """Where an integration begins. Without states it is the model's own beginning."""

    time: float = 0
    states: Any = ()
    sensitivities: Any = ()
    """[parameter, state]"""


@functools.cache
def load_module(folder: Path) -> Any:
    import amici
    import amici.sim.sundials

    # A failed simulation is an ordinary event in a search, and shows in the values.
    logging.getLogger("amici.sim.sundials._swig_wrappers").setLevel(logging.CRITICAL)
    # Bytecode would be a file of the build that no hash vouches for.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return amici.import_model_module(folder.name, folder)
    finally:
        sys.dont_write_bytecode = before


class Solver:
    """AMICI's model and solver objects. They do not pickle, so each process makes its own."""

    def __init__(
        self,
        folder: Path,
        free: Sequence[str],
        constants: Mapping[str, float],
        accuracy: Accuracy,
        horizon: float,
    ) -> None:
        from amici.sim import sundials

        self.model = model = load_module(folder).get_model()
        self._accuracy, self._horizon = accuracy, horizon
        for id_, value in constants.items():
            model.set_fixed_parameter_by_id(PREFIX + id_, value)
        ids = model.get_free_parameter_ids()
        self.used = {n: ids.index(PREFIX + p) for n, p in enumerate(free) if PREFIX + p in ids}
        """AMICI's index for each of our free parameters that the model has."""

        self._solver = solver = model.create_solver()
        solver.set_relative_tolerance(accuracy.relative)
        solver.set_absolute_tolerance(accuracy.absolute)
        solver.set_sensitivity_method(sundials.SensitivityMethod.forward)
        solver.set_max_steps(MAX_STEPS)
        if accuracy.method == "Adams":
            # Adams steps with fixed-point iteration need no Jacobian, which is most of the cost.
            solver.set_linear_multistep_method(sundials.LinearMultistepMethod.adams)
            solver.set_non_linear_solver_iteration(sundials.NonlinearSolverIteration.fixedpoint)
            solver.set_stability_limit_flag(False)
            # An epidemic takes some five steps a day. A search must not linger where it takes more.
            solver.set_max_steps(max(10_000, round(15 * horizon)))

    def run(
        self,
        values: np.ndarray,
        times: Any,
        start: InitialState,
        *,
        sensitivities: bool = False,
        full: bool = False,
    ) -> Any:
        """AMICI's result, or `None` if it fails. It has the states only if `full`."""
        from amici.sim import sundials

        model, solver, modes = self.model, self._solver, sundials.RDataReporting
        if np.isinf(times[-1]):
            latest = max([start.time, self._horizon, *times[:-1]])
            times = [*times[:-1], self._steady_time(values, start, latest)]
            if np.isinf(times[-1]):
                return None
        parameters = list(model.get_free_parameters())
        for ours, theirs in self.used.items():
            parameters[theirs] = float(values[ours])
        model.set_free_parameters(parameters)
        # AMICI copies a vector per listed parameter at each output, even with no sensitivities.
        listed = list(self.used.values())
        model.set_parameter_list(listed if sensitivities else listed[:1])
        model.set_t0(start.time)
        model.set_timepoints(times)
        model.set_initial_state(start.states)
        if sensitivities and len(start.states):
            model.set_initial_state_sensitivities(np.ravel(start.sensitivities))
        solver.set_max_step_size(
            (max(self._horizon, times[-1]) - min(start.time, 0)) / self._accuracy.fewest_steps
        )
        solver.set_return_data_reporting_mode(modes.full if full else modes.observables_likelihood)
        solver.set_sensitivity_order(int(sensitivities))
        result = sundials.run_simulation(model, solver)
        return None if result.status else result

    def _steady_time(self, values: np.ndarray, start: InitialState, earliest: float) -> float:
        """A time by which the states have settled, or infinity if they do not.

        AMICI's own test takes any slow change for a steady state, so it depends on the unit of
        time. This one reads the slowest time scale from the eigenvalues of the Jacobian.
        """
        time, quiet = 2 * earliest or 1.0, False
        for _ in range(_MOST_EXTENSIONS):
            result = self.run(values, [time / 2, time], start, full=True)
            if result is None or not result.nx_rdata:
                return np.inf if result is None else time
            rates = np.abs(np.linalg.eigvals(np.nan_to_num(result.J, posinf=0, neginf=0)))
            slowest = rates[rates > _CONSERVED * rates.max()].min(initial=np.inf)
            _, relative, absolute, _ = self._accuracy
            # Decay of the second order slows down for ever, so a second quiet run also ends it.
            was_quiet = quiet
            quiet = np.allclose(result.x[0], result.x[1], 10 * relative, 10 * absolute)
            waited = time * slowest >= _TIME_SCALES if rates.any() else not result.xdot.any()
            if quiet and (waited or (was_quiet and rates.any())):
                return time
            time = max(4 * time, 1.1 * _TIME_SCALES / slowest)
        return np.inf
