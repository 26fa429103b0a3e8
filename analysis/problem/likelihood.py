"""The exact likelihood, as a function of simulated values and parameter values."""

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from epistrata.generator.formats.likelihood import Limit

from .distributions import DISTRIBUTIONS, Distribution

# In periods. A gap of 0 would begin a new series, so two measurements at one time get this.
_LEAST_GAP = 1e-9


class Lagged(NamedTuple):
    """A quantity of the model, some time before a measurement."""

    quantity: str
    lag: float = 0


type LinearForm = Mapping[Lagged | str | None, float]
"""A weighted sum of quantities of the model, calibrated parameters and `None`, the number 1."""


class Autoregression(NamedTuple):
    """What a persistent distribution needs besides a mean and a scale."""

    sd: LinearForm
    correlation: LinearForm
    degrees_of_freedom: float
    period: float
    known_sd: LinearForm
    smoothing: LinearForm


@dataclass(frozen=True)
class Measurement:
    """A row of the measurement table, with the model's mean for it and its noise."""

    observable: str
    experiment: str
    """Its name."""
    time: float
    value: float
    """NaN for one that is to be predicted."""
    distribution: str
    mean: LinearForm
    scale: LinearForm
    weight: float = 1
    autoregression: Autoregression | None = None
    days: int = 0
    """Those that a count adds up, until its time."""

    @property
    def is_prior(self) -> bool:
        """PEtab's priors cannot depend on a parameter, so such a prior is a measurement."""
        is_parameter = all(isinstance(key, str) for key in self.mean)
        is_simulated = any(isinstance(key, Lagged) for key in self.scale)
        return self.distribution == "normal" and is_parameter and not is_simulated


