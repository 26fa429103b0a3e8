"""Is a synthetic place recovered from any one stream, however its counts were reported?

Each seed draws its parameters from their priors. The data are made from the model's daily onsets
by the convolutions in `make_example.py`, so they share no code with the streams that are fitted.
"""

import argparse
import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from epistrata.analysis.calibrate.driver import calibrate
from epistrata.analysis.calibrate.placebo import checked
from epistrata.analysis.calibrate.target import prepare
from epistrata.analysis.options import Options
from epistrata.analysis.outcomes.details import detailed_outputs
from epistrata.analysis.outcomes.effects import relative_effects
from epistrata.analysis.outcomes.simulator import CountrySimulator, ProblemSimulator
from epistrata.analysis.outcomes.solution import Solution
from epistrata.analysis.problem.loading import problem_of
from epistrata.analysis.workers import Workers
from epistrata.generator import load_settings
from epistrata.generator.derive.specification import FitSpec, specify
from epistrata.generator.reading.country import parse_country

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
import make_example
from make_example import dates

# Not `type` statements, which would not reach a worker from a script.
Draws = Mapping[str, np.ndarray]
Tables = dict[str, pd.DataFrame]

SETTINGS = load_settings(file=Path(__file__).with_name("recovery.toml"))
KNOWN = make_example.known_tables(np.random.default_rng(make_example.SEED))
del KNOWN["variants"], KNOWN["vaccination"]
# Short holidays are what tells a calendar from its placebos.
KNOWN["holidays"] = pd.DataFrame(
    [
        ("2020-06-06", "2020-06-14"),
        ("2020-07-18", "2020-08-30"),
        ("2020-10-17", "2020-11-01"),
        ("2020-12-19", "2021-01-03"),
    ],
    columns=["start", "end"],
)
AGES, DAYS = SETTINGS.population.age_bands, np.arange(1, SETTINGS.time.last_day + 1)
DESIGNS = ("admissions", "prevalence by age", "cases by age, with deaths", "deaths")
RHYTHMS = ("daily", "weekly", "on weekdays")
TESTED = 20_000
# The days on which the reproduction number is compared, from March to November.
R_DAYS = (70, 130, 200, 260, 320)


