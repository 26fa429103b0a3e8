"""From simulated quantities to daily outputs. Each is an array of [set, day]."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from epistrata.generator.formats.outcomes import Output

from ..problem.delays import convolve, daily_kernel

type Series = dict[str, np.ndarray]


class Computed(NamedTuple):
    """An output that is any function of some quantities."""

    quantities: Sequence[str]
    compute: Callable[[Series], np.ndarray]


@dataclass(frozen=True)
class Outputs:
    """Which quantities to simulate, and how they become outputs."""

    declared: Mapping[str, Output]
    computed: Mapping[str, Computed] = field(default_factory=dict)

    @property
    def quantities(self) -> list[str]:
        ids = [output.quantity for output in self.declared.values()]
        ids += [id_ for output in self.computed.values() for id_ in output.quantities]
        return list(dict.fromkeys(ids))

    def of(self, values: np.ndarray) -> Series:
        """From a simulator's [set, day, quantity]."""
        simulated = dict(zip(self.quantities, np.moveaxis(values, -1, 0), strict=True))
        return {
            # A copy, so that a slice does not keep all the simulated quantities alive.
            name: convolve(simulated[o.quantity], daily_kernel(o.delay, o.stay))
            if o.is_flow
            else simulated[o.quantity].copy()
            for name, o in self.declared.items()
        } | {name: output.compute(simulated) for name, output in self.computed.items()}


def schools_closed(in_term: str, attendance: str, simulated: Series) -> np.ndarray:
    """1 on a day of term with nobody at school."""
    return simulated[in_term].round() * (simulated[attendance] < 1e-6)


def joined(parts: Sequence[Series]) -> Series:
    """From the results for several shares of the sets."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
