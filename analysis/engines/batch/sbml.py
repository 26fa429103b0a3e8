"""Reading an SBML model as a `System`."""

import math
from collections import defaultdict
from collections.abc import Iterator

import libsbml

from epistrata.base.errors import EpistrataError

from ..protocol import Model
from .graph import STATE, Graph, Node
from .mathml import Translator
from .system import Event, System, refuse


def read_system(model: Model) -> System:
    document = libsbml.readSBMLFromString(model.sbml)
    if document.getModel() is None:
        raise EpistrataError(f"The model is not SBML: {document.getError(0).getMessage().strip()}")
    _refuse_unsupported(document)
    if document.getModel().getNumFunctionDefinitions():
        document.convert(libsbml.SBMLFunctionDefinitionConverter().getDefaultProperties())
    return _Reader(document.getModel(), model.free).system()


def _refuse_unsupported(document: libsbml.SBMLDocument) -> None:
    sbml = document.getModel()
    packages = [document.getPlugin(i).getPackageName() for i in range(document.getNumPlugins())]
    packages += map(document.getUnknownPackagePrefix, range(document.getNumUnknownPackages()))
    # Level 2 has no packages, though libSBML attaches some to it.
    for package in packages if document.getLevel() > 2 else ():
        if package != "l3v2extendedmath" and document.getPackageRequired(package):
            refuse(f'the SBML package "{package}"')
    if any(rule.isAlgebraic() for rule in sbml.getListOfRules()):
        refuse("algebraic rules")
    if any(part.isSetConversionFactor() for part in (sbml, *sbml.getListOfSpecies())):
        refuse("conversion factors")
    for reaction in sbml.getListOfReactions():
        if reaction.getFast():
            refuse(f'the fast reaction "{reaction.getId()}"')
        if not reaction.isSetKineticLaw():
            refuse(f'the reaction "{reaction.getId()}", which has no kinetic law')


