"""How build and run time grow with the model, on the example and with an empty cache."""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from epistrata.analysis.problem.loading import problem_of
from epistrata.analysis.problem.posterior import Posterior
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import specify

EXAMPLES = Path(__file__).parents[1] / "examples" / "settings"
MODELS = (EXAMPLES / "three-bands.toml", None, EXAMPLES / "sixteen-bands.toml")


def timed[R](job: Callable[[], R], repeats: int = 1) -> tuple[float, R]:
    start = time.perf_counter()
    results = [job() for _ in range(repeats)]
    return (time.perf_counter() - start) / repeats, results[0]


def measure(file: Path | None, engine: str) -> list[str]:
    settings = load_settings("appendix", file=file)
    generating, problem = timed(lambda: problem_of(specify(load_country("example"), settings)))
    points = problem.parameters.points(problem.parameters.nominal)[None]

    def build() -> Posterior:
        posterior = Posterior.of(problem, problem.engine(engine)).in_single_precision()
        posterior.evaluate(points)
        return posterior

    building, posterior = timed(build)
    lanes = np.repeat(points, posterior.lanes, axis=0)
    each = timed(lambda: posterior.evaluate(lanes), 20)[0] / posterior.lanes
    sizes = [str(settings.state_count), str(settings.time.last_day)]
    return [*sizes, f"{generating:.1f} s", f"{building:.1f} s", f"{1e3 * each:.2f} ms"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", choices=("batch", "amici"), default="batch")
    chosen = parser.parse_args().engine
    print("| Model | States | Days | Generate | Build | Likelihood |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["EPISTRATA_CACHE"] = cache
        for model in MODELS:
            print(
                f"| {model.stem if model else 'appendix'} | {' | '.join(measure(model, chosen))} |",
                flush=True,
            )
