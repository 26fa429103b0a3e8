"""Whether the real school calendar fits the data better than the same one at the wrong time."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import norm

from epistrata.generator.derive.specification import FitSpec, specify
from epistrata.generator.settings.schema import Schools

from ..inference.search import search
from ..options import Options
from ..problem.loading import problem_of
from ..results.schools import CLEAR_LEAD, is_fitted
from ..summaries import QUANTILES
from ..workers import Shared, Workers
from .target import prepare

SHIFTS = (-21, 0, 21)
"""In days. Three weeks put most short holidays wholly into term."""
_STARTS, _MULTIPLIER = 2, "school_multiplier"


def placebo_fits(spec: FitSpec, options: Options, workers: Workers) -> pd.DataFrame:
    """A row for each shift of the calendar, from its best mode and Laplace's approximation."""
    fit = partial(_fit, spec, options, workers)
    table = pd.DataFrame(map(fit, SHIFTS))
    real = table.loc[table["shift_days"] == 0, "log_evidence"].item()
    table.insert(3, "lead_of_real", real - table["log_evidence"])
    return table


def leads(table: pd.DataFrame) -> list[float]:
    """Of the real calendar, over the early placebo and the late one."""
    return [*table["lead_of_real"][table["shift_days"] != 0]]


def beats_placebos(table: pd.DataFrame) -> bool:
    return min(leads(table)) >= CLEAR_LEAD


def checked(spec: FitSpec, options: Options, workers: Workers) -> tuple[FitSpec, list[float]]:
    """With the leads, if its multiplier is to be fitted. If they are too small, it is assumed."""
    if spec.assumes_schools or options.is_trial or not is_fitted(spec.settings):
        return spec, []
    workers.say("Checking whether the real school calendar fits better than two placebos.")
    table = placebo_fits(spec, options, workers)
    gives_up = "schools" in (spec.settings.likelihood.cut or ()) and not beats_placebos(table)
    return replace(spec, assumes_schools=gives_up), leads(table)


def _fit(spec: FitSpec, options: Options, workers: Workers, days: int) -> dict[str, float]:
    rules = spec.asked.schools or Schools()
    moved = rules.model_copy(update={"shift_days": rules.shift_days + days})
    problem = problem_of(specify(spec.country, spec.asked.model_copy(update={"schools": moved})))
    target = prepare(problem, options, workers)
    parameters = target.posterior.parameters
    starts = target.starts(options.starts or _STARTS, np.random.default_rng(options.seed))
    starts[0] = parameters.points(parameters.nominal)
    best = max(search(Shared(target.posterior), starts, workers), key=lambda end: end.log_mass)
    evidence = best.log_mass + len(best.point) / 2 * np.log(2 * np.pi)
    row = {"shift_days": days, "log_density": best.log_density, "log_evidence": evidence}
    if _MULTIPLIER not in parameters.ids:
        return row
    column = parameters.ids.index(_MULTIPLIER)
    points = np.tile(best.point, (len(QUANTILES), 1))
    points[:, column] += norm.ppf([*QUANTILES.values()]) * best.covariance[column, column] ** 0.5
    return row | dict(zip(QUANTILES, parameters.values(points)[:, column], strict=True))
