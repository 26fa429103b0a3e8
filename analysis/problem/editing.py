"""Writing PEtab's formulas and conditions into the SBML, so that an engine needs nothing else."""

import math
import re
from collections.abc import Mapping, Sequence

import libsbml

from epistrata.base.errors import EpistrataError, suggest

from .model_file import as_level_3, nodes_of

type Cell = float | str
"""A number, a formula, or NaN where there is neither."""


class SbmlEditor:
    """A copy of a problem's model, to which rules and parameters are added."""

    def __init__(
        self, document: libsbml.SBMLDocument, free: Sequence[str], fixed: Mapping[str, float]
    ) -> None:
        """`free` and `fixed` are the parameter table, whose values override the model's."""
        as_level_3(document)
        self._document, self._listed = document, {*free, *fixed}
        self.model = model = document.getModel()
        self._rules: dict[str, str] = {}
        parts = *model.getListOfParameters(), *model.getListOfSpecies(), *model.getListOfReactions()
        self.ids = {part.getId() for part in (*parts, *model.getListOfCompartments())}
        changes = [c for e in model.getListOfEvents() for c in e.getListOfEventAssignments()]
        self.changing = {change.getVariable() for change in (*model.getListOfRules(), *changes)}
        self.free, self.fixed = free, {k: v for k, v in fixed.items() if k not in self.changing}
        for id_ in self._listed & self.ids:
            parameter = model.getParameter(id_)
            if not parameter or (id_ in free and id_ in self.changing):
                raise EpistrataError(
                    f'"{id_}" is no constant of the model, so it cannot be in the parameter table. '
                    "To give it a first value, name a new parameter for it in the condition table."
                )
            model.removeInitialAssignment(id_)
            parameter.setConstant(id_ not in self.changing)
            if id_ in self.changing or id_ in free:
                # A compiled model is then the same one, whatever values were fitted.
                parameter.setValue(fixed.get(id_, 1))

    def text(self) -> str:
        return str(libsbml.writeSBMLToString(self._document))

    def quantity(self, formula: str, where: str) -> str:
        """The id of something that has the formula's value: a new rule, unless it is an id."""
        if formula in self.ids:
            return formula
        if formula not in self._rules:
            tree = self.parse(formula, where)
            self._rules[formula] = id_ = f"petab_formula_{len(self._rules) + 1}"
            self.add_parameter(id_).setConstant(False)
            rule = self.model.createAssignmentRule()
            rule.setVariable(id_)
            rule.setMath(tree)
        return self._rules[formula]

    def start_at[K](self, target: str, cells: Mapping[K, Cell]) -> dict[K, dict[str, float]]:
        """From each experiment's first value of the target to the constants that give it.

        In general the target starts at a constant, or at the one formula that is switched on.
        A blank cell switches on the model's own first value.
        """
        model, where = self.model, self.targeting(target)
        sources = [cell for cell in cells.values() if isinstance(cell, str)]
        numbers = {k: c for k, c in cells.items() if isinstance(c, float) and not math.isnan(c)}
        parameter, assigned = model.getParameter(target), model.getInitialAssignment(target)
        if parameter and not (sources or assigned or target in self.changing):
            parameter.setConstant(True)
            return {condition: {target: number} for condition, number in numbers.items()}

        formulas = {k: c for k, c in cells.items() if isinstance(c, str)}
        formulas |= {k: self._first_value(target) for k in cells if k not in {*numbers, *formulas}}
        offset = f"petab_value_of_{target}"
        switches = {f: f"{offset}_{n}" for n, f in enumerate(dict.fromkeys(formulas.values()))}
        for id_ in (offset, *switches.values()):
            self.add_parameter(id_).setValue(0)
        cases = [f"{formula}, {id_} > 0.5" for formula, id_ in switches.items()]
        total = f"piecewise({', '.join([*cases, offset])})" if cases else offset
        assigned = assigned or model.createInitialAssignment()
        assigned.setSymbol(target)
        assigned.setMath(self.parse(total, where))
        return {k: {offset: number} for k, number in numbers.items()} | {
            k: {switches[formula]: 1.0} for k, formula in formulas.items()
        }

    def targeting(self, target: str) -> str:
        """Where a fault would be. A target that only observables read joins the model."""
        if target not in self.ids:
            self.add_parameter(target)
        return f'the conditions for "{target}"'

    def _first_value(self, id_: str) -> str:
        """A formula for what the model itself starts this at."""
        if assigned := self.model.getInitialAssignment(id_):
            return str(libsbml.formulaToL3String(assigned.getMath()))
        if parameter := self.model.getParameter(id_):
            return repr(parameter.getValue() if parameter.isSetValue() else math.nan)
        if not (species := self.model.getSpecies(id_)):
            return repr(self.model.getCompartment(id_).getSize())
        is_amount = species.isSetInitialAmount()
        value = species.getInitialAmount() if is_amount else species.getInitialConcentration()
        if is_amount == species.getHasOnlySubstanceUnits():
            return repr(value)
        return f"{value!r} {'/' if is_amount else '*'} {species.getCompartment()}"

    def parse(self, formula: str, where: str) -> libsbml.ASTNode:
        """Parameters that only the parameter table has join the model when they are first used."""
        for id_ in sorted(self._listed.intersection(re.findall(r"\w+", formula)) - self.ids):
            self.add_parameter(id_).setValue(1)
        syntax = libsbml.L3ParserSettings()
        syntax.setParseLog(libsbml.L3P_PARSE_LOG_AS_LN)
        syntax.setModel(self.model)
        if (tree := libsbml.parseL3FormulaWithSettings(formula, syntax)) is None:
            raise EpistrataError(f"In {where}: {libsbml.getLastParseL3Error()}")
        for node in nodes_of(tree):
            name, kind = node.getName(), node.getType()
            if kind == libsbml.AST_FUNCTION and not self.model.getFunctionDefinition(name):
                raise EpistrataError(f'In {where}: there is no function "{name}" in SBML.')
            if kind == libsbml.AST_NAME and name not in self.ids:
                hint = suggest(name, self.ids | self._listed)
                raise EpistrataError(f'In {where}: the model has no "{name}". {hint}')
        return tree

    def add_parameter(self, id_: str) -> libsbml.Parameter:
        self.ids.add(id_)
        parameter = self.model.createParameter()
        parameter.setId(id_)
        parameter.setConstant(True)
        return parameter
