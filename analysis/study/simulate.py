"""One simulation at given parameter values."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epistrata.generator.derive.plan import Plan
from epistrata.generator.errors import raise_problems, suggest
from epistrata.generator.formats.petab import PROBLEM_FILE
from epistrata.generator.inputs.cells import Column, Number
from epistrata.generator.inputs.tables import Layout, read_table
from epistrata.generator.model.problem import problem_files
from epistrata.generator.storage import read_bytes, write_files

from ..outcomes.daily import MAIN_OUTPUTS, Outputs
from ..outcomes.projection import Projector
from ..problem.loading import Problem, load_problem

_PARAMETER_TABLE = Layout({"parameterId": Column(), "nominalValue": Number()}, ("parameterId",))


def problem_of(plan: Plan) -> Problem:
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder), problem_files(plan))
        return load_problem(Path(folder) / PROBLEM_FILE)


def read_values(path: Path, known: Sequence[str]) -> dict[str, float]:
    table, problems = read_table(read_bytes(path), str(path), _PARAMETER_TABLE)
    for line, id_, value in table.itertuples():
        if id_ not in known:
            problems.append(
                f'{path} line {line}: there is no parameter "{id_}". {suggest(id_, known)}'
            )
        elif value < 0 and not id_.startswith("walk_step_"):
            problems.append(f"{path} line {line}: {id_} cannot be negative.")
    raise_problems("The parameter values cannot be used", problems)
    return dict(zip(table["parameterId"], table["nominalValue"], strict=True))


def simulate(
    plan: Plan,
    scenario: str,
    values_file: Path | None,
    engine: str,
    *,
    all_outputs: bool = False,
    say: Callable[[str], None] = print,
) -> pd.DataFrame:
    problem = problem_of(plan)
    free = dict(zip(problem.parameters.ids, problem.parameters.nominal, strict=True))
    given = read_values(values_file, [*free, *problem.fixed]) if values_file else {}
    if missing := [f"{id_} = {value:g}" for id_, value in free.items() if id_ not in given]:
        say(
            f"No values were given for these, so the priors' centres stand in: {', '.join(missing)}"
        )
    problem = replace(problem, fixed={k: given.get(k, v) for k, v in problem.fixed.items()})
    sets = np.array([[given.get(id_, value) for id_, value in free.items()]])

    projector = Projector.on(engine, plan, problem)
    curves = projector.curves(scenario, Outputs.main(plan), sets)
    if all_outputs:
        curves |= projector.curves(scenario, Outputs.detailed(plan), sets)
    else:
        curves = {name: curves[name] for name in MAIN_OUTPUTS}
    dates = [plan.date(day) for day in range(plan.settings.time.last_day + 1)]
    return pd.DataFrame({"date": dates} | {name: curve[0] for name, curve in curves.items()})
