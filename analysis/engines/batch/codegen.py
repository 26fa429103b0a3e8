"""C for a system, as straight-line blocks that `solver.c` calls, each with its adjoint.

Work is done as seldom as its inputs allow. Constants (`c`) and functions of time (`u`) come from
Python; the `shared` block computes functions of the parameters (`p`) once a run; the `drivers`
block computes functions of both (`d`) twice a step. The source holds no name or number from the
model, so models of the same structure share a build.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from .graph import ADJOINT, FREE, STATE, TIME, Node
from .sparsity import Phase
from .system import System


@dataclass(frozen=True)
class Program:
    """The C source of a model, and the inputs that Python has to compute for it."""

    source: str
    constants: list[Node]
    columns: list[Node]
    """The functions of time, in the order of the table's columns."""
    tape_sizes: list[int]
    """How many values each block saves for its adjoint."""
    jump_blocks: dict[str, int]


# The blocks' places in the table that solver.c reads. The phases' rates follow, then the jumps.
INITIAL, OBSERVE, STEER, FIRST_PHASE = 2, 3, 4, 5
# An adjoint computes these again, from up to so many operands, sooner than it could load them.
_CHEAP, _MOST_RECOMPUTED = ("add", "mul", "neg", "cap"), 5


@dataclass
class _Block:
    """One C function: some nodes, computed from others."""

    outputs: list[Node]
    inputs: dict[Node, tuple[str, int]] = field(default_factory=dict)
    """Each node that the block reads, with its array and index."""
    is_stage: bool = False
    """A stage writes base + a * output, and so does its adjoint."""


def generate(
    system: System,
    states: list[Node],
    phases: Sequence[Phase],
    outputs: Sequence[Node],
    features: Sequence[Node],
    knots: int,
    *,
    gradients: bool,
) -> Program:
    graph = system.graph
    stages = []
    for phase in phases:
        empty = dict.fromkeys(states[phase.states :], graph.zero)
        rates = graph.substitute([system.rates[s] for s in states[: phase.states]], empty)
        stages.append(_Block(rates, is_stage=True))
    new_states = {
        event.name: tuple(event.jumps.get(state, state) for state in states)
        for event in system.events
        if event.jumps.keys() & set(states)
    }
    # Events that do the same, such as weekly reviews, share a block.
    distinct = list(dict.fromkeys(new_states.values()))
    jumps = [_Block(list(nodes)) for nodes in distinct]
    initial = _Block([system.initial[state] for state in states])
    users = [initial, _Block(list(outputs)), _Block(list(features)), *stages, *jumps]

    def frontier(blocks: Iterable[_Block], needs: int) -> list[Node]:
        roots = [node for block in blocks for node in block.outputs]
        reached = graph.below(roots, lambda n: graph.varies_by_lane(n) and graph.needs[n] != needs)
        return [node for node in reached if graph.needs[node] == needs]

    drivers = _Block(frontier(stages, FREE | TIME))
    shared = _Block(frontier(users, FREE), _slots("x", system.free))
    drivers.inputs = _slots("p", shared.outputs)
    for block in users:
        block.inputs = _slots("x", states) | drivers.inputs
        if block.is_stage:
            block.inputs |= _slots("d", drivers.outputs)

    writer = _Writer(system, gradients)
    blocks = [shared, drivers, *users]
    functions = [writer.block(number, block) for number, block in enumerate(blocks)]
    table = ",\n".join(
        f"    {{forward_{n}, {f'adjoint_{n}' if gradients else 0}, {len(block.outputs)}, {tape}}}"
        for n, (block, tape) in enumerate(zip(blocks, writer.tape_sizes, strict=True))
    )
    sizes = {
        "STATES": len(states),
        "PARAMETERS": len(system.free),
        "SHARED_VALUES": len(shared.outputs),
        "DRIVERS": len(drivers.outputs),
        "COLUMNS": len(writer.columns),
        "KNOTS": knots,
        "FEATURES": len(features),
    }
    enum = ", ".join(f"{name} = {size}" for name, size in sizes.items())
    source = "\n".join(
        [*functions, f"enum {{ {enum} }};", f"static const Block blocks[] = {{\n{table}\n}};"]
    )
    first_jump = FIRST_PHASE + len(stages)
    return Program(
        source,
        list(writer.constants),
        list(writer.columns),
        writer.tape_sizes,
        {name: first_jump + distinct.index(nodes) for name, nodes in new_states.items()},
    )


def _slots(array: str, nodes: Sequence[Node]) -> dict[Node, tuple[str, int]]:
    return {node: (array, index) for index, node in enumerate(nodes)}


