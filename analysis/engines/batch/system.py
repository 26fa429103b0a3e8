"""A system of differential equations with events at fixed times: what the engine can solve."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

from ..protocol import UnsupportedError
from .graph import Graph, Node


@dataclass(frozen=True)
class Event:
    """An SBML event whose trigger depends on time alone."""

    name: str
    """Its id in quotation marks, or its number if it has none."""
    trigger: Node
    fires_if_true_at_start: bool
    switches: dict[Node, Node]
    """New constant values for parameters that only such events change."""
    jumps: dict[Node, Node]
    """New values for states."""


@dataclass(frozen=True)
class System:
    """A model as nodes of one graph of expressions."""

    graph: Graph
    free: list[Node]
    symbols: dict[str, Node]
    constants: dict[str, float]
    """The values in the SBML, those of the free parameters included. NaN where it has none."""
    initial: dict[Node, Node]
    """The value of each state and switch at time 0."""
    rates: dict[Node, Node]
    events: list[Event]


@contextmanager
def refusing_deep_nesting() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        refuse("formulas or rules that nest so deeply")


def refuse(feature: str) -> NoReturn:
    raise UnsupportedError(feature)
