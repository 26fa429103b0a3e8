"""Writing PEtab's formulas and conditions into the SBML, so that an engine needs nothing else."""

import math
import re
from collections.abc import Mapping, Sequence

import libsbml

from epistrata.base.errors import EpistrataError, suggest

from .model_file import as_level_3, nodes_of

type Cell = float | str
"""A number, a formula, or NaN where there is neither."""

_NEVER = 1e100
RESTART = "petab_restart"


class SbmlEditor:
    """A copy of a problem's model, to which rules and parameters are added."""

    def __init__(
        self, document: libsbml.SBMLDocument, free: Sequence[str], fixed: Mapping[str, float]
    ) -> None:
        """`free` and `fixed` are the parameter table, whose values override the model's."""
        as_level_3(document)
        self._document, self._listed = document, {*free, *fixed}
        self._model = model = document.getModel()
        self._rules: dict[str, str] = {}
        parts = *model.getListOfParameters(), *model.getListOfSpecies(), *model.getListOfReactions()
        self.ids = {part.getId() for part in (*parts, *model.getListOfCompartments())}
        changes = [c for e in model.getListOfEvents() for c in e.getListOfEventAssignments()]
        self._changing = {change.getVariable() for change in (*model.getListOfRules(), *changes)}
        self.free, self.fixed = free, {k: v for k, v in fixed.items() if k not in self._changing}
        for id_ in self._listed & self.ids:
            parameter = model.getParameter(id_)
            if not parameter or (id_ in free and id_ in self._changing):
                raise EpistrataError(
                    f'"{id_}" is no constant of the model, so it cannot be in the parameter table. '
                    "To give it a first value, name a new parameter for it in the condition table."
                )
            model.removeInitialAssignment(id_)
            parameter.setConstant(id_ not in self._changing)
            if id_ in self._changing or id_ in free:
                # A compiled model is then the same one, whatever values were fitted.
                parameter.setValue(fixed.get(id_, 1))

    def text(self) -> str:
        return str(libsbml.writeSBMLToString(self._document))

    def quantity(self, formula: str, where: str) -> str:
        """The id of something that has the formula's value: a new rule, unless it is an id."""
        if formula in self.ids:
            return formula
        if formula not in self._rules:
            tree = self._parse(formula, where)
            self._rules[formula] = id_ = f"petab_formula_{len(self._rules) + 1}"
            self._add_parameter(id_).setConstant(False)
            rule = self._model.createAssignmentRule()
            rule.setVariable(id_)
            rule.setMath(tree)
        return self._rules[formula]

    def start_at[K](self, target: str, cells: Mapping[K, Cell]) -> dict[K, dict[str, float]]:
        """From each experiment's first value of the target to the constants that give it.

        In general the target starts at a constant, or at the one formula that is switched on.
        A blank cell switches on the model's own first value.
        """
        model, where = self._model, self._targeting(target)
        sources = [cell for cell in cells.values() if isinstance(cell, str)]
        numbers = {k: c for k, c in cells.items() if isinstance(c, float) and not math.isnan(c)}
        parameter, assigned = model.getParameter(target), model.getInitialAssignment(target)
        if parameter and not (sources or assigned or target in self._changing):
            parameter.setConstant(True)
            return {condition: {target: number} for condition, number in numbers.items()}

        formulas = {k: c for k, c in cells.items() if isinstance(c, str)}
        formulas |= {k: self._first_value(target) for k in cells if k not in {*numbers, *formulas}}
        offset = f"petab_value_of_{target}"
        switches = {f: f"{offset}_{n}" for n, f in enumerate(dict.fromkeys(formulas.values()))}
        for id_ in (offset, *switches.values()):
            self._add_parameter(id_).setValue(0)
        cases = [f"{formula}, {id_} > 0.5" for formula, id_ in switches.items()]
        total = f"piecewise({', '.join([*cases, offset])})" if cases else offset
        assigned = assigned or model.createInitialAssignment()
        assigned.setSymbol(target)
        assigned.setMath(self._parse(total, where))
        return {k: {offset: number} for k, number in numbers.items()} | {
            k: {switches[formula]: 1.0} for k, formula in formulas.items()
        }

    def change_later(self, values: Mapping[str, Cell]) -> str:
        """Add an event that sets these targets, and return the id of its time.

        Unlike SBML, PEtab keeps the concentrations in a compartment whose size it changes.
        """
        model, formulas = (
            self._model,
            {k: v if isinstance(v, str) else repr(v) for k, v in values.items()},
        )
        for species in model.getListOfSpecies():
            id_, place = species.getId(), species.getCompartment()
            is_free = not model.getAssignmentRuleByVariable(id_)
            if place in values and is_free and not species.getHasOnlySubstanceUnits():
                formulas[id_] = f"({formulas.get(id_, id_)}) * ({formulas[place]}) / {place}"
        clock = f"petab_period_{model.getNumEvents() + 1}"
        self._add_parameter(clock).setValue(_NEVER)
        self._add_event(f"{clock}_begins", f"time >= {clock}", formulas)
        return clock

    def let_events_carry_on(self) -> None:
        """So that a simulation can go on from a steady state, at the time `RESTART`.

        The clock then starts anew, and so does a trigger that reads it. Any other trigger was
        there all along, and must not fire again just because it is still true.
        """
        self._add_parameter(RESTART).setValue(-_NEVER)
        for event in [own for own in self._model.getListOfEvents() if own.isSetTrigger()]:
            trigger = event.getTrigger()
            if self._reads_time(trigger.getMath()):
                before = "x || time <" if trigger.getInitialValue() else "x && time >="
                _wrap(trigger, f"{before} {RESTART}")
            elif not trigger.getInitialValue():
                at_first = event.clone()
                at_first.setId(f"petab_event_{self._model.getNumEvents() + 1}")
                at_first.getTrigger().setPersistent(True)
                _wrap(at_first.getTrigger(), f"x && {self._is_the_very_start()} > 0.5")
                self._model.getListOfEvents().append(at_first)
                trigger.setInitialValue(True)

    def _is_the_very_start(self) -> str:
        """A variable that is 1 only until the first event. A steady state passes on its 0."""
        if (id_ := "petab_is_start") not in self.ids:
            self._add_parameter(id_).setValue(1)
            event = self._add_event(f"{id_}_ends", f"{id_} > 0.5", {id_: "0"})
            event.getTrigger().setInitialValue(False)
            event.createPriority().setMath(libsbml.parseL3Formula(repr(_NEVER)))
        return id_

    def _add_event(self, id_: str, trigger: str, formulas: Mapping[str, str]) -> libsbml.Event:
        model = self._model
        (event := model.createEvent()).setId(id_)
        event.setUseValuesFromTriggerTime(True)
        event.createTrigger().setMath(libsbml.parseL3Formula(trigger))
        event.getTrigger().setInitialValue(True)
        event.getTrigger().setPersistent(True)
        for target, formula in formulas.items():
            where, assignment = self._targeting(target), event.createEventAssignment()
            assignment.setVariable(target)
            assignment.setMath(self._parse(formula, where))
            if (species := model.getSpecies(target)) and species.getConstant():
                species.setBoundaryCondition(True)
            model.getElementBySId(target).setConstant(False)
            self._changing.add(target)
        return event

    def _reads_time(self, tree: libsbml.ASTNode) -> bool:
        names = [node.getName() for node in nodes_of(tree) if node.getType() == libsbml.AST_NAME]
        rules = filter(None, map(self._model.getAssignmentRuleByVariable, names))
        is_time = (node.getType() == libsbml.AST_NAME_TIME for node in nodes_of(tree))
        return any(is_time) or any(self._reads_time(rule.getMath()) for rule in rules)

    def _targeting(self, target: str) -> str:
        """Where a fault would be. A target that only observables read joins the model."""
        if target not in self.ids:
            self._add_parameter(target)
        return f'the conditions for "{target}"'

    def _first_value(self, id_: str) -> str:
        """A formula for what the model itself starts this at."""
        if assigned := self._model.getInitialAssignment(id_):
            return str(libsbml.formulaToL3String(assigned.getMath()))
        if parameter := self._model.getParameter(id_):
            return repr(parameter.getValue() if parameter.isSetValue() else math.nan)
        if not (species := self._model.getSpecies(id_)):
            return repr(self._model.getCompartment(id_).getSize())
        is_amount = species.isSetInitialAmount()
        value = species.getInitialAmount() if is_amount else species.getInitialConcentration()
        if is_amount == species.getHasOnlySubstanceUnits():
            return repr(value)
        return f"{value!r} {'/' if is_amount else '*'} {species.getCompartment()}"

    def _parse(self, formula: str, where: str) -> libsbml.ASTNode:
        """Parameters that only the parameter table has join the model when they are first used."""
        for id_ in sorted(self._listed.intersection(re.findall(r"\w+", formula)) - self.ids):
            self._add_parameter(id_).setValue(1)
        syntax = libsbml.L3ParserSettings()
        syntax.setParseLog(libsbml.L3P_PARSE_LOG_AS_LN)
        syntax.setModel(self._model)
        if (tree := libsbml.parseL3FormulaWithSettings(formula, syntax)) is None:
            raise EpistrataError(f"In {where}: {libsbml.getLastParseL3Error()}")
        for node in nodes_of(tree):
            name, kind = node.getName(), node.getType()
            if kind == libsbml.AST_FUNCTION and not self._model.getFunctionDefinition(name):
                raise EpistrataError(f'In {where}: there is no function "{name}" in SBML.')
            if kind == libsbml.AST_NAME and name not in self.ids:
                hint = suggest(name, self.ids | self._listed)
                raise EpistrataError(f'In {where}: the model has no "{name}". {hint}')
        return tree

    def _add_parameter(self, id_: str) -> libsbml.Parameter:
        self.ids.add(id_)
        parameter = self._model.createParameter()
        parameter.setId(id_)
        parameter.setConstant(True)
        return parameter


def _wrap(trigger: libsbml.Trigger, formula: str) -> None:
    """The formula's first operand, x, is the trigger as it was."""
    tree = libsbml.parseL3Formula(formula)
    tree.replaceChild(0, trigger.getMath().deepCopy())
    trigger.setMath(tree)
