"""`posterior.nc`, with the groups that ArviZ's model checks need."""

from pathlib import Path

import numpy as np

from ..problem.distributions import TruncatedNormal
from ..problem.loading import Problem
from ..problem.posterior import Posterior
from ..results import files
from ..workers import Shared, Workers
from .driver import Calibration

_PRIOR_DRAWS, _SETS_A_TASK = 1000, 256


def write_calibration(folder: Path, calibration: Calibration, about: str, workers: Workers) -> None:
    problem, record, draws = calibration.problem, calibration.record, calibration.draws
    likelihood, rng = problem.likelihood, np.random.default_rng(record.options.seed)
    shared, sets = Shared(calibration.posterior), np.concatenate(calibration.values)
    is_data = np.array([not measurement.is_prior for measurement in problem.measurements])
    rows = [measurement for measurement in problem.measurements if not measurement.is_prior]

    def predict(sets: np.ndarray) -> np.ndarray:
        chunks = np.split(sets, range(_SETS_A_TASK, len(sets), _SETS_A_TASK))
        return np.hstack(workers.call_all(shared.task(Posterior.predict, c) for c in chunks))

    def by_draw(terms: np.ndarray, chains: int = len(draws.points)) -> dict[str, np.ndarray]:
        return {"measured": terms[is_data].T.reshape(chains, -1, len(rows)).astype(np.float32)}

    predicted, prior = predict(sets), _prior_draws(problem, rng)
    terms, from_prior = likelihood.pointwise(predicted), predict(np.vstack([*prior.values()]).T)
    log_priors = _log_priors(problem, sets, terms)
    with np.errstate(all="ignore"):
        groups = {
            "posterior": calibration.named,
            "sample_stats": draws.sample_stats,
            "log_prior": {k: v.reshape(draws.lp.shape) for k, v in log_priors.items()},
            "prior": prior,
            "observed_data": {"measured": np.array([row.value for row in rows])},
            "log_likelihood": by_draw(terms),
            "posterior_predictive": by_draw(likelihood.replicate(predicted, rng)),
            "prior_predictive": by_draw(likelihood.replicate(from_prior, rng), chains=1),
        }
    labels = {
        "observable": np.array([row.observable for row in rows]),
        "condition": np.array([problem.experiments[row.experiment].condition for row in rows]),
        "time": np.array([row.time for row in rows]),
    }
    axes = {"measured": ("measurement", (np.flatnonzero(is_data) + 1).tolist())}
    files.write_posterior(folder, groups, about, axes, labels)


def _log_priors(problem: Problem, sets: np.ndarray, terms: np.ndarray) -> dict[str, np.ndarray]:
    """Each parameter's log density, with any prior that is written as a measurement."""
    parameters = problem.parameters
    logs = dict(zip(parameters.ids, parameters.log_densities(sets).T, strict=True))
    for measurement, term in zip(problem.measurements, terms, strict=True):
        if measurement.is_prior:
            logs[str(*measurement.mean)] += term
    return logs


def _prior_draws(problem: Problem, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """As one chain. Hard limits count as part of the likelihood."""
    parameters, ids = problem.parameters, problem.parameters.ids
    values = parameters.unscaled(parameters.prior_draws(rng.random((_PRIOR_DRAWS, len(ids)))))
    draws = dict(zip(ids, values.T[:, None], strict=True))
    bounds = parameters.value_bounds
    for prior in (measurement for measurement in problem.measurements if measurement.is_prior):
        (id_,), ((source, factor),) = map(str, prior.mean), prior.scale.items()
        mean = np.full_like(draws[id_], prior.value)
        sd = factor * draws.get(str(source), np.ones(1))
        draws[id_] = TruncatedNormal(*bounds[ids.index(id_)]).draw(mean, sd, rng)
    return draws
