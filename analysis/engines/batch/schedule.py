"""The list of steps, events and outputs that `solver.c` works through."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..protocol import Request
from .codegen import FIRST_PHASE, INITIAL, OBSERVE, STEER, Program
from .sparsity import Phase
from .timeline import Timeline

ACTION = np.dtype([("h", np.float64), ("block", np.int32), ("rows", np.int32, 3)])
_LONGEST_STEP = 1.0
# Runge-Kutta steps are stable up to 2.78, which leaves room for two hazards on one state.
_MOST_HAZARD_A_STEP = 1.35


@dataclass(frozen=True, eq=False)
class Schedule:
    actions: np.ndarray
    begins: np.ndarray
    """The time at which each action begins."""
    constants: np.ndarray
    table: np.ndarray
    tape_length: int


def make_schedule(
    program: Program,
    timeline: Timeline,
    phases: Sequence[Phase],
    request: Request,
    halvings: int,
    *,
    tamed: bool,
) -> Schedule:
    """Steps end at every output and every cut: one that crossed a jump would be far less exact."""
    cuts, times = timeline.cuts, np.asarray(request.times, dtype=float)
    readings = np.append(times, [knot.time for knot in request.knots])
    stops = np.union1d(readings, cuts[cuts <= times[-1]])
    counts = np.ceil(np.diff(stops) / _LONGEST_STEP).astype(int) << halvings
    grid = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), stops)
    starts, ends = grid[:-1], grid[1:]
    phase = np.searchsorted([phase.start for phase in phases], starts, side="right") - 1
    jumps = [
        (time, program.jump_blocks[event.id])
        for time, event in timeline.firings
        if event.id in program.jump_blocks and time <= times[-1]
    ]
    jump_times, jump_blocks = np.array([(0, INITIAL), *jumps]).T

    # At one time, jumps come first and see the segment before; outputs and steps the one after.
    begin = np.concatenate([jump_times, readings, starts])
    length = np.concatenate([np.zeros(len(begin) - len(starts)), ends - starts])
    end = np.concatenate([jump_times, readings, ends])
    segment = np.concatenate(
        [
            np.searchsorted(cuts, jump_times, side="left"),
            np.searchsorted(cuts, begin[len(jump_times) :], side="right"),
        ]
    )
    moments = np.column_stack([begin, (begin + end) / 2, end]) + 1j * segment[:, None]
    distinct, rows = np.unique(moments, return_inverse=True)

    actions = np.empty(len(begin), ACTION)
    actions["h"] = length
    reading_blocks = np.repeat([OBSERVE, STEER], [len(times), len(request.knots)])
    actions["block"] = np.concatenate([jump_blocks, reading_blocks, FIRST_PHASE + phase])
    actions["rows"] = rows.reshape(-1, 3)
    cap = _MOST_HAZARD_A_STEP * 2**halvings / _LONGEST_STEP if tamed else np.inf
    calls = np.where(length > 0, 4, 1)
    return Schedule(
        actions[np.argsort(begin, kind="stable")],
        np.sort(begin),
        np.array([timeline.constant(node, cap) for node in program.constants]),
        timeline.tabulate(program.columns, distinct.real, distinct.imag.astype(int)),
        int(calls @ np.array(program.tape_sizes)[actions["block"]]),
    )
