"""The one writer of SBML: Level 3 Version 2, counted in people and days."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple
from xml.sax.saxutils import escape

import libsbml

from ..settings.quantities import Prior
from . import ontology
from .curve import Curve
from .entry import Entry, Scale

DAY = "model_day"
"""Time as a plain number, for formulas."""

_COMPARTMENT = "population"
_BEND = "A rate bends"
_SECONDS_A_DAY = 86400
_MOST_BRANCHES = 8
_UNITS = {
    "day": [(libsbml.UNIT_KIND_SECOND, 1, _SECONDS_A_DAY)],
    "per_day": [(libsbml.UNIT_KIND_SECOND, -1, _SECONDS_A_DAY)],
    "people": [(libsbml.UNIT_KIND_ITEM, 1, 1)],
    "people_per_day": [
        (libsbml.UNIT_KIND_ITEM, 1, 1),
        (libsbml.UNIT_KIND_SECOND, -1, _SECONDS_A_DAY),
    ],
}
_BARE_NUMBER = re.compile(r"(?<![\w.])(\d++(?:\.\d++)?+(?:e[+-]?\d++)?+)(?! [a-z])")
_AMICI_NAMESPACE = "https://github.com/AMICI-dev/AMICI"


def number(value: float) -> str:
    return f"{value + 0.0:.12g}"


def total(terms: Iterable[str], units: str = "dimensionless") -> str:
    """A sum that can stand as a factor, and is zero when it has no terms."""
    return f"({' + '.join(terms) or f'0 {units}'})"


class AssignmentRule(NamedTuple):
    """An assignment rule, as it was given."""

    name: str
    formula: str
    units: str
    as_observed: str | None
    """Its formula without what the user's scenarios change in it."""


class Flow(NamedTuple):
    """A reaction, as it was given."""

    id: str
    name: str
    source: str | None
    target: str | None
    rate: str


