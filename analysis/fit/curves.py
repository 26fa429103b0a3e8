"""Each observable's curve over the posterior, to set beside its measurements."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from ..calibrate.driver import Calibration
from ..problem.likelihood import Likelihood, Measurement
from ..problem.posterior import Posterior
from ..report.fit import Panel
from ..summaries import quantiles, thin

_DRAWS, _TIMES = 200, 241


def fitted_curves(calibration: Calibration, until: float) -> list[Panel]:
    problem, engine = calibration.problem, calibration.engine
    groups: dict[object, list[Measurement]] = defaultdict(list)
    for row in problem.measurements:
        if not row.is_prior:
            groups[row.experiment, row.observable, *row.mean.items()].append(row)
    end = max(until, *(row.time for row in problem.measurements if row.time < np.inf), 0) or 1
    # A ratio is often undefined at time 0, so that is left out unless it was measured.
    first = 0 if any(row.time == 0 for row in problem.measurements) else 1
    grids = []
    for rows in groups.values():
        start = problem.experiments[rows[0].experiment].begins
        times = np.linspace(start, max(end, start), _TIMES)[first:]
        # A delay needs every day before each time, and whole days share those.
        times = times.round().clip(start) if end - start > _TIMES else times
        grids.append(np.array([*times, *{row.time for row in rows} & {np.inf}]))

    wanted = [
        replace(rows[0], time=t)
        for rows, grid in zip(groups.values(), grids, strict=True)
        for t in grid
    ]
    likelihood = Likelihood(wanted, (), problem.parameters.ids)
    simulator = Posterior.of(problem.open_loop(), engine, likelihood).simulator
    sets = np.concatenate(thin(calibration.values, _DRAWS))
    means = likelihood.predict(simulator.checked_values(sets), sets)[: len(wanted)]
    curves = np.split(quantiles(means.T), np.cumsum(list(map(len, grids))), axis=1)

    panels = []
    for rows, grid, curve in zip(groups.values(), grids, curves, strict=False):
        observable, experiment = rows[0].observable, rows[0].experiment
        has_sd = rows[0].distribution in ("normal", "truncated-normal")
        measured = [
            (r.time, r.value, r.scale.get(None, np.nan) if has_sd else np.nan) for r in rows
        ]
        title = f"{problem.observables[observable]}: {experiment}"
        table = pd.DataFrame(measured, columns=["time", "measurement", "sd"])
        panels.append(
            Panel(
                observable,
                problem.experiments[experiment].condition,
                title,
                grid[np.isfinite(grid)],
                curve,
                table,
            )
        )
    return panels
