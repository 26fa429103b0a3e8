"""School statuses as spells of time, and the closure periods that they form."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..inputs.country import Country
from ..settings.schema import Time

DISRUPTED = ("partial", "closed")


@dataclass(frozen=True)
class Spell:
    """A stretch of model time. Switches fall halfway between two days."""

    start: float
    end: float
    status: str


def school_spells(country: Country, time: Time) -> list[Spell]:
    """Spells that cover the model's time: the first and last status hold outside the data."""
    table = country.tables["schools"]
    days = table["date"].map(time.day).to_numpy()
    statuses = table["status"].to_numpy()
    changes = np.flatnonzero(statuses[1:] != statuses[:-1]) + 1
    edges = np.clip([-np.inf, *(days[changes] - 0.5), np.inf], -0.5, time.last_day + 0.5)
    return [
        Spell(float(start), float(end), status)
        for (start, end), status in zip(
            itertools.pairwise(edges), statuses[[0, *changes]], strict=True
        )
        if start < end
    ]


def closure_periods(spells: list[Spell]) -> list[Spell]:
    """A closure lasts until schools are fully open again; a break does not end it."""
    periods = []
    for _, run in itertools.groupby(spells, key=lambda spell: spell.status == "open"):
        if disrupted := [spell for spell in run if spell.status in DISRUPTED]:
            statuses = {spell.status for spell in disrupted}
            status = "closed" if "closed" in statuses else "partial"
            periods.append(Spell(disrupted[0].start, disrupted[-1].end, status))
    return periods
