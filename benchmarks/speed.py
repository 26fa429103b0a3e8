"""Time the engines against a yardstick, and print the table of docs/performance.md.

Run it on an idle machine: make bench [DATA=dir]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from epistrata.analysis.calibrate.target import prepare
from epistrata.analysis.cli.terminal import UNCONVERGED
from epistrata.analysis.engines.amici.build import PREFIX
from epistrata.analysis.engines.amici.engine import AmiciEngine
from epistrata.analysis.engines.amici.solver import MAX_STEPS, load_module
from epistrata.analysis.inference.gains import innovations
from epistrata.analysis.inference.search import search
from epistrata.analysis.options import Options
from epistrata.analysis.outcomes.simulator import ProblemSimulator
from epistrata.analysis.outcomes.solution import Solution
from epistrata.analysis.problem.loading import problem_of
from epistrata.analysis.problem.posterior import Posterior
from epistrata.analysis.workers import Shared, Workers
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import specify

USUAL_DATA = Path(__file__).parents[2] / "shared" / "data" / "study"
SETS_AT_ONCE = 64
HERE = Workers(1, quiet=True)


def side_by_side(
    jobs: dict[str, tuple[Callable[[], object], int]], rounds: int = 7
) -> dict[str, float]:
    """Median seconds a call. The jobs take turns, so a drifting machine affects all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, (job, repeats) in jobs.items():
            start = time.perf_counter()
            for _ in range(repeats):
                job()
            seconds[name].append((time.perf_counter() - start) / repeats)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


