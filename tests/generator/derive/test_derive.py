from datetime import date, timedelta

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from support import edit, settings_from

from epistrata.generator import EpistrataError, load_country, load_settings
from epistrata.generator.derive.ages import age_bands, contact_matrices
from epistrata.generator.derive.specification import specify
from epistrata.generator.derive.vaccination import vaccination_rates


def with_deaths(folder, counts, preset):
    rows = [f"{date(2020, 3, 1) + timedelta(i)},{count}" for i, count in enumerate(counts)]
    (folder / "deaths.csv").write_text("\n".join(["date,deaths", *rows]))
    spec = specify(load_country(folder), load_settings(preset))
    return {(spec.date(d) - date(2020, 3, 1)).days: v for d, v in spec.death_targets.items()}


def test_a_gap_costs_the_appendix_a_target_and_shifts_the_published_ones(folder):
    counts = [0] * 7 + [4] * 40
    counts[19] = ""
    assert with_deaths(folder, counts, "appendix") == {7: 1, 14: 4, 28: 4, 35: 4, 42: 4}
    assert with_deaths(folder, counts, "published") == {7: pytest.approx(4 / 7), 28: 4, 42: 4}


def test_an_ignored_day_is_skipped_without_a_gap(folder):
    edit(folder / "country.toml", "format = 1", "ignore_deaths_on = [2020-03-11]")
    counts = [7] * 10 + [9000] + [7] * 10
    assert with_deaths(folder, counts, "appendix") == {6: 7, 13: 7, 20: 7}


def test_no_epidemic_is_an_error(folder):
    with pytest.raises(EpistrataError, match="no epidemic to fit"):
        with_deaths(folder, [0] * 50, "appendix")


@pytest.mark.parametrize(
    ("ages", "expected"),
    [("16,64", [0, 1, 1, 1, 0]), ("3,12", [1, 0, 0, 0, 0]), ("17,", [0, 1, 1, 1, 1])],
)
def test_a_survey_covers_the_bands_that_hold_its_ages(folder, ages, expected):
    edit(folder / "serosurveys.csv", ",,,", f",{ages},")
    survey = specify(load_country(folder), load_settings("appendix")).surveys[0]
    assert survey.bands == expected


@pytest.mark.parametrize("bands", [[0, 50], list(range(0, 80, 5))])
def test_other_bands_keep_the_total_of_contacts(example, bands, tmp_path):
    def totals(settings):
        people = np.array([band.population for band in age_bands(example, settings)])
        return [
            people @ matrix.sum(axis=1) for matrix in contact_matrices(example, settings).values()
        ]

    other = settings_from(f"population.age_bands = {bands}", tmp_path)
    np.testing.assert_allclose(totals(other), totals(load_settings("appendix")))


def test_vaccination_rates_reach_the_coverage_from_the_oldest_down(folder):
    rows = "2021-01-01,0\n2021-02-01,0.3\n2021-02-08,0.2\n2021-03-01,0.4\n"
    (folder / "vaccination.csv").write_text(f"date,coverage\n{rows}")
    spec = specify(load_country(folder), load_settings("appendix"))
    covered = []
    for curve in vaccination_rates(spec):
        if len(curve.knots) == 1:
            covered.append(0)
            continue
        rate = CubicHermiteSpline(curve.knots, curve.values, curve.slopes)
        assert rate(np.linspace(*curve.knots[[0, -1]], 5000)).min() > -1e-12
        covered.append(1 - np.exp(-rate.integrate(*curve.knots[[0, -1]])))
    assert covered[:2] == [0, 0]
    assert covered[3:] == pytest.approx([0.8, 0.8], abs=1e-6)
    assert np.average(covered, weights=[b.population for b in spec.bands]) == pytest.approx(0.4)


def test_full_coverage_gives_a_finite_rate(folder):
    (folder / "vaccination.csv").write_text("date,coverage\n2021-01-01,0\n2021-06-01,1\n")
    spec = specify(load_country(folder), load_settings("appendix"))
    rates = vaccination_rates(spec)
    assert all(0 < curve.values.max() < 1 for curve in rates)


def test_a_break_does_not_end_a_closure(folder):
    edit(folder / "schools.csv", "2020-04-10,closed", "2020-04-10,break")
    spec = specify(load_country(folder), load_settings("appendix"))
    assert [
        (str(spec.date(p.start + 1)), str(spec.date(p.end))) for p in spec.closures.values()
    ] == [
        ("2020-03-18", "2020-07-03"),
        ("2021-01-04", "2021-04-11"),
    ]