class _Writer:
    """Turns blocks into C, and collects the constants and functions of time that they read."""

    def __init__(self, system: System, gradients: bool) -> None:
        self.graph, self.gradients = system.graph, gradients
        self.constants: dict[Node, int] = {}
        self.columns: dict[Node, int] = {}
        self.tape_sizes: list[int] = []

    def block(self, number: int, block: _Block) -> str:
        graph = self.graph
        inputs = {node: f"{array}[{index}]" for node, (array, index) in block.inputs.items()}
        seeds = [graph.symbol("adjoint", i) for i in range(len(block.outputs))]
        adjoints = {}
        if self.gradients:
            adjoints = graph.differentiate(
                zip(block.outputs, seeds, strict=True), inputs.__contains__
            )
        taped = self._taped(adjoints.values())
        self.tape_sizes.append(len(taped))
        tape = {node: f"tape[{index}]" for index, node in enumerate(taped)}

        store = "out[{0}] = base[{0}] + a * {{}};" if block.is_stage else "out[{0}] = {{}};"
        stores = [(store.format(i), node) for i, node in enumerate(block.outputs)]
        source = f"FORWARD(forward_{number}) {self._body(stores, inputs, tape)}"
        if not self.gradients:
            return source

        stores = []
        for node, (array, index) in block.inputs.items():
            if array == "x" and block.is_stage:
                if index < len(block.outputs):
                    stores.append((store.format(index), adjoints.get(node, graph.zero)))
            elif node in adjoints:
                target = "out" if array == "x" else f"{array}_adjoint"
                stores.append((f"{target}[{index}] += weight * {{}};", adjoints[node]))
        known = {node: name for node, name in inputs.items() if graph.ops[node] != "state"}
        known |= tape | {seed: f"seed[{i}]" for i, seed in enumerate(seeds)}
        return f"{source}\nADJOINT(adjoint_{number}) {self._body(stores, known, {})}"

    def _taped(self, adjoints: Iterable[Node]) -> list[Node]:
        """The forward values to save. What follows cheaply from them is recomputed."""
        graph = self.graph
        reached = graph.below(adjoints, lambda n: graph.needs[n] & ADJOINT)
        wanted = {node for node in reached if graph.needs[node] & (STATE | ADJOINT) == STATE}
        taped: list[Node] = []
        available: set[Node] = set()
        for node in graph.below(wanted, lambda n: graph.needs[n] & STATE):
            sources = [operand for operand in graph.operands[node] if graph.needs[operand] & STATE]
            is_cheap = graph.ops[node] in _CHEAP and len(sources) <= _MOST_RECOMPUTED
            if sources and available.issuperset(sources) and is_cheap:
                available.add(node)
            elif node in wanted:
                taped.append(node)
                available.add(node)
        return taped

    def _body(
        self, stores: list[tuple[str, Node]], known: dict[Node, str], tape: dict[Node, str]
    ) -> str:
        """Each result is stored as soon as it is ready, which keeps few values alive at once."""
        names, unsaved = dict(known), dict(tape)
        lines: list[str] = []

        def name(node: Node) -> str:
            if node not in names:
                if self.graph.varies_by_lane(node):
                    formula = self._formula(node, name)
                    names[node] = f"v{len(lines)}"
                    lines.append(f"vec {names[node]} = {formula};")
                else:
                    names[node] = self._uniform(node)
            if node in unsaved:
                lines.append(f"{unsaved.pop(node)} = {names[node]};")
            return names[node]

        for statement, node in stores:
            lines.append(statement.format(name(node)))
        for node in list(unsaved):
            name(node)
        return "{\n" + "".join(f"    {line}\n" for line in lines) + "}"

    def _uniform(self, node: Node) -> str:
        array, slots = ("u", self.columns) if self.graph.needs[node] else ("c", self.constants)
        return f"broadcast({array}[{slots.setdefault(node, len(slots))}])"

    def _formula(self, node: Node, name: Callable[[Node], str]) -> str:
        graph = self.graph
        op, operands = graph.ops[node], graph.operands[node]
        if op == "add":
            # Subtracting, rather than adding a negated value, lets the compiler fuse the product.
            added = [o for o in operands if graph.ops[o] != "neg" or graph.needs[o] < STATE]
            taken = [graph.operands[o][0] for o in operands if o not in added]
            return " + ".join(map(name, added)) + "".join(f" - {name(o)}" for o in taken)
        if op == "mul":
            return " * ".join(map(name, operands))
        if op == "choose" and not graph.varies_by_lane(operands[0]):
            # A branch that all lanes take together is cheaper than a mask.
            condition, yes, no = map(name, operands)
            return f"{condition.removeprefix('broadcast')} ? {yes} : {no}"
        if op == "neg":
            return f"-{name(operands[0])}"
        return f"v_{op}({', '.join(map(name, operands))})"
