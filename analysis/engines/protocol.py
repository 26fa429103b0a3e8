"""What the rest of the analysis knows of an engine. Everything here can be pickled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self

import numpy as np

from epistrata.base.errors import EpistrataError

CAPPED_AS_A_LAST_RESORT = 5
"""A value for `Request.capped_from`, at which a capped state still empties within the hour."""


class UnsupportedError(EpistrataError):
    """A feature of a model that the batch engine cannot simulate, and AMICI may."""

    def __str__(self) -> str:
        return f"The batch engine cannot handle {self.args[0]}. Use --engine amici."


@dataclass(frozen=True)
class Model:
    """An SBML model, and which of its parameters are calibrated."""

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
    """What to simulate: which quantities, when, and under which condition."""

    quantities: Sequence[str]
    """Ids of species, parameters or rules."""
    times: np.ndarray
    """In order. Infinity is the steady state."""
    constants: Mapping[str, float] = field(default_factory=dict)
    """Values that replace those in the SBML: fixed parameters, and a condition."""
    preequilibration: Mapping[str, float] | None = None
    """Other constants, from whose steady state the simulation starts."""
    start: float = 0
    last_change: float = 0
    """No steady state is looked for before this time."""
    knots: Sequence[Knot] = ()
    """In order of time, and all before the last of `times`."""
    features: Sequence[str] = ()
    """The quantities that are read at each knot."""
    capped_from: float = np.inf
    """From this many halvings of a fixed step on, no hazard may empty a state within one step.

    That keeps the step stable where transmission is huge, so a sampler meets no false wall there.
    The cap doubles at each halving, so the check of the step shows if it matters.
    """


class Simulation(NamedTuple):
    """Simulations of several parameter sets. One that failed has values that are not finite."""

    values: np.ndarray
    """[set, time, quantity]"""
    features: np.ndarray
    """[set, knot, feature]"""
    adjoint: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    """The gradient [set, parameter] of a weighted sum of the values and of the knots' logits.

    It takes those two arrays of weights, and holds until the simulator is next used.
    """


class Sensitivities(NamedTuple):
    """One simulation and its derivatives, whose last axis is the parameter."""

    values: np.ndarray
    derivatives: np.ndarray
    features: np.ndarray
    feature_derivatives: np.ndarray


class Simulator(Protocol):
    """A compiled model, ready to answer one request for parameter sets [set, parameter]."""

    @property
    def lanes(self) -> int:
        """How many sets cost the same as one."""

    @property
    def description(self) -> str:
        """Its method, for a report."""

    def simulate(
        self, sets: np.ndarray, gains: np.ndarray | None = None, *, gradients: bool = False
    ) -> Simulation:
        """The quickest answer. With gains [set, knot, feature] it is in closed loop.

        A knot's column then holds an innovation. The logit of its parameter's place between the
        bounds is that innovation, plus the gains times the features at the knot.
        """

    def sensitivities(self, values: np.ndarray, sizes: np.ndarray) -> Sensitivities:
        """`sizes` are the parameters' typical sizes, for an engine that takes differences."""

    def checked_values(self, sets: np.ndarray) -> np.ndarray:
        """More accurate values [set, time, quantity] than `simulate` gives, or an error."""

    def finer(self) -> Self:
        """With the next smaller step or tolerances. If there are none, it is this one."""

    def in_precision(self, *, single: bool) -> Self:
        """This simulator in single or double precision, if it has the choice."""

    def until(self, time: float) -> Self:
        """This simulator, but it stops after `time`. Later values and features are zero."""


class Engine(Protocol):
    """A compiled model."""

    def simulator(self, request: Request) -> Simulator: ...


@np.errstate(all="ignore")
def disagreement(ours: np.ndarray, right: np.ndarray, least_peak: float = 1e-300) -> np.ndarray:
    """The largest gap over time, which is axis 1, as a share of the right curve's peak."""
    peaks = np.abs(right).max(axis=1).astype(float)
    gaps = np.abs(ours - right).max(axis=1) / (peaks + least_peak)
    return np.nan_to_num(gaps, nan=np.inf)