def prior_draws(spec: FitSpec, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    parameters = problem_of(spec).parameters
    scaled = parameters.prior_draws(rng.random((count, len(parameters.ids))))
    draws = dict(zip(parameters.ids, parameters.unscaled(scaled).T, strict=True))
    steps = [id_ for id_ in draws if id_.startswith("walk_step_")]
    return draws | {id_: rng.normal(0, draws["walk_sd"]) for id_ in steps}


def quantities(spec: FitSpec, draws: Draws) -> dict[str, np.ndarray]:
    """What is compared with the truth, for draws in one row."""
    simulator = CountrySimulator(spec, draws)
    totals = simulator.simulate(["schools-open"], draws, Solution.totals)
    numbers = simulator.curves("observed", draws, detailed_outputs(spec))["reproduction_number"]
    found = {f"R on day {day}": numbers[:, day] for day in R_DAYS}
    found["infections"] = simulator.curves("observed", draws)["infections"].sum(axis=1)
    effects = relative_effects(*totals)
    found |= {"effect": effects["infections"], "effect on deaths": effects["deaths"]}
    # The walk's knots and the seeding hang on the data, so their parameters cannot be compared.
    return found | {k: v for k, v in draws.items() if not k.startswith(("walk_step", "seeds_"))}


def epidemic(rng: np.random.Generator) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The true values and curves of one that neither fizzles nor infects nearly everyone."""
    spec = make_example.spec_for(KNOWN, SETTINGS)
    draws = prior_draws(spec, 400, rng)
    found = quantities(spec, draws)
    share = found["infections"] / spec.population
    chosen = np.flatnonzero((share > 0.05) & (share < 0.6))[0]
    curves = make_example.true_curves(spec, {id_: own[chosen] for id_, own in draws.items()})
    people = np.array([[band.population] for band in spec.bands])
    truth = {name: float(own[chosen]) for name, own in found.items()}
    return truth, curves | {"people": people}


def counted(expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Daily counts, with an error of some 10% that lasts for weeks."""
    error = lfilter([0.027], [1, -0.965], rng.normal(size=expected.shape))
    return rng.poisson(expected * np.exp(error))[..., DAYS]


def observed(
    design: str, truth: dict[str, float], curves: Draws, rng: np.random.Generator
) -> Tables:
    """It adds the true values of the streams' own parameters to `truth`."""

    def drawn(id_: str, median: float, sd: float) -> float:
        return truth.setdefault(id_, median * np.exp(rng.normal(0, sd)))

    onsets = curves["infections by age"]
    if design == "admissions":
        counts = counted(drawn("hospital_scale", 1, 0.7) * curves["hospital_admissions"], rng)
        return {"admissions": pd.DataFrame({"date": dates(DAYS), "admissions": counts})}
    if design == "prevalence by age":
        positive = make_example.testing_positive(onsets, drawn("days_positive", 11, 0.2))
        days = np.arange(63, DAYS[-1], 7)
        tests = rng.binomial(TESTED, (positive / curves["people"])[:, days])
        rows = (
            pd.DataFrame({"date": dates(days), "age": age, "positive": own, "tested": TESTED})
            for age, own in zip(AGES, tests, strict=True)
        )
        return {"prevalence": pd.concat(rows)}
    late = lfilter(
        [1], [truth["report_delay"] + 1.5, -truth["report_delay"] - 0.5], curves["deaths"]
    )
    deaths = pd.DataFrame(
        {"date": dates(DAYS), "deaths": counted(truth["completeness"] * late, rng)}
    )
    if design == "deaths":
        return {"deaths": deaths}
    against = [1 if age == 25 else drawn(f"detection_aged_{age}", 1, 0.7) for age in AGES]
    detected = drawn("detection", 0.2, 0.9) * np.array(against)[:, None]
    cases = counted(detected * make_example.on_report(onsets), rng)
    rows = (
        pd.DataFrame({"date": dates(DAYS), "age": age, "cases": own})
        for age, own in zip(AGES, cases, strict=True)
    )
    return {"cases": pd.concat(rows), "deaths": deaths}


def reported(table: pd.DataFrame, rhythm: str) -> pd.DataFrame:
    """The same counts, each on the next day that has a report."""
    weekday = pd.to_datetime(table["date"]).dt.day_of_week
    late = {
        "daily": 0 * weekday,
        "weekly": 6 - weekday,
        "on weekdays": (7 - weekday) * (weekday > 4),
    }
    moved = table.assign(
        date=(pd.to_datetime(table["date"]) + pd.to_timedelta(late[rhythm], "D")).dt.date
    )
    return moved.groupby([name for name in ("date", "age") if name in table], as_index=False).sum()


def trial(design: str, seed: int, rhythm: str = "daily") -> pd.DataFrame:
    """A row for each quantity, with its true value and its quantiles."""
    rng, here = np.random.default_rng(seed), Workers(1, quiet=True)
    truth, curves = epidemic(rng)
    tables = observed(design, truth, curves, rng)
    if rhythm != "daily":
        tables = {name: reported(table, rhythm) for name, table in tables.items()}
    spec = specify(parse_country(make_example.country_files(KNOWN | tables), "A trial"), SETTINGS)
    spec = checked(spec, options := Options(seed=seed), here)[0]
    target = prepare(problem := problem_of(spec), options, here)
    simulator = ProblemSimulator(problem, target.engine, here)
    calibration = calibrate(target, here, simulator, check_with_amici=False)
    draws = {
        id_: own.ravel()[:: max(own.size // 1000, 1)] for id_, own in calibration.named.items()
    }
    posterior, prior = quantities(spec, draws), quantities(spec, prior_draws(spec, 1000, rng))
    # The noise of the data is not drawn from the priors of the likelihood's own.
    names = [
        name
        for name in posterior
        if name in truth and not name.endswith(("_sd", "_scatter", "_weeks"))
    ]
    rows = [
        (
            name,
            truth[name],
            *np.nanquantile(posterior[name], (0.025, 0.25, 0.5, 0.75, 0.975)),
            np.ptp(np.nanquantile(prior[name], (0.025, 0.975))),
        )
        for name in names
    ]
    columns = ["quantity", "truth", "lower", "q25", "median", "q75", "upper", "prior_width"]
    status = calibration.record.sampling.status
    return pd.DataFrame(rows, columns=columns).assign(
        design=design, seed=seed, rhythm=rhythm, status=status, estimated=not spec.assumes_schools
    )


def counted_trial(*case: str | int) -> pd.DataFrame:
    # Imported here, since a global of this script would reach the worker as a copy.
    from epistrata.analysis.workers import tick

    table = Workers(1, quiet=True).call(partial(trial, *case))
    tick()
    return table


def coverage(table: pd.DataFrame) -> pd.DataFrame:
    """Where the model seeds its epidemic after a day, it states no R for that day."""
    daily = table[table["rhythm"] == "daily"].dropna(subset="truth")
    unstated = daily["median"].isna().groupby(daily["design"]).sum()
    daily = daily.dropna(subset="median")
    is_r = daily["quantity"].str.startswith("R ")
    held = daily["truth"].between(daily["lower"], daily["upper"])
    width = ((daily["upper"] - daily["lower"]) / daily["prior_width"]).where(is_r)
    rows = daily.assign(converged=daily["status"] == "converged", held=held, width=width)
    main = rows.query("quantity in ('school_multiplier', 'effect', 'effect on deaths')")
    seeds_held = main.pivot_table("held", "design", "quantity", "sum")
    return (
        rows.assign(r_held=held.where(is_r).astype(float))
        .groupby("design")
        .agg(
            converged=("converged", "mean"),
            estimated=("estimated", "mean"),
            values=("held", "size"),
            held=("held", "mean"),
            r_held=("r_held", "mean"),
            r_width_of_priors=("width", "median"),
            widest=("width", "max"),
        )
        .assign(r_unstated=unstated)
        .join(seeds_held)
    )


def distances(table: pd.DataFrame) -> pd.Series:
    """Between the rhythms' median effects, in the narrowest of their interquartile ranges."""
    effects = table[table["quantity"] == "effect"].eval("iqr = q75 - q25")
    runs = effects.groupby(["design", "seed"])
    return (runs["median"].agg(np.ptp) / runs["iqr"].min())[runs.size() > 1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--out", type=Path, help="write every interval to this CSV file")
    options = parser.parse_args()
    cases = [(design, seed, "daily") for seed in range(options.seeds) for design in DESIGNS]
    cases += [(design, 0, rhythm) for design in DESIGNS[::2] for rhythm in RHYTHMS[1:]]
    with Workers(options.cores) as workers:
        tasks = [partial(counted_trial, *case) for case in cases]
        table = pd.concat(workers.run("Calibrating", tasks, len(tasks)))
    if options.out:
        table.to_csv(options.out, index=False)
    print(coverage(table).round(2).to_string(), distances(table).round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
