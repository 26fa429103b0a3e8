"""AMICI's independent check of what the batch engine computed."""

import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epistrata.base.errors import EpistrataError
from epistrata.generator.formats.outcomes import Output

from ..engines.protocol import Engine, Request, Simulator, disagreement
from ..outcomes.daily import Outputs
from ..outcomes.simulator import ProblemSimulator
from ..problem.loading import Problem
from ..results.records import MOST_DISAGREEMENT, CrossCheck
from ..results.store import Store
from ..summaries import thin
from ..workers import Workers

_DRAWS_CHECKED = 8
# Below this, AMICI's absolute tolerance is no small share of a curve.
_LEAST_PEAK = 1e-9

type _Curves = Mapping[str, np.ndarray]


class Comparison(NamedTuple):
    """A simulation for both engines, and how its values become named curves [set, time]."""

    request: Request
    curves: Callable[[np.ndarray], _Curves]
    single: bool
    """Whether results were computed in single precision."""


def fitted_comparisons(problem: Problem) -> dict[str, Comparison]:
    """The quantities that the likelihood reads, in each experiment."""
    ids = problem.likelihood.quantities
    return {
        experiment: Comparison(
            problem.request(experiment, ids, times),
            lambda values: dict(zip(ids, np.moveaxis(values, -1, 0), strict=True)),
            single=bool(problem.walk),
        )
        for experiment, times in problem.likelihood.times.items()
    }


def scenario_comparisons(
    problem: Problem, engine: Engine, *, single: bool
) -> dict[str, Comparison]:
    """The two main scenarios' outputs, and all that is fitted."""
    simulator = ProblemSimulator(problem, engine)
    fitted = {id_: Output(quantity=id_) for id_ in problem.likelihood.quantities}
    outputs = Outputs({**fitted, **simulator.outputs.declared})
    return {
        name: Comparison(simulator.under(name, simulator.request(outputs)), outputs.of, single)
        for name in simulator.main
    }


def cross_check(
    batch: Engine,
    amici: Engine,
    comparisons: Mapping[str, Comparison],
    optimum: np.ndarray,
    draws: np.ndarray,
    workers: Workers,
) -> CrossCheck:
    """At the optimum, and at the last draws of some chains."""
    sets, tasks = np.vstack([optimum, *thin(draws[:_DRAWS_CHECKED, ::-1], _DRAWS_CHECKED)]), []
    for request, curves, single in comparisons.values():
        ours = batch.simulator(request).in_precision(single=single)
        tasks.append(partial(_compare, ours, amici.simulator(request), curves, sets))
    found = dict(zip(comparisons, workers.call_all(tasks), strict=True))
    gaps = {(name, k): v.max() for name, own in found.items() for k, v in own.items()}
    fewest = min(len(by_set) for own in found.values() for by_set in own.values())
    (name, output), gap = max(gaps.items(), key=lambda item: item[1])
    return CrossCheck(
        largest_disagreement=min(gap, 1e9), output=output, scenario=name, parameter_sets=fewest
    )


def _compare(
    batch: Simulator, amici: Simulator, curves: Callable[[np.ndarray], _Curves], sets: np.ndarray
) -> dict[str, np.ndarray]:
    """Each output's gaps, at the sets that AMICI can judge."""
    ours = curves(batch.checked_values(sets))
    return dict(
        zip(ours, _checked_gaps(ours, map(curves, _ever_tighter(amici, sets))), strict=True)
    )


def _checked_gaps(ours: _Curves, grades: Iterator[_Curves]) -> np.ndarray:
    """[output, set], against AMICI at ever tighter tolerances until it agrees.

    A strain can fall below AMICI's absolute tolerance and return. AMICI is then the one in error,
    and its answer still moves at its tightest tolerances. It cannot judge such a draw, which is
    left out, as long as it can judge the optimum and most of the draws.
    """

    def between(one: _Curves, other: _Curves) -> np.ndarray:
        return np.array([disagreement(one[k], other[k], _LEAST_PEAK) for k in one])

    right = next(grades)
    gaps = between(ours, right)
    last_moves = np.zeros(gaps.shape[1])
    while gaps.max() > MOST_DISAGREEMENT and (tighter := next(grades, None)):
        # A grade that fails gives the answer of the one before, which is no confirmation.
        moves = between(right, tighter).max(axis=0)
        last_moves = np.where(moves > 0, moves, last_moves)
        right, gaps = tighter, between(ours, tighter)
    is_judged = np.minimum(last_moves, gaps.max(axis=0)) <= MOST_DISAGREEMENT
    return gaps[:, is_judged] if is_judged[0] and is_judged.mean() > 0.5 else gaps


def _ever_tighter(simulator: Simulator, sets: np.ndarray) -> Iterator[np.ndarray]:
    """AMICI's values at each of its grades, up to one whose tolerances are too tight to meet."""
    yield simulator.checked_values(sets)
    with suppress(EpistrataError):
        while (finer := simulator.finer()) is not simulator:
            yield (simulator := finer).checked_values(sets)


def require_agreement(check: CrossCheck | None, draft: Path, out: Path, store: Store[Any]) -> None:
    """If the check failed, keep the draft of the results beside `out`, and raise an error."""
    if not check or check.passed:
        return
    aside = out.resolve().with_name(f"{out.resolve().name}.failed-check")
    with store.replacing(aside) as copy:
        shutil.copytree(draft, copy, dirs_exist_ok=True)
    raise EpistrataError(
        f"AMICI and the batch engine disagree by {check.largest_disagreement:.1%} of the peak of "
        f"{check.output}, and {MOST_DISAGREEMENT:.0%} is the limit. Do not use these results; "
        f"they are in {aside} for inspection. Run with --engine amici."
    )