class _Reader:
    """Resolves each id of a model to a node, once."""

    def __init__(self, sbml: libsbml.Model, free: tuple[str, ...]) -> None:
        self.sbml, self.free, self.graph = sbml, free, Graph()
        self.elements = {
            element.getId(): element
            for element in (
                *sbml.getListOfCompartments(),
                *sbml.getListOfParameters(),
                *sbml.getListOfSpecies(),
                *sbml.getListOfReactions(),
            )
        }
        self.rules = {r.getVariable(): r for r in sbml.getListOfRules() if r.isAssignment()}
        self.rate_rules = {r.getVariable(): r for r in sbml.getListOfRules() if r.isRate()}
        self.first_values = {a.getSymbol(): a for a in sbml.getListOfInitialAssignments()}
        self.assigned: dict[str, list[libsbml.EventAssignment]] = defaultdict(list)
        for event in sbml.getListOfEvents():
            for assignment in event.getListOfEventAssignments():
                self.assigned[assignment.getVariable()].append(assignment)
        self.symbols: dict[str, Node] = {}
        self.constants: dict[str, float] = {}
        self.variables: dict[str, Node] = {}
        """States and switches. A species' state is its amount."""
        self.initial: dict[Node, Node] = {}
        self.unfinished: set[object] = set()

    def system(self) -> System:
        for id_ in (*self.rules, *self.rate_rules, *self.first_values, *self.assigned):
            if id_ not in self.elements:
                refuse(f'the variable stoichiometry "{id_}"')
            changes = id_ in self.rules or id_ in self.rate_rules or id_ in self.assigned
            if changes and isinstance(self.elements[id_], libsbml.Compartment):
                refuse(f'the compartment "{id_}", whose size changes')
        for id_ in self.elements:
            self.resolve(id_)
        for variable in self.variables.values():
            self._initial(variable)
        free = [self.graph.symbol("free", id_) for id_ in self.free]
        numbered = enumerate(self.sbml.getListOfEvents(), start=1)
        events = [self._event(n, event) for n, event in numbered if event.getNumEventAssignments()]
        return System(
            self.graph, free, self.symbols, self.constants, self.initial, self._rates(), events
        )

    def resolve(self, id_: str) -> Node:
        if id_ not in self.symbols:
            if id_ not in self.elements:
                refuse(f'the symbol "{id_}", which is no species, parameter or compartment')
            self._enter(id_, id_)
            self.symbols[id_] = self._define(id_)
        return self.symbols[id_]

    def _enter(self, task: object, id_: object) -> None:
        if task in self.unfinished:
            raise EpistrataError(f'The SBML model defines "{id_}" by itself. Break the cycle.')
        self.unfinished.add(task)

    def _math(self, element: libsbml.SBase, where: str) -> Node:
        return Translator(self.graph, self.resolve, where).value(element.getMath())

    def _define(self, id_: str) -> Node:
        element, graph = self.elements[id_], self.graph
        if isinstance(element, libsbml.Reaction):
            return self._flux(element)
        if id_ in self.rules:
            return self._math(self.rules[id_], f'the rule for "{id_}"')
        if id_ in self.free:
            if id_ in self.rate_rules:
                refuse(f'the rate rule of the calibrated parameter "{id_}"')
            self.constants[id_] = element.getValue()
            return graph.symbol("free", id_)
        if isinstance(element, libsbml.Species) or id_ in self.rate_rules or id_ in self.assigned:
            kind = "switch" if self._is_switch(id_) else "state"
            self.variables[id_] = graph.symbol(kind, id_)
            return graph.divide(self.variables[id_], self._volume(id_))
        return self._first_value(id_)

    def _is_switch(self, id_: str) -> bool:
        if isinstance(self.elements[id_], libsbml.Species) or id_ in self.rate_rules:
            return False
        settings = [*self.assigned[id_], *filter(None, [self.first_values.get(id_)])]
        return all(self._is_plain_constant(setting.getMath()) for setting in settings)

    def _is_plain_constant(self, tree: libsbml.ASTNode) -> bool:
        if tree is None or not tree.isName():
            children = [tree.getChild(i) for i in range(tree.getNumChildren())] if tree else []
            return all(map(self._is_plain_constant, children))
        parameter = tree.getType() == libsbml.AST_NAME and self.sbml.getParameter(tree.getName())
        varying = tree.getName() in self.free or tree.getName() in self.first_values
        return bool(parameter and parameter.getConstant() and not varying)

    def _volume(self, id_: str) -> Node:
        """What a symbol is multiplied by to give its state."""
        element = self.elements[id_]
        if not isinstance(element, libsbml.Species) or element.getHasOnlySubstanceUnits():
            return self.graph.one
        place = self.sbml.getCompartment(element.getCompartment())
        is_point = place and place.getSpatialDimensionsAsDouble() == 0 and not place.isSetSize()
        return self.graph.one if is_point else self.resolve(element.getCompartment())

    def _given(self, value: float, is_set: bool, name: str) -> Node:
        """A missing number becomes a constant, so that an error can name it if it is needed."""
        if is_set:
            return self.graph.number(value)
        self.constants[name] = math.nan
        return self.graph.symbol("constant", name)

    def _first_value(self, id_: str) -> Node:
        """The value at time 0 of a constant, a switch or a state."""
        element, graph = self.elements[id_], self.graph
        if id_ in self.first_values:
            formula = self._math(self.first_values[id_], f'the initial assignment of "{id_}"')
            return graph.mul(self._at_start(formula), self._volume(id_))
        if isinstance(element, libsbml.Species):
            if element.isSetInitialConcentration():
                size = self.resolve(element.getCompartment())
                return graph.mul(graph.number(element.getInitialConcentration()), size)
            return self._given(element.getInitialAmount(), element.isSetInitialAmount(), id_)
        is_compartment = isinstance(element, libsbml.Compartment)
        is_set = element.isSetSize() if is_compartment else element.isSetValue()
        value = element.getSize() if is_compartment else element.getValue()
        self.constants[id_] = value if is_set else math.nan
        return graph.symbol("constant", id_)

    def _at_start(self, formula: Node) -> Node:
        graph = self.graph
        replacements = {graph.symbol("time"): graph.zero} | {
            node: self._initial(node)
            for node in graph.below([formula], lambda _: True)
            if graph.ops[node] in ("state", "switch")
        }
        return graph.substitute([formula], replacements)[0]

    def _initial(self, variable: Node) -> Node:
        if variable not in self.initial:
            self._enter(variable, self.graph.keys[variable])
            self.initial[variable] = self._first_value(str(self.graph.keys[variable]))
        return self.initial[variable]

    def _flux(self, reaction: libsbml.Reaction) -> Node:
        law = reaction.getKineticLaw()
        local = {
            p.getId(): self._given(p.getValue(), p.isSetValue(), f"{reaction.getId()}.{p.getId()}")
            for p in map(law.getParameter, range(law.getNumParameters()))
        }
        where = f'the reaction "{reaction.getId()}"'
        formulas = Translator(
            self.graph, lambda i: local[i] if i in local else self.resolve(i), where
        )
        return formulas.value(law.getMath())

    def _capped_fluxes(self) -> Iterator[tuple[libsbml.Reaction, Node]]:
        """A flux that is its one reactant times a hazard gets a cap on that hazard.

        The cap is infinite unless the request asks for one. A hazard that is a fixed multiple of
        an earlier one, as that of the vaccinated is, shares its cap, which saves most of them.
        """
        graph, hazards = self.graph, set[Node]()
        for reaction in self.sbml.getListOfReactions():
            flux = self.resolve(reaction.getId())
            sources = [self.variables.get(r.getSpecies()) for r in reaction.getListOfReactants()]
            factors = list(graph.operands[flux])
            if graph.ops[flux] == "mul" and len(sources) == 1 and sources[0] in factors:
                source = factors.pop(factors.index(sources[0]))
                varying = [factor for factor in factors if graph.needs[factor] & STATE]
                if len(varying) == 1 and varying[0] in hazards:
                    factors.remove(hazard := varying[0])
                else:
                    hazards.add(hazard := graph.mul(*factors))
                    factors = []
                capped = graph.apply("cap", hazard, graph.symbol("hazard_cap"))
                flux = graph.mul(graph.mul(capped, *factors), source)
            yield reaction, flux

    def _rates(self) -> dict[Node, Node]:
        graph = self.graph
        terms = defaultdict(list)
        for id_, rule in self.rate_rules.items():
            terms[id_].append(
                graph.mul(self._math(rule, f'the rule for "{id_}"'), self._volume(id_))
            )
        for reaction, flux in self._capped_fluxes():
            sides = ((reaction.getListOfReactants(), True), (reaction.getListOfProducts(), False))
            for references, consumed in sides:
                for reference in references:
                    if reference.isSetStoichiometryMath():
                        refuse(f'the variable stoichiometry in "{reaction.getId()}"')
                    if not self.elements[reference.getSpecies()].getBoundaryCondition():
                        value = reference.getStoichiometry()
                        name = f"{reaction.getId()}.{reference.getSpecies()}.stoichiometry"
                        count = self._given(value, not math.isnan(value), name)
                        term = graph.mul(count, flux)
                        terms[reference.getSpecies()].append(graph.neg(term) if consumed else term)
        return {
            variable: graph.add(*terms[id_])
            for id_, variable in self.variables.items()
            if graph.ops[variable] == "state"
        }

    def _event(self, number: int, event: libsbml.Event) -> Event:
        name = f'"{event.getId()}"' if event.isSetId() else f"number {number}"
        where = f"the event {name}"
        if event.isSetDelay() or event.isSetPriority():
            refuse(f"the {'delay' if event.isSetDelay() else 'priority'} of {where}")
        if not event.isSetTrigger():
            refuse(f"the missing trigger of {where}")
        changes: dict[str, dict[Node, Node]] = {"switch": {}, "state": {}}
        for assignment in event.getListOfEventAssignments():
            id_ = assignment.getVariable()
            if id_ not in self.variables:
                refuse(f'the assignment to the calibrated parameter "{id_}" in {where}')
            value = Translator(self.graph, self.resolve, where, at_an_event=True).value(
                assignment.getMath()
            )
            value = self.graph.mul(value, self._volume(id_))
            changes[self.graph.ops[self.variables[id_]]][self.variables[id_]] = value
        trigger = Translator(self.graph, self.resolve, where).truth(event.getTrigger().getMath())
        at_start = not event.getTrigger().getInitialValue()
        return Event(name, trigger, at_start, changes["switch"], changes["state"])
