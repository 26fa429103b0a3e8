"""Primary and secondary school: their calendars, contacts and children, and scenarios for each."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import roadrunner
from support import (
    EVIDENCE,
    LEVELS_SETTINGS,
    SMALL_SETTINGS,
    STUDY,
    gap,
    levels,
    needs_shared,
    rule,
    scenarios_for,
    sets_of,
    settings_from,
)

from epistrata.analysis.outcomes.daily import Outputs
from epistrata.generator import EpistrataError, load_country, load_settings
from epistrata.generator.derive.schedules import daily_statuses
from epistrata.generator.derive.specification import specify
from epistrata.generator.formats.sbml import with_values
from epistrata.generator.importing.evidence import missing_sources, with_evidence
from epistrata.generator.model import names
from epistrata.generator.model.conditions import conditions
from epistrata.generator.model.problem import problem_files
from epistrata.generator.settings.scenario import Scenario, parse_scenario

CALENDAR = """date,status,level,attendance
2020-01-01,open,,
2020-03-20,closed,,0.02
2020-06-01,partial,primary,
2020-07-20,break,,
2020-09-01,open,,
2020-09-01,open,secondary,0.9
2020-12-31,open,,
"""
JUNE, OCTOBER = 170, 290
SPRING = {"from": "2020-03-20", "to": "2020-07-19"}
ON_SITE = "attendance_primary", "attendance_secondary"


@pytest.fixture
def place(folder):
    (folder / "schools.csv").write_text(CALENDAR)
    return folder


@pytest.fixture
def by_level(tmp_path):
    return settings_from(LEVELS_SETTINGS, tmp_path)


def simulated(folder, settings, *quantities, **scenarios):
    own = [Scenario(name=name, **keys) for name, keys in scenarios.items()]
    model = scenarios_for(load_country(folder), settings, scenarios=own)
    outputs = Outputs(model.outputs.declared | levels(quantities).declared)
    return {
        name: {k: v[0] for k, v in model.curves(name, sets_of(model.problem), outputs).items()}
        for name in ("observed", "schools-open", *scenarios)
    }


def test_a_school_contact_belongs_to_the_level_of_its_younger_party(place, by_level):
    spec = specify(load_country(place), by_level)
    primary, secondary = (level.contacts for level in spec.levels)
    np.testing.assert_allclose(primary + secondary, spec.contacts["school"])
    assert [band.start for band in spec.bands] == [0, 12, 18]
    assert not primary[1:, 1:].any() and not secondary[0].any() and not secondary[:, 0].any()
    assert primary[2, 0] > 0 and secondary[2, 1] > 0
    people = np.array([[band.population] for band in spec.bands])
    for matrix in spec.contacts.values():
        np.testing.assert_allclose(people * matrix, (people * matrix).T)


def test_levels_that_are_alike_give_the_model_without_them(folder, tmp_path):
    alike = "secondary_over_primary = 1, primary_susceptibility = 0.5"
    plain = f"age_risks.susceptibility = {[0.5] * 3 + [1] * 14}\n{SMALL_SETTINGS}"
    split = f"levels = {{ ages = [5, 10, 15], {alike}, secondary_susceptibility = 0.5 }}\n{plain}"
    one, two = (simulated(folder, settings_from(text, tmp_path)) for text in (plain, split))
    for name, curves in one.items():
        assert gap(two[name]["infections"], curves["infections"]) < 1e-6


def test_each_level_follows_its_own_calendar_and_loses_its_own_schooling(place, by_level):
    found = simulated(place, by_level, *ON_SITE)
    observed, opened = found["observed"], found["schools-open"]
    on_site = [[observed[id_][day] for id_ in ON_SITE] for day in (JUNE, OCTOBER)]
    np.testing.assert_allclose(on_site, [[0.3, 0.02], [1, 0.9]])
    assert [opened["attendance_secondary"][day] for day in (JUNE, OCTOBER)] == [1, 0.9]
    spec = specify(load_country(place), by_level)
    days = [observed[f"pupils_missing_school_{own.id}"].sum() / own.pupils for own in spec.levels]
    np.testing.assert_allclose(days, [73 * 0.98 + 49 * 0.7, 122 * 0.98])
    assert np.abs(opened["pupils_missing_school"]).max() < 1e-6


def test_a_change_or_a_rule_for_one_level_leaves_the_other_as_it_was(place, by_level):
    found = simulated(
        place,
        by_level,
        *ON_SITE,
        primary={"change": [SPRING | {"level": "primary", "schools": "open"}]},
        both={"change": [{"level": own, "schools": "open"} for own in ("primary", "secondary")]},
        ruled={"rule": [rule("infections", 1, 0, level="secondary")]},
    )
    observed, primary, ruled = (found[name] for name in ("observed", "primary", "ruled"))
    assert [primary[id_][JUNE] for id_ in ON_SITE] == pytest.approx([1, 0.02])
    assert gap(found["both"]["infections"], found["schools-open"]["infections"]) < 1e-6
    early = [found[name]["infections"][:120].sum() for name in ("observed", "primary", "both")]
    assert early == sorted({*early})
    np.testing.assert_allclose(ruled["attendance_primary"], observed["attendance_primary"])
    assert (ruled["attendance_secondary"][[20, OCTOBER]] == [1, 0]).all()


def test_measures_within_schools_cut_spread_and_lose_no_schooling(folder, tmp_path):
    days = {"from": "2020-02-01", "to": "2020-03-10"}
    found = simulated(
        folder,
        settings_from(SMALL_SETTINGS, tmp_path),
        masks={"change": [days | {"school_factor": 0.25}]},
        half={"change": [days | {"attendance": 0.5}]},
    )
    observed, masks, half = (found[name] for name in ("observed", "masks", "half"))
    assert gap(masks["infections"], half["infections"]) < 1e-6
    assert masks["infections"][:90].sum() < 0.9 * observed["infections"][:90].sum()
    np.testing.assert_array_equal(masks["pupils_missing_school"], observed["pupils_missing_school"])


@pytest.mark.slow
def test_libroadrunner_gives_the_same_curves_with_every_part(place, tmp_path):
    successor = 'name = "B", transmissibility = 1.5, half_on = 2020-10-01, daily_advantage = 0.1'
    text = f"strains.wild_type.successor = {{ {successor} }}\n{LEVELS_SETTINGS}caution = 0.2"
    settings = settings_from(text, tmp_path)
    keys = {
        "change": [SPRING | {"level": "primary", "schools": "open", "school_factor": 0.6}],
        "rule": [rule("infections", 50, 20, level="secondary")],
        "reaction": 0.1,
    }
    model = scenarios_for(load_country(place), settings, scenarios=[Scenario(name="all", **keys)])
    quantities, sets = (
        ["onsets", "caution_factor", "transmission_wild_type"],
        sets_of(model.problem),
    )
    ours = model.curves("all", sets, levels(quantities))
    values = dict(zip(model.problem.parameters.ids, sets[0], strict=True))
    sbml = with_values(
        problem_files(model.spec)["model.xml"], values | conditions(model.spec)["all"]
    )
    theirs = roadrunner.RoadRunner(sbml.decode()).simulate(0, 366, 367, quantities)
    for n, id_ in enumerate(quantities):
        assert gap(ours[id_][0], theirs[:, n]) < 0.002


def test_a_variant_may_favour_young_children_and_no_others(example, tmp_path):
    def reach(factor):
        text = f'preset = "evidence"\nstrains.delta.young_susceptibility = {factor}'
        model = scenarios_for(example, settings_from(f"time.end = 2021-06-30\n{text}", tmp_path))
        ids = [names.reach("delta", band) for band in model.spec.bands]
        curves = model.curves("observed", sets_of(model.problem), levels(ids))
        return np.array([curves[id_][0, 0] for id_ in ids])

    assert reach(2) / reach(1) == pytest.approx([2, 2, 1, 1, 1, 1, 1])


def test_caution_follows_deaths_in_every_scenario(folder, tmp_path):
    settings = settings_from(f"{SMALL_SETTINGS}caution = 0.25", tmp_path)
    people = specify(load_country(folder), settings).population
    for curves in simulated(folder, settings, "caution_factor", "death_rate").values():
        expected = (1 + curves["death_rate"] * 1e7 / people) ** -0.25
        np.testing.assert_allclose(curves["caution_factor"], expected, rtol=1e-6)
        assert expected.min() < 0.7


def test_the_folders_school_ages_move_the_bands(place, by_level):
    with (place / "country.toml").open("a") as facts:
        facts.write("school_ages = [6, 10, 19]\n")
    spec = specify(load_country(place), by_level)
    assert [band.label for band in spec.bands] == ["0-9", "10-18", "19+"]
    assert [level.children for level in spec.levels] == [[1, 0, 0], [0, 1, 0]]
    assert spec.asked == by_level


def test_a_model_without_levels_averages_their_calendars_and_refuses_their_scenarios(place):
    spec = specify(load_country(place), load_settings("appendix"))
    assert daily_statuses(spec)[[100, JUNE, OCTOBER]].tolist() == ["closed", "partial", "open"]
    assert 0.9 < next(s for s in spec.spells if s.end > OCTOBER).attendance < 1
    scenario = Scenario(name="some", change=[{"level": "primary", "schools": "open"}])
    with pytest.raises(EpistrataError, match="one calendar for all pupils"):
        conditions(spec.with_scenarios(scenario))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([{"level": "primary", "work": 1}], "level needs schools"),
        ([{"level": "primary", "schools": "open"}, {"attendance": 0.5}], "overlap"),
        ([{"level": "nursery", "schools": "open"}], "primary"),
    ],
)
def test_a_level_that_cannot_be_meant_is_refused(changes, message):
    with pytest.raises(EpistrataError, match=message):
        parse_scenario(
            {"name": "mine", "change": changes}, "mine.toml", load_settings("appendix").time
        )


def test_holidays_take_the_place_of_the_calendars_breaks(place, by_level, bring):
    rows = "Start date;End date;Level\n29.06.2020;11.08.2020;\n12.10.2020;24.10.2020;Primary\n"
    assert len(bring("holidays", rows, out=place, country="Exemplia")[0]) == 2
    spec = specify(load_country(place), by_level)
    days = [spec.settings.time.day(date(2020, *day)) for day in ((6, 29), (8, 25), (10, 12))]
    statuses = [daily_statuses(spec, level)[days].tolist() for level in spec.levels]
    assert statuses == [["break", "open", "break"], ["break", "open", "open"]]


@pytest.mark.parametrize("last", ["closed", "partial", "break"])
@pytest.mark.parametrize("preset", ["appendix", "draft", "evidence", "published"])
def test_only_the_papers_analysis_lets_the_last_status_run_on(folder, preset, last):
    rows = f"2020-01-01,open\n2021-07-01,break\n2021-09-01,open\n2022-03-20,{last}\n"
    (folder / "schools.csv").write_text(f"date,status\n{rows}")
    spec = specify(load_country(folder), load_settings(preset))
    later = pd.Series(daily_statuses(spec)[spec.last_school_day + 1 : -1]).value_counts().to_dict()
    assert later == ({last: 286} if preset == "published" else {"open": 224, "break": 62})


def test_a_closure_that_is_assumed_costs_schooling_as_it_saves_lives(folder, tmp_path):
    (folder / "schools.csv").write_text("date,status\n2020-01-01,open\n2020-04-01,closed\n")
    settings = settings_from(f'schools.after_data = "last-status"\n{SMALL_SETTINGS}', tmp_path)
    missing = simulated(folder, settings)["observed"]["pupils_missing_school"]
    assert missing[-1] == missing[100] > 0


def test_coverage_of_the_first_row_and_a_ceiling_on_mobility(folder, tmp_path):
    (folder / "vaccination.csv").write_text("date,coverage\n2021-03-01,0.5\n2021-05-01,0.6\n")
    (folder / "mobility.csv").write_text(
        "date,workplaces,retail,grocery,transit\n2020-05-01,2,2,2,2"
    )
    text = SMALL_SETTINGS.replace("enabled = false", "from_first_row = true")
    text = f"mixing.mobility_ceiling = 1\n{text.replace('2020-12-31', '2021-06-30')}"
    found = simulated(folder, settings_from(text, tmp_path), "work_scale")["observed"]
    assert found["vaccinated"][[400, -1]] == pytest.approx([0, 0.6], abs=0.01)
    np.testing.assert_allclose(found["work_scale"], 1)


@needs_shared
@pytest.mark.slow
def test_a_study_country_gets_prems_contacts_or_a_note():
    def contacts(code, **options):
        country = load_country(code, data=STUDY, evidence=EVIDENCE, **options)
        return with_evidence(country, ["contacts"])

    source = EVIDENCE / "epydemix/data/Japan/contact_matrices/prem_2017/contacts_matrix_school.csv"
    school = contacts("JPN").tables["contacts"].query("setting == 'school'")["contacts"]
    np.testing.assert_allclose(school, np.loadtxt(source, delimiter=",").ravel(), rtol=1e-6)
    assert not contacts("JPN").warnings
    assert contacts("ABW").tables["notes"]["note"].str.contains("Prem et al. lack").any()
    (note,) = missing_sources(contacts("JPN", without=["contacts"]))
    assert "--without contacts" in note