def peak_memory(job: Callable[[], object]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def yardstick_job(engine: AmiciEngine, values: dict[str, float], days: int) -> Callable[[], None]:
    from amici.sim import sundials

    engine.build.run()
    model = load_module(engine.build.folder).get_model()
    model.set_free_parameters(
        [values[id_.removeprefix(PREFIX)] for id_ in model.get_free_parameter_ids()]
    )
    model.set_timepoints(np.arange(days + 1.0))
    solver = model.create_solver()
    # The default tolerances need more than the default 10,000 steps to reach the last day.
    solver.set_max_steps(MAX_STEPS)

    def simulate() -> None:
        if sundials.run_simulation(model, solver).status != 0:
            raise RuntimeError("The yardstick simulation failed.")

    return simulate


def whole_run(arguments: list[str]) -> tuple[float, float, dict[str, object]]:
    """Seconds, the peak gigabytes of the largest process, and the run's sampling record."""
    command = [str(Path(sys.executable).with_name("epistrata")), "run", *arguments, "--quiet"]
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        process = subprocess.Popen([*command, "--out", out], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        # The token run has no time to converge.
        if os.waitstatus_to_exitcode(status) not in (0, UNCONVERGED):
            raise RuntimeError("The run failed.")
        record = json.loads(Path(out, "run.json").read_text())
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, usage.ru_maxrss * unit / 1e9, record["sampling"]


def scaling(scenarios: ProblemSimulator, values: np.ndarray) -> None:
    problem = scenarios.problem
    sets = np.tile(values, (1000, 1))

    def draws(count: int) -> Callable[[], object]:
        named = dict(zip(scenarios.ids, sets[:count].T, strict=True))
        return lambda: scenarios.simulate([], named, Solution.daily)

    def gradient(days: int) -> tuple[Callable[[], object], int]:
        times = np.arange(days + 1.0)
        request = problem.request("observed", problem.likelihood.quantities, times)
        simulator = scenarios.engine.simulator(request)
        weights = np.ones((simulator.lanes, len(times), len(request.quantities)))

        def job() -> object:
            adjoint = simulator.simulate(sets[: simulator.lanes], gradients=True).adjoint
            return adjoint(weights, np.zeros((simulator.lanes, 0)))

        return job, peak_memory(job)

    # Both lengths reach well past the last seeding, so that the same strata are filled.
    (short, short_memory), (long, long_memory) = gradient(3000), gradient(30_000)
    seconds = side_by_side(
        {"short": (short, 10), "long": (long, 1), "few": (draws(100), 1), "many": (draws(1000), 1)},
        3,
    )
    memory = peak_memory(draws(1000)) / peak_memory(draws(100))
    for name, time_ratio, memory_ratio in (
        ("days", seconds["long"] / seconds["short"], long_memory / short_memory),
        ("draws", seconds["many"] / seconds["few"], memory),
    ):
        row(f"Ten times the {name}", f"{time_ratio:.1f} x time, {memory_ratio:.1f} x memory", "")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=USUAL_DATA if USUAL_DATA.is_dir() else None)
    parser.add_argument("--evidence", type=Path, help="for the life tables of the whole runs")
    parser.add_argument("--no-runs", action="store_true", help="leave out the whole runs")
    options = parser.parse_args()
    name, source = ("FRA", ["--data", str(options.data)]) if options.data else ("example", [])
    source += ["--evidence", str(options.evidence)] if source and options.evidence else []
    country = load_country(name, data=options.data)

    spec = specify(country, load_settings("published"))
    problem = problem_of(spec)
    target, amici_engine = prepare(problem, Options(), HERE), problem.open_loop().engine("amici")
    batch, parameters = target.posterior, target.posterior.parameters
    double = Posterior.of(problem, target.engine).under_ceiling()
    amici = Posterior.of(problem.open_loop(), amici_engine)
    best = search(Shared(batch), target.starts(4, np.random.default_rng(1)), HERE)[0]
    point, gains = best.point, best.gains(batch.steps)
    values = dict(zip(parameters.ids, parameters.values(point), strict=True))
    yardstick = yardstick_job(amici_engine, values, spec.settings.time.last_day)
    # In closed loop, as the samplers call it.
    steered = innovations(point, best.quadratic.features, gains, batch.steps)
    lanes = np.tile(steered, (batch.lanes, 1)), np.tile(gains, (batch.lanes, 1, 1))
    many = np.tile(steered, (SETS_AT_ONCE, 1)), np.tile(gains, (SETS_AT_ONCE, 1, 1))
    seconds = side_by_side(
        {
            "yardstick": (yardstick, 1),
            "amici": (lambda: amici.log_likelihood(parameters.values(point[None])), 10),
            "batch": (lambda: batch.evaluate(*lanes), 200),
            "many": (lambda: batch.evaluate(*many), 25),
            "double": (lambda: double.evaluate(*lanes), 100),
            "gradient": (lambda: batch.with_gradient(*lanes), 100),
        }
    )
    unit, likelihood = seconds["yardstick"], seconds["batch"] / batch.lanes
    gradient = seconds["gradient"] / batch.lanes

    print(f"{country.label}, on {os.cpu_count()} cores\n")
    row("", "Measured", "Ratio")
    row(*["---"] * 3)
    row("Yardstick", f"{1e3 * unit:.0f} ms", "")
    for label, taken in (
        ("AMICI likelihood, tuned", seconds["amici"]),
        ("Batch likelihood", likelihood),
        (f"The same, {SETS_AT_ONCE} sets a call as for proposals", seconds["many"] / SETS_AT_ONCE),
        ("The same in double precision", seconds["double"] / batch.lanes),
    ):
        row(label, f"{1e3 * taken:.3g} ms", f"{unit / taken:,.0f} x faster")
    row("Batch gradient", f"{1e3 * gradient:.2f} ms", f"{gradient / likelihood:.1f} likelihoods")
    scaling(ProblemSimulator(problem, target.engine), parameters.values(point))
    runs = [(name, "appendix"), (name, "published"), *[("THA", "appendix")] * bool(options.data)]
    for code, preset in () if options.no_runs else runs:
        arguments = [code, *source, "--preset", preset]
        # A token run first, so that every compiled model is in the cache.
        whole_run([*arguments, "--starts", "1", "--max-minutes", "1e-6"])
        # The machine drifts, so each run has its own yardstick, from just before and after it.
        before = side_by_side({"": (yardstick, 1)}, 3)[""]
        taken, gigabytes, sampling = whole_run(arguments)
        unit = (before + side_by_side({"": (yardstick, 1)}, 3)[""]) / 2
        label = f"`run {code}`, `{preset}`: {sampling['status']}"
        row(label, f"{taken:.0f} s, {gigabytes:.2f} GB", f"{taken / unit:.0f} yardsticks")


if __name__ == "__main__":
    main()
