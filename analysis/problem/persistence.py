"""Noise that persists: a first-order autoregression, with independent errors on top of it.

Each measurement is compared with what the earlier ones of its series lead one to expect, as in the
filter of Kalman (1960). The surprises follow Student's t (Lange, Little and Taylor, 1989), so that
one backlog of reports cannot bend a fit. The filter is the LDL factorisation of a tridiagonal
matrix (Ansley, 1979), which LAPACK does for all series and sets at once.

A series such as the patients in hospital is smooth, and so are its errors. That must not pass for
precision, so the errors may also have been smoothed exponentially. The filter first undoes that.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpttrf, dtbtrs
from scipy.special import betaln, ndtri, stdtr

from .scales import Array, Scale

NO_EARLIER = 1e6
"""The gap before the first measurement of a series."""
# A count adds up a period's errors, and such a mean varies less than the error at an instant: by
# this share of what is new in the period (Working, 1960). Its changes then persist too.
_AVERAGED_OUT = 1 / 6


class Persistent:
    """After the mean it takes the independent errors' sd, the sd of what is new each period, the
    correlation after a period, the mean lag of the smoothing, the degrees of freedom, the periods
    since the row before, and a known sd that is added to the first.

    Its rows are in order of time within each series.
    """

    parameter_count = 8

    def __init__(self, scale: Scale, *, counts: bool) -> None:
        self._scale, self._counts, self.support = scale, counts, scale.support

    def log_density(self, y: Array, *parameters: Array) -> Array:
        return _Filter(self._scale, self._counts, y, *parameters).log_density

    def with_slopes(self, y: Array, *parameters: Array) -> tuple[Array, tuple[Array, ...]]:
        """The filter's adjoint. `by_x` is the derivative of the whole log density by x."""
        run = _Filter(self._scale, self._counts, y, *parameters)
        kept, gains, variances = run.kept, run.gains, run.variances
        pulls = run.weights * run.surprises
        by_surprise = _solve(gains, -pulls, backwards=True)
        by_gain = -by_surprise * _earlier(run.surprises)
        direct = (pulls * run.surprises - 1) / 2 - _later(by_gain * gains)
        by_diagonal = _solve(-(gains**2), direct / variances, backwards=True)
        by_neighbour = by_gain / _earlier(variances, 1) - 2 * gains * by_diagonal
        by_white = by_diagonal + _later(kept * (kept * by_diagonal - by_neighbour))
        white_before = _earlier(run.white)
        by_kept = 2 * kept * (white_before - run.lasting) * by_diagonal
        by_kept -= by_surprise * _earlier(run.errors) + by_neighbour * white_before
        by_lasting = by_diagonal * (1 - kept**2)
        by_error = by_surprise - _later(kept * by_surprise)
        by_smooth = by_error * (1 + run.lags) - _later(by_error * run.lags)
        return run.log_density, (
            -by_smooth * run.slope - by_white * run.counting**2,
            2 * run.scatter * by_white,
            by_lasting * run.lasting_by_sd + by_white * run.white_by_sd,
            by_lasting * run.lasting_by_correlation + by_kept * run.kept_by_correlation,
            (by_error * run.rises + 1 / (1 + run.lags)) * run.per_gap,
        )

    def curvature(self, y: Array, parameters: Array, jacobians: Array) -> Array:
        """That of iteratively reweighted least squares, with the information in the variances."""
        run = _Filter(self._scale, self._counts, y, *parameters)
        of_mean, of_scatter, of_sd, of_correlation, of_smoothing = jacobians[:5]
        of_smooth, of_lags = -run.slope * of_mean, run.per_gap * of_smoothing
        of_errors = of_smooth + run.lags * (of_smooth - _earlier(of_smooth)) + run.rises * of_lags
        of_kept = run.kept_by_correlation * of_correlation
        changes = of_errors - run.kept * _earlier(of_errors) - of_kept * _earlier(run.errors)
        of_surprises = _solve(np.broadcast_to(run.gains, changes.shape), changes)
        of_lasting = run.lasting_by_sd * of_sd + run.lasting_by_correlation * of_correlation
        of_variances = (1 - run.kept**2) * of_lasting - 2 * run.kept * run.lasting * of_kept
        of_variances += (1 + run.kept**2) * (2 * run.scatter * of_scatter + run.white_by_sd * of_sd)
        of_variances -= 2 * run.diagonal * of_lags / (1 + run.lags)
        # The smoothing also scales each surprise, which counts with its variance.
        of_surprises -= run.surprises * of_lags / (1 + run.lags)
        information = run.degrees / (2 * run.degrees + 6) / run.diagonal**2
        return of_surprises.T @ (run.weights * of_surprises) + of_variances.T @ (
            information * of_variances
        )

    def residuals(self, y: Array, *parameters: Array) -> Array:
        run = _Filter(self._scale, self._counts, y, *parameters)
        return np.sign(run.scores) * -ndtri(stdtr(run.degrees, -np.abs(run.scores)))

    def fill_in(self, y: Array, parameters: Array, rng: np.random.Generator) -> Array:
        """Draws that carry on from the known measurements, which must come first in a series."""
        run = _Filter(self._scale, self._counts, y, *parameters)
        drawn = rng.standard_t(run.degrees, run.surprises.shape) * np.sqrt(run.variances)
        surprises = np.where(np.isnan(y), drawn, run.surprises)
        errors = _solve(-run.kept, surprises + run.gains * _earlier(surprises))
        errors = _solve(-run.lags / (1 + run.lags), errors / (1 + run.lags))
        return np.where(np.isnan(y), self._scale.back(self._scale.of(run.mean) + errors), y)


