"""The warm-up: windows of sampling, after each of which the mixture is fitted again.

At first each mode has its own chains and one component, and nothing jumps, so no mode is lost for
want of a good proposal. Then the chains jump, and components are split until they do so readily.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..density import MANY_DIMENSIONS, Density, States
from .draws import Draws
from .ensemble import Ensemble
from .gains import regress
from .learning import Sample, refit, with_metrics
from .mixture import Component, Mixture
from .optimum import Optimum
from .samplers.protocol import Sampler
from .search import Modes, Scout

_CHAINS, _CHAINS_A_MODE = 8, 4
_LOCAL_WINDOWS, _JUMPING_WINDOW, _MOST_JUMPING_WINDOWS = (10, 16, 28), 20, 6
_WINDOWS_WITHOUT = (30, 50, 100)
"""They follow the local ones where nothing jumps. Gains that have not seen a tail make it steep."""
_WINDOW_APART = 130
"""In many dimensions hardly a crossing is accepted until each mode has well over 1,000 draws."""
_READY_JUMPS = 0.93
"""The share of draws that follow a jump."""
_LAPLACE_DRAWS, _DRAWS_A_SCOUT = 200, 12
# In log density below the mode: the scouts at which chains start, and those that shape the gains.
_PLAUSIBLE, _INFORMATIVE = 8, 25

type _Refit = Callable[[Mixture, Sample], Mixture]


class WarmUp:
    """It has its own chains, however many are to sample afterwards."""

    def __init__(self, density: Density, modes: Modes, seed: int) -> None:
        self._steps, self._rng = density.steps, np.random.default_rng(seed)
        self._approximations = [
            self._laplace(mode, scouts) for mode, scouts in modes.scouts.items()
        ]
        self._samples: list[Sample] = []
        self.acceptance = 0.0
        """Of the jumps in the last window."""
        self.mixture = Mixture([self._local_fit([], *s) for s in self._approximations], self._steps)

        starts = [_starts(density, mode, scouts) for mode, scouts in modes.scouts.items()]
        count = _CHAINS if len(starts) * _CHAINS_A_MODE <= _CHAINS else 2 * _CHAINS
        turns, self._mode_of_chain = np.divmod(np.arange(count), len(starts))
        chains = zip(turns, self._mode_of_chain, strict=True)
        self.states = States.joined([starts[mode][[n % len(starts[mode])]] for n, mode in chains])

    def explore(self, ensemble: Ensemble, sampler: Sampler) -> None:
        """The windows without jumps. Each fit uses the last two, less their first draws."""
        windows: list[list[States]] = []
        for length in _LOCAL_WINDOWS:
            if ensemble.late:
                return
            draws, states, _ = ensemble.run(sampler, length, 0, warming_up=True)
            windows = [*windows[-1:], [own[len(own) // 4 :] for own in states]]
            self._samples, components = [], []
            for mode, approximations in enumerate(self._approximations):
                own = np.flatnonzero(self._mode_of_chain == mode)
                self._samples.append(Sample.of_chains([w[n] for w in windows for n in own]))
                components.append(self._local_fit(self._samples[-1:], *approximations))
            pairs = zip(components, _tuned(ensemble.mixture, draws).components, strict=True)
            components = [replace(new, step_size=old.step_size) for new, old in pairs]
            ensemble.mixture = Mixture(components, self._steps)
            ensemble.mixture = self._learnt(ensemble, sampler)
        self._samples += [near for near, _ in self._approximations]

    def refine(
        self, ensemble: Ensemble, sampler: Sampler, jumps: int, *, again: bool = False
    ) -> None:
        """The windows with jumps. The last only settles the step sizes, and checks the solver.

        A second warm-up has draws enough to split components at once, and lasts a window longer.
        """
        # Without jumps each mode keeps its own chains, and so a light one is learnt as well.
        apart = not jumps and len(ensemble.mixture.components) > 1
        for window in range(1, _MOST_JUMPING_WINDOWS + 1):
            if ensemble.late:
                return
            length, is_long = _JUMPING_WINDOW, not jumps and window <= len(_WINDOWS_WITHOUT)
            if is_long:
                length = _WINDOW_APART if apart else _WINDOWS_WITHOUT[window - 1]
            draws, states, proposals = ensemble.run(sampler, length, jumps, warming_up=True)
            ensemble.mixture = _tuned(ensemble.mixture, draws)
            self.acceptance = proposals.acceptance if proposals else 0
            mixes = draws.jumped.mean() > _READY_JUMPS if jumps else not is_long
            ready = window >= 2 + again and mixes
            if ready or window == _MOST_JUMPING_WINDOWS:
                ensemble.refine_solver(draws)
                return
            ensemble.correct_density(States.joined(states))
            self._samples.append(Sample.of_chains(states))
            if not (jumps or apart or again):
                # Earlier draws lie too close together, and would hide the tails.
                self._samples = self._samples[-2:]
            typical = proposals.log_mean_weight if proposals else -np.inf
            if proposals and np.isfinite(typical):
                self._samples.append(Sample.of_proposals(ensemble, proposals))
            split = bool(jumps) and (window > 1 or again)
            fit = partial(refit, typical=typical, split=split, drop=not apart)
            ensemble.mixture = self._learnt(ensemble, sampler, fit)
            if window == _MOST_JUMPING_WINDOWS - 1 and not sampler.needs_gradient:
                # It has no step sizes to settle.
                ensemble.refine_solver(draws)
                return

    def learn_from(self, draws: States) -> None:
        """Draws that were discarded, for the next `refine`."""
        self._samples.append(Sample.worth(draws, len(draws) / 2))

    def _learnt(self, ensemble: Ensemble, sampler: Sampler, fit: _Refit | None = None) -> Mixture:
        sample, seed = Sample.joined(self._samples), int(self._rng.integers(2**31))
        task = ensemble.density.task(_learn, ensemble.mixture, sample, fit, sampler, seed)
        return ensemble.workers.call(task)

    def _laplace(self, mode: Optimum, scouts: list[Scout]) -> tuple[Sample, Sample]:
        """Draws from Laplace's approximation: around the mode, and around its scouts too."""
        near = mode.laplace_draws(_LAPLACE_DRAWS + 4 * len(mode.point), self._rng)
        wide = [
            scout.optimum.laplace_draws(_DRAWS_A_SCOUT, self._rng, scout.moving)
            for scout in scouts
            if scout.optimum.log_density > mode.log_density - _INFORMATIVE
        ]
        return Sample.worth(near, len(mode.point)), Sample.worth(States.joined([near, *wide]), 1)

    def _local_fit(self, draws: list[Sample], near: Sample, wide: Sample) -> Component:
        """The scouts have a fifth of the say in the gains, and none in the shape."""
        own = Sample.joined([*draws, near])
        both = Sample.joined([*draws, Sample.worth(wide.states, own.weights.sum() / 4)])
        gains = regress(both.states.points[:, self._steps], both.states.features, both.weights)
        return replace(Component.fitted(own.states, own.weights, self._steps, gains), weight=1)


