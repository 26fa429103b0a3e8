"""The whole model, its data and its scenarios, as the files of a PEtab problem."""

import itertools
from collections.abc import Mapping

from epistrata.base.cache import remembered
from epistrata.base.errors import EpistrataError

from ..derive.specification import FitSpec, ModelSpec
from ..formats.graft import graft
from ..formats.likelihood import Limit
from ..formats.observable import Observable, Row
from ..formats.outcomes import OUTCOMES_FILE
from ..formats.petab import (
    CONDITIONS_FILE,
    MODEL_FILE,
    PetabWriter,
    condition_table,
    extension_file,
)
from ..formats.sbml import SbmlWriter
from ..settings.quantities import Prior
from ..settings.scenario import OBSERVED
from . import names
from .conditions import conditions
from .cut import describe_cut
from .epidemic import epidemic_model, equations
from .readouts import describe_outcomes
from .walk import describe_walk


def problem_files(spec: FitSpec) -> dict[str, bytes]:
    return petab_writer(spec).files()


def petab_writer(spec: FitSpec) -> PetabWriter:
    model = epidemic_model(spec)
    problem = PetabWriter(model, conditions={**conditions(spec)}, outcomes=describe_outcomes(spec))
    observed = observe(model, spec)
    problem.cut = describe_cut(model, spec, observed)
    for observable in itertools.chain(*observed.values()):
        if isinstance(observable, Observable):
            problem.add(observable)
    if not problem.has_measurements:
        raise EpistrataError("No row of any table can be fitted. `epistrata check` says why.")
    # The walk's many steps come last in the parameter table.
    steps = [id_ for id_ in model.quantities if id_.startswith("walk_step_")]
    model.quantities |= {step: model.quantities.pop(step) for step in steps}
    _add_walk_prior(problem, spec, steps)
    problem.walk = describe_walk(model, spec, steps)
    if (most := spec.settings.likelihood.max_infected_at_first_deaths) < 1:
        problem.limits.append(
            Limit(quantity=names.EVER_INFECTED, time=spec.first_signal, maximum=most)
        )
    return problem


def observe(model: SbmlWriter, spec: FitSpec) -> dict[str, list[Observable | str]]:
    """For each stream that is fitted: its observables, and why any of its rows are in none."""
    given = (name for name in spec.settings.fitted if len(spec.stream(name)))
    return {name: list(spec.country.streams[name].observe(model, spec)) for name in given}


def with_conditions(fitted: Mapping[str, bytes], spec: ModelSpec) -> dict[str, bytes]:
    """A problem that was fitted, with the scenarios of `spec` as its conditions.

    Its data and likelihood stay exactly as they were, whatever this release would make of them.
    """
    files = {
        CONDITIONS_FILE: condition_table(conditions(spec)),
        OUTCOMES_FILE: extension_file(OUTCOMES_FILE, describe_outcomes(spec)),
    }
    if spec.scenarios or not files.items() <= fitted.items():
        new, old = equations(spec).sbml, fitted[MODEL_FILE].decode()
        tables = "\n".join(v.decode() for k, v in fitted.items() if k not in (*files, MODEL_FILE))
        files[MODEL_FILE] = remembered(["graft", new, old, tables], lambda: graft(new, old, tables))
    return {**fitted, **files}


def _add_walk_prior(problem: PetabWriter, spec: ModelSpec, steps: list[str]) -> None:
    """A PEtab prior cannot depend on a parameter, but a measurement of 0 has the same density."""
    sd = spec.settings.parameters.walk_sd
    if not isinstance(sd, Prior):
        return
    noise = problem.model.quantity("walk_sd", "Standard deviation of the walk's steps", sd)
    for step in steps:
        problem.add(
            Observable(
                f"prior_of_{step}", f"The prior of {step}", [Row(OBSERVED, 0, 0)], step, noise
            )
        )