class SbmlWriter:
    """Collects a model. Formulas are in libSBML's infix syntax; bare numbers have no dimension.

    Methods that define a symbol return its id, for use in later formulas.
    """

    def __init__(self, id_: str, name: str, notes: Sequence[str]) -> None:
        self.quantities: dict[str, Entry] = {}
        """What belongs in a PEtab parameter table."""
        self.initial: dict[str, tuple[str, float]] = {}
        """Each species' name and amount."""
        self.rules: dict[str, AssignmentRule] = {}
        self.flows: list[Flow] = []
        self._assignments: dict[float, list[tuple[str, Mapping[str, str]]]] = defaultdict(list)
        self._document = libsbml.SBMLDocument(3, 2)
        self._model = model = _named(self._document.createModel(), id_, name)
        model.setNotes(_xhtml(notes))
        model.setSBOTerm(ontology.CONTINUOUS_FRAMEWORK)
        ontology.annotate(model, ontology.MODEL_TERMS)
        self._define_units()
        compartment = _named(model.createCompartment(), _COMPARTMENT, "The population")
        compartment.setSize(1)
        compartment.setUnits("dimensionless")
        compartment.setSpatialDimensions(3)
        compartment.setConstant(True)
        self.rule(DAY, "Days since day 0", "time / 1 day")

    def __contains__(self, id_: str) -> bool:
        return self._model.getParameter(id_) is not None

    def species(self, id_: str, name: str, initial: float = 0) -> str:
        """An id that starts with S, E, I or R is annotated as that kind of population."""
        species = _named(self._model.createSpecies(), id_, name)
        if population := ontology.POPULATIONS.get(id_[0]):
            ontology.annotate(species, {libsbml.BQB_IS_VERSION_OF: (population,)})
        species.setCompartment(_COMPARTMENT)
        species.setInitialAmount(float(number(initial)))
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        species.setConstant(False)
        self.initial[id_] = name, initial
        return id_

    def constant(self, id_: str, name: str, value: float, units: str = "dimensionless") -> str:
        self._parameter(id_, name, units, constant=True).setValue(float(number(value)))
        return id_

    def quantity(
        self,
        id_: str,
        name: str,
        value: float | Prior,
        units: str = "dimensionless",
        *,
        scale: Scale = "lin",
        start: float | None = None,
    ) -> str:
        """A constant that is listed in the parameter table, and calibrated if it has a prior."""
        if isinstance(value, Prior) and value.median:
            value, scale = value.without_median(), "log"
        self.quantities[id_] = entry = Entry(name, value, scale, start)
        return self.constant(id_, name, entry.nominal, units)

    def start_at(self, species: str, formula: str) -> None:
        assignment = self._model.createInitialAssignment()
        assignment.setSymbol(species)
        assignment.setMath(_math(formula))

    def jump(self, id_: str, name: str, time: str, species: str, formula: str) -> None:
        """An event that sets a species, at a time that may be calibrated."""
        self._event(id_, name, time, {species: formula})

    def rule(
        self,
        id_: str,
        name: str,
        formula: str,
        units: str = "dimensionless",
        *,
        as_observed: str | None = None,
    ) -> str:
        self.rules[id_] = AssignmentRule(
            name, formula, units, None if as_observed == formula else as_observed
        )
        self._parameter(id_, name, units, constant=False)
        rule = self._model.createAssignmentRule()
        rule.setVariable(id_)
        rule.setMath(_math(formula))
        return id_

    def curve(self, id_: str, name: str, curve: Curve, units: str = "dimensionless") -> str:
        """A rule in plain MathML for every tool, annotated as a spline for AMICI."""
        if len(curve.knots) == 1:
            return self.constant(id_, name, curve.values[0], units)
        pieces = [
            (f"{number(curve.values[0])} {units}", number(curve.knots[0])),
            *(
                (_polynomial(start, powers, units), number(end))
                for start, end, powers in curve.pieces()
            ),
            (f"{number(curve.values[-1])} {units}", ""),
        ]
        self.rule(id_, name, piecewise(pieces), units)
        self._model.getRuleByVariable(id_).setAnnotation(_spline_annotation(curve))
        return id_

    def switch(self, id_: str, name: str, spans: Iterable[tuple[float, float]], end: float) -> str:
        """A value that events set to 1 during the spans and to 0 otherwise, up to time `end`."""
        initial = 0
        for on, off in spans:
            if on <= 0 < off:
                initial = 1
            if 0 < on < end:
                self.assign(on, f"{name}: on", {id_: "1"})
            if 0 < off < end:
                self.assign(off, f"{name}: off", {id_: "0"})
        return self.variable(id_, name, initial)

    def variable(self, id_: str, name: str, initial: float) -> str:
        """A value that only `assign` changes."""
        self._parameter(id_, name, "dimensionless", constant=False).setValue(initial)
        return id_

    def assign(self, time: float, name: str, formulas: Mapping[str, str]) -> None:
        """Set variables at a fixed time. The formulas read the values from just before it."""
        self._assignments[time].append((name, formulas))

    def bend_at(self, times: Iterable[float]) -> None:
        """Events that change nothing, at which an adaptive solver starts anew.

        At its default tolerances, AMICI cannot take sensitivities across a bend in a rate.
        """
        for time in times:
            if time > 0 and all(name != _BEND for name, _ in self._assignments[time]):
                self.assign(time, _BEND, {})

    def flow(self, id_: str, name: str, source: str | None, target: str | None, rate: str) -> None:
        """A reaction that moves `rate` people a day. `None` is outside the model."""
        self.flows.append(Flow(id_, name, source, target, rate))
        reaction = _named(self._model.createReaction(), id_, name)
        reaction.setReversible(False)
        if source and target:
            reaction.setSBOTerm(ontology.CONVERSION)
        for species, create in (
            (source, reaction.createReactant),
            (target, reaction.createProduct),
        ):
            if species:
                reference = create()
                reference.setSpecies(species)
                reference.setStoichiometry(1)
                reference.setConstant(True)
        for species in sorted(self.initial.keys() & re.findall(r"\w+", rate)):
            if species not in (source, target):
                reaction.createModifier().setSpecies(species)
        reaction.createKineticLaw().setMath(_math(rate))

    def to_bytes(self) -> bytes:
        # Changes that fall together share an event: each one costs AMICI's import half a second.
        while self._assignments:
            time = min(self._assignments)
            together = self._assignments.pop(time)
            self._event(
                f"day_{number(time).replace('.', '_')}",
                "; ".join(name for name, _ in together),
                f"{number(time)} day",
                {id_: formula for _, formulas in together for id_, formula in formulas.items()},
            )
        return str(libsbml.writeSBMLToString(self._document)).encode()

    def _event(self, id_: str, name: str, time: str, formulas: Mapping[str, str]) -> None:
        event = _named(self._model.createEvent(), id_, name)
        # No two fall together, so either value would do. PEtab 2 warns of the other.
        event.setUseValuesFromTriggerTime(False)
        trigger = event.createTrigger()
        trigger.setMath(_math(f"time >= {time}"))
        trigger.setInitialValue(True)
        trigger.setPersistent(True)
        for variable, formula in formulas.items():
            assignment = event.createEventAssignment()
            assignment.setVariable(variable)
            assignment.setMath(_math(formula))

    def _parameter(self, id_: str, name: str, units: str, *, constant: bool) -> libsbml.Parameter:
        parameter = _named(self._model.createParameter(), id_, name)
        parameter.setUnits(units)
        parameter.setConstant(constant)
        return parameter

    def _define_units(self) -> None:
        for id_, factors in _UNITS.items():
            definition = _named(self._model.createUnitDefinition(), id_, id_.replace("_", " "))
            for kind, exponent, multiplier in factors:
                unit = definition.createUnit()
                unit.setKind(kind)
                unit.setExponent(exponent)
                unit.setScale(0)
                unit.setMultiplier(multiplier)
        self._model.setTimeUnits("day")
        self._model.setSubstanceUnits("people")
        self._model.setExtentUnits("people")


