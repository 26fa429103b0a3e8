"""A worker's part in simulating a scenario for many parameter sets."""

from dataclasses import dataclass

import numpy as np

from ..engines.protocol import Engine, Request, Simulator
from ..summaries import LIFE_YEARS, STUDENT_WEEKS, quantiles
from ..workers import tick
from .daily import Outputs, Series, joined

_SETS_AT_ONCE = 24


@dataclass(frozen=True, eq=False)
class Projection:
    """What one scenario comes to over the posterior."""

    totals: dict[str, np.ndarray]
    """Each outcome, for each set."""
    quantiles: dict[str, np.ndarray]
    """Each output's [quantile, day]."""
    means: dict[str, np.ndarray]
    """Each output's [day]."""


def daily_outputs(simulator: Simulator, outputs: Outputs, sets: np.ndarray) -> Series:
    parts = []
    for chunk in np.split(sets, range(_SETS_AT_ONCE, len(sets), _SETS_AT_ONCE)):
        parts.append(outputs.of(simulator.checked_values(chunk)))
        tick(len(chunk))
    return joined(parts)


def project(
    engine: Engine, single: bool, request: Request, outputs: Outputs, sets: np.ndarray
) -> Projection:
    curves = daily_outputs(engine.simulator(request).in_precision(single=single), outputs, sets)
    return Projection(
        totals_of(curves) if "deaths" in curves else {},
        {name: quantiles(curve) for name, curve in curves.items()},
        {name: curve.mean(axis=0) for name, curve in curves.items()},
    )


def project_totals(
    engine: Engine, single: bool, request: Request, outputs: Outputs, sets: np.ndarray
) -> Series:
    simulator = engine.simulator(request).in_precision(single=single)
    return totals_of(daily_outputs(simulator, outputs, sets))


def totals_of(curves: Series) -> Series:
    """Each outcome, for each set."""
    totals = {
        "infections": curves["infections"].sum(axis=1),
        "deaths": curves["deaths"].sum(axis=1),
        "peak_hospital_occupancy": curves["hospital_occupancy"].max(axis=1),
        STUDENT_WEEKS: curves["pupils_missing_school"].sum(axis=1) / 7,
    }
    if LIFE_YEARS in curves:
        totals[LIFE_YEARS] = curves[LIFE_YEARS].sum(axis=1)
    return totals
