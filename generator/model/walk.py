"""The random walk that scales transmission."""

import itertools
import math

from ..derive.plan import Plan
from ..errors import EpistrataError
from ..formats.sbml import DAY, SbmlWriter, number, total
from ..settings.schema import Prior
from . import names

# The logistic curve 1 / (1 + exp(16 (0.5 - x))) on [0, 1] is a rescaled tanh on [-4, 4].
_EDGE = 4


def add_walk(model: SbmlWriter, plan: Plan) -> list[str]:
    """Add the transmission factor, and return the ids of the walk's steps."""
    walk, sd = plan.settings.walk, plan.settings.parameters.walk_sd
    prior = Prior(lower=-walk.step_bound, upper=walk.step_bound)
    if not isinstance(sd, Prior):
        prior = prior.model_copy(update={"mean": 0, "sd": sd})
    numbers = [str(n) for n in range(1, len(plan.walk_knots))]
    for key in walk.steps.keys() - numbers:
        raise EpistrataError(
            f"walk.steps.{key}: this country's walk has steps 1 to {len(numbers)}."
        )
    steps: list[str] = []
    level, moves = "1", []
    for n, (start, end) in enumerate(itertools.pairwise(plan.walk_knots), start=1):
        step = model.quantity(
            f"walk_step_{n}",
            f"Random walk: step to {plan.date(end)}",
            walk.steps.get(str(n), prior),
        )
        steps.append(step)
        previous = level
        level = model.rule(
            f"walk_level_{n}", f"exp(walk) on {plan.date(end)}", f"exp({total(steps)})"
        )
        position = f"{number(2 * _EDGE / (end - start))} * ({DAY} - {number((start + end) / 2)})"
        position = f"max(-{_EDGE}, min({_EDGE}, {position}))"
        ramp = model.rule(
            f"walk_ramp_{n}",
            f"Share of step {n} taken",
            f"0.5 + {number(0.5 / math.tanh(_EDGE))} * tanh({position})",
        )
        moves.append(f"({level} - {previous}) * {ramp}")
    model.rule(
        names.TRANSMISSION_FACTOR,
        "Factor on transmission from the random walk",
        f"{total(['1', *moves])}^{walk.power}",
    )
    return steps
