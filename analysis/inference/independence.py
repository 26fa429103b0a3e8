"""Independence Metropolis-Hastings (Tierney, 1994), with the mixture as the proposal.

It can move between modes, and its acceptance rule weighs them. No proposal depends on where a
chain is, so they are simulated in blocks, with every lane full and no gradients.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..density import Density, States
from .mixture import Mixture

_BATCHES_A_BLOCK = 8


class Proposal(NamedTuple):
    """A draw from one component of the mixture."""

    component: int
    innovations: np.ndarray
    log_weight: float


def proposals(density: Density, mixture: Mixture, rng: np.random.Generator) -> Iterator[Proposal]:
    while True:
        components, innovations = mixture.draw(_BATCHES_A_BLOCK * density.lanes, rng)
        states = density.evaluate(innovations, mixture.gains[components])
        weights = log_weight(states, mixture.log_terms(states))
        yield from map(Proposal, components, innovations, weights.tolist())


@np.errstate(all="ignore")
def log_weight(states: States, log_terms: np.ndarray) -> np.ndarray:
    """The importance weight: the log density less that of the mixture."""
    weights = states.log_density - np.logaddexp.reduce(log_terms)
    return np.where(states.allowed & np.isfinite(weights), weights, -np.inf)


def last_accepted(
    offered: Iterator[Proposal], current: float, rng: np.random.Generator
) -> Proposal | None:
    """Offer each in turn to a chain whose log weight is `current`."""
    accepted = None
    for proposal in offered:
        if proposal.log_weight + rng.exponential() > current:
            accepted, current = proposal, proposal.log_weight
    return accepted
