"""Simulation-based calibration (Talts et al., 2018): are the intervals as wide as they should be?

Each data set comes from parameters drawn from their priors. Under a right posterior, the truth's
rank among the draws is uniform, and intervals cover exactly as often as they claim. The model is a
small one, so that many calibrations fit in minutes.
"""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binom, binomtest, kstest, truncnorm

from epistrata.analysis.closures.run import run_study
from epistrata.analysis.options import Options
from epistrata.analysis.problem.parameters import Parameters
from epistrata.analysis.report import kit
from epistrata.analysis.summaries import HEALTH_OUTCOMES
from epistrata.analysis.workers import Workers
from epistrata.generator import load_settings
from epistrata.generator.reading.country import parse_country

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
import make_example

SETTINGS = Path(__file__).with_name("interval_coverage.toml")
INTERVALS, BINS = (0.5, 0.95), 10


def draw_from_prior(parameters: Parameters, rng: np.random.Generator) -> dict[str, float]:
    sd = np.minimum(parameters.scale, 1e6)
    ends = [(end - parameters.centre) / sd for end in (parameters.lower, parameters.upper)]
    values = truncnorm.rvs(*ends, parameters.centre, sd, random_state=rng)
    return dict(zip(parameters.ids, values, strict=True))


def trial(seed: int, sampler: str | None) -> tuple[str, dict[str, float]]:
    """The run's status, and for each effect and parameter the share of draws below the truth."""
    rng, settings, here = (
        np.random.default_rng(seed),
        load_settings(file=SETTINGS),
        Workers(1, quiet=True),
    )
    tables = make_example.known_tables(np.random.default_rng(make_example.SEED))
    scenarios = make_example.scenarios_for(tables, settings)
    while True:
        truth = draw_from_prior(scenarios.problem.parameters, rng)
        observed = make_example.observe(scenarios, truth, rng)
        # Choosing data sets by their data alone leaves the posterior right. This one rule skips
        # those whose first death `observe` may have had to invent.
        if observed["deaths"]["deaths"][make_example.FIRST_DEATHS] > 7:
            break

    country = parse_country(make_example.country_files(tables | observed), "A trial")
    with tempfile.TemporaryDirectory() as out:
        options = Options.of({"seed": seed, "sampler": sampler})
        results = run_study(country, settings, options, Path(out), here, check_with_amici=False)
    # The data decides where the walk begins, and only if it is the same are the steps comparable.
    assert results.spec.first_signal == make_example.FIRST_DEATHS
    true_effects = scenarios.main_effects({k: np.array([[v]]) for k, v in truth.items()})
    ranks = {
        HEALTH_OUTCOMES[outcome]: float((values < true_effects[outcome]).mean())
        for outcome, values in scenarios.main_effects(results.draws).items()
    }
    ranks |= {id_: float((results.draws[id_] < value).mean()) for id_, value in truth.items()}
    return results.status, ranks


def counted(seed: int, sampler: str | None) -> tuple[str, dict[str, float]]:
    # Imported here, since a global of this script would reach the worker as a copy.
    from epistrata.analysis.workers import tick

    # Workers of its own keep the trial's ticks off our bar.
    result = Workers(1, quiet=True).call(partial(trial, seed, sampler))
    tick()
    return result


def histograms(ranks: dict[str, np.ndarray]) -> Figure:
    figure, panels = kit.panels(len(ranks), 4, 1.5, synthetic=True, sharey=True)
    for (name, values), axes in zip(ranks.items(), panels, strict=True):
        chance = binom.interval(0.99, len(values), 1 / BINS)
        axes.axhspan(*chance, color=kit.GREY, alpha=0.2, linewidth=0, label="Chance, 99%")
        axes.hist(values, BINS, range=(0, 1), rwidth=0.9, label="Rank of the truth among the draws")
        axes.set_title(name, fontsize=9)
    kit.legend_below(figure, panels[0])
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=80)
    parser.add_argument("--sampler", help="default: that of `epistrata run`")
    parser.add_argument("--plot", type=Path, default=Path("ranks.png"), help="the histograms")
    options = parser.parse_args()
    count = options.trials
    with Workers() as workers:
        tasks = [partial(counted, seed, options.sampler) for seed in range(count)]
        statuses, trials = zip(*workers.run("Calibrating", tasks, count), strict=True)
    ranks = {name: np.array([trial[name] for trial in trials]) for name in trials[0]}
    options.plot.write_bytes(kit.image(partial(histograms, ranks), "png"))

    print({status: statuses.count(status) for status in sorted(set(statuses))})
    print(f"| Effect on | {' | '.join(f'{mass:.0%} interval' for mass in INTERVALS)} |")
    print("|---|---|---|")
    for label in HEALTH_OUTCOMES.values():
        cells = []
        for mass in INTERVALS:
            hits = int((np.abs(ranks[label] - 0.5) <= mass / 2).sum())
            low, high = binomtest(hits, count).proportion_ci()
            cells.append(f"{hits / count:.0%} ({low:.0%} to {high:.0%})")
        print(f"| {label} | {' | '.join(cells)} |")
    chances = {name: kstest(values, "uniform").pvalue for name, values in ranks.items()}
    print("Kolmogorov's test of uniform ranks:", *(f"{k} {p:.2f};" for k, p in chances.items()))


if __name__ == "__main__":
    main()
