"""The noise of measurements, with the derivatives that inference needs.

Each distribution takes the measured values `y`, the model's `mean` and a second parameter, `scale`.
"""

import numpy as np
from scipy.special import digamma, gammaln, ndtr, ndtri, xlogy

from .persistence import Persistent
from .scales import LINEAR, LOG, LOG_OF_ONE_MORE, LOGIT, Array, Scale

# Keeps the density finite where the model has no deaths, or no infections, and the data has some.
_FLOOR = 1e-9
# NumPy draws no larger one, and a wild draw of a prior can ask for it.
_LARGEST_COUNT = 1e18
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)

type Pair = tuple[np.ndarray, np.ndarray]
"""One array for the mean, and one for the scale."""


class Normal:
    """The scale is the standard deviation. The other distributions override these methods."""

    support = (-np.inf, np.inf)
    parameter_count = 2

    def log_density(self, y: Array, mean: Array, scale: Array) -> Array:
        return -0.5 * ((y - mean) / scale) ** 2 - np.log(scale) - _LOG_ROOT_TWO_PI

    def slopes(self, y: Array, mean: Array, scale: Array) -> Pair:
        z = (y - mean) / scale
        return z / scale, (z**2 - 1) / scale

    def curvatures(self, y: Array, mean: Array, scale: Array) -> Pair:
        """Positive weights for the Gauss-Newton method. Here they are the Fisher information."""
        return 1 / scale**2, 2 / scale**2

    def draw(self, mean: Array, scale: Array, rng: np.random.Generator) -> Array:
        return rng.normal(mean, scale)

    def residuals(self, y: Array, mean: Array, scale: Array) -> Array:
        """If the model is right, they are independent and about standard normal."""
        return (y - mean) / scale

    def with_slopes(self, y: Array, mean: Array, scale: Array) -> tuple[Array, Pair]:
        return self.log_density(y, mean, scale), self.slopes(y, mean, scale)

    def curvature(self, y: Array, parameters: Array, jacobians: Array) -> Array:
        """For one set, from the derivatives [mean or scale, row, parameter]."""
        weights = self.curvatures(y, *parameters)
        return np.sum([j.T @ (w * j) for w, j in zip(weights, jacobians, strict=True)], axis=0)

    def fill_in(self, y: Array, parameters: Array, rng: np.random.Generator) -> Array:
        """The measurements, with draws in place of those that are NaN."""
        return np.where(np.isnan(y), self.draw(parameters[0], parameters[1], rng), y)


class Laplace(Normal):
    """The scale is the mean absolute error."""

    def log_density(self, y: Array, mean: Array, scale: Array) -> Array:
        return -np.abs(y - mean) / scale - np.log(2 * scale)

    def slopes(self, y: Array, mean: Array, scale: Array) -> Pair:
        return np.sign(y - mean) / scale, (np.abs(y - mean) / scale - 1) / scale

    def draw(self, mean: Array, scale: Array, rng: np.random.Generator) -> Array:
        return rng.laplace(mean, scale)


class Transformed(Normal):
    """Another distribution, for the measurement and the mean on another scale."""

    def __init__(self, noise: Normal, scale: Scale) -> None:
        self._noise, self._on, self.support = noise, scale, scale.support

    def log_density(self, y: Array, mean: Array, scale: Array) -> Array:
        return self._noise.log_density(*self._moved(y, mean, scale)) + np.log(self._on.slope(y))

    def slopes(self, y: Array, mean: Array, scale: Array) -> Pair:
        by_mean, by_scale = self._noise.slopes(*self._moved(y, mean, scale))
        return by_mean * self._on.slope(mean), by_scale

    def curvatures(self, y: Array, mean: Array, scale: Array) -> Pair:
        return (self._on.slope(mean) / scale) ** 2, 2 / scale**2

    def draw(self, mean: Array, scale: Array, rng: np.random.Generator) -> Array:
        return self._on.back(self._noise.draw(self._on.of(mean), scale, rng))

    def residuals(self, y: Array, mean: Array, scale: Array) -> Array:
        return self._noise.residuals(*self._moved(y, mean, scale))

    def _moved(self, y: Array, mean: Array, scale: Array) -> tuple[Array, Array, Array]:
        return self._on.of(y), self._on.of(mean), scale


