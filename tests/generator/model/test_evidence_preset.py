"""The structure of the evidence preset, and the checks of a fit."""

import html
import json
import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from support import (
    MAIN_OUTPUTS,
    TINY_EVIDENCE,
    TINY_SETTINGS,
    call,
    gap,
    levels,
    read_record,
    scenarios_for,
    sets_of,
    settings_from,
    tiny_evidence,
)

from epistrata.analysis.calibrate.target import prepare
from epistrata.analysis.options import Options
from epistrata.analysis.outcomes.simulator import CountrySimulator
from epistrata.analysis.problem.loading import load_problem, problem_of
from epistrata.analysis.results.diagnostics import StreamFit, half_years
from epistrata.analysis.results.fit_checks import FitChecks, StreamCheck
from epistrata.analysis.workers import Workers
from epistrata.generator import EpistrataError, generate, load_settings
from epistrata.generator.derive.schools import school_calendar
from epistrata.generator.derive.seeding import takeover
from epistrata.generator.derive.specification import specify


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    return tiny_evidence(tmp_path_factory.mktemp("settings"))


@pytest.fixture(scope="module")
def model(example, settings):
    return scenarios_for(example, settings)


def simulate(model, quantities, **values):
    curves = model.curves("observed", sets_of(model.problem, **values), levels(quantities))
    return {name: curve[0] for name, curve in curves.items()}


def test_only_imports_add_people(model):
    states = re.findall(r'<species [^>]*?\bid="([SEIRW]\w+)"', model.problem.model.sbml)
    people = sum(simulate(model, states, imports_per_million=2).values())
    a_day = 2e-6 * model.spec.population
    # Delta is seeded on day 411, and takes the trickle over eight weeks later.
    assert np.diff(people)[[*range(120, 410), *range(425, 540)]] == pytest.approx(a_day, rel=1e-3)
    assert people[425] - people[410] - 15 * a_day == pytest.approx(5 * a_day, rel=1e-3)
    rates = simulate(model, ["seeding_rate_wild_type", "seeding_rate_delta"])
    assert rates["seeding_rate_delta"][300] == 0 < rates["seeding_rate_wild_type"][300]
    assert rates["seeding_rate_wild_type"][530] < 1e-9 * rates["seeding_rate_delta"][530]


def test_immunity_wanes_at_its_rate_and_reinfections_are_primed(model):
    sbml = model.problem.model.sbml
    recovered, waned = (re.findall(rf'<species [^>]*?\bid="({k}_\w+)"', sbml) for k in "RW")
    curves = simulate(model, [*recovered, *waned], beta=0.012, immunity_days=100)
    inflow = sum(curves[state] for state in recovered) / 100
    # So few are infected that next to nobody leaves W again.
    assert sum(curves[state] for state in waned)[-1] == pytest.approx(
        np.trapezoid(inflow), rel=0.01
    )
    targets = re.findall(r'id="infect_([RW])_.*?<listOfProducts>.*?species="(\w+)"', sbml, re.S)
    assert {source for source, _ in targets} == {"R", "W"}
    assert all(target.endswith("_vaccinated") for _, target in targets)


def test_the_share_vaccinated_is_the_coverage_however_many_are_reinfected(model, example):
    curves = simulate(model, ["vaccinated", "ever_infected"], beta=0.1, immunity_days=90)
    reported = example.tables["vaccination"]
    days = reported["date"].map(model.spec.settings.time.day) + 14
    assert curves["ever_infected"][-1] > 0.8
    right = np.interp(np.arange(548), days, reported["coverage"], left=0)
    assert curves["vaccinated"] == pytest.approx(right, abs=0.002)


def test_the_walk_is_straight_in_the_logarithm_and_mobility_has_its_weight(model):
    wanted = ["transmission_factor", "work_scale", "work_mobility_squared"]
    curves = simulate(model, wanted, walk_step_1=0.4, walk_step_2=-0.1, mobility_weight=0.25)
    right = np.interp(np.arange(548), model.spec.walk_knots[:3], [0, 0.4, 0.3])
    assert np.log(curves["transmission_factor"]) == pytest.approx(right, abs=1e-9)
    assert curves["work_scale"] == pytest.approx(0.75 + 0.25 * curves["work_mobility_squared"])


def test_reports_are_a_late_share_of_true_deaths_and_patients_stay_their_time(model):
    wanted = ["reported_deaths", "death_rate", "patients", "admission_rate"]
    values = {"completeness": 0.2, "report_delay": 9, "hospital_stay": 13, "beta": 0.07}
    values |= {"caution": 0, "bed_days": 7} | {f"completeness_step_{n}": 0 for n in (1, 2)}
    curves = simulate(model, wanted, imports_per_million=0.005, immunity_days=1e5, **values)
    total = {name: curve[:380].sum() for name, curve in curves.items()}
    centre = {n: np.average(np.arange(380), weights=curve[:380]) for n, curve in curves.items()}
    assert total["reported_deaths"] == pytest.approx(0.2 * total["death_rate"], rel=0.01)
    assert centre["reported_deaths"] - centre["death_rate"] == pytest.approx(9 + 0.5, abs=0.5)
    assert total["patients"] == pytest.approx(7 * total["admission_rate"], rel=0.01)
    # The mean time since admission of those in a bed, for a gamma stay of shape 2.
    assert centre["patients"] - centre["admission_rate"] == pytest.approx(13 * 0.75, abs=0.5)


