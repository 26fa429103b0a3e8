"""Write the built-in problems into models/ and petab_problems/. Run it with: make models"""

import tempfile
from pathlib import Path

import numpy as np
import petab.v1 as petab
import roadrunner

from epistrata.base.storage import write_files
from epistrata.base.tables import table_bytes
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import specify
from epistrata.generator.ethiopia.models import TITLES, ethiopia_files, problem_name
from epistrata.generator.formats.petab import MODEL_FILE, PROBLEM_FILE
from epistrata.generator.model.problem import problem_files

SIMULATIONS_FILE = "simulations.tsv"


def built_in_files() -> dict[str, bytes]:
    """By their paths in the repository."""
    problems = {problem_name(model): ethiopia_files(model) for model in TITLES}
    example = specify(load_country("example"), load_settings("appendix"))
    problems["school_closures_example"] = problem_files(example)
    paths = {}
    for name, files in problems.items():
        files[SIMULATIONS_FILE] = simulated_data(files)
        paths[f"models/{name}.xml"] = files[MODEL_FILE]
        paths |= {f"petab_problems/{name}/{file}": content for file, content in files.items()}
    return paths


def simulated_data(files: dict[str, bytes]) -> bytes:
    """At the nominal values. They come from libRoadRunner, so that they can judge our engines."""
    with tempfile.TemporaryDirectory() as folder:
        write_files(Path(folder), files)
        problem = petab.Problem.from_yaml(Path(folder, PROBLEM_FILE))
    nominal, formulas = problem.parameter_df["nominalValue"], problem.observable_df
    runner = roadrunner.RoadRunner(files[MODEL_FILE].decode())
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-10
    table = problem.measurement_df.rename(columns={"measurement": "simulation"})
    table["simulation"] = np.nan
    for (condition, observable), rows in table.groupby(["simulationConditionId", "observableId"]):
        runner.resetAll()
        for id_, value in problem.condition_df.loc[condition].drop("conditionName").items():
            runner[id_] = float(nominal.get(value, value) if isinstance(value, str) else value)
        # This applies the initial assignments again, and keeps the parameters.
        runner.reset()
        times = np.unique([0, *rows["time"]]).astype(float)
        selection = [formulas.loc[observable, "observableFormula"]]
        curve = runner.simulate(times=times.tolist(), selections=selection)[:, 0]
        table.loc[rows.index, "simulation"] = curve[np.searchsorted(times, rows["time"])]
    return table_bytes(
        table.assign(simulation=table["simulation"].map("{:.7g}".format)), delimiter="\t"
    )


if __name__ == "__main__":
    write_files(Path(__file__).parents[1], built_in_files())