class _Filter:
    """One pass over the measurements. Arrays are [row, set]."""

    def __init__(
        self,
        scale: Scale,
        counts: bool,
        y: Array,
        mean: Array,
        scatter: Array,
        sd: Array,
        correlation: Array,
        smoothing: Array,
        degrees: Array,
        gaps: Array,
        known: Array,
    ) -> None:
        # All sets are solved as one system, so one that failed must not spoil the rest.
        self.sound = np.isfinite(mean + scatter + sd) & (sd > 0) & (np.abs(correlation - 0.5) < 0.5)
        self.mean, self.scatter, self._sd, self._correlation = (
            np.where(self.sound, values, 0.5) for values in (mean, scatter, sd, correlation)
        )
        self.degrees, self._gaps = degrees[:, :1], gaps[:, :1]
        self.per_gap = np.where(self._gaps < NO_EARLIER, 1 / np.maximum(self._gaps, 1e-9), 0)
        self.lags = smoothing * self.per_gap
        self._log_jacobian = np.log(scale.slope(y)) + np.log1p(self.lags)
        smooth = np.where(np.isnan(y), 0, scale.of(y) - scale.of(self.mean))
        self.rises = smooth - _earlier(smooth)
        self.errors = smooth + self.lags * self.rises
        self.slope = scale.slope(self.mean)
        self.counting = counts * self.slope
        """The variance that chance gives the logarithm of a count."""
        # Counts that are less than a period apart are taken to cover only the time between them.
        covered = np.minimum(np.minimum(self._gaps, _later(self._gaps, 1)), 1)
        self.white_by_sd = -2 * counts * _AVERAGED_OUT * covered * self._sd
        self.white = (
            self.scatter**2 + known[:, :1] ** 2 + self.counting + self.white_by_sd * self._sd / 2
        )
        self.lasting = self._sd**2 / (1 - self._correlation**2)
        self.kept = kept = np.where(self._gaps < NO_EARLIER, self._correlation**self._gaps, 0)

        # Less what is kept of the one before, an error is correlated only with its neighbours.
        white_before = _earlier(self.white)
        self.diagonal = self.lasting * (1 - kept**2) + self.white + kept**2 * white_before
        neighbours = -(kept * white_before).ravel("F")
        variances, gains, _ = dpttrf(np.append(1, self.diagonal.ravel("F")), neighbours)
        self.variances = variances[1:].reshape(kept.shape, order="F")
        self.gains = gains.reshape(kept.shape, order="F")
        self.surprises = _solve(self.gains, self.errors - kept * _earlier(self.errors))
        self.scores = self.surprises / np.sqrt(self.variances)

    @property
    def log_density(self) -> Array:
        decay = (self.degrees + 1) / 2 * np.log1p(self.scores**2 / self.degrees)
        constant = self._log_jacobian - betaln(0.5, self.degrees / 2)
        logs = constant - decay - np.log(self.degrees * self.variances) / 2
        return np.where(self.sound, logs, np.nan)

    @cached_property
    def weights(self) -> Array:
        """Each surprise's precision, which the heavy tails lower for an outlier."""
        return (self.degrees + 1) / (self.degrees + self.scores**2) / self.variances

    @property
    def lasting_by_sd(self) -> Array:
        return 2 * self.lasting / self._sd

    @property
    def lasting_by_correlation(self) -> Array:
        return 2 * self.lasting * self._correlation / (1 - self._correlation**2)

    @property
    def kept_by_correlation(self) -> Array:
        return self.kept * self._gaps / self._correlation


def _earlier(values: Array, first: float = 0) -> Array:
    moved = np.empty_like(values)
    moved[0], moved[1:] = first, values[:-1]
    return moved


def _later(values: Array, last: float = 0) -> Array:
    moved = np.empty_like(values)
    moved[-1], moved[:-1] = last, values[1:]
    return moved


def _solve(below: Array, right: Array, *, backwards: bool = False) -> Array:
    """x[t] + below[t] x[t - 1] = right[t] in each column, or the transpose of that system."""
    bands = np.ones((2, right.size), order="F")
    bands[1, :-1] = below.ravel("F")[1:]
    solved, _ = dtbtrs(bands, right.ravel("F"), "L", "T" if backwards else "N", "U")
    return solved.reshape(right.shape, order="F")
