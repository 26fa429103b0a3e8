"""How much did the virus spread at school in German states whose holidays differ?

python benchmarks/germany.py DATA OUT

DATA has the folders study/, evidence/ and by-age/. Each state gets its own cases and admissions by
age, deaths, people, mobility and holidays. Germany's closures, vaccination and variants stand in.
"""

import argparse
import sys
from datetime import date
from functools import partial
from pathlib import Path

import pandas as pd

from epistrata.analysis.calibrate.driver import calibrate
from epistrata.analysis.calibrate.placebo import leads, placebo_fits
from epistrata.analysis.calibrate.target import prepare
from epistrata.analysis.cli import main as command
from epistrata.analysis.options import Options
from epistrata.analysis.problem.loading import problem_of
from epistrata.analysis.report.numbers import interval
from epistrata.analysis.summaries import summarise
from epistrata.analysis.workers import Workers
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import specify
from epistrata.generator.settings.schema import Time
from epistrata.generator.streams import STREAMS

STATES = {"NW": "Nordrhein-Westfalen", "HE": "Hessen", "BY": "Bayern"}
# From 2021 pupils were screened at school, and the cases end with that year.
ENDS = (date(2020, 12, 31), date(2021, 12, 26))
SHOWN = ("school_multiplier", "susceptibility_primary", "susceptibility_secondary")


def epistrata(*words: object) -> None:
    if status := command([*map(str, words)]):
        sys.exit(status)


def holidays(source: Path, code: str) -> pd.DataFrame:
    """With the weekends on either side, and without single days."""
    table = pd.read_csv(source, parse_dates=["StartDate", "EndDate"]).dropna(subset="EndDate")
    table = table.query("Country == 'DE' and Subdivisions == @code and EndDate >= '2020-02-01'")
    start, end = table["StartDate"], table["EndDate"]
    start -= pd.to_timedelta(2 * (start.dt.day_of_week == 0), "D")
    end += pd.to_timedelta((6 - end.dt.day_of_week) * (end.dt.day_of_week >= 4), "D")
    return pd.DataFrame({"start": start, "end": end})


def build(code: str, data: Path, out: Path) -> None:
    folder, name, files = out / code, STATES[code], data / "by-age"
    epistrata(
        "init", folder, "--from", "DEU", "--data", data / "study", "--evidence", data / "evidence"
    )
    for stream in STREAMS.keys() - {"variants"}:
        (folder / f"{stream}.csv").unlink()
    holidays(files / "school_holidays_at_be_ch_de_nl.csv", code).to_csv(
        out / "holidays.csv", index=False
    )
    years = (pd.read_csv(files / f"de_google_mobility_{year}.csv") for year in (2020, 2021))
    own = pd.concat(years).query(f"iso_3166_2_code == 'DE-{code}'")
    # Google names the states in English.
    own.assign(sub_region_1=name).to_csv(out / "mobility.csv", index=False)

    def bring(table: str, file: Path, *flags: str) -> None:
        epistrata("import", "DEU", "--region", name, "--out", folder, f"--{table}", file, *flags)

    bring(
        "population",
        files / "de_population_rki_age_groups.csv",
        "--ages-across",
        "--where",
        f"Region={name} (BL)",
    )
    bring(
        "deaths",
        files / "de_deaths_state_weekly.csv",
        "--column=date=Datum",
        "--column=deaths=Todesfaelle",
    )
    flags = "--column=date=Datum --column=admissions=7T_Hospitalisierung_Faelle --rolling=7"
    bring("admissions", files / "de_admissions_state_age_daily.csv.gz", *flags.split())
    flags = f"--ages-across=age_ --where=state={code} --sum-over=case_definition"
    flags += " --where=case_definition!=no_lab"
    bring("cases", files / "de_survstat_state_age_weekly.csv.gz", *flags.split())
    bring("mobility", out / "mobility.csv")
    bring("holidays", out / "holidays.csv")


def fit(folder: Path, end: date) -> dict[str, object]:
    settings = load_settings(file=Path(__file__).with_name("germany.toml"))
    settings = settings.model_copy(update={"time": Time(start=settings.time.start, end=end)})
    spec, here = specify(load_country(folder), settings), Workers(1, quiet=True)
    early, late = leads(placebo_fits(spec, Options(), here))
    calibration = calibrate(
        prepare(problem_of(spec), Options(), here), here, check_with_amici=False
    )
    row = {"state": STATES[folder.name], "until": end, "status": calibration.record.sampling.status}
    row |= {"lead over early": round(early, 1), "lead over late": round(late, 1)}
    row |= {id_: interval(summarise(calibration.named[id_])) for id_ in SHOWN}
    print(*row.values(), sep=", ", file=sys.stderr)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path, help="for the states' folders")
    parser.add_argument("--cores", type=int)
    options = parser.parse_args()
    for code in (code for code in STATES if not (options.out / code).exists()):
        build(code, options.data, options.out)
    tasks = [partial(fit, options.out / code, end) for end in ENDS for code in STATES]
    with Workers(options.cores) as workers:
        print(pd.DataFrame(workers.call_all(tasks)).to_string(index=False))


if __name__ == "__main__":
    main()
