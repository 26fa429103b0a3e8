"""What the rest of the analysis knows of an engine. Everything here can be pickled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

type Pullback = Callable[[np.ndarray], np.ndarray]
"""From weights shaped like the values to the gradient of their weighted sum, [set, parameter]."""


@dataclass(frozen=True)
class Model:
    sbml: str
    free: tuple[str, ...]
    """The parameters that differ between sets, in the order of the sets' columns."""


@dataclass(frozen=True, eq=False)
class Request:
    quantities: Sequence[str]
    """Ids of species, parameters or rules."""
    times: np.ndarray
    constants: Mapping[str, float] = field(default_factory=dict)
    """Values that replace those in the SBML: fixed parameters, and a condition."""


class Simulator(Protocol):
    """Takes parameter sets as [set, parameter] and gives values as [set, time, quantity].

    A set that cannot be integrated gives values that are not finite.
    """

    @property
    def lanes(self) -> int:
        """How many sets cost the same as one."""

    def values(self, sets: np.ndarray) -> np.ndarray:
        """The quickest answer, which is accurate near the sets last given to `accurate_for`."""

    def checked_values(self, sets: np.ndarray) -> np.ndarray:
        """Accurate values for every set, or an error."""

    def accurate_for(self, sets: np.ndarray) -> Self:
        """This simulator, or a finer one if these sets need it."""

    def linearise(self, sets: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """The values and their pullback, which holds until the simulator is next used."""

    def sensitivities(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For one set: the values [time, quantity] and their derivatives [..., parameter]."""


class Engine(Protocol):
    def simulator(self, request: Request, *, gradients: bool = False) -> Simulator: ...
