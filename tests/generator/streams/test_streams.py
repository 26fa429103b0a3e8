"""From a stream's table to what the likelihood compares."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import (
    QUIET,
    ROOT,
    TINY_EVIDENCE,
    by_day,
    call,
    levels,
    measured,
    scenarios_for,
    script,
    sets_of,
    tiny_evidence,
)

from epistrata.analysis.problem.posterior import Posterior
from epistrata.generator import load_country
from epistrata.generator.streams import STREAMS


def only(folder, *streams):
    for name in STREAMS.keys() - {*streams}:
        (folder / f"{name}.csv").unlink()
    return folder


@pytest.fixture(scope="module")
def model(example, tmp_path_factory):
    return scenarios_for(example, tiny_evidence(tmp_path_factory.mktemp("settings")))


def predicted(model, observable):
    """Its measurements, and the means that the likelihood gives them at the nominal values."""
    posterior, sets = Posterior.of(model.problem, model.engine), sets_of(model.problem)
    likelihood = posterior.likelihood
    means = likelihood.predict(posterior.simulator.checked_values(sets), sets)
    own = [n for n, row in enumerate(model.problem.measurements) if row.observable == observable]
    return [model.problem.measurements[n] for n in own], means[own, 0]


def test_a_count_is_compared_with_the_models_over_its_own_days(model):
    rows, means = predicted(model, "admissions")
    daily = model.curves("observed", sets_of(model.problem))["hospital_admissions"][0]
    ends = [model.spec.settings.time.day(end) for end in model.spec.stream("admissions")["end"]]
    right = [daily[end - 6 : end + 1].sum() for end in ends[: len(rows)]]
    assert means == pytest.approx(right, rel=1e-4)


def test_prevalence_is_those_infected_in_the_last_days(model):
    rows, means = predicted(model, "prevalence")
    onsets = model.curves("observed", sets_of(model.problem))["infections"]
    positive = script("make_example").testing_positive(onsets, 11)[0] / model.spec.population
    # Delta has a shorter incubation period than that function allows for.
    middles = [round(row.time) - 3 for row in rows if row.time < 400]
    assert means[: len(middles)] == pytest.approx(positive[middles], rel=0.1)


def test_testing_in_term_raises_only_pupils_cases_and_only_in_term(model):
    groups = levels(["detectable_aged_0", "detectable_aged_50", "attendance"])
    plain, tested = (
        model.curves("observed", sets_of(model.problem, detection_in_term=n), groups)
        for n in (1, 2)
    )
    young, old = (tested[name][0, 100:] / plain[name][0, 100:] for name in list(plain)[:2])
    attendance = plain["attendance"][0, 100:]
    assert (old, young[attendance == 0]) == (pytest.approx(1), pytest.approx(1))
    assert (young[attendance == 1] > 1.2).all()


@pytest.mark.parametrize("rhythm", ["daily", "weekly", "weekdays", "zeros at weekends"])
def test_the_same_counts_give_the_same_measurements_in_any_rhythm(folder, rhythm):
    days = pd.date_range("2020-03-07", periods=70)
    counts = pd.Series(np.random.default_rng(0).poisson(40, 70), days)
    late = {"daily": 0 * days.day_of_week, "weekly": (4 - days.day_of_week) % 7}.get(
        rhythm, (7 - days.day_of_week) * (days.day_of_week > 4)
    )
    reports = counts.groupby(days + pd.to_timedelta(late, "D")).sum()
    reports = reports.reindex(days, fill_value=0) if rhythm.startswith("zeros") else reports
    reports.rename("cases").to_csv(only(folder) / "cases.csv", index_label="date")
    rows = measured(folder)["cases"]
    assert rows["measurement"].tolist() == counts.to_numpy().reshape(-1, 7).sum(axis=1).tolist()
    assert rows["days"].tolist() == [7] * 10


@pytest.mark.parametrize("stream", ["deaths", "admissions", "occupancy", "cases"])
def test_a_table_by_age_is_its_total_and_its_shares(folder, stream):
    column, days = STREAMS[stream].value, pd.date_range("2020-04-05", periods=16, freq="7D")
    groups = {"0-39": 20, "40-69": 60, "70+": 120, "all": 200}
    rows = [(day, age, count) for day in days for age, count in groups.items()]
    table = pd.DataFrame(rows, columns=["date", "age", column])
    table.to_csv(only(folder) / f"{stream}.csv", index=False)
    found = {name: {*rows["measurement"]} for name, rows in measured(folder).items()}
    found = {name: values for name, values in found.items() if "_in_all_" not in name}
    assert found == {stream: {200}, f"{stream}_aged_40": {0.75}, f"{stream}_aged_70": {0.6}}


def test_a_group_takes_its_share_of_each_band_by_people_and_by_risk(folder, tmp_path):
    content = by_day([50] * 20, 7, "date,deaths,age", ",80+")
    (only(folder) / "deaths.csv").write_text(content)
    model = scenarios_for(load_country(folder), tiny_evidence(tmp_path))
    rates = levels(["death_rate", "death_rate_for_reports"])
    every, oldest = (
        c.sum() for c in model.curves("observed", sets_of(model.problem), rates).values()
    )
    people = model.spec.people
    assert 2 * people[80:].sum() / people[50:].sum() < oldest / every < 1


def test_weeks_of_excess_deaths_become_months_and_keep_their_deaths(folder):
    weeks = by_day([70] * 12, 7, "date,excess")
    (only(folder) / "excess_deaths.csv").write_text(weeks)
    rows = measured(folder)["excess_deaths"]
    assert rows[["measurement", "days"]].to_numpy().tolist() == [[10, 28]] * 3


@pytest.mark.parametrize("stream", STREAMS)
def test_any_one_stream_is_enough_but_not_for_the_papers_presets(folder, stream):
    status, printed = call("check", only(folder, stream), "--preset", "evidence")
    count = sum(map(len, measured(folder).values()))
    assert (status, f"{stream}.csv: {count:,} measurement" in printed) == (0, True), printed
    assert ("their level is assumed" in printed) == ("deaths" not in stream)
    papers = call("check", folder, "--preset", "appendix")[1]
    assert ("is fitted to deaths" in papers) == (stream != "deaths")


def test_check_says_what_is_not_fitted(folder):
    (folder / "cases.csv").write_text(by_day([*[300] * 5, "NA", *[300] * 196], 7, "date,cases"))
    (folder / "hospital.csv").write_text("date,patients\n")
    printed = call("check", folder, "--preset", "evidence")[1]
    assert "cases.csv: 147 measurements will be fitted, from 202 rows." in printed
    assert "blank, in some or all ages: 1 date." in printed
    assert "outside the model's dates: 54 dates." in printed
    assert "hospital.csv is not read" in printed
    papers = call("check", folder, "--preset", "appendix")[1]
    assert "prevalence.csv, cases.csv. --preset evidence fits" in papers


def test_check_remarks_on_a_calendar_by_month(folder):
    rows = "2020-02-01,open\n2020-04-01,closed\n2020-09-01,open\n2021-01-01,closed\n"
    (folder / "schools.csv").write_text(f"date,status\n{rows}")
    assert "given month by month" in call("check", folder)[1]


@pytest.mark.slow
def test_a_run_on_admissions_alone_says_that_deaths_are_assumed(folder, tmp_path, without_amici):
    (tmp_path / "s.toml").write_text(TINY_EVIDENCE)
    flags = "--settings", tmp_path / "s.toml", "--starts", 1, "--max-draws", 10, *QUIET
    status, printed = call("run", only(folder, "admissions"), *flags, "--out", tmp_path / "r")
    assert status == 0, printed
    assert "their level is assumed" in (tmp_path / "r/report.html").read_text()


def test_the_manuals_new_stream_takes_one_file_and_one_line(folder, tmp_path):
    """In a copy of the source, since the streams are listed once, as the package is loaded."""
    for part in ("base", "generator", "analysis"):
        shutil.copytree(ROOT / part, tmp_path / "epistrata" / part)
    manual = (ROOT / "docs/architecture.md").read_text()
    module = manual.split("```python\n")[1].split("```")[0]
    (tmp_path / "epistrata/generator/streams/calls.py").write_text(module)
    names = tmp_path / "epistrata/generator/settings/streams.py"
    names.write_text(names.read_text().replace('"cases": "",', '"cases": "",\n    "calls": "",'))
    (tmp_path / "epistrata/__init__.py").touch()
    (tmp_path / "f.csv").write_text(by_day([300] * 9, 7, "date,calls"))
    commands = [
        ["import", "Exemplia", "--out", str(only(folder)), "--calls", "f.csv"],
        ["check", str(folder), "--preset", "evidence", "--draw"],
    ]
    program = f"from epistrata.analysis.cli import main; list(map(main, {commands}))"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert b"calls.csv: 9 measurements will be fitted" in done.stdout, done.stderr
    assert "calls" in (tmp_path / "inputs.html").read_text()