class Likelihood:
    """The distributions' parameters and the limited quantities are all linear in the inputs.

    Simulated values are [set, time, quantity], with the experiments' times end to end.
    """

    def __init__(
        self, measurements: Sequence[Measurement], limits: Sequence[Limit], free: Sequence[str]
    ) -> None:
        """The limits hold in the experiment of the first measurement."""
        self.limits, self._count = tuple(limits), len(measurements)
        order = sorted(range(self._count), key=lambda row: _place_in_series(measurements[row]))
        kinds = itertools.zip_longest(*_parameters(measurements, order), fillvalue={})
        forms = [
            _terms(form, m.experiment, m.time)
            for kind in kinds
            for form, m in zip(kind, measurements, strict=True)
        ]
        self._limits_from = len(forms)
        first = measurements[0].experiment
        forms += [_terms({Lagged(limit.quantity): 1}, first, limit.time) for limit in limits]
        simulated = {key for form in forms for key in form if isinstance(key, tuple)}
        self.quantities = sorted({quantity for *_, quantity in simulated})
        moments = sorted({(experiment, time) for experiment, time, _ in simulated})
        self.times = {
            experiment: np.array([time for own, time in moments if own == experiment], float)
            for experiment in dict(moments)
        }

        keys = [(*moment, quantity) for moment in moments for quantity in self.quantities]
        # Few of the quantities are needed at each time, so the matrix has columns only for those.
        self._read = np.flatnonzero([key in simulated for key in keys])
        column = {key: n for n, key in enumerate([*(keys[n] for n in self._read), *free, None])}
        entries = [(row, column[key], w) for row, f in enumerate(forms) for key, w in f.items()]
        rows, columns, weights = zip(*entries, strict=True)
        self._matrix = csr_array((weights, (rows, columns)), shape=(len(forms), len(column)))
        self._transposed, self._shape = self._matrix.T.tocsr(), (len(moments), len(self.quantities))
        self._measured, self._weights, self._when = np.array(
            [[[m.value], [m.weight], [m.time]] for m in measurements], float
        ).transpose(1, 0, 2)
        self._maxima = np.array([limit.maximum for limit in limits]).reshape(-1, 1)
        names = np.array([measurements[row].distribution for row in order])
        self._groups = {name: np.array(order)[names == name] for name in np.unique(names)}

    def until(self, time: float) -> Self:
        """Without the measurements that need the simulation to go on after `time`."""
        return self.only(self._when[:, 0] <= time)

    def only(self, is_kept: np.ndarray) -> Self:
        """With these measurements alone. A persistent series may lose only its last ones."""
        fewer = copy.copy(self)
        groups = {name: rows[is_kept[rows]] for name, rows in self._groups.items()}
        fewer._groups = {name: rows for name, rows in groups.items() if len(rows)}
        return fewer

    def predict(self, simulated: np.ndarray, sets: np.ndarray) -> np.ndarray:
        """Every mean, then every scale and so on, then every limited quantity, as [row, set]."""
        by_set = simulated.transpose(1, 2, 0).reshape(-1, len(sets))[self._read]
        return self._matrix @ np.concatenate([by_set, sets.T, np.ones((1, len(sets)))])

    def pointwise(self, predicted: np.ndarray) -> np.ndarray:
        """The terms of the log likelihood, [measurement, set].

        Where noise persists, a term is conditional on the earlier measurements of its series.
        """
        terms = np.zeros_like(predicted[: self._count])
        for rows, noise, places in self._by_distribution():
            terms[rows] = noise.log_density(self._measured[rows], *predicted[places])
        return self._weights * terms

    def residuals(self, predicted: np.ndarray) -> np.ndarray:
        """[measurement, set]: whitened: independent and standard normal if the model is right."""
        residuals = np.zeros_like(predicted[: self._count])
        for rows, noise, places in self._by_distribution():
            residuals[rows] = noise.residuals(self._measured[rows], *predicted[places])
        return residuals

    def replicate(
        self, predicted: np.ndarray, rng: np.random.Generator, *, keep_known: bool = False
    ) -> np.ndarray:
        """Measurements as each set would give them, [measurement, set].

        With `keep_known`, only those that are NaN are drawn, given the rest. A set at which the
        model fails, or the noise is negative, gives NaN.
        """
        draws, sound = np.full_like(predicted[: self._count], np.nan), np.isfinite(predicted).all(0)
        sound &= (predicted[self._count : 2 * self._count] >= 0).all(axis=0)
        known = self._measured if keep_known else np.full_like(self._measured, np.nan)
        for rows, noise, places in self._by_distribution():
            draws[np.ix_(rows, sound)] = noise.fill_in(
                known[rows], predicted[places][..., sound], rng
            )
        return draws

    def share_of_limit(self, predicted: np.ndarray) -> np.ndarray:
        """For each set, the highest ratio of a limited quantity to its maximum."""
        return (predicted[self._limits_from :] / self._maxima).max(axis=0, initial=0)

    def with_gradients(self, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log likelihood, and its gradients by the simulated values and by the parameters."""
        logs, slopes = self._with_slopes(predicted)
        gradient, count = self._transposed @ slopes, len(self._read)
        by_simulated = np.zeros((*self._shape, len(logs)))
        by_simulated.reshape(-1, len(logs))[self._read] = gradient[:count]
        return logs, by_simulated.transpose(2, 0, 1), gradient[count:-1].T

    def gauss_newton(
        self, simulated: np.ndarray, derivatives: np.ndarray, values: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """For one set, whatever the limits: the log likelihood, its gradient and its curvature."""
        predicted, size = self.predict(simulated[None], values[None]), len(values)
        read = derivatives[np.unravel_index(self._read, self._shape)]
        jacobian = self._matrix @ np.vstack([read, np.eye(size + 1, size)])
        curvature = np.zeros((size, size))
        for rows, noise, places in self._by_distribution():
            weighted = np.sqrt(self._weights[rows]) * jacobian[places]
            curvature += noise.curvature(self._measured[rows], predicted[places], weighted)
        logs, slopes = self._with_slopes(predicted)
        return float(logs[0]), slopes[:, 0] @ jacobian, curvature

    def _with_slopes(self, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each set's log likelihood, and its derivatives by the rows of `predicted`."""
        logs, result = np.zeros(predicted.shape[1]), np.zeros_like(predicted)
        for rows, noise, places in self._by_distribution():
            terms, slopes = noise.with_slopes(self._measured[rows], *predicted[places])
            logs += (self._weights[rows] * terms).sum(axis=0)
            result[places[: len(slopes)]] = self._weights[rows] * slopes
        return logs, result

    def _by_distribution(self) -> Iterator[tuple[np.ndarray, Distribution, np.ndarray]]:
        """Its measurements' rows, and those of their parameters in what `predict` returns."""
        for name, rows in self._groups.items():
            noise = DISTRIBUTIONS[name]
            yield rows, noise, rows + self._count * np.arange(noise.parameter_count)[:, None]


def _place_in_series(measurement: Measurement) -> tuple[str, str, float]:
    return measurement.observable, measurement.experiment, measurement.time


def _parameters(measurements: Sequence[Measurement], order: list[int]) -> list[list[LinearForm]]:
    """The parameters of each measurement's distribution."""
    forms = [[m.mean, m.scale] for m in measurements]
    latest: dict[tuple[str, str], float] = {}
    for row in order:
        observable, experiment, time = _place_in_series(measurements[row])
        if lasting := measurements[row].autoregression:
            before = latest.get((observable, experiment))
            gap = 0 if before is None else max((time - before) / lasting.period, _LEAST_GAP)
            forms[row] += [lasting.sd, lasting.correlation, lasting.smoothing]
            forms[row] += [{None: lasting.degrees_of_freedom}, {None: gap}, lasting.known_sd]
            latest[observable, experiment] = time
    return forms


def _terms(
    form: LinearForm, experiment: str, time: float
) -> dict[tuple[str, float, str] | str | None, float]:
    """The form at one time. Nothing happened before time 0."""
    return {
        (experiment, time - key.lag, key.quantity) if isinstance(key, Lagged) else key: weight
        for key, weight in form.items()
        if not isinstance(key, Lagged) or key.lag <= max(time, 0)
    }
