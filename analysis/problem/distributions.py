"""The distributions of measurements, with the derivatives that inference needs.

Each takes the measured values, the model's `mean` and a second parameter, `spread`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, ndtr, xlogy

# Keeps the density finite where the model has no deaths, or no infections, and the data has some.
_FLOOR = 1e-9
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Score(NamedTuple):
    log_density: np.ndarray
    by_mean: np.ndarray
    by_spread: np.ndarray


type Distribution = Callable[[np.ndarray, np.ndarray, np.ndarray], Score]


def normal(measured: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> Score:
    z = (measured - mean) / sd
    return Score(-0.5 * z**2 - np.log(sd) - _LOG_ROOT_TWO_PI, z / sd, (z**2 - 1) / sd)


def truncated_normal(measured: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> Score:
    """A normal cut off at 0 and 1."""
    whole = normal(measured, mean, sd)
    low, high = -mean / sd, (1 - mean) / sd
    mass = ndtr(high) - ndtr(low)
    at_low, at_high = (np.exp(-0.5 * z**2 - _LOG_ROOT_TWO_PI) / (sd * mass) for z in (low, high))
    return Score(
        whole.log_density - np.log(mass),
        whole.by_mean + at_high - at_low,
        whole.by_spread + high * at_high - low * at_low,
    )


def negative_binomial(measured: np.ndarray, mean: np.ndarray, size: np.ndarray) -> Score:
    """Written with log-gamma, so that it takes fractions."""
    mu = np.maximum(mean, 0) + _FLOOR
    log_share = -np.log1p(mu / size)
    counting = gammaln(measured + size) - gammaln(size) - gammaln(measured + 1)
    pull = (measured + size) / (mu + size)
    return Score(
        counting + size * log_share + measured * np.log(mu / (mu + size)),
        (measured / mu - pull) * (mean > 0),
        digamma(measured + size) - digamma(size) + log_share + 1 - pull,
    )


def binomial(measured: np.ndarray, mean: np.ndarray, tested: np.ndarray) -> Score:
    """`measured` and `mean` are shares of the people tested, whose number is not calibrated."""
    chance = np.clip(mean, _FLOOR, 1 - _FLOOR)
    positive, negative = measured * tested, (1 - measured) * tested
    counting = gammaln(tested + 1) - gammaln(positive + 1) - gammaln(negative + 1)
    return Score(
        counting + xlogy(positive, chance) + xlogy(negative, 1 - chance),
        (positive / chance - negative / (1 - chance)) * (chance == mean),
        np.zeros_like(chance),
    )


DISTRIBUTIONS: dict[str, Distribution] = {
    "normal": normal,
    "truncated-normal": truncated_normal,
    "negative-binomial": negative_binomial,
    "binomial": binomial,
}


def curvatures(
    name: str, measured: np.ndarray, mean: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton weights for the mean and the spread.

    For counts the first is the squared slope of the signed deviance residual. Unlike the Fisher
    information, it keeps steps sensible when the model is orders of magnitude from the data.
    """
    if name in ("normal", "truncated-normal"):
        return 1 / spread**2, 2 / spread**2
    score = DISTRIBUTIONS[name](measured, mean, spread)
    deviance = 2 * (DISTRIBUTIONS[name](measured, measured, spread).log_density - score.log_density)
    mu = np.maximum(mean, 0) + _FLOOR
    variance = mu * (1 - mu) / spread if name == "binomial" else mu + mu**2 / spread
    close = (deviance < 1e-6) & (measured > 0)
    by_mean = np.where(close, 1 / variance, score.by_mean**2 / np.maximum(deviance, 1e-6))
    return by_mean, score.by_spread**2
