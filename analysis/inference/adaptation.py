"""What the warm-up learns from draws: the mixture, and each component's metric and step size."""

from dataclasses import replace

import numpy as np

from ..density import Density, States, gradients_at
from ..summaries import evenly_spaced
from .draws import Draws
from .mixture import Component, Mixture

TARGET_ACCEPTANCE = 0.86
_LEAST_WEIGHT = 0.01
# For each dimension: the draws that a component needs to be fitted, and its metric's gradients.
_DRAWS_TO_FIT, _DRAWS_FOR_METRIC = 3, 4


def refit(mixture: Mixture, states: States) -> Mixture:
    """Each component, to the states that are nearest to it.

    One with too few keeps its shape and some weight, so that no light mode is lost.
    """
    nearest, components = mixture.nearest(states), []
    for n, old in enumerate(mixture.components):
        own = states[nearest == n]
        is_enough = len(own) >= _DRAWS_TO_FIT * len(old.centre)
        new = Component.fitted(own, old.steps) if is_enough else old
        new = replace(new, step_size=old.step_size, shortens_tails=old.shortens_tails)
        components.append(replace(new, weight=len(own) / len(states) + _LEAST_WEIGHT))
    return Mixture(components)


def with_metric(density: Density, component: Component, states: States) -> Component:
    """The geometric mean of the states' covariance and the inverse of their gradients'.

    That metric minimises the Fisher divergence from a standard normal, as in nutpie.
    """
    size = states.points.shape[1]
    if len(states) < 1.2 * size + 5:
        return component
    states = states[evenly_spaced(len(states), _DRAWS_FOR_METRIC * size)]
    plain, innovations = replace(component, metric=np.eye(size)), component.innovations(states)
    positions = plain.position(innovations)
    gradients = plain.pulled_back(positions, gradients_at(density, innovations, component.gains))[1]
    # One huge gradient from a steep flank would freeze its direction.
    lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
    gradients /= np.maximum(lengths / (2 * np.median(lengths)), 1)
    draws, slopes = (np.cov(x.T) + 0.02 * np.eye(size) for x in (positions, gradients))
    half, inverse_half = _power(slopes, 0.5), _power(slopes, -0.5)
    mean = inverse_half @ _power(half @ draws @ half, 0.5) @ inverse_half
    return replace(component, metric=_power(mean, 0.5))


def with_step_sizes(mixture: Mixture, draws: Draws) -> Mixture:
    """Towards the target. The share of rejections grows a little faster than the step's square."""
    components = []
    for n, component in enumerate(mixture.components):
        # A few made-up draws on target steady the mean of a component that has few.
        rates = np.append(draws.acceptance_rate[draws.modes == n], [TARGET_ACCEPTANCE] * 8)
        factor = ((1 - TARGET_ACCEPTANCE) / (1 - np.nanmean(rates))) ** 0.4
        components.append(replace(component, step_size=component.step_size * min(factor, 1.5)))
    return Mixture(components)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    sizes, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(sizes, 1e-12) ** exponent) @ axes.T
