"""A country's further outputs: ages, strains, the walk, surveys and the reproduction number."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from epistrata.generator.formats.outcomes import Output
from epistrata.generator.model import names

from .daily import Computed, Outputs, Series

if TYPE_CHECKING:
    from epistrata.generator.derive.specification import ModelSpec

DETAIL_DRAWS = 120
# Onsets a day below which there is no reproduction number to speak of.
_NO_EPIDEMIC = 0.01


def detailed_outputs(spec: "ModelSpec") -> Outputs:
    strains, bands = spec.settings.model_strains, spec.bands
    flows = {f"infections_aged_{band.id}": names.onsets_in(band) for band in bands}
    flows |= {f"infections_of_{strain}": names.onsets_of(strain) for strain in strains}
    levels = [names.TRANSMISSION_FACTOR, *map(names.surveyed, range(1, len(spec.surveys) + 1))]
    contacts = [names.contacts(a, b) for a in bands for b in bands]
    reach = {names.onsets_of(s): [names.reach(s, band) for band in bands] for s in strains}
    read, compute = [*contacts, *itertools.chain(*reach.values())], _reproduction_number
    return Outputs(
        {name: Output(quantity=flow, is_flow=True) for name, flow in flows.items()}
        | {level: Output(quantity=level) for level in levels},
        {"reproduction_number": Computed(read, partial(compute, contacts, reach))},
    )


def _reproduction_number(
    contacts: Sequence[str], reach: Mapping[str, Sequence[str]], simulated: Series
) -> np.ndarray:
    """From each strain's next-generation matrix (Diekmann et al., 1990), weighted by onsets."""
    onsets = np.array([np.maximum(simulated[flow], 0) for flow in reach])
    total = onsets.sum(axis=0)
    shares = onsets / np.where(total > _NO_EPIDEMIC, total, np.nan)
    mixing = np.array([simulated[entry] for entry in contacts])
    number = np.where(np.isnan(shares[0]), np.nan, 0.0)
    for share, by_age in zip(shares, reach.values(), strict=True):
        present = share > 1e-6
        matrices = mixing[:, present].reshape(len(by_age), len(by_age), -1)
        matrices *= np.array([simulated[quantity][present] for quantity in by_age])[:, None]
        number[present] += share[present] * spectral_radius(matrices)
    return number


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    """Of non-negative [row, column, matrix], by power iteration: far quicker than `eigvals`."""
    vectors = np.full(matrices.shape[1:], 1 / len(matrices))
    radius = np.zeros(matrices.shape[-1])
    for _ in range(500):
        images = np.einsum("abn,bn->an", matrices, vectors)
        previous, radius = radius, images.sum(axis=0)
        # Keeping a little of the last vector stops the iteration from cycling.
        vectors = 0.1 * vectors + 0.9 * images / np.maximum(radius, 1e-300)
        if (np.abs(radius - previous) <= 1e-5 * radius).all():
            break
    return radius