def test_the_engines_agree(example, settings, model):
    amici = scenarios_for(example, settings, "amici")
    ours, right = (m.curves("observed", sets_of(m.problem)) for m in (model, amici))
    assert max(gap(ours[output], right[output]) for output in MAIN_OUTPUTS) < 1e-3


def test_the_gradient_of_the_whole_posterior(model):
    with Workers(1, quiet=True) as workers:
        posterior = prepare(model.problem, Options(), workers).posterior
    posterior = replace(posterior, simulator=posterior.simulator.in_precision(single=False))
    point = posterior.parameters.points(sets_of(model.problem))
    steps = 1e-5 * np.eye(point.size)
    up, down = (posterior.evaluate(point + sign * steps).log_density for sign in (1, -1))
    right = pytest.approx((up - down) / 2e-5, rel=1e-3, abs=1e-3)
    assert posterior.with_gradient(point)[1][0] == right
    assert posterior.gauss_newton(point[0]).gradient == right


def test_the_problem_is_valid_petab_and_any_stream_may_be_absent(example, settings, tmp_path):
    def streams(problem):
        return {re.sub(r"_\d+$", "", m.observable) for m in problem.measurements if not m.is_prior}

    whole = load_problem(generate(example, settings, tmp_path))
    optional = {"occupancy", "admissions", "sequences_of_delta", "deaths_aged"}
    optional |= {"prevalence", "prevalence_aged", "cases", "cases_aged"}
    assert streams(whole) == {"deaths", "deaths_in_all", "seroprevalence", *optional}
    assert "hospital_stay" in whole.parameters.ids
    bare = {name: example.tables[name][:0] for name in (*settings.streams, "serosurveys")}
    alone = problem_of(specify(replace(example, tables=example.tables | bare), settings))
    assert streams(alone) == {"deaths", "deaths_in_all"}
    assert not [id_ for id_ in alone.parameters.ids if id_.startswith("hospital")]


def test_the_older_presets_ignore_the_new_tables(example, tiny, settings):
    bare = {name: example.tables[name][:0] for name in settings.streams if name != "variants"}
    with_them, without = (
        problem_of(specify(replace(example, tables=example.tables | gone), tiny))
        for gone in ({}, bare)
    )
    assert (with_them.model, with_them.measurements) == (without.model, without.measurements)


def test_after_the_data_breaks_repeat_and_orders_hold_in_term(example):
    orders = pd.DataFrame({"date": [date(2022, 6, 1), date(2022, 9, 30)], "status": "partial"})
    country = replace(example, tables=example.tables | {"school_orders": orders})
    statuses = school_calendar(country, load_settings("evidence")).set_index("date")["status"]
    days = [(5, 31), (7, 1), (7, 2), (8, 28), (8, 29), (10, 1), (12, 17)]
    right = ["open", "partial", "break", "break", "partial", "open", "break"]
    assert [statuses[date(2022, *day)] for day in days] == right
    assert school_calendar(country, load_settings("published"))["date"].max() == date(2022, 3, 31)


def test_misdated_sequences_do_not_start_a_takeover(example):
    weeks = pd.date_range("2021-01-03", periods=8, freq="W").date
    counts = {"end": weeks, "variant": "delta", "value": [5, 0, 0, 3, 30, 95, 99, 99]}
    country = replace(example, tables={"variants": pd.DataFrame(counts).assign(total=100)})
    found = takeover(country, "delta", load_settings("evidence").strains["delta"])
    assert list(found["end"]) == list(weeks[3:6])


def test_a_prior_with_a_median_is_log_normal_and_replaces_one_with_a_mean(example, tmp_path):
    text = "parameters.mobility_weight = { median = 0.1, sd = 0.2, lower = 0.01 }"
    parameters = problem_of(specify(example, tiny_evidence(tmp_path, text))).parameters
    shares = np.outer([0.5, 0.8413], np.ones(len(parameters.ids)))
    draws = parameters.unscaled(parameters.prior_draws(shares))
    column = parameters.ids.index("mobility_weight")
    assert draws[:, column] == pytest.approx([0.1, 0.1 * np.exp(0.2)], rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("disease.waning = true", "needs parameters.immunity_days"),
        ('preset = "evidence"\nvaccine.enabled = false', "vaccine.enabled = true"),
        ('likelihood.streams = ["occupancy"]', r"need the \[observation\]"),
        ('preset = "evidence"\nlikelihood.streams = ["ocupancy"]', "Did you mean"),
        ("parameters.beta = { median = 0.03 }", "median needs sd"),
        ("format = 4", "reads formats up to 3"),
    ],
)
def test_settings_that_cannot_work_are_refused(text, message, tmp_path):
    with pytest.raises(EpistrataError, match=message):
        settings_from(text, tmp_path)


