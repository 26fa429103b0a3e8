"""The exact likelihood, as a function of simulated values and parameter values."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from epistrata.generator.formats.likelihood import Limit

from .distributions import DISTRIBUTIONS, curvatures

type Form = Mapping[tuple[str, float] | str | None, float]
"""A weighted sum of (quantity, time) pairs, calibrated parameters and `None`, the number 1."""


@dataclass(frozen=True)
class Measurement:
    observable: str
    value: float
    distribution: str
    weight: float
    mean: Form
    spread: Form


class Likelihood:
    """Means, spreads and limited quantities are all linear in the inputs: one sparse matrix."""

    def __init__(
        self, measurements: Sequence[Measurement], limits: Sequence[Limit], free: Sequence[str]
    ) -> None:
        measurements = sorted(measurements, key=lambda m: m.distribution)
        forms: list[Form] = [m.mean for m in measurements] + [m.spread for m in measurements]
        forms += [{(limit.quantity, limit.time): 1} for limit in limits]
        simulated = {key for form in forms for key in form if isinstance(key, tuple)}
        self.quantities = sorted({quantity for quantity, _ in simulated})
        self.times = np.unique([time for _, time in simulated]).astype(float)
        self.observables = np.array([m.observable for m in measurements])
        self.limits = tuple(limits)
        self._last_times = np.array(
            [
                [max((key[1] for key in (*m.mean, *m.spread) if isinstance(key, tuple)), default=0)]
                for m in measurements
            ]
        )

        keys = [(quantity, time) for time in self.times.tolist() for quantity in self.quantities]
        column = {key: index for index, key in enumerate([*keys, *free, None])}
        entries = [(row, column[key], w) for row, f in enumerate(forms) for key, w in f.items()]
        rows, columns, weights = zip(*entries, strict=True)
        self._matrix = csr_array((weights, (rows, columns)), shape=(len(forms), len(column)))
        self._transposed = self._matrix.T.tocsr()
        self._measured = np.array([[m.value] for m in measurements])
        self._weights = np.array([[m.weight] for m in measurements])
        self._maxima = np.array([limit.maximum for limit in limits]).reshape(-1, 1)
        names = [m.distribution for m in measurements]
        self._groups = {
            name: slice(names.index(name), names.index(name) + names.count(name))
            for name in dict.fromkeys(names)
        }

    def by_observable(self, simulated: np.ndarray, sets: np.ndarray) -> dict[str, np.ndarray]:
        """Each observable's share of the log likelihood, for each set."""
        terms = self._score(self._apply(simulated, sets))[0]
        return {str(id_): terms[self.observables == id_].sum(axis=0) for id_ in self.observables}

    def until(self, time: float) -> Self:
        """Without the measurements that need the simulation to go on after `time`."""
        early = copy.copy(self)
        early._weights = self._weights * (self._last_times <= time)
        return early

    def evaluate(
        self, simulated: np.ndarray, sets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each set's log likelihood, whether it keeps the limits, and slopes for `pull_back`."""
        rows = self._apply(simulated, sets)
        terms, slopes = self._score(rows)
        return terms.sum(axis=0), (rows[2 * len(terms) :] <= self._maxima).all(axis=0), slopes

    def load(self, simulated: np.ndarray, sets: np.ndarray) -> np.ndarray:
        """For each set, the highest ratio of a limited quantity to its maximum."""
        return (self._apply(simulated, sets)[2 * len(self._measured) :] / self._maxima).max(axis=0)

    def pull_back(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient by the simulated values [set, time, quantity] and by the parameters."""
        gradient = (self._transposed @ slopes).T
        simulated = len(self.times) * len(self.quantities)
        by_simulated = gradient[:, :simulated].reshape(len(gradient), len(self.times), -1)
        return by_simulated, gradient[:, simulated:-1]

    def gauss_newton(
        self, simulated: np.ndarray, derivatives: np.ndarray, values: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """For one set, whatever the limits: the log likelihood, its gradient and its curvature."""
        rows = self._apply(simulated[None], values[None])
        terms, slopes = self._score(rows)
        count = len(terms)
        weights = np.zeros_like(rows)
        for name, group in self._groups.items():
            pair = curvatures(name, self._measured[group], rows[group], rows[count:][group])
            weights[group], weights[count:][group] = self._weights[group] * pair

        inputs = [derivatives.reshape(-1, len(values)), np.eye(len(values) + 1, len(values))]
        jacobian = self._matrix @ np.vstack(inputs)
        return float(terms.sum()), slopes[:, 0] @ jacobian, jacobian.T @ (weights * jacobian)

    def _apply(self, simulated: np.ndarray, sets: np.ndarray) -> np.ndarray:
        by_set = simulated.transpose(1, 2, 0).reshape(-1, len(sets))
        return self._matrix @ np.concatenate([by_set, sets.T, np.ones((1, len(sets)))])

    def _score(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = len(self._measured)
        terms, slopes = np.empty_like(rows[:count]), np.zeros_like(rows)
        for name, group in self._groups.items():
            score = DISTRIBUTIONS[name](self._measured[group], rows[group], rows[count:][group])
            terms[group], slopes[group], slopes[count:][group] = self._weights[group] * score
        return terms, slopes
