"""Write the built-in example: a fictional country whose data the model made from known values.

Run from the repository's root: .venv/bin/python scripts/make_example.py
"""

import itertools
from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import gamma

from epistrata.analysis.outcomes.daily import Outputs
from epistrata.analysis.outcomes.details import main_outputs
from epistrata.analysis.outcomes.simulator import ProblemSimulator
from epistrata.analysis.problem.loading import problem_of
from epistrata.base.storage import write_files
from epistrata.base.tables import table_bytes
from epistrata.generator import load_settings
from epistrata.generator.derive.specification import FitSpec, specify
from epistrata.generator.formats.outcomes import Output
from epistrata.generator.inputs.country import FACTS_FILE, Facts
from epistrata.generator.inputs.loading import EXAMPLE_FOLDER
from epistrata.generator.reading.country import parse_country
from epistrata.generator.settings.schema import Settings

# Exemplia had no break after its calendar ends.
SETTINGS = load_settings("appendix").model_copy(update={"schools": None})
SEED = 2020
DAY_ZERO = date(2019, 12, 31)
FIRST_DEATHS = 75
SURVEY_DAY = 340
POSITIVE_BEFORE_ONSET = 5
DETECTED = (0.12, 0.2, 0.2, 0.25, 0.35)
WALK = (-0.39, -0.05, 0.15, -0.03, 0.01, 0.06, -0.01, 0.11, -0.15, 0.08, 0.04, -0.33, 0.13, 0.1)
WALK += (0.06, 0.06, 0.03)
TRUTH = {
    "beta": 0.033,
    "ifr_multiplier": 0.9,
    "school_multiplier": 1.0,
    "partial_attendance": 0.3,
    "dispersion": 30,
    "seed_day_wild_type": 33,
} | {f"walk_step_{n}": step for n, step in enumerate(WALK, start=1)}

AGES = np.arange(0, 90, 5)
BANDS = (0, 15, 25, 50, 70)
# For each setting: how active each band is there, and how much it prefers its own age.
SOCIAL_LIFE = {
    "home": ([1.9, 1.8, 1.8, 1.6, 1.3], 0.8),
    "school": ([2.1, 1.6, 0.4, 0.25, 0.02], 2.5),
    "work": ([0.05, 1.7, 2.5, 1.8, 0.15], 0.3),
    "other": ([1.9, 2.4, 2.1, 2.1, 1.8], 1.2),
}
SCHOOL_CHANGES = {
    "2020-02-16": "open",
    "2020-03-18": "closed",
    "2020-05-18": "partial",
    "2020-07-04": "break",
    "2020-08-31": "open",
    "2020-12-19": "break",
    "2021-01-04": "closed",
    "2021-02-22": "partial",
    "2021-04-12": "open",
    "2021-07-03": "break",
    "2021-08-30": "open",
    "2021-12-18": "break",
    "2022-01-03": "open",
}
MOBILITY = {
    46: 1,
    70: 1,
    84: 0.45,
    125: 0.5,
    180: 0.8,
    290: 0.85,
    320: 0.7,
    420: 0.7,
    540: 0.9,
    1019: 1,
}
VARIANT_TAKEOVER = {"delta": 545, "omicron": 735}


def dates(days: np.ndarray) -> list[date]:
    return [DAY_ZERO + timedelta(days=int(day)) for day in days]


