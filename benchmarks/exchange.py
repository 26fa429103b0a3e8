"""A full-size model in other tools: the tables of docs/exchange.md.

python benchmarks/exchange.py [COUNTRY] [--data DIR]   the exact and the portable likelihood
python benchmarks/exchange.py COUNTRY --default        the same for the default, sampled
python benchmarks/exchange.py --results DIR            a run's optimum in other simulators
"""

import argparse
import logging
import tempfile
import time
from pathlib import Path

import basico
import numpy as np
import roadrunner
from pypesto.optimize import FidesOptimizer, minimize

from epistrata.analysis import Options, Study
from epistrata.analysis.calibrate.driver import calibrate
from epistrata.analysis.calibrate.target import prepare
from epistrata.analysis.library.objective import pypesto_problem
from epistrata.analysis.outcomes.daily import Outputs
from epistrata.analysis.outcomes.simulator import CountrySimulator
from epistrata.analysis.problem.loading import Problem, load_problem, problem_from
from epistrata.analysis.report.numbers import interval
from epistrata.analysis.summaries import HEALTH_OUTCOMES, summarise
from epistrata.analysis.workers import Workers
from epistrata.generator import generate, load_country, load_settings
from epistrata.generator.derive.specification import FitSpec, specify
from epistrata.generator.formats.likelihood import LIKELIHOOD_FILE
from epistrata.generator.formats.sbml import with_values
from epistrata.generator.importing.evidence import with_evidence
from epistrata.generator.model.problem import problem_files

SHOWN = ("beta", "ifr_multiplier", "dispersion")


def optimum(source: Problem) -> np.ndarray:
    np.random.seed(1)
    problem = pypesto_problem(source)
    fides = FidesOptimizer(None, {"fatol": 1e-4, "maxiter": 400}, verbose=logging.CRITICAL)
    result = minimize(problem, fides, 8, progress_bar=False).optimize_result
    print(f"(the best three starts end at {np.round(result.fval[:3], 2)})")
    return result.x[0]


def compare_noise(spec: FitSpec) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = generate(spec.country, spec.settings, folder)
        problems = {"exact": load_problem(path)}
        # With nothing listed, the tables' normal noise holds, as it does in other tools.
        path.with_name(LIKELIHOOD_FILE).write_text("format = 1")
        problems["portable"] = load_problem(path)
    study, optima = Study(spec.country, spec.settings), {}
    for name, problem in problems.items():
        optima[name] = optimum(problem)
        values = dict(zip(problem.parameters.ids, optima[name], strict=True))
        effects = study.effects(optima[name]).query("scenario == 'schools-open'")
        cells = [f"{values[id_]:.3g}" for id_ in SHOWN]
        cells.append(f"{study.simulate(values)['deaths'].sum():,.0f}")
        cells += [f"{q:+.1%}" for q in effects.query("measure == 'relative'")["q50"]]
        print(f"| `{spec.settings.preset}`, {name} | {' | '.join(cells)} |", flush=True)


def compare_posteriors(spec: FitSpec) -> None:
    exact = problem_files(spec)
    portable = {name: content for name, content in exact.items() if name != LIKELIHOOD_FILE}
    for name, files in (("Exact", exact), ("Portable", portable)):
        problem, here = problem_from(files), Workers(1, quiet=True)
        target = prepare(problem, Options(), here)
        simulator = CountrySimulator(spec, problem.parameters.ids, here)
        fit = calibrate(target, here, simulator, check_with_amici=False)
        cells = [interval(summarise(fit.main_effects[k]), "relative") for k in HEALTH_OUTCOMES]
        print(f"| {name} | {' | '.join(cells)} | {fit.record.sampling.status} |", flush=True)


def compare_simulators(results: Path) -> None:
    problem = load_problem(results / "petab/problem.yaml", lint=False).open_loop()
    amici, days, best = (
        problem.engine("amici"),
        problem.outcomes.last_day,
        problem.parameters.nominal,
    )
    quantities = Outputs(problem.outcomes.outputs).quantities[:5]
    for scenario in ("observed", "schools-open"):
        request = problem.request(scenario, quantities, np.arange(days + 1.0))
        right = amici.simulator(request).checked_values(best[None])[0]
        values = dict(zip(problem.parameters.ids, best, strict=True)) | dict(request.constants)
        sbml = with_values(problem.model.sbml.encode(), values).decode()
        for tool in (libroadrunner, copasi):
            start = time.perf_counter()
            gaps = np.abs(tool(sbml, quantities, days) - right).max(axis=0) / right.max(axis=0)
            seconds = time.perf_counter() - start
            print(
                f"| {tool.__name__}, {scenario} | {gaps.max():.4%} | {seconds:.0f} s |", flush=True
            )


def libroadrunner(sbml: str, quantities: list[str], days: int) -> np.ndarray:
    return np.array(roadrunner.RoadRunner(sbml).simulate(0, days, days + 1, quantities))


def copasi(sbml: str, quantities: list[str], days: int) -> np.ndarray:
    basico.load_model_from_string(sbml)
    course = basico.run_time_course(
        duration=days, intervals=days, automatic=False, use_sbml_id=True
    )
    return course[quantities].to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("country", nargs="?", default="example")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--results", type=Path)
    parser.add_argument("--default", action="store_true")
    parser.add_argument("--evidence", type=Path)
    options = parser.parse_args()
    if options.results:
        compare_simulators(options.results)
        return
    country = load_country(options.country, data=options.data, evidence=options.evidence)
    if options.default:
        settings = load_settings()
        compare_posteriors(specify(with_evidence(country, settings.sources), settings))
        return
    print(f"| Optimum | {' | '.join(SHOWN)} | Deaths | Effects on infections, deaths, hospitals |")
    for preset in ("published", "appendix"):
        compare_noise(specify(country, load_settings(preset)))


if __name__ == "__main__":
    main()
