"""The checks of the default model on real countries, one fit to a core. It resumes.

python benchmarks/default_checks.py CHECK OUT --data DIR --evidence DIR [--countries A,B]

surveys  predicts the serosurveys of every country that has one, from a fit without them.
future   forecasts eight weeks of deaths, under the default and under release 0.1.0's evidence.
fits     fits all the data, and lists the warnings and each half-year's deaths.
"""

import argparse
import tempfile
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from epistrata.analysis import Options, load_results, run_all
from epistrata.analysis.calibrate.refits import Refits
from epistrata.analysis.validation import held_out
from epistrata.analysis.validation.run import forecast_origins
from epistrata.analysis.validation.scores import COLUMNS, scored, summary
from epistrata.analysis.workers import Workers
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import FitSpec, specify
from epistrata.generator.importing.evidence import with_evidence
from epistrata.generator.inputs.study.countries import study_countries

CHOSE_PRIORS = "CHL COL CZE DEU FRA GBR IND ITA JPN MAR MMR PHL SAU USA ZAF".split()  # noqa: SIM905
# One from each of eight parts of the world, none of which had a say in any prior.
FORECAST = ["ARG", "CAN", "EGY", "IDN", "KEN", "POL", "PRT", "TUR"]


def specified(code: str, model: str, flags: argparse.Namespace) -> FitSpec:
    with tempfile.NamedTemporaryFile(suffix=".toml") as file:
        Path(file.name).write_text(f"format = {2 if model == 'release' else 3}")
        settings = load_settings("evidence", file=file.name)
    country = load_country(code, data=flags.data, evidence=flags.evidence)
    return specify(with_evidence(country, settings.sources), settings)


def predicted(name: str, held: held_out.HeldOut, out: Path) -> pd.DataFrame:
    refits = Refits(out, Options(starts=4), Workers(1, quiet=True))
    refit = refits.of(name, held.problem, held.predict, (held.rows, held.units))
    quantiles = np.reshape(refit.arrays["quantiles"], (len(COLUMNS), -1))
    return held.truth.assign(
        **dict(zip(COLUMNS, quantiles, strict=True)), converged=refit.converged
    )


def surveys(code: str, flags: argparse.Namespace) -> pd.DataFrame:
    if not (held := held_out.without_stream(specified(code, "default", flags), "surveys")):
        return pd.DataFrame()
    table = predicted(f"{code}.surveys", held, flags.out)
    return table.assign(country=code, model="default", check="surveys", origin=None)


def future(code: str, flags: argparse.Namespace) -> pd.DataFrame:
    def forecast(model: str, spec: FitSpec, day: date) -> pd.DataFrame:
        held = held_out.without_future(spec.country, spec.asked, day)
        return predicted(f"{code}.{model}.{day}", held, flags.out).assign(model=model, origin=day)

    specs = {model: specified(code, model, flags) for model in ("default", "release")}
    days = forecast_origins(specs["default"], ())
    tables = (forecast(model, spec, day) for day in days for model, spec in specs.items())
    return pd.concat(tables).assign(country=code, check="future")


def fits(code: str, flags: argparse.Namespace) -> pd.DataFrame:
    record = load_results(flags.out / code / "base").record
    assert record.fit
    ratios = np.array([*record.fit.half_years.values()])
    row = {
        "country": code,
        "status": record.sampling.status,
        "seconds": record.seconds["calibrate"],
        "half_years": len(ratios),
        "within_a_quarter": (abs(ratios - 1) <= 0.25).sum(),
        "warnings": " ".join(record.fit.warnings),
    }
    return pd.DataFrame([row])


def show_scores(table: pd.DataFrame) -> None:
    table = scored(table.dropna(subset="observed").reset_index(drop=True))
    table["chose_priors"] = table["country"].isin(CHOSE_PRIORS)
    table["ratio"] = table["q500"] / table["observed"]
    print(f"Not converged: {sorted({*table.query('not converged')['country']})}")
    for name, own in (("All", table), *table.groupby("chose_priors")):
        print(f"\nChose priors: {name}, {own['country'].nunique()} countries")
        print(summary(own, ["stream"]).round(3).to_string(index=False))
        ratios = own.query("converged").groupby(["model", "country"])["ratio"]
        by_country = ratios.median().groupby("model").median().round(2).to_dict()
        by_row = own.query("converged").groupby("model")["ratio"].median().round(2).to_dict()
        print(f"Predicted over measured, at the median: {by_row} of all, {by_country} by country")


CHECKS: dict[str, tuple[Callable[[str, argparse.Namespace], pd.DataFrame], list[str]]] = {
    "surveys": (surveys, list(study_countries())),
    "future": (future, FORECAST),
    "fits": (fits, CHOSE_PRIORS),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("check", choices=CHECKS)
    parser.add_argument("out", type=Path)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--evidence", type=Path)
    parser.add_argument("--countries", type=lambda text: text.split(","))
    parser.add_argument("--cores", type=int)
    flags = parser.parse_args()
    check, codes = CHECKS[flags.check]
    codes = flags.countries or codes
    if check is fits:
        run_all(flags.out, codes, data=flags.data, evidence=flags.evidence, cores=flags.cores)
    flags.out.mkdir(parents=True, exist_ok=True)
    with Workers(flags.cores) as workers:
        tasks = [partial(check, code, flags) for code in codes]
        table = pd.concat(workers.call_all(tasks))
    table.to_csv(flags.out / f"{flags.check}.csv", index=False)
    if flags.check == "fits":
        print(table.to_string(index=False))
    else:
        show_scores(table)


if __name__ == "__main__":
    main()
