"""The events that take a model from one period of an experiment to the next."""

from collections.abc import Mapping

import libsbml

from .editing import Cell, SbmlEditor
from .model_file import nodes_of

_NEVER = 1e100
RESTART = "petab_restart"


def change_later(editor: SbmlEditor, values: Mapping[str, Cell]) -> str:
    """Add an event that sets these targets, and return the id of its time.

    Unlike SBML, PEtab keeps the concentrations in a compartment whose size it changes.
    """
    model, formulas = editor.model, {target: str(value) for target, value in values.items()}
    for species in model.getListOfSpecies():
        id_, place = species.getId(), species.getCompartment()
        is_free = not model.getAssignmentRuleByVariable(id_)
        if place in values and is_free and not species.getHasOnlySubstanceUnits():
            formulas[id_] = f"({formulas.get(id_, id_)}) * ({formulas[place]}) / {place}"
    clock = f"petab_period_{model.getNumEvents() + 1}"
    editor.add_parameter(clock).setValue(_NEVER)
    _add_event(editor, f"{clock}_begins", f"time >= {clock}", formulas)
    return clock


def let_events_carry_on(editor: SbmlEditor) -> None:
    """So that a simulation can go on from a steady state, at the time `RESTART`.

    The clock then starts anew, and so does a trigger that reads it. Any other trigger was
    there all along, and must not fire again just because it is still true.
    """
    editor.add_parameter(RESTART).setValue(-_NEVER)
    for event in [own for own in editor.model.getListOfEvents() if own.isSetTrigger()]:
        trigger = event.getTrigger()
        if _reads_time(editor, trigger.getMath()):
            before = "x || time <" if trigger.getInitialValue() else "x && time >="
            _wrap(trigger, f"{before} {RESTART}")
        elif not trigger.getInitialValue():
            at_first = event.clone()
            at_first.setId(f"petab_event_{editor.model.getNumEvents() + 1}")
            at_first.getTrigger().setPersistent(True)
            _wrap(at_first.getTrigger(), f"x && {_is_the_very_start(editor)} > 0.5")
            editor.model.getListOfEvents().append(at_first)
            trigger.setInitialValue(True)


def _is_the_very_start(editor: SbmlEditor) -> str:
    """A variable that is 1 only until the first event. A steady state passes on its 0."""
    if (id_ := "petab_is_start") not in editor.ids:
        editor.add_parameter(id_).setValue(1)
        event = _add_event(editor, f"{id_}_ends", f"{id_} > 0.5", {id_: "0"})
        event.getTrigger().setInitialValue(False)
        event.createPriority().setMath(libsbml.parseL3Formula(repr(_NEVER)))
    return id_


def _add_event(
    editor: SbmlEditor, id_: str, trigger: str, formulas: Mapping[str, str]
) -> libsbml.Event:
    model = editor.model
    (event := model.createEvent()).setId(id_)
    event.setUseValuesFromTriggerTime(True)
    event.createTrigger().setMath(libsbml.parseL3Formula(trigger))
    event.getTrigger().setInitialValue(True)
    event.getTrigger().setPersistent(True)
    for target, formula in formulas.items():
        where, assignment = editor.targeting(target), event.createEventAssignment()
        assignment.setVariable(target)
        assignment.setMath(editor.parse(formula, where))
        if (species := model.getSpecies(target)) and species.getConstant():
            species.setBoundaryCondition(True)
        model.getElementBySId(target).setConstant(False)
        editor.changing.add(target)
    return event


def _reads_time(editor: SbmlEditor, tree: libsbml.ASTNode) -> bool:
    names = [node.getName() for node in nodes_of(tree) if node.getType() == libsbml.AST_NAME]
    rules = filter(None, map(editor.model.getAssignmentRuleByVariable, names))
    is_time = (node.getType() == libsbml.AST_NAME_TIME for node in nodes_of(tree))
    return any(is_time) or any(_reads_time(editor, rule.getMath()) for rule in rules)


def _wrap(trigger: libsbml.Trigger, formula: str) -> None:
    """The formula's first operand, x, is the trigger as it was."""
    tree = libsbml.parseL3Formula(formula)
    tree.replaceChild(0, trigger.getMath().deepCopy())
    trigger.setMath(tree)
