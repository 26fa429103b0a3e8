"""A PEtab problem of either version in pyPESTO and AMICI, with nothing of epistrata.

    python plain_pypesto.py PROBLEM.yaml OUT.tsv [--optimise STEPS]

Activate the environment first, since AMICI needs its cmake, ninja and swig.
"""

import argparse
import logging
from pathlib import Path

import petab
import pypesto.optimize
from pypesto.petab import PetabImporter


def load(path: Path, build: Path) -> tuple:
    """The tables, pyPESTO's creator of objectives, its likelihood, and its problem with priors."""
    logging.disable(logging.INFO)
    importer = PetabImporter.from_yaml(str(path), output_folder=str(build), model_name=build.name)
    tables, creator = importer.petab_problem, importer.create_objective_creator()
    if isinstance(tables, petab.v1.Problem):
        # Simplifying and looking for conservation laws take minutes here, and gain nothing.
        model = creator.create_model(simplify=None, compute_conservation_laws=False, verbose=False)
        likelihood = creator.create_objective(model, verbose=False)
    else:
        likelihood = creator.create_objective(verbose=False)
    likelihood.amici_solver.set_max_steps(200_000)
    # At the default, of 1e-16 people, the step after a weekly review is too small to take.
    likelihood.amici_solver.set_absolute_tolerance(1e-12)
    return tables, creator, likelihood, importer.create_problem(likelihood)


def nominal(tables: petab.v1.Problem) -> list[float]:
    """Version 2 has no scales."""
    return getattr(tables, "x_nominal_scaled", tables.x_nominal)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("problem", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--optimise", type=int, default=0, metavar="STEPS")
    flags = parser.parse_args()
    build = flags.out.resolve().parent / "amici_model"
    tables, creator, likelihood, problem = load(flags.problem, build)

    # The problem takes only the estimated parameters, and its objective includes the priors.
    values = problem.get_reduced_vector(nominal(tables))
    if flags.optimise:
        print(f"Negative log posterior at the nominal values: {problem.objective(values):.3f}")
        problem.set_x_guesses([nominal(tables)])
        fides = pypesto.optimize.FidesOptimizer(None, {"maxiter": flags.optimise}, verbose=40)
        best = pypesto.optimize.minimize(problem, fides, 1, progress_bar=False).optimize_result[0]
        print(f"After {flags.optimise} steps at most: {best.fval:.3f}")
        values = problem.get_reduced_vector(best.x)
    simulated = likelihood(problem.get_full_vector(values, problem.x_fixed_vals), return_dict=True)
    # In version 2 each scenario is an experiment, and those without measurements have no times.
    measured = [result for result in simulated["rdatas"] if result.ts is not None]
    table = creator.rdatas_to_simulation_df(measured, likelihood.amici_model)
    table.to_csv(flags.out, sep="\t", index=False)
    print(f"Negative log likelihood: {simulated['fval']:.3f}")
