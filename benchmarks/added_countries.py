"""Whether each country beyond the paper's 74 generates a model, and a search finds its optimum."""

import argparse
import time
from pathlib import Path

import numpy as np

from epistrata.analysis.calibrate.target import prepare
from epistrata.analysis.inference.search import search
from epistrata.analysis.options import Options
from epistrata.analysis.problem.loading import problem_of
from epistrata.analysis.workers import Shared, Workers
from epistrata.generator import EpistrataError, load_country, load_settings
from epistrata.generator.derive.specification import specify
from epistrata.generator.inputs.study.countries import served_countries, study_countries

STARTS = 2


def ends_of(code: str, data: Path) -> list[float]:
    """The log density at which each start's search ends."""
    workers, spec = (
        Workers(1, quiet=True),
        specify(load_country(code, data=data), load_settings("appendix")),
    )
    target = prepare(problem_of(spec), Options(), workers)
    starts = target.starts(STARTS, np.random.default_rng(1))
    return [end.log_density for end in search(Shared(target.posterior), starts, workers)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data, found = parser.parse_args().data, 0
    codes = [code for code in served_countries() if code not in study_countries()]
    for code in codes:
        start = time.perf_counter()
        try:
            result = ", ".join(f"{end:.1f}" for end in ends_of(code, data))
            found += 1
        except EpistrataError as error:
            result = str(error)
        print(f"{code} {time.perf_counter() - start:4.0f} s  {result}", flush=True)
    print(f"{found} of {len(codes)} have an optimum.")


if __name__ == "__main__":
    main()