def known_tables(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Everything that does not depend on the epidemic."""
    people = (640_000 / (1 + np.exp((AGES - 72) / 9))).round(-2)
    shares = np.add.reduceat(people, np.searchsorted(AGES, BANDS)) / people.sum()
    contacts = [
        (
            setting,
            BANDS[a],
            BANDS[b],
            round(active[a] * active[b] * shares[b] * (1 + own * (a == b)), 4),
        )
        for setting, (active, own) in SOCIAL_LIFE.items()
        for a, b in itertools.product(range(len(BANDS)), repeat=2)
    ]
    school_days = pd.date_range("2020-02-16", "2022-03-31").strftime("%Y-%m-%d")
    statuses = pd.Series(SCHOOL_CHANGES).reindex(school_days).ffill()

    mobile = np.arange(min(MOBILITY), max(MOBILITY) + 1)
    level = np.interp(mobile, list(MOBILITY), list(MOBILITY.values()))
    responses = {"workplaces": 1.0, "retail": 1.1, "grocery": 0.4, "transit": 1.2}
    mobility = {
        place: (1 - response * (1 - level) + rng.normal(0, 0.02, len(mobile))).round(2)
        for place, response in responses.items()
    }
    dosed, sequenced = np.arange(380, 1097, 7), np.arange(439, 1097, 7)
    coverage = (0.74 / (1 + np.exp((560 - dosed) / 45)) - 0.0133).clip(0).round(4)
    delta, omicron = (1 / (1 + np.exp((day - sequenced) / 8)) for day in VARIANT_TAKEOVER.values())
    counts = rng.multinomial(400, np.column_stack([delta * (1 - omicron), omicron, 0 * delta]))
    return {
        "population": pd.DataFrame({"age": AGES, "population": people}),
        "contacts": pd.DataFrame(contacts, columns=["setting", "age", "contact_age", "contacts"]),
        "schools": pd.DataFrame({"date": school_days, "status": statuses.to_numpy()}),
        "mobility": pd.DataFrame({"date": dates(mobile), **mobility}),
        "vaccination": pd.DataFrame({"date": dates(dosed), "coverage": coverage}),
        "variants": pd.concat(
            pd.DataFrame(
                {"date": dates(sequenced), "variant": name, "sequences": found, "total": 400}
            )
            for name, found in zip(VARIANT_TAKEOVER, counts.T, strict=False)
        ),
    }


def country_files(tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    facts = Facts(format=1, name="Exemplia", synthetic=True, enrolment=1_900_000)
    header = b"# Synthetic: a fictional country, written by scripts/make_example.py.\n"
    files = {f"{name}.csv": table_bytes(table) for name, table in tables.items()}
    return {FACTS_FILE: header + facts.to_toml(only_given=True), **files}


def deaths_table(daily: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"date": dates(np.arange(len(daily))), "deaths": daily})


def spec_for(tables: Mapping[str, pd.DataFrame], settings: Settings) -> FitSpec:
    """The model depends on the deaths only through the day on which they start."""
    placeholder = 7 * (np.arange(settings.time.last_day + 1) == FIRST_DEATHS)
    files = country_files({**tables, "deaths": deaths_table(placeholder)})
    return specify(parse_country(files, "The example"), settings)


def scenarios_for(tables: Mapping[str, pd.DataFrame], settings: Settings) -> ProblemSimulator:
    problem = problem_of(spec_for(tables, settings))
    return ProblemSimulator(problem, problem.engine("batch"), single=False)


def true_curves(spec: FitSpec, truth: Mapping[str, float]) -> dict[str, np.ndarray]:
    """The daily outputs. Those named "... by age" are [band, day], before any multiplier."""
    main, problem = main_outputs(spec), problem_of(spec)
    parts: dict[str, Output] = {
        f"{name} {n}": band
        for name, split in main.splits.items()
        for n, band in enumerate(split.bands)
    }
    simulator = ProblemSimulator(problem, problem.engine("batch"), single=False)
    draws = {id_: np.array([value]) for id_, value in truth.items()}
    found = simulator.curves("observed", draws, Outputs({**main.declared, **parts}))
    curves = {name: curve[0].clip(0) for name, curve in found.items()}
    bands = range(len(spec.bands))
    return curves | {
        f"{name} by age": np.array([curves[f"{name} {n}"] for n in bands]) for name in main.splits
    }


def testing_positive(onsets: np.ndarray, days: float) -> np.ndarray:
    """People, as [band, day]. A test turns positive some days before the onset."""
    still_positive = gamma.sf(np.arange(150) + 0.5, 2, scale=days / 2)
    early = np.pad(onsets, ((0, 0), (0, POSITIVE_BEFORE_ONSET)), mode="edge")
    return lfilter(still_positive, 1, early)[:, POSITIVE_BEFORE_ONSET:]


def on_report(onsets: np.ndarray) -> np.ndarray:
    """Onsets [band, day], on the day on which they would be reported as cases."""
    return lfilter(np.diff(gamma.cdf(np.arange(60) - 0.5, 2, scale=2)), 1, onsets)


def observe(
    scenarios: ProblemSimulator, truth: Mapping[str, float], rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """Deaths and a survey, drawn from the likelihood of the appendix preset."""
    draws = {id_: np.array([value]) for id_, value in truth.items()}
    curves = scenarios.curves("observed", draws)
    expected, size = curves["deaths"][0], truth["dispersion"]
    daily = np.zeros(len(expected), dtype=int)
    for end in range(FIRST_DEATHS, len(expected), 7):
        week = expected[end - 6 : end + 1] + 1e-12
        mean = rng.negative_binomial(size, size / (size + week.mean()))
        if end == FIRST_DEATHS:
            # The first deaths come to light together, which fixes the day on which they start.
            daily[end] = 7 * max(mean, 1)
        else:
            daily[end - 6 : end + 1] = rng.multinomial(7 * mean, week / week.sum())
    daily[end + 1 :] = rng.poisson(expected[end + 1 :].clip(0))

    infected, sd = curves["ever_infected"][0, SURVEY_DAY], 0.05
    prevalence = next(p for p in rng.normal(infected, sd, 1000) if 0 <= p <= 1)
    start, finish = dates(np.array([SURVEY_DAY - 10, SURVEY_DAY + 10]))
    survey = {"start": start, "end": finish, "age_min": None, "age_max": None, "tested": 3000}
    survey |= {"prevalence": round(prevalence, 3), "risk_of_bias": "low"}
    return {"deaths": deaths_table(daily), "serosurveys": pd.DataFrame([survey])}


def further_streams(
    tables: Mapping[str, pd.DataFrame], rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """What the evidence preset fits besides, from the same epidemic."""
    spec, days = spec_for(tables, SETTINGS), np.arange(FIRST_DEATHS, 1097, 7)
    curves = true_curves(spec, TRUTH)

    def weekly(daily: np.ndarray) -> np.ndarray:
        return np.convolve(daily, np.ones(7))[days]

    def counted_with_error(expected: np.ndarray) -> np.ndarray:
        return rng.poisson(
            expected * np.exp(lfilter([0.06], [1, -0.8], rng.normal(size=len(days))))
        )

    expected = 7 * 230
    excess = weekly(curves["deaths"])
    excess += expected * lfilter([0.02], [1, -0.8], rng.normal(size=len(days)))
    surveyed, swabbed = np.array([170, 260, 400]), np.arange(200, 830, 14)
    people = np.array([[band.population] for band in spec.bands])
    positive = testing_positive(curves["infections by age"], 11) / people
    admitted = weekly(curves["hospital_admissions"])
    return {
        "occupancy": pd.DataFrame(
            {
                "date": dates(days),
                "patients": counted_with_error(curves["hospital_occupancy"][days]),
            }
        ),
        "admissions": pd.DataFrame(
            {"date": dates(days), "week_total": counted_with_error(admitted)}
        ),
        "excess_deaths": pd.DataFrame(
            {"start": dates(days - 6), "end": dates(days), "excess": excess.round()}
        ).assign(expected=expected),
        "deaths_by_age": pd.concat(
            pd.DataFrame({"date": dates(days), "age": band, "deaths": deaths})
            for band, own in zip(BANDS, curves["deaths by age"], strict=True)
            for deaths in [rng.poisson(TRUTH["ifr_multiplier"] * weekly(own))]
        ),
        "all_serosurveys": pd.DataFrame(
            {"start": dates(surveyed - 7), "end": dates(surveyed + 7), "age_min": None}
        ).assign(
            age_max=None,
            tested=2000,
            prevalence=rng.binomial(2000, curves["ever_infected"][surveyed - 14]) / 2000,
            risk_of_bias="moderate",
        ),
        "prevalence": pd.concat(
            pd.DataFrame(
                {"start": dates(swabbed - 3), "end": dates(swabbed + 3), "age": band}
            ).assign(positive=rng.binomial(4000, own[swabbed]), tested=4000)
            for band, own in zip(BANDS, positive, strict=True)
        ),
        "cases": pd.concat(
            pd.DataFrame({"start": dates(days - 6), "end": dates(days), "age": band}).assign(
                cases=counted_with_error(share * weekly(own))
            )
            for band, share, own in zip(
                BANDS, DETECTED, on_report(curves["infections by age"]), strict=True
            )
        ),
    }


def background() -> dict[str, pd.DataFrame]:
    """Life expectancy under Gompertz's law of mortality, and spare beds."""
    alive = np.exp(-np.cumsum(4e-5 * np.exp(0.09 * np.arange(130))))
    left = alive[::-1].cumsum()[::-1] / alive
    return {
        "life_table": pd.DataFrame({"age": AGES, "life_expectancy": left[AGES].round(1)}),
        "beds": pd.DataFrame({"spare_per_1000": [0.8]}),
    }


def example_files() -> dict[str, bytes]:
    rng = np.random.default_rng(SEED)
    tables = known_tables(rng)
    tables |= observe(scenarios_for(tables, SETTINGS), TRUTH, rng)
    tables |= further_streams(tables, rng) | background()
    truth = pd.DataFrame(TRUTH.items(), columns=["parameterId", "nominalValue"])
    return country_files(tables) | {"true_parameters.tsv": table_bytes(truth, delimiter="\t")}


if __name__ == "__main__":
    write_files(EXAMPLE_FOLDER, example_files())
