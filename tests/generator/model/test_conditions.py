"""Calendars as parameters, rules, people's reaction, and years of life lost."""

import gzip
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import roadrunner
from support import (
    AUTUMN,
    EVIDENCE,
    OPEN,
    SMALL_SETTINGS,
    STUDY,
    gap,
    levels,
    needs_shared,
    rule,
    scenarios_for,
    sets_of,
    settings_from,
    tiny_evidence,
)

from epistrata.analysis.outcomes.daily import Outputs
from epistrata.generator import EpistrataError, load_country
from epistrata.generator.derive.schedules import daily_statuses, mondays
from epistrata.generator.derive.specification import specify
from epistrata.generator.formats.sbml import with_values
from epistrata.generator.importing.evidence import with_evidence
from epistrata.generator.model.epidemic import epidemic_model, equations
from epistrata.generator.model.problem import problem_files
from epistrata.generator.settings.scenario import Scenario


def model_of(country, settings, engine="batch", **scenarios):
    own = [Scenario(name=name, **keys) for name, keys in scenarios.items()]
    return scenarios_for(country, settings, engine, own)


def curves_of(model, name, *quantities):
    outputs = Outputs(model.outputs.declared | levels(quantities).declared)
    return {k: v[0] for k, v in model.curves(name, sets_of(model.problem), outputs).items()}


def largest_gap(ours, right):
    return max(np.abs(ours[k] - right[k]).max() / (np.abs(right[k]).max() or 1) for k in right)


@pytest.fixture(params=["appendix", "household", "evidence"])
def settings(request, tiny, tmp_path):
    if request.param == "evidence":
        return tiny_evidence(tmp_path)
    return (
        tiny.model_copy(update={"analysis": "household"}) if request.param == "household" else tiny
    )


def test_the_observed_calendar_as_parameters_gives_the_observed_curves(example, settings):
    fitted, model = model_of(example, settings), model_of(example, settings, a={"change": OPEN})
    row = model.problem.experiments["observed"].constants
    assert 1 in [value for id_, value in row.items() if re.match(r"calendar\w*_partial", id_)]
    right = curves_of(fitted, "observed")
    assert largest_gap(curves_of(model, "observed"), right) < 1e-12

    # The SBML's own values are the same calendar, week by week.
    request = replace(model.request_for("observed", model.outputs), constants={})
    weekly = model.outputs.of(
        model.engine.simulator(request).checked_values(sets_of(model.problem))
    )
    assert largest_gap({k: v[0] for k, v in weekly.items()}, right) < 2e-4
    assert largest_gap(curves_of(model, "a"), right) > 0.05


def test_a_new_calendar_threshold_or_reaction_needs_no_new_model(example, tiny):
    def files(**keys):
        spec = specify(example, tiny, [Scenario(name="a", **keys)])
        found = problem_files(spec)
        assert equations(spec).sbml.encode() == epidemic_model(spec).to_bytes()
        return found.items()

    one = files(change=[*OPEN, {"work": 0.5}], rule=[rule()], reaction=0.1)
    other = files(change=[{**AUTUMN[0], "work_factor": 2}], rule=[rule("deaths", 2, 1)], reaction=2)
    assert {name for name, _ in one ^ other} == {"conditions.tsv"}


def test_a_calendar_may_change_more_often_than_weekly(example, tiny):
    days = pd.date_range("2020-09-01", periods=90).date[::2]
    model = model_of(
        example, tiny, a={"change": [{"from": d, "to": d, "attendance": 0.5} for d in days]}
    )
    halved = np.flatnonzero(curves_of(model, "a", "attendance")["attendance"] == 0.5)
    statuses = daily_statuses(model.spec)
    assert list(halved) == [d for d in map(tiny.time.day, days) if statuses[d] != "break"]


def test_no_change_has_no_effect_at_any_reaction(example, settings):
    strengths = {"weak": 0.1, "strong": 1, "huge": 3}
    model = model_of(example, settings, **{k: {"reaction": v} for k, v in strengths.items()})
    right = curves_of(model_of(example, settings), "observed")
    for name in strengths:
        assert largest_gap(curves_of(model, name), right) < 1e-9


def test_people_react_to_the_deaths_of_the_same_draw(example, settings):
    moved = [{"schools": "open", "work_factor": 1.05, "vaccination_shift_days": 30}]
    model = model_of(
        example, settings, still={"change": moved}, a={"change": moved, "reaction": 0.4}
    )
    read = "recent_deaths", "work_scale", "other_scale", "home_scale"
    observed, still, reacting = (
        curves_of(model, name, *read) for name in ("observed", "still", "a")
    )
    floor = model.spec.population / 1e7
    factor = ((floor + observed["recent_deaths"]) / (floor + reacting["recent_deaths"])) ** 0.4
    assert factor.min() < 0.97
    for scale in ("work_scale", "other_scale"):
        assert gap(reacting[scale], factor * still[scale]) < 1e-3
    assert gap(reacting["home_scale"], still["home_scale"]) == 0
    weekly_mean = np.convolve(observed["deaths"], np.ones(7) / 7)[: len(factor)]
    assert gap(observed["recent_deaths"], weekly_mean) < 0.03


