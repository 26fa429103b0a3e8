"""All that is the same in every lane: constants, the times of events, and functions of time."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from epistrata.base.errors import EpistrataError

from .graph import STATE, TIME, Node
from .system import Event, System, refuse

_COMPARISONS = {"less": np.less, "at_most": np.less_equal, "equal": np.equal}
_FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "add": lambda *terms: functools.reduce(np.add, terms),
    "mul": lambda *factors: functools.reduce(np.multiply, factors),
    "neg": np.negative,
    "inverse": np.reciprocal,
    "pow": np.power,
    "exp": np.exp,
    "log": np.log,
    "tanh": np.tanh,
    "sin": np.sin,
    "cos": np.cos,
    "min": np.minimum,
    "max": np.maximum,
    "not": lambda truth: truth == 0,
    "choose": np.where,
}


_CURVED = ("inverse", "pow", "exp", "log", "tanh", "sin", "cos", "min", "max")
_SAMPLES_A_STEP = 16
# As a share of a function's range: how far it may stray from straight lines through the stages.
_MOST_STRAYING = 0.25

# A moment is a complex number: the time, and one of these places within that instant. NumPy sorts
# such numbers in the order in which things happen. An event like `time > 5` fires late.
BEFORE, FIRING, READING, FIRING_LATE, AFTER = 1j * np.arange(5)
_SIDES = np.array([-1, 0, 0, 1, 1])


class Timeline:
    """Time, cut wherever an event fires or a condition changes."""

    @np.errstate(all="ignore")
    def __init__(self, system: System, constants: Mapping[str, float], needed: list[Node]) -> None:
        """`needed` are the quantities that will be read."""
        self._graph = graph = system.graph
        self._constants = {**system.constants, **constants}
        self._known: dict[Node, np.ndarray] = {}
        self._switchings: dict[Node, tuple[np.ndarray, np.ndarray]] = {}
        self._crossings: dict[Node, tuple[float, float]] = {}
        """When each comparison with time changes, and the slope of its left side less its right."""

        roots = [*needed, *system.rates.values(), *system.initial.values()]
        for event in system.events:
            roots += [event.trigger, *event.jumps.values(), *event.switches.values()]
        nodes = graph.below(roots, lambda _: True)
        for node in nodes:
            name = str(graph.keys[node])
            if graph.ops[node] == "constant" and np.isnan(self._constants[name]):
                raise EpistrataError(f'"{name}" has no value in the SBML model. Give it one.')
            if graph.ops[node] in _COMPARISONS and graph.needs[node] == TIME:
                self._find_crossing(node)
        self._curves = [
            node
            for node in nodes
            if graph.ops[node] in _CURVED and graph.needs[node] & (TIME | STATE) == TIME
        ]
        self.cuts = np.unique([0.0, *(t for t, _ in self._crossings.values() if 0 < t < np.inf)])

        firings = [(moment, event) for event in system.events for moment in self._firings(event)]
        self.firings = sorted(firings, key=lambda firing: (firing[0].real, firing[0].imag))
        self._refuse_clashes()
        for switch, first in system.initial.items():
            if graph.ops[switch] == "switch":
                changes = [(m, e.switches[switch]) for m, e in self.firings if switch in e.switches]
                values = [first, *(value for _, value in changes)]
                self._switchings[switch] = (
                    np.array([moment for moment, _ in changes], complex),
                    np.array(list(map(self.constant, values))),
                )

    @np.errstate(all="ignore")
    def constant(self, node: Node, hazard_cap: float = np.inf) -> float:
        if self._graph.ops[node] == "hazard_cap":
            return hazard_cap
        return float(self._evaluate(node, np.zeros(1, complex), {}))

    @np.errstate(all="ignore")
    def tabulate(self, nodes: Sequence[Node], moments: np.ndarray) -> np.ndarray:
        """[moment, node]"""
        table, memo = np.empty((len(moments), len(nodes))), dict[Node, np.ndarray]()
        for column, node in enumerate(nodes):
            table[:, column] = self._evaluate(node, moments, memo)
        return table

    @np.errstate(all="ignore")
    def may_be_nonzero(self, node: Node, moments: np.ndarray) -> np.ndarray:
        """For the moment after each of some cuts: false where the node is zero up to the next."""
        op = self._graph.ops[node]
        if op == "switch":
            return self._evaluate(node, moments, {}) != 0
        nonzero = np.full(len(moments), node != self._graph.zero)
        if op == "piecewise":
            for piece, here in self._pieces(self._graph.operands[node], moments):
                nonzero[here] = self.may_be_nonzero(piece, moments[here])
        return nonzero

    @np.errstate(all="ignore")
    def is_followed_by(self, grid: np.ndarray) -> bool:
        """Whether steps between these times see all that the functions of time do.

        Halving a step cannot show this: both solutions may pass over the same short pulse.
        """
        shares = np.linspace(0, 1, _SAMPLES_A_STEP + 1)
        moments = grid[:-1, None] + np.diff(grid)[:, None] * shares + AFTER
        moments[:, -1] = grid[1:] + BEFORE
        lines = np.array([np.interp(shares, [0, 0.5, 1], corner) for corner in np.eye(3)])
        memo: dict[Node, np.ndarray] = {}
        for node in self._curves if moments.size else ():
            values = self._evaluate(node, moments.ravel(), memo).reshape(moments.shape)
            if self._graph.ops[node] == "exp" and not values.any():
                # A pulse so short that it fell between the samples still peaks in its exponent.
                peak = memo[self._graph.operands[node][0]].argmax()
                if 0 < peak < values.size - 1:
                    return False
            straying = np.abs(values - values[:, :: _SAMPLES_A_STEP // 2] @ lines)
            finite = values[np.isfinite(values)]
            allowed = _MOST_STRAYING * np.ptp(finite) + 1e-9 * abs(finite[0]) if finite.size else 0
            if (straying[np.isfinite(straying)] > allowed).any():
                return False
        return True

    def _evaluate(
        self, node: Node, moments: np.ndarray, memo: dict[Node, np.ndarray]
    ) -> np.ndarray:
        """A free parameter has its value in the SBML. The public methods silence NumPy."""
        graph = self._graph
        if not graph.needs[node] & TIME:
            memo = self._known
        if node in memo:
            return memo[node]
        op, operands = graph.ops[node], graph.operands[node]
        if op == "number":
            value = np.array(graph.value(node))
        elif op in ("constant", "free"):
            value = np.array(float(self._constants[str(graph.keys[node])]))
        elif op == "time":
            value = moments.real
        elif op == "switch":
            when, values = self._switchings[node]
            value = values[np.searchsorted(when, moments)]
        elif node in self._crossings:
            time, slope = self._crossings[node]
            side = np.sign(moments.real - time)
            side[side == 0] = _SIDES[moments.imag[side == 0].astype(int)]
            value = 1.0 * _COMPARISONS[op](slope * side, 0)
        elif op == "piecewise":
            # Each piece is evaluated only where it holds: a spline has hundreds.
            value = np.empty(len(moments))
            for piece, here in self._pieces(operands, moments):
                value[here] = self._evaluate(piece, moments[here], {})
            value = value if graph.needs[node] else value[0]
        else:
            function = _COMPARISONS.get(op) or _FUNCTIONS[op]
            value = np.asarray(
                function(*[self._evaluate(o, moments, memo) for o in operands]), float
            )
        memo[node] = value
        return value

    def _pieces(
        self, operands: Sequence[Node], moments: np.ndarray
    ) -> Iterator[tuple[Node, np.ndarray]]:
        """Each piece of a piecewise that holds at some of these moments, and their indices."""
        left = np.arange(len(moments))
        for piece, condition in itertools.batched([*operands, self._graph.one], 2):
            holds = np.full(left.shape, self._evaluate(condition, moments[left], {}) != 0)
            if len(here := left[holds]):
                yield piece, here
                if not len(left := left[~holds]):
                    return

    def _find_crossing(self, comparison: Node) -> None:
        graph, sides = self._graph, self._graph.operands[comparison]
        degree = self._degree("add", sides)
        if degree > 1:
            moved = any(graph.ops[node] == "switch" for node in graph.below(sides, lambda _: True))
            refuse(f"a condition that {'an event moves' if moved else 'is not linear'} in time")
        if degree == 1:
            probe = np.array([0, 1024], complex)
            first, second = np.subtract(*(self._evaluate(side, probe, {}) for side in sides))
            if first != second and np.isfinite(first):
                # Rounding lets a crossing fall exactly on an output that is meant to be at it.
                time = float(f"{1024 * first / (first - second):.12g}")
                self._crossings[comparison] = time, second - first

    def _degree(self, op: str, operands: Sequence[Node]) -> int:
        """0 for what changes only at cuts, 1 for a straight line in time, and more for the rest."""
        if op == "time" or op in _COMPARISONS:
            return int(op == "time")
        graph = self._graph
        changing = [operand for operand in operands if graph.needs[operand]]
        degrees = [self._degree(graph.ops[o], graph.operands[o]) for o in changing]
        if not any(degrees):
            return 0
        if not all(degrees) or op not in ("add", "neg", "mul"):
            return 2
        return sum(degrees) if op == "mul" else max(degrees)

    def _firings(self, event: Event) -> np.ndarray:
        """The moments at which the trigger turns true."""
        graph = self._graph
        if any(graph.ops[n] == "switch" for n in graph.below([event.trigger], lambda _: True)):
            refuse(f"the event {event.name}, whose trigger depends on another event")
        moments = np.add.outer(self.cuts, [FIRING, FIRING_LATE]).ravel()
        holds = np.broadcast_to(self._evaluate(event.trigger, moments, {}) != 0, moments.shape)
        return moments[holds & ~np.append(not event.fires_if_true_at_start, holds[:-1])]

    def _refuse_clashes(self) -> None:
        """Events that fall together are applied one by one, which needs them to be independent."""
        for time, firings in itertools.groupby(self.firings, key=lambda firing: firing[0].real):
            for (_, one), (_, other) in itertools.permutations(firings, 2):
                touched = self._graph.below([*other.jumps, *other.jumps.values()], lambda _: True)
                if {*one.jumps, *one.switches} & {*touched, *other.switches}:
                    refuse(
                        f"the events {one.name} and {other.name}, which both fire at time "
                        f"{time:g} and depend on each other"
                    )