def with_values(sbml: bytes, values: Mapping[str, float], notes: Sequence[str] = ()) -> bytes:
    """The model with these values for those of them that are its parameters, and further notes."""
    document = libsbml.readSBMLFromString(sbml.decode())
    if notes:
        document.getModel().appendNotes(_xhtml(notes))
    for parameter in document.getModel().getListOfParameters():
        if parameter.getId() in values:
            parameter.setValue(values[parameter.getId()])
    return str(libsbml.writeSBMLToString(document)).encode()


def _xhtml(notes: Sequence[str]) -> str:
    paragraphs = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f'<body xmlns="http://www.w3.org/1999/xhtml">{paragraphs}</body>'


def _named[E: libsbml.SBase](element: E, id_: str, name: str) -> E:
    if element.setId(id_) != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise ValueError(f"{id_!r} is not an SBML id")
    element.setName(name)
    return element


def _math(formula: str) -> libsbml.ASTNode:
    tree = libsbml.parseL3Formula(_BARE_NUMBER.sub(r"\1 dimensionless", formula))
    if tree is None:
        raise ValueError(libsbml.getLastParseL3Error())
    return tree


def piecewise(pieces: Sequence[tuple[str, str]]) -> str:
    """From formulas and the days before which they hold. The last holds for ever.

    They nest as a tree, because COPASI's parser gives up on a list of some fifty.
    """
    if len(pieces) == 1:
        return pieces[0][0]
    *groups, last = itertools.batched(pieces, math.ceil(len(pieces) / _MOST_BRANCHES))
    cases = [f"{piecewise(group)}, {DAY} < {group[-1][1]}" for group in groups]
    return f"piecewise({', '.join(cases)}, {piecewise(last)})"


def _polynomial(start: float, coefficients: list[float], units: str) -> str:
    while len(coefficients) > 1 and coefficients[-1] == 0:
        coefficients = coefficients[:-1]
    formula = f"{number(coefficients[-1])} {units}"
    for coefficient in reversed(coefficients[:-1]):
        formula = f"{number(coefficient)} {units} + ({DAY} - {number(start)}) * ({formula})"
    return formula


def _spline_annotation(curve: Curve) -> str:
    # AMICI's own writer sends each number through SymPy, which takes longer than all the rest.
    def element(tag: str, items: Iterable[str]) -> str:
        maths = (f'<math xmlns="http://www.w3.org/1998/Math/MathML">{i}</math>' for i in items)
        return f"<amici:{tag}>{''.join(maths)}</amici:{tag}>"

    def numbers(values: Iterable[float]) -> list[str]:
        return [f"<cn>{value:.9f}</cn>" for value in values]

    time = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">'
    return (
        f'<annotation><amici:spline xmlns:amici="{_AMICI_NAMESPACE}" '
        'amici:spline_method="cubic_hermite" amici:spline_bc="zeroderivative" '
        'amici:spline_extrapolate="constant">'
        + element("spline_evaluation_point", [f"{time}time</csymbol>"])
        + element("spline_grid", numbers(curve.knots))
        + element("spline_values", numbers(curve.values))
        + element("spline_derivatives", numbers(curve.slopes))
        + "</amici:spline></annotation>"
    )