def test_a_rule_that_never_fires_is_schools_open(example, settings):
    model = model_of(example, settings, never={"rule": [rule(above=1e9)]})
    never = curves_of(model, "never")
    assert largest_gap(never, curves_of(model, "schools-open")) < 1e-12
    assert largest_gap(never, curves_of(model_of(example, settings), "schools-open")) < 2e-4


def by_hand(daily, days, spec, above, below, delay, weeks):
    """Whether the rule has closed schools on each day, from an output's mean over some days."""
    closed, order, held = np.zeros(len(daily)), 0, np.inf
    for monday in mondays(spec)[mondays(spec) > delay]:
        times = monday - delay - np.arange(days) - 0.5
        reading = np.interp(times, np.arange(len(daily)), daily).mean() * 1e5 / spec.population
        turns = held >= weeks and (reading < below if order else reading > above)
        order, held = (1 - order, 1) if turns else (order, held + 1)
        closed[monday:] = order
    return closed


@pytest.mark.parametrize(
    ("watch", "above", "below", "delay", "weeks"),
    [
        ("hospital_occupancy", 20, 10, 7, 2),
        ("deaths", 0.3, 0.3, 0, 1),
        ("infections", 60, 50, 10, 9),
        ("infections", 60, 20, 21, 2),
    ],
)
def test_a_rule_does_what_it_says(example, tiny, watch, above, below, delay, weeks):
    own = rule(watch, above, below, delay_days=delay, at_least_weeks=weeks)
    model = model_of(example, tiny, a={"rule": [own]})
    found, days = (
        curves_of(model, "a", "closed_by_rule", "attendance"),
        1 if "hospital" in watch else 7,
    )
    right = by_hand(found[watch], days, model.spec, above, below, delay, weeks)
    assert np.abs(np.diff(right)).sum() >= 2
    np.testing.assert_array_equal(found["closed_by_rule"], right)
    in_term = daily_statuses(model.spec)[:-1] != "break"
    np.testing.assert_array_equal(found["attendance"], in_term * (1 - right))


def test_rules_add_up_yield_to_changes_and_can_watch_the_spare_beds(example, tiny):
    # The example has 80 spare beds for 100,000 people.
    model = model_of(
        example,
        tiny,
        plain={"rule": [rule()]},
        beds={"rule": [rule(above=0.25, below=0.125, unit="spare_beds")]},
        both={"rule": [rule(above=1e9), rule()]},
        overruled={"rule": [rule()], "change": OPEN},
    )
    plain = curves_of(model, "plain")
    assert plain["pupils_missing_school"].any()
    assert max(largest_gap(curves_of(model, name), plain) for name in ("beds", "both")) < 1e-12
    assert largest_gap(curves_of(model, "overruled"), curves_of(model, "schools-open")) < 1e-12


@pytest.mark.slow
def test_amici_and_roadrunner_reproduce_every_kind_of_condition(example, tmp_path):
    settings = settings_from(SMALL_SETTINGS.replace("2020-12-31", "2020-10-31"), tmp_path)
    scenarios = {
        "calendar": {"change": [{**AUTUMN[0], "work": 0.5}]},
        "reacting": {"change": OPEN, "reaction": 0.3},
        "ruled": {"rule": [rule("infections", 100, 50)], "reaction": 0.1},
    }
    ours, amici = (model_of(example, settings, e, **scenarios) for e in ("batch", "amici"))
    read, problem = ["onsets", "death_rate", "attendance", "reaction_factor"], ours.problem
    assert np.ptp(curves_of(ours, "ruled", "closed_by_rule")["closed_by_rule"]) == 1
    for name in scenarios:
        found = curves_of(ours, name, *read)
        assert largest_gap(curves_of(amici, name, *read), found) < 1e-3
        values = dict(zip(problem.parameters.ids, sets_of(problem)[0], strict=True))
        sbml = with_values(
            problem.model.sbml.encode(), values | problem.experiments[name].constants
        )
        days = settings.time.last_day
        theirs = roadrunner.RoadRunner(sbml.decode()).simulate(0, days, days + 1, read)
        assert max(gap(theirs[id_], found[id_]) for id_ in read) < 2e-3


