"""The calibration itself: search, sample until the chains converge, and cross-check."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..convergence import Convergence
from ..engines.amici.build import Build
from ..engines.amici.engine import AmiciEngine
from ..engines.protocol import Engine
from ..inference.draws import Draws
from ..inference.recipes import Recipes
from ..inference.sampling import Budget, Sampling, sample_posterior
from ..outcomes.simulator import ScenarioSimulator
from ..problem.loading import Problem
from ..problem.posterior import Posterior
from ..results import files
from ..results.fingerprint import calibration_code
from ..results.records import CalibrationRecord, Search
from ..workers import Workers
from .checkpoint import Checkpoint
from .cross_check import cross_check, fitted_comparisons, scenario_comparisons
from .cut import with_cut, with_held_at_medians
from .target import Target

_WATCHED = 6

type _Assess = Callable[[Draws], Convergence]


@dataclass(frozen=True, eq=False)
class Calibration:
    """A posterior, and the record of how it was reached."""

    problem: Problem
    engine: Engine
    posterior: Posterior
    """With the solver that made the draws."""
    record: CalibrationRecord
    draws: Draws
    main_effects: dict[str, np.ndarray]
    """Each outcome's relative effect as [chain, draw], if there are scenarios."""

    @property
    def values(self) -> np.ndarray:
        """[chain, draw, parameter]"""
        return self.posterior.parameters.values(self.draws.points)

    @property
    def named(self) -> dict[str, np.ndarray]:
        return self.posterior.parameters.named(self.draws.points)


def calibrate(
    target: Target,
    workers: Workers,
    simulator: ScenarioSimulator | None = None,
    checkpoint: Checkpoint | None = None,
    *,
    check_with_amici: bool = True,
) -> Calibration:
    """With a simulator, the main effects must converge too, and AMICI checks their curves."""
    problem, options, parameters = target.problem, target.options, target.posterior.parameters

    latest: dict[bytes, dict[str, np.ndarray]] = {}
    slowest: list[str] = []

    def main_effects(draws: Draws) -> dict[str, np.ndarray]:
        if simulator and (key := draws.points.tobytes()) not in latest:
            latest.clear()
            latest[key] = simulator.main_effects(parameters.named(draws.points))
        return next(iter(latest.values()), {})

    def assess(draws: Draws, *, whole: bool = False) -> Convergence:
        """Each part waits until the cheaper ones have converged: first the parameters that were
        slowest at the last look, then all of them, and then the effects."""
        named = parameters.named(draws.points)
        if slowest and not whole:
            quick = Convergence.of({id_: named[id_] for id_ in slowest}, draws.diverging)
            if quick.status != "converged":
                return quick
        convergence = Convergence.of(named, draws.diverging)
        slowest[:] = sorted(named, key=convergence.shortfall_of)[-_WATCHED:]
        effects = main_effects(draws) if whole or convergence.status == "converged" else {}
        # An effect that is exactly zero has nothing to converge to.
        return convergence.including({f"effect_on_{k}": v for k, v in effects.items() if v.any()})

    amici = None
    if check_with_amici and options.engine != "amici":
        amici = cast(AmiciEngine, problem.open_loop().engine("amici", workers.cores))
    with _compiled_by_the_end(amici.build, workers) if amici else nullcontext():
        fit, seconds = _fit_once(target, assess, workers, checkpoint)
        convergence = assess(fit.draws, whole=True)

    optimum, check = parameters.values(with_held_at_medians(fit, problem, workers)), None
    if amici:
        comparisons = fitted_comparisons(problem)
        if simulator:
            comparisons = scenario_comparisons(problem, target.engine, single=simulator.single)
        draws = parameters.values(fit.draws.points)
        check = cross_check(target.engine, amici, comparisons, optimum, draws, workers)
    posterior = cast(Posterior, fit.density)
    record = CalibrationRecord(
        options=options,
        optimum=dict(zip(parameters.ids, optimum.tolist(), strict=True)),
        search=Search(
            log_density=fit.log_density,
            ends=fit.search_ends,
            starts_at_best=fit.starts_at_best,
            mode_shares=fit.mode_shares,
        ),
        sampling=convergence.model_copy(update={"solver_accurate": fit.accurate}),
        solver=posterior.simulator.description,
        amici_check=check,
        seconds={"calibrate": round(seconds, 1)},
        versions=files.versions(),
        code_sha256=calibration_code(),
    )
    return Calibration(
        problem, target.engine, posterior, record, fit.draws, main_effects(fit.draws)
    )


@contextmanager
def _compiled_by_the_end(build: Build, workers: Workers) -> Iterator[None]:
    """On one core the build waits, since it would use up the chains' minutes."""
    beside = workers.cores > 1
    if not build.finished:
        when = "while the chains run" if beside else "after the chains have run"
        workers.say(f"AMICI compiles this model {when}. That is done only once.")
    with build.in_background() if beside else nullcontext():
        yield
    build.run()


def _fit_once(
    target: Target, assess: _Assess, workers: Workers, checkpoint: Checkpoint | None
) -> tuple[Sampling, float]:
    """With the seconds that it took, now or for an earlier command."""
    if checkpoint and (saved := checkpoint.load(target)):
        workers.say("Carrying on from the calibration that was saved.")
        return saved
    began, latest = time.perf_counter(), deque[Draws](maxlen=1)
    try:
        fit = _fit(target, assess, workers, latest.append)
    except KeyboardInterrupt as interrupt:
        if checkpoint and latest:
            checkpoint.offer(target, latest[0], interrupt)
        raise
    seconds = time.perf_counter() - began
    if checkpoint:
        checkpoint.save(target, fit, seconds)
    return fit, seconds


def _fit(
    target: Target, assess: _Assess, workers: Workers, keep: Callable[[Draws], None]
) -> Sampling:
    options, rng = target.options, np.random.default_rng(target.options.seed)
    chains, minutes = options.chains or 0, options.max_minutes or math.inf
    posterior, starts = with_cut(target, workers), target.starts(options.starts or chains, rng)
    recipes = Recipes(options.iterations or 0, minutes, workers, rng)
    if options.recipe == "appendix":
        return recipes.appendix(posterior, starts, options.evaluations or 0)
    if options.recipe == "draft":
        return recipes.draft(posterior, starts)
    strategy, budget = target.strategy, Budget(minutes, options.max_draws or sys.maxsize)
    return sample_posterior(posterior, starts, strategy, chains, assess, budget, workers, rng, keep)
