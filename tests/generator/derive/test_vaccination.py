import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicHermiteSpline
from support import call, settings_from

from epistrata.generator import EpistrataError, load_country, load_settings
from epistrata.generator.derive.assumptions import assumptions
from epistrata.generator.derive.specification import specify
from epistrata.generator.derive.vaccination import vaccination_rates
from epistrata.generator.settings.scenario import Change

FIRST_DOSES = "vaccine.first_dose = 0.75"


def write(folder, shares, name="vaccination"):
    """From nobody on New Year's Day to these shares of each group."""
    rows = [f"2021-01-01,{age},0\n2021-03-01,{age},{share}\n" for age, share in shares.items()]
    (folder / f"{name}.csv").write_text("date,age,coverage\n" + "".join(rows))


def covered(spec, on="2022-01-01", changes=()):
    """The share of each band that the model's rates have vaccinated by a date."""
    day = spec.settings.time.day(pd.Timestamp(on).date())
    hazards = [
        CubicHermiteSpline(own.knots, own.values, own.slopes).integrate(
            own.knots[0], np.clip(day, *own.knots[[0, -1]])
        )
        if len(own.knots) > 1
        else 0
        for own in vaccination_rates(spec, changes)
    ]
    return list(-np.expm1(-np.array(hazards)))


def specified(folder, settings=None):
    return specify(load_country(folder), settings or load_settings("appendix"))


def test_each_band_gets_the_coverage_of_its_own_group(folder):
    write(folder, {"15-24": 0.6, "25-49": 0.1, "50-69": 0.3, "70+": 0.2})
    spec = specified(folder)
    assert covered(spec) == pytest.approx([0, 0.6, 0.1, 0.3, 0.2], abs=1e-6)
    assert "vaccination.csv: No group has the ages 0-14." in assumptions(spec)


def test_groups_that_cut_across_bands_keep_their_doses(folder):
    write(folder, {"12-17": 0.5, "18-59": 0.4, "60+": 0.9})
    spec = specified(folder)
    doses = [0.5, 0.4, 0.9] @ np.add.reduceat(spec.people, [12, 18, 60])
    shares, people = covered(spec), [band.population for band in spec.bands]
    assert np.dot(shares, people) == pytest.approx(doses, rel=1e-6)
    assert spec.coverage_of_all(spec.second_doses)[1] == pytest.approx([0, doses / sum(people)])
    left_over = 0.5 * spec.people[12:18].sum() - 0.8 * spec.people[15:18].sum()
    assert shares[0] == pytest.approx(left_over / people[0], abs=1e-6)
    assert shares[-1] == pytest.approx(0.9, abs=1e-6)


def test_a_total_beside_its_groups_is_not_counted_again(folder):
    write(folder, {"0-49": 0.1, "50+": 0.7})
    alone = covered(specified(folder))
    write(folder, {"0-49": 0.1, "50+": 0.7, "all": 0.25})
    assert covered(specified(folder)) == alone


def test_groups_that_overlap_are_refused(folder):
    write(folder, {"12-17": 0.1, "16+": 0.7})
    with pytest.raises(EpistrataError, match=r"12-17 and 16\+ overlap"):
        load_country(folder)


def test_groups_with_unlike_coverage_do_not_pass_for_new_doses(folder):
    days = pd.date_range("2021-01-01", periods=30, freq="7D").date
    rows = [f"{day},0-49,{n / 300}\n{day},50+,{n / 40}\n" for n, day in enumerate(days)]
    (folder / "vaccination.csv").write_text("date,age,coverage\n" + "".join(rows))
    assert not [note for note in assumptions(specified(folder)) if "dips" in note]


def test_doses_by_age_can_be_moved(folder):
    write(folder, {"25-49": 0.2, "70+": 0.6})
    spec, later = specified(folder), [Change(vaccination_shift_days=100)]
    assert covered(spec, "2021-04-01", later) == pytest.approx([0] * 5, abs=1e-9)
    assert covered(spec, changes=later) == pytest.approx([0, 0, 0.2, 0, 0.6], abs=1e-6)


def test_a_first_dose_counts_in_part_and_only_if_the_settings_say_so(folder, tmp_path):
    write(folder, {"50-69": 0.3, "70+": 0.4})
    write(folder, {"25-49": 0.2, "50-69": 0.1, "70+": 0.8}, "first_doses")
    assert covered(specified(folder)) == pytest.approx([0, 0, 0, 0.3, 0.4], abs=1e-6)
    spec = specified(folder, settings_from(FIRST_DOSES, tmp_path))
    # Whoever has two doses has had one, whatever the table of first doses says.
    assert covered(spec) == pytest.approx([0, 0, 0.15, 0.3, 0.7], abs=1e-6)


def test_an_import_by_age_is_read_back_the_same(folder, tmp_path):
    write(folder, {"15-24": 0.25, "25-69": 0.5, "70+": 0.75})
    right = covered(specified(folder))
    table = pd.read_csv(folder / "vaccination.csv").eval("coverage = coverage * 100")
    table.set_axis(["day", "group", "pct"], axis=1).to_csv(tmp_path / "own.csv", index=False)
    names = [f"--column={own}" for own in ("date=day", "age=group", "coverage=pct")]
    flags = "--vaccination", tmp_path / "own.csv", "--per", 100, *names
    assert call("import", "Tinyland", "--out", folder, *flags)[0] == 0
    assert (folder / "vaccination.csv").read_text().startswith("date,age_min,age_max,coverage\n")
    assert covered(specified(folder)) == right


def test_first_doses_come_from_our_world_in_data(tmp_path):
    (tmp_path / "owid.csv").write_text(
        "location,iso_code,date,people_vaccinated_per_hundred,people_fully_vaccinated_per_hundred\n"
        "France,FRA,2021-01-01,2,\nFrance,FRA,2021-02-01,30,10\n"
    )
    flags = "--first-doses", tmp_path / "owid.csv", "--vaccination", tmp_path / "owid.csv"
    assert call("import", "FRA", "--out", tmp_path / "FRA", *flags)[0] == 0
    assert list(pd.read_csv(tmp_path / "FRA/first_doses.csv")["coverage"]) == [0.02, 0.3]
    assert list(pd.read_csv(tmp_path / "FRA/vaccination.csv")["coverage"]) == [0.1]


def test_those_over_fifty_stay_unvaccinated_a_third_as_often_as_everyone(folder):
    (folder / "vaccination.csv").write_text("date,coverage\n2021-01-01,0\n2021-03-01,0.7\n")
    spec = specified(folder, load_settings())
    shares, people = covered(spec), [band.population for band in spec.bands]
    assert shares[-3:] == pytest.approx([0.8, 0.9, 0.9], abs=0.005)
    assert np.average(shares, weights=people) == pytest.approx(0.7, abs=0.005)
