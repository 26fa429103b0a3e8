"""What the rest of the analysis knows of an engine. Everything here can be pickled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self

import numpy as np

type Pullback = Callable[[np.ndarray], np.ndarray]
"""From weights shaped like the values to the gradient of their weighted sum, [set, parameter]."""


@dataclass(frozen=True)
class Model:
    sbml: str
    free: tuple[str, ...]
    """The parameters that differ between sets, in the order of the sets' columns."""


class Knot(NamedTuple):
    """A parameter that has no effect before `time`, so a simulation can choose it on the way."""

    time: float
    column: int
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Request:
    quantities: Sequence[str]
    """Ids of species, parameters or rules."""
    times: np.ndarray
    constants: Mapping[str, float] = field(default_factory=dict)
    """Values that replace those in the SBML: fixed parameters, and a condition."""
    knots: Sequence[Knot] = ()
    """In order of time, and all before the last of `times`."""
    features: Sequence[str] = ()
    """The quantities that are read at each knot."""
    tamed: bool = False
    """Lets a fixed step stay stable, by capping hazards that would empty a state within it.

    A sampler then meets no false wall where transmission is huge. Checked values ignore this.
    """


class Steered(NamedTuple):
    """Simulations in closed loop."""

    values: np.ndarray
    features: np.ndarray
    """[set, knot, feature]"""
    pull_back: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    """Like a `Pullback`, but with weights on the knots' logits [set, knot] as well."""


class Sensitivities(NamedTuple):
    """One simulation and its derivatives, whose last axis is the parameter."""

    values: np.ndarray
    derivatives: np.ndarray
    features: np.ndarray
    feature_derivatives: np.ndarray


class Simulator(Protocol):
    """Takes parameter sets as [set, parameter] and gives values as [set, time, quantity].

    A set that cannot be integrated gives values that are not finite.
    """

    @property
    def lanes(self) -> int:
        """How many sets cost the same as one."""

    @property
    def description(self) -> str:
        """Its method, for a report."""

    def values(self, sets: np.ndarray) -> np.ndarray:
        """The quickest answer, which is accurate near the sets last given to `accurate_for`."""

    def checked_values(self, sets: np.ndarray) -> np.ndarray:
        """Accurate values for every set, or an error."""

    def accurate_for(self, sets: np.ndarray) -> Self:
        """This simulator, or a finer one if these sets need it."""

    def finer(self) -> Self:
        """One grade nearer to what `accurate_for` can give."""

    def in_precision(self, *, single: bool) -> Self:
        """This simulator in single or double precision, if it has the choice."""

    def until(self, time: float) -> Self:
        """This simulator, but it stops after `time`. Later values and features are zero."""

    def linearise(self, sets: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """The values and their pullback, which holds until the simulator is next used."""

    def steer(self, sets: np.ndarray, gains: np.ndarray, *, gradients: bool = False) -> Steered:
        """Simulate in closed loop, with gains [set, knot, feature].

        A knot's column holds an innovation. The logit of its parameter's place between the bounds
        is that innovation, plus the gains times the features at the knot.
        """

    def sensitivities(self, point: np.ndarray) -> Sensitivities: ...


class Engine(Protocol):
    def simulator(self, request: Request) -> Simulator: ...
