"""Noise that persists: a first-order autoregression, with independent errors on top of it.

Each measurement is compared with what the earlier ones of its series lead one to expect, as in the
filter of Kalman (1960). The surprises follow Student's t (Lange, Little and Taylor, 1989), so that
one backlog of reports cannot bend a fit.

A series such as the patients in hospital is smooth, and so are its errors. That must not pass for
precision, so the errors may also have been smoothed exponentially. The filter first undoes that.
"""

import ctypes
import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, ndtri, stdtr

from ..engines.compiler import build_c
from .scales import Array, Scale

# A count adds up a period's errors, and such a mean varies less than the error at an instant: by
# this share of what is new in the period (Working, 1960). Its changes then persist too.
_AVERAGED_OUT = 1 / 6
_DIFFERENCE = 1e-6


class _Filtered(NamedTuple):
    """Arrays are [row, set], on the scale of the errors."""

    log_density: Array
    surprises: Array
    """Each measurement, less what the earlier ones led one to expect."""
    variances: Array
    residuals: Array
    """Each measurement less its mean, or a draw of that where there is no measurement."""


class Persistent:
    """After the mean it takes the independent errors' sd, the sd of what is new each period, the
    correlation after a period, the mean lag of the smoothing, the degrees of freedom, the periods
    since the row before (0 for the first of a series), and a known sd that is added to the first.

    Its rows are in order of time within each series.
    """

    parameter_count = 8

    def __init__(self, scale: Scale, *, counts: bool) -> None:
        self._scale, self._counts, self.support = scale, counts, scale.support

    def log_density(self, y: Array, *parameters: Array) -> Array:
        return self._filter(y, *parameters).log_density

    def with_slopes(self, y: Array, *parameters: Array) -> tuple[Array, Array]:
        mean, scatter = parameters[:2]
        slopes, stretch = np.empty((5, *mean.shape)), self._scale.slope(mean)
        logs = self._filter(y, *parameters, slopes=slopes).log_density
        slopes[0] = -stretch * (slopes[0] + self._counts * stretch * slopes[1])
        slopes[1] *= 2 * scatter
        return logs, slopes

    def curvature(self, y: Array, parameters: Array, jacobians: Array) -> Array:
        """The filter's information (Harvey, 1989), in which outliers count for less."""
        _, surprises, variances, _ = self._filter(y, *parameters)
        sizes = np.abs(parameters) + _DIFFERENCE
        sizes[0] = np.sqrt(variances) / self._scale.slope(parameters[0])
        steps = _DIFFERENCE / (np.abs(jacobians / sizes).max(axis=(0, 1)) + _DIFFERENCE)
        moved = self._filter(y, *(parameters + steps * jacobians))
        of_surprises = (moved.surprises - surprises) / steps
        of_variances = (moved.variances / variances - 1) / steps
        degrees = parameters[5]
        precisions = (degrees + 1) / (degrees * variances + surprises**2)
        information = degrees / (2 * degrees + 6)
        return of_surprises.T @ (precisions * of_surprises) + of_variances.T @ (
            information * of_variances
        )

    def residuals(self, y: Array, *parameters: Array) -> Array:
        run = self._filter(y, *parameters)
        scores = run.surprises / np.sqrt(run.variances)
        return np.sign(scores) * -ndtri(stdtr(parameters[5], -np.abs(scores)))

    def fill_in(self, y: Array, parameters: Array, rng: np.random.Generator) -> Array:
        """Draws that carry on from the known measurements, which must come first in a series."""
        residuals = self._filter(y, *parameters, scores=rng.standard_t(parameters[5])).residuals
        return np.where(np.isnan(y), self._scale.back(self._scale.of(parameters[0]) + residuals), y)

    def _filter(
        self, y: Array, *parameters: Array, scores: Array | None = None, slopes: Array | None = None
    ) -> _Filtered:
        """`scores` are drawn surprises, and `slopes` receives the derivatives by the C inputs."""
        mean, scatter, sd, correlation, smoothing, *fixed = parameters
        degrees, gaps, known = (values[:, :1] for values in fixed)
        # Counts that are less than a period apart are taken to cover only the time between them.
        spans = np.where(gaps > 0, np.minimum(gaps, 1), 1)
        spans[:-1] = np.minimum(spans[:-1], spans[1:])
        constants = np.log(self._scale.slope(y) / np.sqrt(degrees)) - betaln(0.5, degrees / 2)
        rows = np.hstack([gaps, self._counts * _AVERAGED_OUT * spans, degrees, constants])
        # The last term is the variance that chance gives the logarithm of a count.
        white = scatter**2 + known**2 + self._counts * self._scale.slope(mean)
        residuals = self._scale.of(y) - self._scale.of(mean)
        inputs = np.array([residuals, white, sd, correlation, smoothing], float, order="C")
        outputs = np.empty((len(_Filtered._fields), *mean.shape))
        arrays = rows, inputs, scores, outputs, slopes
        _compiled()(*mean.shape, *(None if own is None else own.ctypes for own in arrays))
        return _Filtered(*outputs)


@functools.cache
def _compiled() -> Callable[..., None]:
    return ctypes.CDLL(str(build_c(Path(__file__).with_suffix(".c").read_text()))).filter