def test_the_elasticity_that_made_the_mobility_is_estimated(example, tiny):
    deaths = example.tables["deaths"].set_index("end")["value"].rename_axis("date")
    floor = specify(example, tiny).population / 1e7
    # The model smooths mobility over a week, which adds three days to this lag.
    ratio = (1 + deaths.rolling(7).mean().shift(4).dropna() / floor) ** (-0.2 / 2)
    made = pd.DataFrame(dict.fromkeys(example.tables["mobility"].columns[1:], ratio)).reset_index()

    def estimate(mobility, settings=tiny, country=example):
        country = replace(country, tables=country.tables | {"mobility": mobility})
        return specify(country, settings).reaction

    backlog = example.tables["deaths"].copy()
    backlog.loc[30, "value"] += 50_000
    spoilt = replace(example, tables=example.tables | {"deaths": backlog})
    facts = example.facts.model_copy(update={"ignore_deaths_on": (backlog.loc[30, "end"],)})
    assert estimate(made, country=spoilt) < 0.19
    assert estimate(made, country=replace(spoilt, facts=facts)) == pytest.approx(0.2, abs=0.005)

    assert estimate(made) == pytest.approx(0.2, abs=0.005)
    assert estimate(made, tiny.model_copy(update={"analysis": "no-mobility"})) == estimate(made)
    assert estimate(made[:100]) is estimate(made[:0]) is None
    assert estimate(made.assign(**dict.fromkeys(made.columns[1:], 1 / ratio.to_numpy()))) == 0


def test_years_of_life_lost_are_deaths_by_age_times_the_years_left(example, tiny):
    def with_table(ages, years):
        table = pd.DataFrame({"age": ages, "life_expectancy": years})
        return replace(example, tables=example.tables | {"life_table": table})

    flat, old_alone = with_table([0, 90], [10, 10]), with_table([0, 49.9, 50, 90], [0, 0, 1, 1])
    ten, over_50 = (curves_of(model_of(c, tiny), "observed") for c in (flat, old_alone))
    assert gap(ten["years_of_life_lost"], 10 * ten["deaths"]) < 1e-9
    assert 0.8 < over_50["years_of_life_lost"].sum() / over_50["deaths"].sum() < 0.99
    # Most who die over 50 are far older than that.
    young, old = specify(example, tiny).years_left
    assert 35 < young < 45
    assert 10 < old < 18


def test_a_life_table_follows_from_the_rates_of_both_sexes(bring, tmp_path):
    def rates(name, rate):
        rows = [f"250\tFrance\t{age}\t9\t{rate}" for age in (0, 1, 5, 50)]
        rows.append("250\tFrance\t100+\t9\t1")
        lines = ["country_code\tname\tage\t2010-2015\t2015-2020", "900\tWorld\t0\t1\t1", *rows]
        (tmp_path / name).write_text("\n".join(lines))
        return tmp_path / name

    women, men = rates("women.tsv", 0.02), rates("men.tsv", 0.04)
    years = bring("life_table", women, men)[0].set_index("age")["life_expectancy"]
    rate = np.array([0.02, 0.04])
    for age in (0, 50):
        reaches_100 = np.exp(-(100 - age) * rate)
        by_sex = (1 - reaches_100) / rate + reaches_100
        assert years[age] == pytest.approx(
            np.average(by_sex, weights=np.exp(-age * rate)), abs=0.01
        )
    for files in ([women], [women, women]):
        assert "two of women and of men" in bring("life_table", *files)[1]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("life_table", "age,life_expectancy\n0,80\n40,42", "must reach age 70"),
        ("life_table", "age,life_expectancy\n0,80\n80,88", "Give years left, not ages"),
        ("life_table", "age,life_expectancy\n20,60\n80,8", "must start at age 0"),
        ("beds", "spare_per_1000\n1\n2", "line 3: a second row"),
        ("beds", "spare_per_1000\n8000", "line 2"),
    ],
)
def test_a_wrong_table_is_refused(folder, name, text, expected):
    (folder / f"{name}.csv").write_text(text)
    with pytest.raises(EpistrataError, match=f"{name}.csv.*{expected}"):
        load_country(folder)


@needs_shared
@pytest.mark.parametrize("code", ["FRA", "KEN", "CHL"])
def test_a_study_countrys_life_table_is_near_whos(code):
    country = with_evidence(load_country(code, data=STUDY, evidence=EVIDENCE), ())
    with gzip.open(EVIDENCE / "who_life_expectancy_by_age.csv.gz") as file:
        who = pd.read_csv(file).query(
            "SpatialDimValueCode == @code and Dim2ValueCode == 'AGE70-74'"
        )
    ours = country.tables["life_table"].set_index("age")["life_expectancy"]
    assert ours[70] == pytest.approx(who["FactValueNumeric"].mean(), rel=0.12)
    assert len(country.tables["beds"]) == 1
