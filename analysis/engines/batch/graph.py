"""Expressions as a graph in which equal subexpressions are one node."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping

type Node = int
"""An index into a graph. A node's operands always have lower indices."""

# What a node depends on, as bits. With none it is a constant.
TIME = 1
FREE = 2
STATE = 4
ADJOINT = 8
VARIES_BY_LANE = FREE | STATE | ADJOINT

# Above zero in single precision too.
_TINY = 1e-37

_SYMBOL_KINDS = {
    "constant": 0,
    "hazard_cap": 0,
    "time": TIME,
    "switch": TIME,
    "free": FREE,
    "state": STATE,
    "adjoint": STATE | ADJOINT,
}


class Graph:
    """The nodes, each an operation on earlier ones. Each is simplified as it is added."""

    def __init__(self) -> None:
        self.ops: list[str] = []
        self.operands: list[tuple[Node, ...]] = []
        self.keys: list[Hashable] = []
        """A number's value or a symbol's name."""
        self.needs: list[int] = []
        self._index: dict[Hashable, Node] = {}
        self.zero, self.one = self.number(0), self.number(1)

    def number(self, value: float) -> Node:
        return self._node("number", (), float(value), 0)

    def symbol(self, kind: str, key: Hashable = None) -> Node:
        return self._node(kind, (), key, _SYMBOL_KINDS[kind])

    def apply(self, op: str, *operands: Node) -> Node:
        if op == "add":
            return self.add(*operands)
        if op == "mul":
            return self.mul(*operands)
        if op == "neg":
            return self.neg(*operands)
        if op == "cap" and not self.needs[operands[0]] & STATE:
            return operands[0]
        if op == "pow" and operands[1] in (self.one, self.number(2)):
            return operands[0] if operands[1] == self.one else self.mul(operands[0], operands[0])
        return self._operation(op, operands)

    def add(self, *terms: Node) -> Node:
        return self._associative("add", [t for t in terms if t != self.zero], self.zero)

    def mul(self, *factors: Node) -> Node:
        if self.zero in factors:
            return self.zero
        return self._associative("mul", [f for f in factors if f != self.one], self.one)

    def neg(self, node: Node) -> Node:
        if self.ops[node] == "number":
            return self.number(0 - self.value(node))
        return (
            self.operands[node][0] if self.ops[node] == "neg" else self._operation("neg", (node,))
        )

    def divide(self, top: Node, bottom: Node) -> Node:
        return top if bottom == self.one else self.mul(top, self._operation("inverse", (bottom,)))

    def value(self, node: Node) -> float:
        value = self.keys[node]
        assert isinstance(value, float)
        return value

    def varies_by_lane(self, node: Node) -> bool:
        return bool(self.needs[node] & VARIES_BY_LANE)

    def below(self, roots: Iterable[Node], inside: Callable[[Node], object]) -> list[Node]:
        """The nodes reached from the roots by way of `inside` nodes only, operands first."""
        seen, waiting = set(), list(roots)
        while waiting:
            if (node := waiting.pop()) not in seen:
                seen.add(node)
                if inside(node):
                    waiting.extend(self.operands[node])
        return sorted(seen)

    def substitute(self, roots: Iterable[Node], replacements: Mapping[Node, Node]) -> list[Node]:
        roots, new = list(roots), dict(replacements)
        affected = 0
        for node in replacements:
            affected |= self.needs[node]
        for node in self.below(roots, lambda n: self.needs[n] & affected):
            if any(operand in new for operand in self.operands[node]):
                new[node] = self.apply(
                    self.ops[node], *(new.get(o, o) for o in self.operands[node])
                )
        return [new.get(root, root) for root in roots]

    def differentiate(
        self, seeds: Iterable[tuple[Node, Node]], is_input: Callable[[Node], bool]
    ) -> dict[Node, Node]:
        """In reverse mode: from (output, its adjoint) pairs to each input's adjoint."""
        terms = defaultdict(list)
        for output, adjoint in seeds:
            terms[output].append(adjoint)
        adjoints = {}
        for node in reversed(
            self.below(terms, lambda n: self.varies_by_lane(n) and not is_input(n))
        ):
            if not self.varies_by_lane(node):
                continue
            adjoint = self.add(*terms[node])
            if is_input(node):
                adjoints[node] = adjoint
                continue
            for position, operand in enumerate(self.operands[node]):
                if self.varies_by_lane(operand):
                    terms[operand].append(self._chain_rule(node, position, adjoint))
        return adjoints

    def _chain_rule(self, node: Node, position: int, adjoint: Node) -> Node:
        operands, op, apply = self.operands[node], self.ops[node], self.apply
        x = operands[position]
        match op:
            case "add":
                return adjoint
            case "neg":
                return self.neg(adjoint)
            case "mul":
                return self.mul(adjoint, *operands[:position], *operands[position + 1 :])
            case "inverse":
                slope = self.neg(self.mul(node, node))
            case "pow" if position == 0:
                lowered = apply("pow", x, self.add(operands[1], self.number(-1)))
                slope = self.mul(operands[1], lowered)
            case "pow":
                # 0^y is flat in y, where the formula would give 0 * -inf.
                base = apply("max", operands[0], self.number(_TINY))
                slope = self.mul(node, apply("log", base))
            case "exp":
                slope = node
            case "log":
                slope = apply("inverse", x)
            case "tanh":
                slope = self.add(self.one, self.neg(self.mul(node, node)))
            case "sin":
                slope = apply("cos", x)
            case "cos":
                slope = self.neg(apply("sin", x))
            case "min" | "max":
                first = apply("at_most", *(operands if op == "min" else operands[::-1]))
                slope = self.add(self.one, self.neg(first)) if position else first
            case "cap":
                return apply("if_uncapped", *operands, adjoint)
            case "less" | "at_most" | "equal" | "not":
                return self.zero
            case "choose" if position == 0:
                return self.zero
            case "choose":
                chosen = (adjoint, self.zero) if position == 1 else (self.zero, adjoint)
                return apply("choose", operands[0], *chosen)
            case _:
                raise NotImplementedError(op)
        return self.mul(adjoint, slope)

    def _associative(self, op: str, operands: list[Node], identity: Node) -> Node:
        """Operands that change less often are combined first, so that they leave the hot loop."""
        if len(operands) < 2:
            return operands[0] if operands else identity
        needs = self._needs_of(operands)
        for excluded in (STATE, FREE, TIME):
            calm = [o for o in operands if not self.needs[o] & (excluded | STATE)]
            if needs & excluded and len(calm) > 1:
                rest = [o for o in operands if self.needs[o] & (excluded | STATE)]
                operands = [self._associative(op, calm, identity), *rest]
                break
        return self._operation(op, tuple(operands))

    def _needs_of(self, operands: Iterable[Node]) -> int:
        needs = 0
        for operand in operands:
            needs |= self.needs[operand]
        return needs

    def _operation(self, op: str, operands: tuple[Node, ...]) -> Node:
        return self._node(op, operands, None, self._needs_of(operands))

    def _node(self, op: str, operands: tuple[Node, ...], key: Hashable, needs: int) -> Node:
        node = self._index.setdefault((op, operands, key), len(self.ops))
        if node == len(self.ops):
            self.ops.append(op)
            self.operands.append(operands)
            self.keys.append(key)
            self.needs.append(needs)
        return node
