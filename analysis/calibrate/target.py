"""What is to be sampled: a problem's posterior, on an engine that can simulate it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from epistrata.base.errors import EpistrataError, raise_problems
from epistrata.generator.formats.walk import WALK_FILE

from ..engines.amici.engine import AmiciEngine
from ..engines.protocol import Engine, UnsupportedError, disagreement
from ..inference.search import latin_hypercube
from ..inference.strategy import Strategy, strategy_for
from ..options import Options
from ..problem.loading import Problem
from ..problem.posterior import Posterior
from ..workers import Workers

_SETS_FOR_THE_STEP, _MOST_HALVINGS = 32, 6
# As a share of a curve's peak. A step that is this far off is about to become unstable.
_STABLE = 0.05
_FALLING_STEP = -0.2
# The same for closed against open loop. AMICI's steps differ between the two.
_SAME_CURVE = {"batch": 1e-8, "amici": 0.02}


@dataclass(frozen=True, eq=False)
class Target:
    """A problem that is ready to calibrate."""

    problem: Problem
    options: Options
    """With every default filled in, the engine's too."""
    engine: Engine
    posterior: Posterior

    @property
    def strategy(self) -> Strategy:
        size, options = len(self.posterior.parameters.ids), self.options
        return strategy_for(size, options.sampler or "hmc", options.engine)

    def starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """As in the papers, a walk starts level. With no walk, one start is the nominal one."""
        parameters = self.posterior.parameters
        nominal = parameters.points(parameters.nominal)
        starts = latin_hypercube(count, nominal, self.problem.is_step, rng)
        if self.strategy.starts_from_priors:
            drawn = parameters.points(parameters.unscaled(parameters.prior_draws(expit(starts))))
            starts = np.where(self.problem.is_step, starts, drawn)
        if not self.problem.walk and np.isfinite(parameters.nominal).all():
            starts[0] = nominal.clip(-10, 10)
        return starts


def prepare(problem: Problem, options: Options, workers: Workers) -> Target:
    """On the batch engine if it can take the model, unless the options name an engine."""
    raise_problems(f"{problem.name} cannot be calibrated", list(problem.faults_for_a_fit()))
    if "engine" not in options.model_fields_set:
        try:
            return prepare(problem, options.model_copy(update={"engine": "batch"}), workers)
        except UnsupportedError as refusal:
            workers.say(f"The batch engine cannot handle {refusal.args[0]}, so AMICI is used.")
            return prepare(problem, options.model_copy(update={"engine": "amici"}), workers)

    options = options.completed(workers.cores, has_walk=bool(problem.walk))
    engine = problem.engine(options.engine, workers.cores)
    if isinstance(engine, AmiciEngine) and not engine.build.finished:
        workers.say("AMICI compiles this model first. That is done only once.")
    posterior = Posterior.of(problem, engine)
    if problem.walk:
        if options.engine == "batch":
            posterior = _stable_under_the_prior(posterior)
        _check_knots(posterior, _SAME_CURVE[options.engine])
        posterior = posterior.in_single_precision()
    elif options.engine == "batch":
        posterior = _stable_within_bounds(posterior)
    if options.recipe == "default":
        posterior = posterior.under_ceiling()
    return Target(problem, options, engine, posterior)


def _stable_within_bounds(posterior: Posterior) -> Posterior:
    """Where a fixed step is unstable, a sampler would take the failures for a wall."""
    parameters, simulator = posterior.parameters, posterior.simulator
    shape, rng = (_SETS_FOR_THE_STEP, len(parameters.ids)), np.random.default_rng(0)
    # The corners as well, since rates are fastest there.
    sets = parameters.values(rng.choice([-20, 0, 20], shape) + rng.logistic(size=shape))
    right = simulator.checked_values(sets)
    for _ in range(_MOST_HALVINGS + 1):
        if (disagreement(simulator.simulate(sets).values, right) < _STABLE).all():
            return replace(posterior, simulator=simulator)
        simulator = simulator.finer()
    raise UnsupportedError("a model that is stiff within the bounds of its parameters")


def _stable_under_the_prior(posterior: Posterior) -> Posterior:
    """With a step at which no draw from the prior blows up, as one with short generations would.

    A walk's corners are absurd, so accuracy is judged later, where the data puts the parameters.
    """
    parameters, simulator = posterior.parameters, posterior.simulator
    shares = np.random.default_rng(0).random((_SETS_FOR_THE_STEP, len(parameters.ids)))
    points = parameters.points(parameters.unscaled(parameters.prior_draws(shares)))
    points[:, posterior.steps] = _FALLING_STEP
    sets = np.vstack([_falling_nominal(posterior), parameters.values(points)])
    fewest, best = np.inf, simulator
    for _ in range(_MOST_HALVINGS + 1):
        values, features, _ = simulator.simulate(sets)
        failures = (~np.isfinite(values).all(axis=(1, 2))).sum() + (~np.isfinite(features[0])).any()
        if failures < fewest:
            fewest, best = failures, simulator
        if not failures:
            break
        simulator = simulator.finer()
    return replace(posterior, simulator=best)


def _falling_nominal(posterior: Posterior) -> np.ndarray:
    """One set of the nominal values, with a walk that soon ends the epidemic."""
    points = posterior.parameters.points(posterior.parameters.nominal)[None]
    points[:, posterior.steps] = _FALLING_STEP
    return posterior.parameters.values(points)


def _check_knots(posterior: Posterior, tolerance: float) -> None:
    """If a step acted before its knot, the closed loop would sample another model."""
    steps, simulator = posterior.steps, posterior.simulator
    if not len(steps):
        return
    sets = _falling_nominal(posterior)
    values, features, _ = simulator.simulate(sets)
    if not np.isfinite(values).all():
        return
    if not (finite := np.isfinite(features[0]).all(axis=0)).all():
        raise EpistrataError(
            f"{WALK_FILE}: feature {finite.argmin() + 1} is not finite. Delete it."
        )
    sets[:, steps] = _FALLING_STEP
    if disagreement(simulator.simulate(sets, 0 * features).values, values).max() > tolerance:
        raise EpistrataError(
            f"{WALK_FILE}: a step affects the model before the time that is given for it. "
            "Correct its time under [steps], or delete its line."
        )
