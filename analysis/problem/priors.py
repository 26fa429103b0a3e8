"""PEtab's priors, as cases of one density."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from epistrata.base.errors import EpistrataError

# Where a bound is infinite, the search ends where this share of the prior is left.
NEGLECTED_TAIL = 1e-12
# Or at this many interquartile ranges, since the tails of Cauchy's prior go on for ever.
_FURTHEST = 1000


class Decay(IntEnum):
    """How a log density falls with the score z."""

    SQUARE = 0
    ABSOLUTE = 1
    CAUCHY = 2


_LOCATED = {
    "normal": (Decay.SQUARE, stats.norm),
    "laplace": (Decay.ABSOLUTE, stats.laplace),
    "cauchy": (Decay.CAUCHY, stats.cauchy),
}


class PriorShape(NamedTuple):
    """The density of x is x^power times a decay in (x - centre) / scale."""

    is_of_logarithm: bool = False
    """Whether x is the parameter's natural logarithm, and not its value."""
    centre: float = 0
    scale: float = math.inf
    decay: Decay = Decay.SQUARE
    power: float = 0


def prior_of(parameter: Any) -> tuple[PriorShape, float, float]:
    """Of one of libpetab's parameters, with the bounds that its own and its prior's leave."""
    name, numbers = str(parameter.prior_distribution or "uniform"), parameter.prior_parameters
    family, is_log = name.removeprefix("log-"), name.startswith("log-")
    lower, upper = parameter.lb, parameter.ub
    if family == "uniform":
        low, high = numbers or (lower, upper)
        return PriorShape(is_log), max(low, lower), min(high, upper)
    if family in _LOCATED:
        decay, whole = _LOCATED[family]
        shape = PriorShape(is_log, numbers[0], numbers[1], decay)
    elif family == "rayleigh":
        shape, whole = PriorShape(scale=numbers[0], power=1), stats.rayleigh
    else:
        gammas = {"exponential": (1, numbers[0]), "chisquare": (numbers[0] / 2, 2)}
        k, scale = gammas.get(family, numbers)
        shape, whole = PriorShape(scale=scale, decay=Decay.ABSOLUTE, power=k - 1), stats.gamma(k)
    if not shape.scale > 0:
        raise EpistrataError(f"{parameter.id}: the scale of its prior must be above 0.")
    if is_log or family not in _LOCATED:
        lower = max(lower, 0)
    has_no_floor = lower == -math.inf or (is_log and lower == 0)
    if has_no_floor or upper == math.inf:
        low, first, third, high = whole.ppf([NEGLECTED_TAIL, 0.25, 0.75, 1 - NEGLECTED_TAIL])
        reach = _FURTHEST * (third - first)
        ends = shape.centre + shape.scale * np.clip([low, high], -reach, reach)
        low, high = np.exp(ends) if is_log else ends
        lower, upper = low if has_no_floor else lower, high if upper == math.inf else upper
    return shape, lower, upper


def decayed(decay: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the log density has fallen at each score, and the slope of that."""
    if not decay.any():
        return score**2 / 2, score
    falls = [score**2 / 2, np.abs(score), np.log1p(score**2)]
    slopes = [score, np.sign(score), 2 * score / (1 + score**2)]
    return np.choose(decay, falls), np.choose(decay, slopes)
