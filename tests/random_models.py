"""Small SBML models from formulas, and seeded random ones."""

import libsbml
import numpy as np

LAWS = (
    "{k} * {a}",
    "{k} * {a} * {b}",
    "{k} * {a} / (1 + {b})",
    "{k} * {a}^2 * exp(-{b} / 3)",
    "{k} * {a} * (1 + tanh({j} * time - 2))",
    "{k} * {a} * sqrt(1 + {b}) * (1.5 + sin(time * {j}))",
    "{k} * {a} * ln(2 + {b})^{j}",
    "{k} * {a} * piecewise({j}, time < 3.3, 0.5)",
    "{k} * {a} * {gate}",
    "{k} * {a} * {crowding}",
)


class Builder:
    def __init__(self):
        self.document = libsbml.SBMLDocument(3, 2)
        self.model = self.document.createModel()
        compartment = self.model.createCompartment()
        compartment.initDefaults()
        compartment.setId("cell")
        compartment.setSize(2)

    def text(self):
        return libsbml.writeSBMLToString(self.document)

    def parameter(self, id_, value, constant=True):
        parameter = self.model.createParameter()
        parameter.setId(id_)
        parameter.setValue(value)
        parameter.setConstant(constant)

    def species(self, id_, amount, only_amounts=True):
        species = self.model.createSpecies()
        species.initDefaults()
        species.setId(id_)
        species.setCompartment("cell")
        species.setInitialAmount(amount)
        species.setHasOnlySubstanceUnits(only_amounts)

    def math(self, element, formula, variable=None):
        element.setMath(libsbml.parseL3Formula(formula))
        if variable:
            element.setVariable(variable)
        return element

    def reaction(self, source, target, law, produced=1):
        reaction = self.model.createReaction()
        reaction.setId(f"r{self.model.getNumReactions()}")
        reaction.setReversible(False)
        reaction.addReactant(self.model.getSpecies(source), 1)
        if target:
            reaction.addProduct(self.model.getSpecies(target), produced)
        for species in self.model.getListOfSpecies():
            if species.getId() in law and species.getId() not in (source, target):
                reaction.addModifier(species)
        self.math(reaction.createKineticLaw(), law)

    def event(self, trigger, **assignments):
        event = self.model.createEvent()
        event.setId(f"e{self.model.getNumEvents()}")
        event.setUseValuesFromTriggerTime(True)
        condition = self.math(event.createTrigger(), trigger)
        condition.setInitialValue(True)
        condition.setPersistent(True)
        for variable, formula in assignments.items():
            self.math(event.createEventAssignment(), formula, variable)
        return event

    def add_random_network(self, seed):
        """Returns the ids of its species and of its free parameters."""
        rng = np.random.default_rng(seed)
        species, free = ([f"{letter}{seed}_{i}" for i in range(4)] for letter in "xk")
        gate, crowding, drift = (f"{name}{seed}" for name in ("gate", "crowding", "drift"))
        for i, id_ in enumerate(species):
            self.species(id_, 0 if i == 3 else rng.uniform(1, 3), bool(rng.integers(2)))
        for id_ in free:
            self.parameter(id_, 0.2)
        for id_ in (gate, crowding, drift):
            self.parameter(id_, 0, constant=False)
        self.math(self.model.createInitialAssignment(), f"1 + 3 * {free[0]}").setSymbol(species[0])
        self.math(self.model.createRateRule(), f"{free[1]} * {species[1]} - {drift} / 2", drift)
        self.math(self.model.createAssignmentRule(), f"1 / (1 + {drift} + {species[2]})", crowding)
        for law in rng.choice(LAWS, 6, replace=False):
            (a, b), (k, j) = rng.choice(species, 2, replace=False), rng.choice(free, 2)
            formula = str(law).format(a=a, b=b, k=k, j=j, gate=gate, crowding=crowding)
            self.reaction(str(a), str(b), formula, produced=float(rng.choice([0.5, 1])))
        opens, doses = np.round(rng.uniform(0.5, 7.5, 2), 3)
        self.event(f"time >= {opens}", **{gate: "1.5"})
        self.event(f"{doses} < time", **{species[3]: f"{species[3]} + {free[2]} * {species[0]}"})
        return species, free
