"""The one owner of the order, bounds, scales, priors and transform of calibrated parameters.

A parameter has a *value*, which the model takes; a *scaled* value, on its PEtab scale and between
its bounds; and a *point*, the logit of its place between them, where inference moves freely.
Under a ceiling, one parameter's point is the logit of its place between its lower bound and that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit, logit, softmax

from epistrata.generator.formats.petab_2 import SCALE

from ..summaries import PriorDensity
from .ceiling import Ceiling
from .priors import decayed, prior_of
from .tilt import Tilt

_LOG_OF_BASE = {"lin": 0.0, "log": 1.0, "log10": float(np.log(10))}
_PRIOR_GRID = 10_000


class PriorExpansion(NamedTuple):
    """A log prior, its gradient, and the diagonal of its Gauss-Newton curvature."""

    log: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray


@dataclass(frozen=True, eq=False)
class Parameters:
    """The estimated rows of a PEtab parameter table, in their order."""

    ids: tuple[str, ...]
    scales: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    """Both bounds are scaled."""
    nominal: np.ndarray
    log_base: np.ndarray
    """The natural logarithm of each scale's base, and 0 for a linear scale."""
    prior_log_base: np.ndarray
    """The same for the scale on which each prior is stated."""
    centre: np.ndarray
    scale: np.ndarray
    decay: np.ndarray
    power: np.ndarray
    """These four are each prior's `PriorShape`."""
    ceiling: Ceiling | None = field(default=None, kw_only=True)
    tilt: Tilt | None = field(default=None, kw_only=True)
    """A further factor on the prior, which makes a cut."""

    @classmethod
    def of(cls, rows: Sequence[Any]) -> Self:
        """From libpetab's parameters. With no prior, one is uniform on its scale."""
        scales = tuple(map(_scale_of, rows))
        columns = np.array(list(map(_read_row, rows, scales)), float).reshape(-1, 9).T.copy()
        numbers = [*columns[:7], columns[7].astype(int), columns[8]]
        return cls(tuple(row.id for row in rows), scales, *numbers)

    @property
    def widths(self) -> np.ndarray:
        return self.upper - self.lower

    @property
    def value_bounds(self) -> np.ndarray:
        """[parameter, (lower, upper)], as the model takes them."""
        return self.unscaled(np.array([self.lower, self.upper])).T

    def scaled(self, points: np.ndarray) -> np.ndarray:
        places = expit(points)
        if self.ceiling:
            places[..., self.ceiling.capped] *= self.ceiling.at(places)[0]
        return self.lower + self.widths * places

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.unscaled(self.scaled(points))

    def unscaled(self, scaled: np.ndarray) -> np.ndarray:
        return _unscale(scaled, self.log_base)

    def value_slopes(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each value by its scaled value."""
        return _value_slopes(values, self.log_base)

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """How large each value is, for finite differences. On a linear scale it may be near 0."""
        return np.maximum(np.abs(values), np.where(self.log_base > 0, 0, self.widths / 40))

    def prior_densities(self) -> tuple[np.ndarray, np.ndarray]:
        """A fine grid of scaled values [value, parameter], and each prior's density on it."""
        grid = self.lower + np.outer(np.arange(0.5, _PRIOR_GRID) / _PRIOR_GRID, self.widths)
        return grid, softmax(self.scaled_log_priors(grid)[0], axis=0) * _PRIOR_GRID / self.widths

    def priors(self) -> dict[str, PriorDensity]:
        parts = self.scales, *(array.T for array in self.prior_densities())
        return dict(zip(self.ids, map(PriorDensity, *parts), strict=True))

    def prior_draws(self, shares: np.ndarray) -> np.ndarray:
        """Scaled values from uniform numbers [draw, parameter], by the inverse distribution."""
        grid, densities = self.prior_densities()
        below = (densities.cumsum(axis=0) - densities / 2) / densities.sum(axis=0)
        return np.column_stack(list(map(np.interp, shares.T, below.T, grid.T)))

    def named(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each parameter's values, by its id."""
        return dict(zip(self.ids, np.moveaxis(self.values(points), -1, 0), strict=True))

    def points(self, values: np.ndarray) -> np.ndarray:
        places = np.nan_to_num((_scale(values, self.log_base) - self.lower) / self.widths, nan=0.5)
        if self.ceiling:
            places[..., self.ceiling.capped] /= self.ceiling.at(places)[0]
        return logit(np.clip(places, 1e-9, 1 - 1e-9))

    def pulled_back(self, points: np.ndarray, by_scaled: np.ndarray) -> np.ndarray:
        """A gradient by the scaled values, as one by the points."""
        places = expit(points)
        by_place = self.widths * by_scaled
        if self.ceiling:
            capped, (height, rises) = self.ceiling.capped, self.ceiling.at(places)
            by_height = by_place[..., capped] * places[..., capped]
            by_place[..., self.ceiling.others] += by_height[..., None] * rises
            by_place[..., capped] *= height
        return by_place * places * expit(-points)

    def scaled_slopes(self, points: np.ndarray) -> np.ndarray:
        """The derivative of each scaled value by its own point."""
        places = expit(points)
        slopes = self.widths * places * expit(-points)
        if self.ceiling:
            slopes[..., self.ceiling.capped] *= self.ceiling.at(places)[0]
        return slopes

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """The derivatives [value, point]."""
        return self.pulled_back(point, np.diag(self.value_slopes(self.values(point))))

    def log_prior(self, points: np.ndarray) -> PriorExpansion:
        """The log density of points, up to a constant."""
        places, scaled = expit(points), self.scaled(points)
        logs, by_scaled, steepness = self.scaled_log_priors(scaled)
        log = (logs + log_expit(points) + log_expit(-points)).sum(axis=-1)
        if self.tilt:
            factor, rise = self.tilt.at(scaled)
            log, by_scaled = log + factor, by_scaled + rise
        gradient = self.pulled_back(points, by_scaled) + 1 - 2 * places
        slopes = places * (1 - places)
        if self.ceiling:
            (height, rises), others = self.ceiling.at(places), self.ceiling.others
            gradient[..., others] += rises / height[..., None] * slopes[..., others]
            log += np.log(height)
        return PriorExpansion(log, gradient, (steepness * self.widths * slopes) ** 2 + 2 * slopes)

    def scaled_log_priors(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each scaled value's log density, its derivative, and the root of its curvature.

        A prior stated on another scale than the parameter's gets the Jacobian between the two.
        """
        values = _unscale(scaled, self.log_base)
        own = _value_slopes(values, self.log_base)
        jacobian = own / _value_slopes(values, self.prior_log_base)
        fall, descent = decayed(
            self.decay, (_scale(values, self.prior_log_base) - self.centre) / self.scale
        )
        growth = self.log_base - own / np.where(self.prior_log_base > 0, values, np.inf)
        logs, slopes = np.log(jacobian) - fall, growth - descent * jacobian / self.scale
        if self.power.any():
            positive = np.where(self.power != 0, np.maximum(values, np.finfo(float).tiny), 1)
            logs, slopes = (
                logs + self.power * np.log(positive),
                slopes + self.power * own / positive,
            )
        return logs, slopes, jacobian / self.scale

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        """Each value's own log prior, with its constant."""
        grid, densities = self.prior_densities()
        peaks = densities.argmax(axis=0), np.arange(len(self.ids))
        constants = np.log(densities[peaks]) - self.scaled_log_priors(grid[peaks])[0]
        logs = self.scaled_log_priors(_scale(values, self.log_base))[0] + constants
        return logs - np.log(self.value_slopes(values))


def _scale_of(row: Any) -> str:
    """Version 2 gives none, so a prior of the logarithm stands for it."""
    if (given := row.model_extra.get(SCALE)) in _LOG_OF_BASE:
        return given
    return "log" if "log-" in str(row.prior_distribution) else "lin"


def _read_row(row: Any, scale: str) -> tuple[float, ...]:
    base, (shape, *bounds) = np.array(_LOG_OF_BASE[scale]), prior_of(row)
    prior_base = float(shape.is_of_logarithm) if row.prior_distribution else float(base)
    nominal = np.nan if row.nominal_value is None else row.nominal_value
    return *_scale(np.array(bounds, float), base), nominal, float(base), prior_base, *shape[1:]


@np.errstate(all="ignore")
def _scale(values: np.ndarray, log_base: np.ndarray) -> np.ndarray:
    return np.where(log_base > 0, np.log(values) / log_base, values) if log_base.any() else values


def _unscale(scaled: np.ndarray, log_base: np.ndarray) -> np.ndarray:
    return np.where(log_base > 0, np.exp(scaled * log_base), scaled) if log_base.any() else scaled


def _value_slopes(values: np.ndarray, log_base: np.ndarray) -> np.ndarray:
    """The derivative of a value by its scaled value."""
    return np.where(log_base > 0, values * log_base, 1.0)
