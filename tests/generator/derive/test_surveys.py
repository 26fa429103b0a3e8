"""The faults of serosurveys: their tests, their samples and vaccines."""

import pytest
from support import SHARED, levels, needs_shared, scenarios_for, sets_of, tiny_evidence

from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.assumptions import assumptions
from epistrata.generator.derive.specification import specify

HEADER = "start,end,prevalence,tested,risk_of_bias,sensitivity,specificity,blood_donors,doubt\n"


def with_survey(folder, cells, prevalence=0.1):
    (folder / "all_serosurveys.csv").unlink()
    row = f"2020-09-01,2020-09-29,{prevalence},2000,low,{cells}\n"
    (folder / "serosurveys.csv").write_text(HEADER + row)
    return load_country(folder)


def test_a_test_finds_its_share_of_the_infected_and_some_of_the_rest(folder, tmp_path):
    model = scenarios_for(with_survey(folder, "80%,0.98,,"), tiny_evidence(tmp_path))
    wanted = levels(["ever_infected", "positive_in_survey_1"])
    share, positive = model.curves("observed", sets_of(model.problem), wanted).values()
    assert positive == pytest.approx(0.8 * share + 0.02 * (1 - share), abs=1e-6)
    (row,) = (m for m in model.problem.measurements if m.observable == "seroprevalence_1")
    assert [key.quantity for key in row.mean] == ["positive_in_survey_1"]


def test_false_positives_cannot_exceed_what_was_found(folder):
    (survey,) = specify(with_survey(folder, ",0.95,,", 0.01), load_settings()).surveys
    assert (survey.sensitivity, survey.specificity) == (1, 0.995)


def test_blood_donors_are_adults_but_the_paper_takes_a_survey_as_it_stands(folder):
    country = with_survey(folder, "0.8,0.98,yes,")
    ours, papers = (specify(country, load_settings(p)).surveys[0] for p in (None, "published"))
    assert (ours.bands[:5], ours.bands[-1]) == ([0, 0, 0, 1, 1], 0)
    assert (papers.bands, papers.sensitivity, papers.specificity) == ([1] * 5, 1, 1)


@needs_shared
def test_canadas_antibodies_to_vaccines_are_left_out_and_the_papers_presets_say_so():
    canada = load_country("CAN", data=SHARED / "study")
    ours, papers = (specify(canada, load_settings(p)) for p in (None, "published"))
    assert (ours.surveys, papers.surveys[0].prevalence) == ([], 0.2692)
    for spec, words in ((ours, "Left out as in doubt"), (papers, "fitted as it stands")):
        assert any(words in note and "were vaccinated" in note for note in assumptions(spec))
