"""Carrying over to a new SBML model those parts of an old one that only its data needs."""

import libsbml

from .twin import ID, reached


def graft(new: str, old: str, tables: str) -> bytes:
    """The new model, with whatever it lacks of the ids in `tables`, and all that those read."""
    target, source = map(libsbml.readSBMLFromString, (new, old))
    ours, theirs = target.getModel(), source.getModel()
    lacking = _ids(theirs) - _ids(ours)
    # Whatever sets or changes a value, with the ids of those values and its formula.
    parts = [(rule, {rule.getVariable()}, rule.getMath()) for rule in theirs.getListOfRules()]
    for reaction in theirs.getListOfReactions():
        ends = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        changed = {end.getSpecies() for end in ends}
        parts.append((reaction, changed, reaction.getKineticLaw().getMath()))
    inputs: dict[str, set[str]] = {id_: set() for id_ in lacking}
    for _, changed, formula in parts:
        for id_ in changed & lacking:
            inputs[id_] |= lacking & {*ID.findall(libsbml.formulaToL3String(formula)), *changed}
    needed = reached(lacking.intersection(ID.findall(tables)), inputs)

    for species in (own for own in theirs.getListOfSpecies() if own.getId() in needed):
        ours.addSpecies(species)
    for parameter in (own for own in theirs.getListOfParameters() if own.getId() in needed):
        ours.addParameter(parameter)
    for part in (part for part, changed, _ in parts if changed & needed):
        (ours.addRule if isinstance(part, libsbml.Rule) else ours.addReaction)(part)
    for event in theirs.getListOfEvents():
        kept = [own for own in event.getListOfEventAssignments() if own.getVariable() in needed]
        # An event is named after its time, so one of the same id can take the assignments.
        if (kept or not event.getNumEventAssignments()) and not ours.getEvent(event.getId()):
            ours.addEvent(event)
            ours.getEvent(event.getId()).getListOfEventAssignments().clear()
        for assignment in kept:
            ours.getEvent(event.getId()).addEventAssignment(assignment)
    return str(libsbml.writeSBMLToString(target)).encode()


def _ids(model: libsbml.Model) -> set[str]:
    return {part.getId() for part in (*model.getListOfSpecies(), *model.getListOfParameters())}
