"""The one owner of the order, bounds, scales, priors and transform of calibrated parameters.

A parameter has a *value*, which the model takes; a *scaled* value, on its PEtab scale and between
its bounds; and a *point*, the logit of its place between them, where inference moves freely.
Under a ceiling, one parameter's point is the logit of its place between its lower bound and that.
"""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit, logit, softmax

from epistrata.base.errors import EpistrataError, raise_problems

from ..summaries import PriorDensity
from .ceiling import Ceiling
from .tilt import Tilt

_LOG_OF_BASE = {"lin": 0.0, "log": 1.0, "log10": float(np.log(10))}
_ON_SCALE = "parameterScale"
_PRIOR_GRID = 10_000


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
    mean: np.ndarray
    sd: np.ndarray
    """Infinite for a uniform prior. For a Laplace prior it is the scale."""
    laplace: np.ndarray
    ceiling: Ceiling | None = field(default=None, kw_only=True)
    tilt: Tilt | None = field(default=None, kw_only=True)
    """A further factor on the prior, which makes a cut."""

    @classmethod
    def from_table(cls, table: Any, source: str) -> Self:
        """From a PEtab parameter table. With no prior, a parameter is uniform on its scale."""
        rows = table[table["estimate"] == 1]
        if rows.empty:
            raise EpistrataError(f"{source}: no parameter is estimated. Give at least one a prior.")
        columns = [_read_row(id_, row) for id_, row in rows.iterrows()]
        lower, upper, *rest = map(np.array, zip(*columns, strict=True))
        raise_problems(
            f"{source} cannot be calibrated",
            [
                f"{id_}: give it finite bounds that leave room within its prior."
                for id_, low, high in zip(rows.index, lower, upper, strict=True)
                if not -np.inf < low < high < np.inf
            ],
        )
        return cls(tuple(rows.index), tuple(rows["parameterScale"]), lower, upper, *rest)

    @property
    def widths(self) -> np.ndarray:
        return self.upper - self.lower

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

    def scaled_jacobian(self, points: np.ndarray) -> np.ndarray:
        """The derivatives [..., scaled value, point]."""
        places = expit(points)
        slopes = places * expit(-points)
        jacobian = slopes[..., None] * np.eye(len(self.ids))
        if self.ceiling:
            capped, others = self.ceiling.capped, self.ceiling.others
            height, rises = self.ceiling.at(places)
            jacobian[..., capped, capped] *= height
            jacobian[..., capped, others] = places[..., capped, None] * rises * slopes[..., others]
        return self.widths[:, None] * jacobian

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        """The derivatives [..., value, point]."""
        jacobian = self.scaled_jacobian(points)
        if self.log_base.any():
            jacobian *= self.value_slopes(self.values(points))[..., None]
        return jacobian

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """The log density of points, up to a constant."""
        scaled = self.scaled(points)
        logs = self.scaled_log_priors(scaled)[0] + log_expit(points) + log_expit(-points)
        height = self.ceiling.at(expit(points))[0] if self.ceiling else 1
        return logs.sum(axis=-1) + np.log(height) + (self.tilt.at(scaled)[0] if self.tilt else 0)

    def prior_derivatives(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of `log_prior`, and the diagonal of its Gauss-Newton curvature."""
        _, by_scaled, steepness = self.scaled_log_priors(scaled := self.scaled(points))
        if self.tilt:
            by_scaled = by_scaled + self.tilt.at(scaled)[1]
        places, jacobian = expit(points), self.scaled_jacobian(points)
        gradient = np.einsum("...v,...vp->...p", by_scaled, jacobian) + 1 - 2 * places
        slopes = places * (1 - places)
        if self.ceiling:
            (height, rises), others = self.ceiling.at(places), self.ceiling.others
            gradient[..., others] += rises / height[..., None] * slopes[..., others]
        return gradient, (steepness * self.widths * slopes) ** 2 + 2 * slopes

    def scaled_log_priors(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each scaled value's log density, its derivative, and the root of its curvature.

        A prior stated on another scale than the parameter's gets the Jacobian between the two.
        """
        values = _unscale(scaled, self.log_base)
        own = _value_slopes(values, self.log_base)
        jacobian = own / _value_slopes(values, self.prior_log_base)
        score = (_scale(values, self.prior_log_base) - self.mean) / self.sd
        descent = np.where(self.laplace, np.sign(score), score)
        growth = self.log_base - own / np.where(self.prior_log_base > 0, values, np.inf)
        logs = np.log(jacobian) - np.where(self.laplace, np.abs(score), score**2 / 2)
        return logs, growth - descent * jacobian / self.sd, jacobian / self.sd


def _read_row(id_: str, row: Any) -> tuple[float, float, float, float, float, float, float, bool]:
    base = np.array(_LOG_OF_BASE[row["parameterScale"]])
    bounds = np.array([row["lowerBound"], row["upperBound"]], dtype=float)
    kind, numbers = row.get("objectivePriorType"), row.get("objectivePriorParameters")
    kind = kind if isinstance(kind, str) and kind else f"{_ON_SCALE}Uniform"
    prior_base = base if kind.startswith(_ON_SCALE) else np.array(float(kind.startswith("log")))
    given = (
        np.array(numbers.split(";"), dtype=float) if isinstance(numbers, str) and numbers else None
    )
    mean, sd = 0.0, np.inf
    if not kind.lower().endswith("uniform"):
        if given is None or not given[1] > 0:
            raise EpistrataError(f'{id_}: its prior needs objectivePriorParameters like "0;1".')
        mean, sd = given
    elif given is not None:
        bounds = np.clip(_unscale(given, prior_base), *bounds)
    if prior_base:
        bounds = np.maximum(bounds, 0)
    lower, upper = _scale(bounds, base)
    nominal, is_laplace = float(row.get("nominalValue", np.nan)), kind.lower().endswith("laplace")
    return lower, upper, nominal, float(base), float(prior_base), mean, sd, is_laplace


@np.errstate(all="ignore")
def _scale(values: np.ndarray, log_base: np.ndarray) -> np.ndarray:
    return np.where(log_base > 0, np.log(values) / log_base, values) if log_base.any() else values


def _unscale(scaled: np.ndarray, log_base: np.ndarray) -> np.ndarray:
    return np.where(log_base > 0, np.exp(scaled * log_base), scaled) if log_base.any() else scaled


def _value_slopes(values: np.ndarray, log_base: np.ndarray) -> np.ndarray:
    """The derivative of a value by its scaled value."""
    return np.where(log_base > 0, values * log_base, 1.0)
