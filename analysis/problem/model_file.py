"""A problem's SBML, as one flat model of Level 3 that has lost nothing on the way."""

import math
import re
from collections.abc import Iterator, Mapping

import libsbml

from epistrata.base.errors import EpistrataError, raise_problems
from epistrata.base.limits import past_limit
from epistrata.base.storage import decode

from .sources import ProblemFiles
from .xml_limits import read_elements

MOST_EXPANDED_TERMS = 200_000

_DECLARATION, _IN_UTF_8 = re.compile(r"\A(<\?xml[^>]*>)?"), '<?xml version="1.0" encoding="UTF-8"?>'
_GROWING = (libsbml.AST_POWER, libsbml.AST_FUNCTION_POWER, libsbml.AST_FUNCTION_FACTORIAL)
# What Level 2 can say and Level 3 cannot. libSBML drops these when it converts.
_DROPPED = {
    "isSetSpatialSizeUnits": "spatialSizeUnits",
    "isSetTimeUnits": "timeUnits",
}


def read_model(files: ProblemFiles, name: str, *, lint: bool) -> libsbml.SBMLDocument:
    text = decode(files.read(name)) if lint else files.read(name).decode()
    if lint:
        read_elements(text, name)
    # The text is Unicode by now, whatever its first line says.
    document = libsbml.readSBMLFromString(_DECLARATION.sub(_IN_UTF_8, text, count=1))
    if document.getModel() is None:
        raise_problems(f"{name} is not an SBML model", list(_errors(document)) or ["It has none."])
    if lint:
        _check_formulas(document.getModel(), name)
    if files.folder:
        document.setLocationURI(f"file:{(files.folder / name).resolve()}")
    return document


def model_faults(document: libsbml.SBMLDocument, name: str) -> list[str]:
    """As for libpetab, units need not agree."""
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    return [f"{name} {fault}" for fault in (*_errors(document), *_unsupported(document))]


def as_level_3(document: libsbml.SBMLDocument) -> None:
    """Older levels lack initial assignments or some of the mathematics."""
    document.getErrorLog().clearLog()
    if document.isPackageEnabled("comp"):
        properties = libsbml.CompFlatteningConverter().getDefaultProperties()
        if document.convert(properties) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise_problems(
                "The SBML's submodels cannot be joined", [*_errors(document), "Join them."]
            )
    faults = list(_unsupported(document))
    if document.getLevel() < 3 and not faults and not document.setLevelAndVersion(3, 2, False):
        faults = [*_errors(document), "Convert it with the tool that wrote it."]
    raise_problems("The SBML model cannot be simulated", faults)


def nodes_of(tree: libsbml.ASTNode | None) -> Iterator[libsbml.ASTNode]:
    waiting = [tree] if tree else []
    while waiting:
        yield (node := waiting.pop())
        waiting += _children(node)


def _children(node: libsbml.ASTNode) -> list[libsbml.ASTNode]:
    return list(map(node.getChild, range(node.getNumChildren())))


def _errors(document: libsbml.SBMLDocument) -> Iterator[str]:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            # A message is the rule, a reference to the standard, and then the case at hand.
            lines = error.getMessage().strip().split("\n")
            case = "" if len(lines) == 1 or lines[-1].startswith("Reference") else lines[-1]
            yield f"line {error.getLine()}: {error.getShortMessage()}. {case.strip()}".strip()


def _unsupported(document: libsbml.SBMLDocument) -> Iterator[str]:
    model = document.getModel()
    for reaction in (own for own in model.getListOfReactions() if own.getFast()):
        yield (
            f'line {reaction.getLine()}: "{reaction.getId()}" is a fast reaction, and no engine '
            "simulates fast reactions. Give it a large rate, or write its equilibrium as a rule."
        )
    laws = [own.getKineticLaw() for own in model.getListOfReactions() if own.isSetKineticLaw()]
    older = [*laws, *model.getListOfSpecies(), *model.getListOfEvents()]
    for part in older if document.getLevel() < 3 else ():
        lost = [name for test, name in _DROPPED.items() if getattr(part, test, bool)()]
        if isinstance(part, libsbml.KineticLaw) and part.isSetSubstanceUnits():
            lost.append("substanceUnits")
        for name in lost:
            yield (
                f"line {part.getLine()}: Level 3 has no {name} for a {part.getElementName()}, so "
                "they would be lost. Write it in the model's own units."
            )


def _check_formulas(model: libsbml.Model, name: str) -> None:
    """A few lines can stand for a formula, or a whole number, that no machine could hold."""
    functions = {own.getId(): own for own in model.getListOfFunctionDefinitions()}
    steps = 0

    def expanded(node: libsbml.ASTNode, sizes: Mapping[str, int]) -> int:
        """The number of its terms, once its functions are written out."""
        nonlocal steps
        inner = [expanded(child, sizes) for child in _children(node)]
        size = sizes.get(node.getName(), 1) + sum(inner)
        if node.getType() == libsbml.AST_FUNCTION and (called := functions.get(node.getName())):
            arguments = [called.getArgument(n).getName() for n in range(called.getNumArguments())]
            body = called.getBody()
            size = expanded(body, dict(zip(arguments, inner, strict=False))) if body else 1
        if max(size, steps := steps + 1) > MOST_EXPANDED_TERMS:
            raise RecursionError
        return size

    for part in (own for own in model.getListOfAllElements() if hasattr(own, "getMath")):
        where, steps = f"{name} line {part.getLine()}", 0
        try:
            if functions and part.getMath():
                expanded(part.getMath(), {})
        except RecursionError:
            fault = f"calls functions that make over {MOST_EXPANDED_TERMS:,} terms"
            raise past_limit(where, fault) from None
        for node in (own for own in nodes_of(part.getMath()) if own.getType() in _GROWING):
            is_number = not any(own.isName() or own.isUserFunction() for own in nodes_of(node))
            if is_number and math.isinf(libsbml.SBMLTransforms.evaluateASTNode(node)):
                raise EpistrataError(f"{where} has a number that is over 1e308. Correct it.")
