"""One series of measurements, with all that ties it to a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .likelihood import ExactNoise

DAYS, KNOWN_SD = "days", "known_sd"
"""Further columns of the measurement table, which only `likelihood.toml` reads."""


class Row(NamedTuple):
    """One measurement."""

    condition: str
    time: float
    value: float
    sd: float | None = None
    days: int | None = None
    """How many it covers. Its time is their middle."""


@dataclass(frozen=True)
class Observable:
    """A table of measurements, the formula that they are compared with, and a noise."""

    id: str
    name: str
    table: Sequence[Row]
    formula: str
    """In the model's ids, and the row's `days`."""
    sd: str = ""
    """A formula for the normal noise that PEtab states. Without it, each row has its own.

    AMICI lets it read only the table's parameters, and the observable's whole formula.
    """
    noise: ExactNoise | None = None
    """What epistrata uses in place of that normal noise."""
    plot_label: str = ""
    """Without one, other PEtab tools draw no panel for it."""
