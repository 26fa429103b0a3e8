"""Priors, likelihood and a simulator, joined into the density that inference explores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from ..density import GaussNewton, States, gradients_at
from ..engines.protocol import Engine, Knot, Sensitivities, Simulator
from .ceiling import Ceiling
from .experiments import Experiments
from .likelihood import Likelihood
from .parameters import Parameters

if TYPE_CHECKING:
    # Workers load this module, and need none of the readers.
    from .loading import Problem

# In the log likelihood, on average over draws: about the share of the posterior that it misplaces.
_NEGLIGIBLE_ERROR = 0.05


@dataclass(frozen=True, eq=False)
class Posterior:
    """The `Density` of a PEtab problem on one engine."""

    parameters: Parameters
    likelihood: Likelihood
    simulator: Simulator
    knots: Sequence[Knot] = ()
    """Where the walk's steps begin."""
    feature_count: int = 0
    cancelled: Likelihood | None = None
    """In a cut, the part of the likelihood whose pull the parameters' tilt is to cancel."""

    @classmethod
    def of(cls, problem: "Problem", engine: Engine, likelihood: Likelihood | None = None) -> Self:
        """With the problem's own likelihood, unless another is given."""
        likelihood, parts = likelihood or problem.likelihood, []
        for experiment, times in likelihood.times.items():
            request = problem.request(experiment, likelihood.quantities, times)
            if problem.walk:
                # Only a walk multiplies transmission beyond all reason.
                request = replace(
                    request, knots=problem.knots, features=problem.features, capped_from=0
                )
            parts.append(engine.simulator(request))
        simulator = Experiments(parts) if len(parts) > 1 else parts[0]
        return cls(problem.parameters, likelihood, simulator, problem.knots, len(problem.features))

    def in_single_precision(self) -> Self:
        """Twice as quick, where the engine can. `accurate_for` goes back if the data can tell."""
        return replace(self, simulator=self.simulator.in_precision(single=True))

    @np.errstate(all="ignore")
    def under_ceiling(self) -> Self:
        """The same posterior, with points that stay almost wholly within the hard limits."""
        parameters, likelihood = self.parameters, self.likelihood
        if not likelihood.limits:
            return self
        early = self.simulator.until(max(limit.time for limit in likelihood.limits))

        def share_of_limit(places: np.ndarray) -> np.ndarray:
            sets = parameters.unscaled(parameters.lower + parameters.widths * places)
            return likelihood.share_of_limit(likelihood.predict(early.simulate(sets).values, sets))

        ceiling = Ceiling.fitted(share_of_limit, len(parameters.ids))
        if ceiling is None or np.isin([ceiling.capped, *ceiling.others], self.steps).any():
            # A step is chosen during the simulation, too late for a ceiling to act on it.
            return self
        return replace(self, parameters=replace(parameters, ceiling=ceiling))

    @property
    def lanes(self) -> int:
        return self.simulator.lanes

    @cached_property
    def steps(self) -> np.ndarray:
        return np.array([knot.column for knot in self.knots], dtype=int)

    def evaluate(self, innovations: np.ndarray, gains: np.ndarray | None = None) -> States:
        return self._closed_loop(innovations, gains, gradients=False)[0]

    def with_gradient(
        self, innovations: np.ndarray, gains: np.ndarray | None = None
    ) -> tuple[States, np.ndarray]:
        return self._closed_loop(innovations, gains, gradients=True)

    @np.errstate(all="ignore")
    def _closed_loop(
        self, innovations: np.ndarray, gains: np.ndarray | None, *, gradients: bool
    ) -> tuple[States, np.ndarray]:
        parameters, likelihood, steps = self.parameters, self.likelihood, self.steps
        if gains is None:
            gains = np.zeros((len(innovations), len(steps), self.feature_count))
        sets = parameters.values(innovations)
        sets[:, steps] = innovations[:, steps]
        simulated, features, adjoint = self.simulator.simulate(sets, gains, gradients=gradients)
        points = innovations.copy()
        points[:, steps] += np.einsum("skf,skf->sk", gains, features)

        values, prior = parameters.values(points), parameters.log_prior(points)
        predicted = likelihood.predict(simulated, values)
        if not adjoint:
            log, gradient = likelihood.pointwise(predicted).sum(axis=0), np.zeros_like(points)
        else:
            log, by_simulated, by_value = likelihood.with_gradients(predicted)
            slopes = parameters.value_slopes(values)
            gradient = prior.gradient + parameters.pulled_back(points, by_value * slopes)
            through_model = adjoint(by_simulated, gradient[:, steps])
            gradient += parameters.pulled_back(points, through_model * slopes)
            gradient[:, steps] = through_model[:, steps]
        log += prior.log
        sound = np.isfinite(log + gradient.sum(axis=1))
        gradient[~sound] = 0
        allowed = sound & (likelihood.share_of_limit(predicted) <= 1)
        return States(points, np.where(sound, log, -np.inf), allowed, features), gradient

    @np.errstate(all="ignore")
    def gauss_newton(self, point: np.ndarray) -> GaussNewton:
        values, jacobian = self.parameters.values(point), self.parameters.jacobian(point)
        simulated, derivatives, features, feature_slopes = self._sensitivities(values)
        log, gradient, curvature = self.likelihood.gauss_newton(simulated, derivatives, values)
        prior = self.parameters.log_prior(point)
        if not np.isfinite(log + curvature.sum() + feature_slopes.sum()):
            log = -np.inf
        return GaussNewton(
            float(log + prior.log),
            gradient @ jacobian + prior.gradient,
            jacobian.T @ curvature @ jacobian + np.diag(prior.curvature),
            features,
            feature_slopes @ jacobian,
        )

    def windows(self) -> list[Self]:
        # A tilt cancels the pull of all the data, so it would overpower that of the first few.
        plain = replace(self, parameters=replace(self.parameters, tilt=None))
        return [
            replace(
                plain, likelihood=self.likelihood.until(time), simulator=self.simulator.until(time)
            )
            for time, *_ in self.knots[1:]
        ]

    def predict(self, sets: np.ndarray) -> np.ndarray:
        """As `Likelihood.predict`. This and the next three take parameter values, not points."""
        return self.likelihood.predict(self.simulator.simulate(sets).values, sets)

    def log_likelihood(self, sets: np.ndarray) -> np.ndarray:
        return self._log_likelihood(self.predict(sets))

    @np.errstate(all="ignore")
    def likelihood_gradient(self, sets: np.ndarray) -> np.ndarray:
        simulated, features, adjoint = self.simulator.simulate(sets, gradients=True)
        predicted = self.likelihood.predict(simulated, sets)
        _, by_simulated, by_value = self.likelihood.with_gradients(predicted)
        assert adjoint
        return by_value + adjoint(by_simulated, np.zeros(features.shape[:2]))

    @np.errstate(all="ignore")
    def likelihood_curvature(self, values: np.ndarray) -> np.ndarray:
        return self.likelihood.gauss_newton(*self._sensitivities(values)[:2], values)[2]

    def accurate_for(self, points: np.ndarray) -> Self:
        """No finer than the data can tell: one stiff draw in a tail must not slow all the rest."""
        sets, posterior = self.parameters.values(points), self
        while True:
            double = replace(posterior, simulator=posterior.simulator.in_precision(single=False))
            ours, checked = double.log_likelihood(sets), double.simulator.checked_values(sets)
            if _is_negligible(ours, self._log_likelihood(self.likelihood.predict(checked, sets))):
                break
            posterior = replace(posterior, simulator=posterior.simulator.finer())
        is_single = double.simulator is not posterior.simulator
        rounded = is_single and not _is_negligible(posterior.log_likelihood(sets), ours)
        return double if rounded or (is_single and posterior._overflows(points)) else posterior

    @property
    def is_cut(self) -> bool:
        return self.cancelled is not None

    def corrected(self, innovations: np.ndarray, gains: np.ndarray) -> Self:
        tilt = self.parameters.tilt
        assert tilt
        assert self.cancelled
        part, plain = replace(self, likelihood=self.cancelled), replace(self.parameters, tilt=None)
        gradients = gradients_at(part, innovations, gains)
        surplus = gradients - plain.log_prior(innovations).gradient
        surplus /= plain.scaled_slopes(innovations)
        others = np.delete(gradients, tilt.columns, axis=1)
        better = tilt.corrected(plain.scaled(innovations), surplus[:, tilt.columns], others)
        return replace(self, parameters=replace(plain, tilt=better))

    def _overflows(self, points: np.ndarray) -> bool:
        """Whether most have no gradient. The adjoint grows hugely in a year before any case."""
        few = points[: self.lanes]
        lost = self.evaluate(few).allowed & ~self.with_gradient(few)[0].allowed
        return bool(lost.mean() > 0.5)

    def _sensitivities(self, values: np.ndarray) -> Sensitivities:
        return self.simulator.sensitivities(values, self.parameters.sizes(values))

    @np.errstate(all="ignore")
    def _log_likelihood(self, predicted: np.ndarray) -> np.ndarray:
        log = self.likelihood.pointwise(predicted).sum(axis=0)
        allowed = np.isfinite(log) & (self.likelihood.share_of_limit(predicted) <= 1)
        return np.where(allowed, log, -np.inf)


@np.errstate(all="ignore")
def _is_negligible(ours: np.ndarray, right: np.ndarray) -> bool:
    """One draw's error counts for at most 1."""
    errors = np.where(ours == right, 0, np.fmin(np.abs(ours - right), 1))
    return bool(errors.mean() <= _NEGLIGIBLE_ERROR)
