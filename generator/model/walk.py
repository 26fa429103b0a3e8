"""The random walk that scales transmission."""

import itertools
import math
import re
from collections.abc import Sequence

from epistrata.base.errors import EpistrataError

from ..derive.reaction import FLOOR
from ..derive.specification import ModelSpec
from ..formats.sbml import DAY, SbmlWriter, number, total
from ..formats.walk import WalkGuide
from ..settings.quantities import Prior
from . import names

# The logistic curve 1 / (1 + exp(16 (0.5 - x))) on [0, 1] is a rescaled tanh on [-4, 4].
_EDGE = 4
# Onsets and deaths a day and head that are as good as none. They keep the logarithms finite.
_FEWEST_ONSETS, _FEWEST_DEATHS = 1e-10, 1e-13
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
    """The features say where the epidemic is, how fast it grows, and how many deaths it brings.

    They were chosen by how nearly normal they make the innovations in the hardest countries.
    """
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
    of_separate_waves = [
        *growth.values(),
        mixed,
        f"({mixed})^2",
        f"{level} * {mixed}",
        *(f"ln{onsets[strain]}" for strain in strains[1:]),
    ]
    of_waves = [mixed, *_of_recurring_waves(model, spec)]
    features = [
        level,
        f"ln({names.TRANSMISSION_FACTOR})",
        *(of_waves if spec.settings.disease.waning else of_separate_waves),
        *shared,
        *(f"ln({id_})" for id_ in ("beta", "ifr_multiplier") if id_ in shared),
        *["1 / ifr_multiplier"] * ("ifr_multiplier" in shared),
        # Transmission bends upwards with it, once schools alone can keep an epidemic going.
        *["school_multiplier", "school_multiplier^2"] * ("ln(school_multiplier)" in shared),
    ]
    return WalkGuide(
        features=tuple(features), steps=dict(zip(steps, spec.walk_knots, strict=False))
    )


def _of_recurring_waves(model: SbmlWriter, spec: ModelSpec) -> list[str]:
    """Features for waves that turn as people run out or take care, and return as immunity wanes."""
    settings, people = spec.settings, spec.population
    first, second = (
        total(
            f"death_risk_of_{strain} * latent_rate_{strain} * "
            + total(group.state(stage, strain) for group in names.groups(spec))
            for strain in settings.model_strains
        )
        for stage in settings.disease.stages[:2]
    )
    floor, few_deaths = (f"{share * people:.3g}" for share in (_FEWEST_ONSETS, _FEWEST_DEATHS))
    # The first stage of infection outnumbers the second by more, the faster a wave grows.
    growth = f"ln(({first} + {floor}) / ({second} + {floor}))"
    share, deaths = f"{names.ONSETS} / {people:.3g}", (names.FATAL_ONSETS, names.DEATH_RATE)
    band = spec.bands[len(spec.bands) // 2]
    features = [growth, f"{growth}^2", share, f"{share} * {growth}"]
    features += [total(f"force_{strain}_{band.id}" for strain in settings.model_strains)]
    features += [f"ln({id_} + {few_deaths})" for id_ in deaths]
    if "caution" in model:
        features += [
            "caution",
            *(f"caution * ln(1 + {id_} / {FLOOR * people:.3g})" for id_ in deaths),
        ]
    if "report_delay" in model:
        features += ["report_delay", f"report_delay * {growth}"]
    if "imports_per_million" in model:
        features.append(f"imports_per_million / (imports_per_million + 1e6 * {share} + 1e-9)")
    return features
