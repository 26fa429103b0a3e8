"""Held-out checks: their scores, and that nothing held out reaches a fit."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from support import (
    QUIET,
    SMALL_SETTINGS,
    TINY_EVIDENCE,
    call,
    contents,
    scenarios_for,
    sets_of,
    tiny_evidence,
)

from epistrata.analysis import Options
from epistrata.analysis.calibrate.refits import Refits
from epistrata.analysis.problem.loading import problem_of
from epistrata.analysis.validation.held_out import without_future, without_stream
from epistrata.analysis.validation.scores import COLUMNS, LEVELS, no_change, scored, summary
from epistrata.analysis.workers import Workers
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import specify

CUT = date(2021, 4, 12)


def fitted_part(held):
    problem = held.problem
    bounds = problem.parameters.lower.tolist(), problem.parameters.upper.tolist()
    return problem.model, problem.measurements, bounds, problem.parameters.centre.tolist()


def test_the_score_is_brachers_weighted_interval_score():
    quantiles = np.linspace(1, 3, len(LEVELS))
    table = pd.DataFrame([np.expm1(quantiles)] * 2, columns=COLUMNS).assign(
        observed=np.expm1([2.2, 5])
    )
    for row, y in zip(scored(table).itertuples(), (2.2, 5), strict=True):
        low, high, alphas = quantiles[:11], quantiles[:11:-1], 2 * LEVELS[:11]
        intervals = high - low + 2 / alphas * ((low - y).clip(0) + (y - high).clip(0))
        assert row.score == pytest.approx((abs(y - 2) / 2 + alphas / 2 @ intervals) / 11.5)
        assert (row.inside_50, row.inside_90) == (y < 3, y < 3)


def test_no_change_repeats_the_last_week_with_the_spread_of_the_past():
    history = np.append(np.expm1(3 + 0.1 * np.arange(40)), np.nan)
    logs = np.log1p(no_change(history, 3))
    assert logs[11] == pytest.approx(6.9)
    assert logs[-1] - logs[11] == pytest.approx([0.1, 0.2, 0.3])
    assert logs[11] - logs[0] == pytest.approx([0.1, 0.2, 0.3])


def test_a_fit_that_has_not_converged_takes_its_date_from_every_model():
    rows = [("a", 1, True, 1.0), ("b", 1, True, 2), ("a", 2, False, 9), ("b", 2, True, 9)]
    table = pd.DataFrame(rows, columns=["model", "origin", "converged", "score"])
    table = table.assign(country="x", check="future", stream="deaths", inside_50=1, inside_90=1)
    assert summary(table, ["stream"])["score"].tolist() == [1, 2]


@pytest.mark.parametrize("preset", ["evidence", "appendix"])
def test_nothing_after_the_date_reaches_the_fit(example, preset):
    changed = {}
    for name in ("deaths", "variants", "serosurveys", *load_settings("evidence").streams):
        table = example.tables[name]
        later = table["end" if "end" in table else "date"] > CUT
        numbers = table.select_dtypes("number").columns.drop(["age", "total"], errors="ignore")
        changed[name] = table.assign(**{c: table[c].mask(later, table[c] * 0.37) for c in numbers})
    other = replace(example, tables=example.tables | changed)
    one, two = (without_future(c, load_settings(preset), CUT) for c in (example, other))
    assert fitted_part(one) == fitted_part(two)
    assert two.truth["observed"].tolist() == pytest.approx(0.37 * one.truth["observed"])
    assert max(m.time for m in one.problem.measurements) <= 468
    # The walk goes on stepping through the forecast.
    assert max(one.problem.walk.steps.values()) + load_settings(preset).walk.step_days >= 468 + 56
    assert "seed_day_omicron" not in one.problem.parameters.ids


def test_a_later_correction_does_not_reach_the_fit(folder, tmp_path):
    reports, fits = pd.read_csv(folder / "deaths.csv"), []
    for correction in (0, -3000):
        reports.loc[reports["date"] == str(CUT + timedelta(20)), "deaths"] = correction
        reports.to_csv(tmp_path / "deaths.csv", index=False)
        assert call("import", "x", "--out", folder, "--deaths", tmp_path / "deaths.csv")[0] == 0
        country = load_country(folder)
        fits.append(
            (
                country.tables["deaths"]["value"][:400].sum(),
                without_future(country, load_settings("appendix"), CUT),
            )
        )
    assert fits[1][0] < fits[0][0] - 500
    assert fitted_part(fits[0][1]) == fitted_part(fits[1][1])


def test_a_stream_that_is_left_out_is_not_fitted(example, tmp_path):
    spec = specify(example, tiny_evidence(tmp_path))
    held = without_stream(spec, "hospital")
    assert set(held.truth["stream"]) == {"occupancy", "admissions"}
    assert not {m.observable for m in held.problem.measurements} & set(held.truth["stream"])
    assert np.isnan([row.value for row in held.rows]).all()
    assert len(without_stream(spec, "surveys").truth) == 4


@pytest.mark.slow
def test_the_command_scores_three_models_and_resumes(tmp_path):
    (tmp_path / "s.toml").write_text(TINY_EVIDENCE)
    out = tmp_path / "out"
    command = "validate", "example", "--settings", tmp_path / "s.toml", "--out", out
    command += "--checks", "future", "--dates", "2020-10-01"
    status, printed = call(*command)
    assert status == 0, printed
    table = pd.read_csv(out / "predictions.csv")
    assert table["model"].value_counts().to_dict() == {"evidence": 8, "appendix": 8, "no change": 8}
    assert table["converged"].all()
    # The example is the appendix's own, and a week's total is what is predicted.
    appendix = table[table["model"] == "appendix"]
    assert appendix["observed"].between(appendix["q010"], appendix["q990"]).all()
    assert appendix["q500"].iloc[0] == pytest.approx(appendix["observed"].iloc[0], rel=0.6)
    before = contents(out)
    status, printed = call(*command)
    assert (status, "Fitting" in printed, contents(out)) == (0, False, before)


@pytest.mark.slow
def test_a_check_that_lacks_its_data_is_named(folder, tmp_path):
    (tmp_path / "s.toml").write_text(TINY_EVIDENCE)
    for name in ("serosurveys.csv", "all_serosurveys.csv"):
        (folder / name).unlink(missing_ok=True)
    out = tmp_path / "out"
    command = "validate", folder, "--settings", tmp_path / "s.toml", "--out", out
    _, printed = call(*command, "--checks", "future,surveys", "--dates", "2020-10-01")
    for text in (" ".join(printed.split()), (out / "report.html").read_text()):
        assert "has no data for the surveys check" in text
        assert "for the future check" not in text


@pytest.mark.slow
def test_an_unconverged_fit_is_repeated_only_with_a_larger_budget(example, tiny, tmp_path):
    problem, made = problem_of(specify(example, tiny)), []

    def derive(calibration):
        made.append(calibration.draws.per_chain)
        return {}

    for draws in (8, 8, 10, 9):
        refits = Refits(tmp_path, Options(starts=1, max_draws=draws), Workers(1, quiet=True))
        assert not refits.of("one", problem, derive).converged
    assert made == [8, 10]
    assert [path.name for path in (tmp_path / "replaced/fits").iterdir()] == ["one.1.json"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--dates", "2020-03-20"), "Choose from 2020-05-10 to"),
        (("--dates", "1/2/2021"), "Write dates like"),
        (("--checks", "hopsital"), "Did you mean"),
    ],
)
def test_wrong_flags_are_refused_before_any_work(flags, message, tmp_path):
    status, printed = call("validate", "example", "--out", tmp_path / "out", *flags)
    assert (status, message in printed, (tmp_path / "out").exists()) == (1, True, False)


def test_the_real_calendar_beats_its_placebos_only_if_schools_mattered(folder, tmp_path):
    """The deaths are simulated, with holidays that leave their mark or with none that do."""
    weeks = pd.date_range("2020-01-06", "2020-12-28", freq="3W-MON").date
    statuses = np.resize(["open", "break"], len(weeks))
    pd.DataFrame({"date": weeks, "status": statuses}).to_csv(folder / "schools.csv", index=False)
    (settings := tmp_path / "small.toml").write_text(
        SMALL_SETTINGS.replace("dispersion = 10", "dispersion = 500")
    )
    (folder / "serosurveys.csv").unlink()
    model = scenarios_for(load_country(folder), load_settings(file=settings))
    for multiplier, verdict in ((4, "beats both"), (0.05, "does not lead both")):
        truth = sets_of(model.problem, school_multiplier=multiplier, beta=0.03, walk_step_1=0)
        deaths = model.curves("observed", truth)["deaths"][0].round()
        table = pd.DataFrame({"date": model.spec.dates, "deaths": deaths})
        table.to_csv(folder / "deaths.csv", index=False)
        flags = ("--settings", settings, "--checks", "placebo", "--out", tmp_path / "out", *QUIET)
        status, printed = call("validate", folder, *flags)
        assert (status, verdict in printed) == (0, True), printed
    assert pd.read_csv(tmp_path / "out/placebo.csv")["shift_days"].tolist() == [-21, 0, 21]
    assert verdict in (tmp_path / "out/report.html").read_text()


def test_shares_of_other_ages_are_not_scored_as_one_series(example, tmp_path):
    streams = [
        {*without_stream(specify(example, settings), "cases").truth["stream"]}
        for settings in (tiny_evidence(tmp_path), load_settings("evidence"))
    ]
    assert streams[0] & streams[1] == {"cases"}
    assert "Cases: share aged 50+" in streams[0]