class TruncatedNormal(Normal):
    """A normal that is cut off at the ends of its support."""

    def __init__(self, lowest: float, highest: float) -> None:
        self.support = (lowest, highest)

    def log_density(self, y: Array, mean: Array, scale: Array) -> Array:
        low, high = self._edges(mean, scale)
        return super().log_density(y, mean, scale) - np.log(ndtr(high) - ndtr(low))

    def slopes(self, y: Array, mean: Array, scale: Array) -> Pair:
        (by_mean, by_scale), (low, high) = super().slopes(y, mean, scale), self._edges(mean, scale)
        mass = scale * (ndtr(high) - ndtr(low))
        at_low, at_high = (np.exp(-0.5 * z**2 - _LOG_ROOT_TWO_PI) / mass for z in (low, high))
        return by_mean + at_high - at_low, by_scale + high * at_high - low * at_low

    def draw(self, mean: Array, scale: Array, rng: np.random.Generator) -> Array:
        return mean + scale * ndtri(rng.uniform(*map(ndtr, self._edges(mean, scale))))

    def _edges(self, mean: Array, scale: Array) -> Pair:
        return (self.support[0] - mean) / scale, (self.support[1] - mean) / scale


class NegativeBinomial(Normal):
    """The scale is the size r. It is written with log-gamma, so that it takes fractions."""

    support = (0, np.inf)

    def log_density(self, y: Array, mean: Array, scale: Array) -> Array:
        mu = np.maximum(mean, 0) + _FLOOR
        counting = gammaln(y + scale) - gammaln(scale) - gammaln(y + 1)
        return counting - scale * np.log1p(mu / scale) + y * np.log(mu / (mu + scale))

    def slopes(self, y: Array, mean: Array, scale: Array) -> Pair:
        mu = np.maximum(mean, 0) + _FLOOR
        ratio = (y + scale) / (mu + scale)
        by_size = digamma(y + scale) - digamma(scale) - np.log1p(mu / scale) + 1 - ratio
        return (y / mu - ratio) * (mean > 0), by_size

    def curvatures(self, y: Array, mean: Array, scale: Array) -> Pair:
        """For the mean, the squared slope of the signed deviance residual.

        Unlike the Fisher information, it keeps steps sensible when the model is orders of
        magnitude from the data.
        """
        by_mean, by_scale = self.slopes(y, mean, scale)
        deviance = self.residuals(y, mean, scale) ** 2
        information = 1 / self._variance(np.maximum(mean, 0) + _FLOOR, scale)
        close = (deviance < 1e-6) & (y > 0)
        return np.where(close, information, by_mean**2 / np.maximum(deviance, 1e-6)), by_scale**2

    def draw(self, mean: Array, scale: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(rng.gamma(scale, np.maximum(mean, 0) / scale).clip(max=_LARGEST_COUNT))

    def residuals(self, y: Array, mean: Array, scale: Array) -> Array:
        deviance = 2 * (self.log_density(y, y, scale) - self.log_density(y, mean, scale))
        return np.sign(y - mean) * np.sqrt(np.maximum(deviance, 0))

    def _variance(self, mean: Array, scale: Array) -> Array:
        return mean + mean**2 / scale


class Binomial(NegativeBinomial):
    """The scale is the number tested, which is not calibrated. `y` and `mean` are shares of it."""

    support = (0, 1)

    def log_density(self, y: Array, mean: Array, scale: Array) -> Array:
        chance, positive, negative = np.clip(mean, _FLOOR, 1 - _FLOOR), y * scale, (1 - y) * scale
        counting = gammaln(scale + 1) - gammaln(positive + 1) - gammaln(negative + 1)
        return counting + xlogy(positive, chance) + xlogy(negative, 1 - chance)

    def slopes(self, y: Array, mean: Array, scale: Array) -> Pair:
        chance = np.clip(mean, _FLOOR, 1 - _FLOOR)
        return (y - chance) / self._variance(chance, scale) * (chance == mean), 0 * chance

    def draw(self, mean: Array, scale: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(scale.round().astype(int), mean.clip(0, 1)) / scale

    def _variance(self, mean: Array, scale: Array) -> Array:
        return mean * (1 - mean) / scale


type Distribution = Normal | Persistent

DISTRIBUTIONS: dict[str, Distribution] = {
    "normal": Normal(),
    "laplace": Laplace(),
    "log-normal": Transformed(Normal(), LOG),
    "log-laplace": Transformed(Laplace(), LOG),
    "truncated-normal": TruncatedNormal(0, 1),
    "logit-normal": Transformed(Normal(), LOGIT),
    "negative-binomial": NegativeBinomial(),
    "binomial": Binomial(),
    "persistent": Persistent(LINEAR, counts=False),
    "persistent-counts": Persistent(LOG_OF_ONE_MORE, counts=True),
    "persistent-shares": Persistent(LOGIT, counts=False),
}
