"""PEtab's experiments as constants of one model, whose events make the changes of later periods."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .editing import Cell, SbmlEditor
from .events import RESTART, change_later, let_events_carry_on
from .formulas import as_text

# A period's changes come before any event or measurement of the same time. So they are made this
# much earlier, as a share of the experiment's length. The solvers can still tell the two apart.
_A_MOMENT = 1e-12


@dataclass(frozen=True)
class Experiment:
    """One simulation that a problem describes, measured or not."""

    name: str
    condition: str
    """The id of the first condition with which it starts, after any pre-equilibration."""
    constants: Mapping[str, float]
    start: float = 0
    changes: Sequence[float] = ()
    """The times at which its later periods begin."""
    preequilibration: Mapping[str, float] | None = None
    """The constants under which it first reaches a steady state."""

    @property
    def begins(self) -> float:
        """PEtab's time for its start. After a steady state, the solver's is a moment earlier."""
        return self.start if self.preequilibration is None else self.changes[0]


@dataclass
class _Changes:
    """From this time on, the targets have these values."""

    time: float
    conditions: Sequence[str] = ()
    values: dict[str, Cell] = field(default_factory=dict)


def read_experiments(problem: Any, editor: SbmlEditor) -> dict[str | None, Experiment]:
    """By id. `None` is the model as it is, if that is measured."""
    periods, names = _periods(problem), {own.petab_id: own.name for own in problem.mappings}
    lengths = dict.fromkeys(periods, 0.0)
    for row in (row for row in problem.measurements if math.isfinite(row.time)):
        lengths[row.experiment_id] = max(lengths[row.experiment_id], abs(row.time))
    if any(own[0].time == -math.inf for own in periods.values()):
        let_events_carry_on(editor)
    clocks = {
        id_: [change_later(editor, period.values) if period.values else "" for period in own[1:]]
        for id_, own in periods.items()
    }
    constants: dict[str | None, dict[str, float]] = {id_: {} for id_ in periods}
    for target in dict.fromkeys(target for own in periods.values() for target in own[0].values):
        cells = {id_: own[0].values.get(target, math.nan) for id_, own in periods.items()}
        for id_, values in editor.start_at(target, cells).items():
            constants[id_] |= values

    experiments = {}
    for id_, (first, *later) in periods.items():
        main = later[0] if first.time == -math.inf else first
        moment = _A_MOMENT * (max([lengths[id_], *(abs(own.time) for own in later)]) or 1)
        times = {c: own.time - moment for c, own in zip(clocks[id_], later, strict=True) if c}
        name = names.get(id_) or " and ".join(names.get(own) or own for own in main.conditions)
        is_first = main is first
        experiments[id_] = Experiment(
            name or id_ or "the model",
            main.conditions[0] if main.conditions else (id_ or "").removeprefix("experiment_"),
            constants[id_] | times | ({} if is_first else {RESTART: main.time}),
            main.time if is_first else main.time - 2 * moment,
            [own.time for own in later],
            None if is_first else constants[id_],
        )
    return experiments


def by_name(experiments: Mapping[str | None, Experiment]) -> dict[str | None, str]:
    """What each is called. Its id is added where two have one name."""
    counts = Counter(own.name for own in experiments.values())
    return {k: own.name + f" ({k})" * (counts[own.name] > 1) for k, own in experiments.items()}


def _periods(problem: Any) -> dict[str | None, list[_Changes]]:
    def cell(value: Any) -> Cell:
        return float(value) if value.is_number else as_text(value)

    values = {
        condition.id: {change.target_id: cell(change.target_value) for change in condition.changes}
        for condition in problem.conditions
    }
    periods: dict[str | None, list[_Changes]] = {}
    for experiment in problem.experiments:
        periods[experiment.id] = own = [
            _Changes(
                p.time,
                p.condition_ids,
                {k: v for c in p.condition_ids for k, v in values[c].items()},
            )
            for p in experiment.sorted_periods
        ]
        if all(period.time == -math.inf for period in own):
            own.append(_Changes(0))
    if any(row.experiment_id is None for row in problem.measurements):
        periods[None] = [_Changes(0)]
    return periods