def test_each_kind_of_poor_fit_has_its_warning():
    def warnings(autocorrelation=0.29, size=1.9, **changes):
        figures = {"root_mean_square": size, "autocorrelation": autocorrelation, "inside_95": 1}
        streams = {"deaths": StreamCheck(name="Deaths", measurements=50, **figures)}
        sound = {"at_bound": {}, "walk_range": (0.11, 4.9), "school_multiplier": None}
        return " ".join(FitChecks(streams=streams, **sound | changes).warnings)

    assert not warnings()
    assert "-0.31 for Deaths" in warnings(autocorrelation=-0.31)
    assert "misses" in warnings(size=2.1)
    assert "beta is at its bound of 0.06" in warnings(at_bound={"beta": 0.06})
    assert "0.09 to 1" in warnings(walk_range=(0.09, 1))
    assert "1 to 400" in warnings(walk_range=(1, 400))


@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_a_model_that_cannot_fit_says_so_beside_its_headline(tmp_path):
    (tmp_path / "s.toml").write_text(
        f"{TINY_SETTINGS}parameters.ifr_multiplier.upper = 0.51\n"
        "parameters.beta = { lower = 0.01, upper = 0.02 }"
    )
    quick = "--cores", 1, "--quiet", "--starts", 2, "--max-draws", 30
    status, printed = call(
        "run", "example", "--settings", tmp_path / "s.toml", "--out", tmp_path / "r", *quick
    )
    fit = read_record(tmp_path / "r").fit
    assert (status, fit.at_bound["beta"]) == (0, 0.02)
    assert fit.streams["deaths"].autocorrelation > 0.3
    page = (tmp_path / "r/report.html").read_text()
    for warning in fit.warnings:
        assert f"Poor fit: {warning}" in printed
        assert html.unescape(page).index(warning) < page.index("<table>")


@pytest.mark.slow
def test_a_run_under_the_preset_and_a_scenario_from_it(tmp_path):
    (tmp_path / "s.toml").write_text(TINY_EVIDENCE)
    out = tmp_path / "results"
    status, printed = call("run", "example", "--settings", tmp_path / "s.toml", "--out", out)
    assert status == 0, printed
    record = read_record(out)
    assert record.sampling.status == "converged"
    assert record.amici_check.largest_disagreement < 0.01
    assert json.loads((out / "run.json").read_text())["settings"]["format"] == 3
    assert record.fit.school_multiplier["prior"]["sd_of_log"] == pytest.approx(0.4, abs=0.01)
    fitted = pd.read_csv(out / "fit.csv")
    assert set(fitted["stream"]) == set(record.fit.streams) > {"deaths", "occupancy"}
    assert fitted["measured"].between(fitted["q025"], fitted["q975"]).mean() > 0.9

    (tmp_path / "same.toml").write_text("format = 1")
    assert call("scenario", out, tmp_path / "same.toml", "--quiet")[0] == 0
    effects = pd.read_csv(out / "effects.csv").query("scenario == 'same'")
    assert not effects["q975"].any()


@pytest.mark.parametrize("days", [7, 0])
def test_a_half_year_whose_deaths_are_missed_is_named(days):
    """Weekly counts, or the paper's daily means. The last half-year has too few to judge."""
    dates = list(pd.date_range("2020-01-05", periods=78, freq="7D").date)
    measured = np.repeat([70.0, 70, 7], 26) / (1 if days else 7)
    arrays = dict.fromkeys(("measured", "predicted", "residuals"), measured)
    fit = StreamFit(name="", dates=dates, is_share=False, days=np.full(78, days), **arrays)
    found = half_years(fit, measured * np.repeat([0.7, 1.2, 3], 26))
    assert found == pytest.approx({"January to June 2020": 0.7, "July to December 2020": 1.2})
    sound = {"streams": {}, "at_bound": {}, "walk_range": (1, 1), "school_multiplier": None}
    (warning,) = FitChecks(half_years=found, **sound).warnings
    assert warning.endswith("it has 70% in January to June 2020).")


def test_before_the_first_dose_nobody_is_vaccinated_even_in_single_precision(example, tmp_path):
    """A rounding error here would be the whole of the curve's peak, and fail AMICI's check."""
    text = 'preset = "evidence"\nmodel_strains = ["wild_type"]\ntime.end = 2020-10-31'
    spec = specify(example, settings_from(text, tmp_path))
    curves = CountrySimulator(spec, ["beta"]).curves("observed", {"beta": np.array([0.04])})
    assert curves["infections"].any()
    assert not curves["vaccinated"].any()
