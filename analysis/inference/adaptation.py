"""What the warm-up learns from draws: the mixture, and each component's metric and step size."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ..density import Density, States, gradients_at
from ..summaries import thin
from .draws import Draws
from .mixture import Component, Mixture

TARGET_ACCEPTANCE = 0.86
_ITERATIONS, _MOST_COMPONENTS = 3, 8
# For each dimension: the draws that a component needs to be fitted and to be split, and the
# gradients that its metric takes.
_DRAWS_TO_FIT, _DRAWS_TO_SPLIT, _DRAWS_FOR_METRIC = 3, 24, 4
# Components then overlap. With sharp memberships each has too few draws for its many gains.
_TEMPERING = 0.5


def refit(mixture: Mixture, states: States, *, split: bool) -> Mixture:
    """By expectation-maximisation (Dempster et al., 1977).

    A component with too few draws keeps its shape, so that no light mode is lost.
    """
    size, components = states.points.shape[1], list(mixture.components)
    memberships = list(softmax(_TEMPERING * mixture.log_terms(states), axis=0))
    for n in np.argsort([-own.sum() for own in memberships]) if split else ():
        if len(components) < _MOST_COMPONENTS and memberships[n].sum() > _DRAWS_TO_SPLIT * size:
            points = states.points[:, mixture.steps] if len(mixture.steps) else states.points
            beyond = _beyond_the_middle(points, memberships[n])
            components.append(components[n])
            memberships.append(memberships[n] * beyond)
            memberships[n] = memberships[n] * ~beyond
    for _ in range(_ITERATIONS if len(components) > 1 else 1):
        for n, (old, weights) in enumerate(zip(components, memberships, strict=True)):
            # A draw of another mode has huge innovations here, so even a tiny weight does harm.
            own = weights > 0.02
            if weights.sum() >= _DRAWS_TO_FIT * size:
                components[n] = Component.fitted(states[own], weights[own], mixture.steps)
            weight = weights.sum() + 0.01 * len(states)
            components[n] = replace(components[n], weight=weight, step_size=old.step_size)
        mixture = replace(mixture, components=tuple(components))
        memberships = list(softmax(_TEMPERING * mixture.log_terms(states), axis=0))
    return mixture


def _beyond_the_middle(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """True for the points on one side of their mean, along their main axis."""
    along = points @ np.linalg.eigh(np.atleast_2d(np.cov(points.T, aweights=weights)))[1][:, -1]
    return along > np.average(along, weights=weights)


def with_metric(density: Density, component: Component, states: States) -> Component:
    """The geometric mean of the states' covariance and the inverse of their gradients'.

    That metric minimises the Fisher divergence from a standard normal, as in nutpie.
    """
    size = states.points.shape[1]
    if len(states) < 1.2 * size + 5:
        return component
    states = states[thin(np.arange(len(states))[None], _DRAWS_FOR_METRIC * size)[0]]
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
    return replace(mixture, components=components)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    sizes, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(sizes, 1e-12) ** exponent) @ axes.T
