"""What a calendar comes to, and its gradient by every week at once. Workers evaluate it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..engines.protocol import Engine, Request, Simulator
from ..outcomes.daily import Outputs, Series
from ..outcomes.projection import daily_outputs, totals_of
from ..problem.delays import convolve

# The power of the norm that stands in for a peak. A wave a tenth lower then weighs a quarter.
_SHARPNESS = 14
# Attendance is a square root, whose slope at zero is infinite.
_NEARLY_CLOSED = 1e-4
_STEP_TOLERANCE = 0.005


@dataclass(frozen=True, eq=False)
class Harm:
    """The mean of an outcome over some draws, as a function of each week's closure, from 0 to 1.

    Closure is the share of school contacts that is lost, which acts more evenly than attendance.
    """

    simulator: Simulator
    """Of one quantity. Its sets are a draw, followed by the attendance in each period."""
    kernel: np.ndarray
    """From that quantity to the daily output."""
    is_peak: bool
    week_of_period: np.ndarray
    draws: np.ndarray

    def with_accurate_steps(self, calendars: np.ndarray) -> Self:
        """With the quickest solver that is right for these calendars."""
        harm = self
        for closure in calendars:
            sets = self._sets(closure)
            right = self._outcomes(self.simulator.checked_values(sets))[0].mean()
            while not abs(harm.value(closure) - right) <= _STEP_TOLERANCE * right:
                harm = replace(harm, simulator=harm.simulator.finer())
            if not np.isfinite(harm.with_gradient(closure)[1]).all():
                harm = replace(harm, simulator=harm.simulator.in_precision(single=False))
        return harm

    def value(self, closure: np.ndarray) -> float:
        values = self.simulator.simulate(self._sets(closure)).values
        return float(np.nan_to_num(self._outcomes(values)[0].mean(), nan=np.inf))

    @np.errstate(all="ignore")
    def with_gradient(self, closure: np.ndarray) -> tuple[float, np.ndarray]:
        """Here a peak is a smooth maximum."""
        sets, total, by_period = self._sets(closure), 0.0, np.zeros(len(self.week_of_period))
        for chunk in np.split(sets, range(lanes := self.simulator.lanes, len(sets), lanes)):
            run = self.simulator.simulate(chunk, gradients=True)
            outcomes, curves = self._outcomes(run.values)
            weights = np.ones_like(curves)
            if self.is_peak:
                shares = curves.clip(0) / outcomes[:, None]
                norms = (shares**_SHARPNESS).sum(axis=1) ** (1 / _SHARPNESS)
                outcomes, weights = outcomes * norms, (shares / norms[:, None]) ** (_SHARPNESS - 1)
            assert run.adjoint
            by_quantity = convolve(weights[:, ::-1], self.kernel)[:, ::-1, None]
            gradient = run.adjoint(by_quantity, np.zeros((len(chunk), 0)))
            total += outcomes.sum()
            by_period += gradient[:, self.draws.shape[1] :].sum(axis=0)
        by_week = np.bincount(self.week_of_period, by_period, len(closure))
        return total / len(sets), -by_week / (2 * _attendance(closure) * len(sets))

    def _sets(self, closure: np.ndarray) -> np.ndarray:
        attendance = _attendance(closure)[self.week_of_period]
        return np.hstack([self.draws, np.tile(attendance, (len(self.draws), 1))])

    @np.errstate(all="ignore")
    def _outcomes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        curves = convolve(values[..., 0], self.kernel)
        return curves.max(axis=1) if self.is_peak else curves.sum(axis=1), curves


def totals_with_days_after(
    engine: Engine, request: Request, outputs: Outputs, sets: np.ndarray, days_after: int
) -> Series:
    """Harm counts in those last days, and schooling does not."""
    curves = daily_outputs(engine.simulator(request).in_precision(single=True), outputs, sets)
    curves["pupils_missing_school"][:, -days_after:] = 0
    return totals_of(curves)


def _attendance(closure: np.ndarray) -> np.ndarray:
    return np.sqrt(np.clip(1 - np.asarray(closure, float), _NEARLY_CLOSED, 1))
