"""PEtab 2 has no scales, so libpetab writes a parameter X on a log scale as `exp(log_X)`."""

import math
from typing import Any

import libsbml

from epistrata.generator.formats.petab_2 import SCALE

_OF_THE_VALUE = {
    None: None,
    "uniform": "log-uniform",
    "normal": "log-normal",
    "laplace": "log-laplace",
}
_LARGEST_LOGARITHM = 700


def restore_log_scales(problem: Any) -> None:
    """Estimate each such X under its own name again. The posterior stays the same."""
    import sympy
    from petab.v2 import Parameter
    from petab.v2.math import petab_symbol

    model, logarithms = problem.model.sbml_model, {}
    text = problem.model.to_sbml_str() if any(id_[:4] == "log_" for id_ in problem.x_ids) else ""
    for table in problem.parameter_tables:
        for row, old in enumerate(table.elements):
            id_ = old.id.removeprefix("log_")
            if not (_stands_for(old, id_, problem) and text.count(f"<ci> {old.id} </ci>") == 1):
                continue
            model.removeInitialAssignment(id_)
            model.removeParameter(old.id)
            logarithms[petab_symbol(old.id)] = sympy.log(petab_symbol(id_))
            is_uniform = old.prior_distribution == "uniform"
            table.elements[row] = Parameter(
                id=id_,
                lb=math.exp(old.lb),
                ub=math.exp(old.ub),
                nominal_value=None if old.nominal_value is None else math.exp(old.nominal_value),
                prior_distribution=_OF_THE_VALUE[old.prior_distribution],
                prior_parameters=[*map(math.exp if is_uniform else float, old.prior_parameters)],
                **{SCALE: "log"},
            )
    if not logarithms:
        return
    model.getListOfInitialAssignments().setExplicitlyListed(False)
    for observable in problem.observables:
        observable.formula = observable.formula.xreplace(logarithms)
        observable.noise_formula = observable.noise_formula.xreplace(logarithms)
    for change in (change for condition in problem.conditions for change in condition.changes):
        change.target_value = change.target_value.xreplace(logarithms)
    for row in problem.measurements:
        for overrides in (row.observable_parameters, row.noise_parameters):
            overrides[:] = [own.xreplace(logarithms) for own in overrides]


def _stands_for(logarithm: Any, id_: str, problem: Any) -> bool:
    model = problem.model.sbml_model
    own, assigned = model.getParameter(id_), model.getInitialAssignment(id_)
    if not (logarithm.estimate and own and own.getConstant() and assigned and assigned.getMath()):
        return False
    numbers = [
        logarithm.lb,
        logarithm.ub,
        logarithm.nominal_value or 0,
        *logarithm.prior_parameters,
    ]
    changed = {change.target_id for condition in problem.conditions for change in condition.changes}
    return (
        libsbml.formulaToL3String(assigned.getMath()) == f"exp({logarithm.id})"
        and logarithm.prior_distribution in _OF_THE_VALUE
        and max(map(abs, numbers)) < _LARGEST_LOGARITHM
        and id_ not in {*changed, *problem.x_ids}
    )
