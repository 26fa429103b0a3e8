"""A country's outputs: the main ones with their split by age, and the further details."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from epistrata.generator.derive.specification import ModelSpec
from epistrata.generator.formats.outcomes import Output
from epistrata.generator.model import names
from epistrata.generator.model.readouts import describe_outcomes

from ..summaries import LIFE_YEARS
from .daily import AgeSplit, Computed, Outputs, Series

OUT_OF_SCHOOL, SCHOOLS_CLOSED = "out_of_school", "schools_closed"
DETAIL_DRAWS = 120
# Onsets a day below which there is no reproduction number to speak of.
_NO_EPIDEMIC = 0.01


def main_outputs(spec: ModelSpec) -> Outputs:
    """Those of `outcomes.toml`, and the calendar that each draw ends up with."""
    delays = spec.settings.delays
    infections = Output(quantity="", is_flow=True)
    deaths = Output(quantity="", is_flow=True, delay=delays.onset_to_death)
    admissions = Output(quantity="", is_flow=True, delay=delays.onset_to_admission)
    patients = admissions.model_copy(update={"stay": delays.hospital_stay})
    splits = {
        name: AgeSplit(tuple(like.model_copy(update={"quantity": id_(b)}) for b in spec.bands))
        for name, like, id_ in (
            ("infections", infections, names.onsets_in),
            ("deaths", deaths, names.fatal_in),
            ("hospital_admissions", admissions, names.admitted_in),
            ("hospital_occupancy", patients, names.admitted_in),
        )
    }
    if spec.years_left is not None:
        splits[LIFE_YEARS] = AgeSplit(splits["deaths"].bands, spec.years_left)
    levels = [(at.own(names.IN_TERM), at.own(names.ATTENDANCE)) for at in spec.school_levels]
    calendar = {
        OUT_OF_SCHOOL: Computed((names.IN_TERM, names.ATTENDANCE), _out),
        SCHOOLS_CLOSED: Computed(list(itertools.chain(*levels)), partial(_closed, levels)),
    }
    return Outputs(describe_outcomes(spec).outputs, calendar, splits)


def _out(simulated: Series) -> np.ndarray:
    """The share of pupils who are out of school on a day of term."""
    return simulated[names.IN_TERM] - simulated[names.ATTENDANCE]


def _closed(levels: Sequence[tuple[str, str]], simulated: Series) -> np.ndarray:
    """1 while any level is in term, and has no pupil on site."""
    out = [simulated[term] - simulated[attendance] for term, attendance in levels]
    return 1.0 * (np.max(out, axis=0) > 1 - 1e-6)


def detailed_outputs(spec: ModelSpec) -> Outputs:
    strains, bands = spec.settings.model_strains, spec.bands
    flows = {f"infections_aged_{band.id}": names.onsets_in(band) for band in bands}
    flows |= {f"infections_of_{strain}": names.onsets_of(strain) for strain in strains}
    levels = [
        names.TRANSMISSION_FACTOR,
        *map(names.surveyed, range(1, len(spec.surveyed_bands) + 1)),
    ]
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
    mixing = np.array([simulated[entry] for entry in contacts], np.float32)
    number = np.where(np.isnan(shares[0]), np.nan, 0.0)
    for share, by_age in zip(shares, reach.values(), strict=True):
        present = share > 1e-6
        matrices = mixing[:, present].reshape(len(by_age), len(by_age), -1)
        matrices *= np.array([simulated[quantity][present] for quantity in by_age])[:, None]
        number[present] += share[present] * spectral_radius(matrices)
    return number


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    """Of non-negative [row, column, matrix], by power iteration: far quicker than `eigvals`."""
    vectors = np.full(matrices.shape[1:], 1 / len(matrices), matrices.dtype)
    radius = np.zeros(matrices.shape[-1], matrices.dtype)
    for _ in range(500):
        images = np.einsum("abn,bn->an", matrices, vectors)
        previous, radius = radius, images.sum(axis=0)
        # Keeping a little of the last vector stops the iteration from cycling.
        vectors = 0.1 * vectors + 0.9 * images / np.maximum(radius, 1e-30)
        if (np.abs(radius - previous) <= 1e-5 * radius).all():
            break
    return radius