def _starts(density: Density, mode: Optimum, scouts: list[Scout]) -> States:
    """Plausible scouts, each as far as can be from those before it, and then the mode."""
    lowest = mode.log_density - _PLAUSIBLE
    points = [s.optimum.point for s in scouts if s.optimum.log_density > lowest]
    chosen = [mode.point]
    while points and len(chosen) < _CHAINS:
        gaps = np.array(points)[:, None] - chosen
        distances = np.einsum("pci,ij,pcj->pc", gaps, mode.expansion.curvature, gaps)
        chosen.append(points.pop(int(distances.min(axis=1).argmax())))
    states = density.evaluate(np.roll(chosen, -1, axis=0))
    return states[states.allowed]


def _tuned(mixture: Mixture, draws: Draws) -> Mixture:
    """With better step sizes. The ratio grows about as the fourth power of the step.

    In many dimensions it grows more steeply.
    """
    components, power = [], 7 if draws.points.shape[-1] > MANY_DIMENSIONS else 4
    for index, component in enumerate(mixture.components):
        # A few made-up ratios of 1 steady the mean of a component that has few draws.
        ratio = np.append(draws.step_size_ratio[draws.regions == index], np.ones(8)).mean()
        components.append(
            replace(component, step_size=component.step_size / max(ratio, 0.3) ** (1 / power))
        )
    return replace(mixture, components=components)


def _learn(
    density: Density,
    mixture: Mixture,
    sample: Sample,
    fit: _Refit | None,
    sampler: Sampler,
    seed: int,
) -> Mixture:
    """A worker's task."""
    if fit:
        mixture = fit(mixture, sample)
    if sampler.needs_gradient:
        mixture = with_metrics(density, mixture, sample, np.random.default_rng(seed))
    return mixture
