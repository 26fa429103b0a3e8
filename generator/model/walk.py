"""The random walk that scales transmission."""

import itertools
import math
import re
from collections.abc import Sequence

from epistrata.base.errors import EpistrataError

from ..derive.specification import ModelSpec
from ..formats.sbml import DAY, SbmlWriter, number, total
from ..formats.walk import WalkGuide
from ..settings.quantities import Prior
from . import names

# The logistic curve 1 / (1 + exp(16 (0.5 - x))) on [0, 1] is a rescaled tanh on [-4, 4].
_EDGE = 4
# Onsets a day and head that are as good as none. It keeps their logarithm finite.
_FEWEST_ONSETS = 1e-10
_OF_NOISE = re.compile(r"dispersion|walk_sd|\w+_(weekly_sd|memory_weeks|smoothing_weeks|scatter)")


def add_walk(model: SbmlWriter, spec: ModelSpec) -> None:
    walk, sd = spec.settings.walk, spec.settings.parameters.walk_sd
    prior = Prior(lower=-walk.step_bound, upper=walk.step_bound)
    if not isinstance(sd, Prior):
        prior = prior.model_copy(update={"mean": 0, "sd": sd})
    numbers = [str(n) for n in range(1, len(spec.walk_knots))]
    for key in walk.steps.keys() - numbers:
        raise EpistrataError(
            f"walk.steps.{key}: this country's walk has steps 1 to {len(numbers)}."
        )
    steps = []
    level, moves = "1", []
    for n, (start, end) in enumerate(itertools.pairwise(spec.walk_knots), start=1):
        name = f"Random walk: step to {spec.date(end)}"
        steps.append(model.quantity(f"walk_step_{n}", name, walk.steps.get(str(n), prior)))
        if walk.shape == "linear":
            continue
        previous = level
        level = model.rule(
            f"walk_level_{n}", f"exp(walk) on {spec.date(end)}", f"exp({total(steps)})"
        )
        position = f"{number(2 * _EDGE / (end - start))} * ({DAY} - {number((start + end) / 2)})"
        position = f"max(-{_EDGE}, min({_EDGE}, {position}))"
        ramp = model.rule(
            f"walk_ramp_{n}",
            f"Share of step {n} taken",
            f"0.5 + {number(0.5 / math.tanh(_EDGE))} * tanh({position})",
        )
        moves.append(f"({level} - {previous}) * {ramp}")
    model.bend_at(spec.walk_knots[:-1])
    factor = f"{total(['1', *moves])}^{walk.power}"
    if walk.shape == "linear":
        factor = f"exp({walk.power} * {linear_walk(steps, spec.walk_knots)})"
    model.rule(names.TRANSMISSION_FACTOR, "Factor on transmission from the random walk", factor)


def linear_walk(steps: Sequence[str], knots: Sequence[int]) -> str:
    """A formula that is 0 up to the first knot, and takes each step evenly up to the next."""
    return total(
        f"{step} * max(0, min(1, ({DAY} - {start}) / {end - start}))"
        for step, (start, end) in zip(steps, itertools.pairwise(knots), strict=True)
    )


def describe_walk(model: SbmlWriter, spec: ModelSpec, steps: list[str]) -> WalkGuide:
    """The features say where the epidemic is, how fast it grows, and how many deaths it brings."""
    strains, people = spec.settings.model_strains, spec.population
    floor = f"{_FEWEST_ONSETS * people:.3g}"
    onsets = {strain: f"({names.onsets_of(strain)} + {floor})" for strain in strains}
    # Near enough, the logarithm of each strain's reproduction number.
    growth = {
        strain: "ln"
        + total(
            f"{band.population / people:.3g} * {names.reach(strain, band)}" for band in spec.bands
        )
        for strain in strains
    }
    shared = [
        id_ if entry.scale == "lin" else f"ln({id_})"
        for id_, entry in model.quantities.items()
        if isinstance(entry.value, Prior) and id_ not in steps and not _OF_NOISE.fullmatch(id_)
    ]
    level = f"ln({names.ONSETS} + {floor})"
    mixed = f"{total(f'{onsets[s]} * {growth[s]}' for s in strains)} / {total(onsets.values())}"
    features = [
        level,
        f"ln({names.TRANSMISSION_FACTOR})",
        *growth.values(),
        mixed,
        f"({mixed})^2",
        f"{level} * {mixed}",
        *(f"ln{onsets[strain]}" for strain in strains[1:]),
        *shared,
        *(f"ln({id_})" for id_ in ("beta", "ifr_multiplier") if id_ in shared),
        *["1 / ifr_multiplier"] * ("ifr_multiplier" in shared),
        # Transmission bends upwards with it, once schools alone can keep an epidemic going.
        *["school_multiplier", "school_multiplier^2"] * ("ln(school_multiplier)" in shared),
    ]
    if spec.settings.disease.waning:
        # Waves then turn as the susceptible run out, and return as immunity wanes. Both act on
        # growth in proportion to how scarce the susceptible are, which is not linear in the above.
        band = spec.bands[len(spec.bands) // 2]
        scarcity = "{} / {}".format(
            total(f"{onsets[s]} * transmission_{s}" for s in strains),
            total(f"{onsets[s]} * exp({growth[s]})" for s in strains),
        )
        force = total(f"force_{strain}_{band.id}" for strain in strains)
        features += [f"{names.ONSETS} / {people:.3g}", force]
        features += [scarcity, f"{scarcity} / immunity_days"]
    return WalkGuide(
        features=tuple(features), steps=dict(zip(steps, spec.walk_knots, strict=False))
    )
