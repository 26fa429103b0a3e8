"""Files that could be misread without a word, and the true ones that look like them."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from support import ROOT, by_day, call, contents, day_by_day, edit

from epistrata.analysis.results.opening import load_results
from epistrata.generator import EpistrataError, load_country, load_settings
from epistrata.generator.derive.ages import pupils
from epistrata.generator.derive.specification import specify
from epistrata.generator.reading.country import read_folder
from epistrata.generator.streams import STREAMS

CASES = ROOT / "tests/cases/inputs"


def case(number):
    (path,) = CASES.glob(f"{number}*.csv")
    return path


@pytest.fixture
def settle(bring):
    """The deaths of each day, once these reports are imported. NaN is a gap."""

    def settle(counts, *flags, step=1):
        table, printed = bring("deaths", by_day(counts, step), "--checked", "deaths", *flags)
        assert table is not None, printed
        return day_by_day(table)

    return settle


@pytest.fixture
def into(bring, folder):
    """Import into a copy of the example, and check it. A refusal must leave it as it was."""

    def into(table, content, *flags, country="Arvenia"):
        before = contents(folder)
        result, printed = bring(table, content, *flags, country=country, out=folder)
        if result is None:
            assert contents(folder) == before
            return None, printed
        status, checked = call("check", folder)
        assert status == 0, checked
        return result, printed + checked

    return into


@pytest.mark.parametrize(
    ("table", "number", "words"),
    [
        ("deaths", "01", ["column deaths", "cumulative"]),
        ("deaths", "02a", ['"state"', "Belmora"]),
        ("population", "02d", ['"country"', "Belmora"]),
        ("population", "03a", ["population.csv", "5,239", "21,645", "thousands"]),
        ("population", "03b", ["population.csv", "per cent"]),
    ],
)
def test_a_wrong_file_is_refused_by_import(into, table, number, words):
    result, printed = into(table, case(number))
    assert result is None
    assert [word for word in words if word not in printed] == []


@pytest.mark.parametrize(
    ("table", "number", "words"),
    [
        ("deaths", "01", "cumulative"),
        ("schools", "02c", 'column "area" has Arvenia, Belmora'),
        ("population", "03a", "thousands"),
        ("population", "03b", "per cent"),
    ],
)
def test_and_by_check_and_run_if_it_is_copied_in(folder, table, number, words, tmp_path):
    (folder / f"{table}.csv").write_bytes(case(number).read_bytes())
    for command in (["check", folder], ["run", folder, "--out", tmp_path / "results"]):
        status, printed = call(*command)
        assert (status, words in printed) == (1, True)
    assert len(read_folder(folder, trusted=True).tables[table])


def test_running_totals_are_taken_apart_when_the_user_or_the_header_says_so(into):
    assert into("deaths", case("01"), "--cumulative")[0]["deaths"].sum() == 2544
    renamed = case("01").read_text().replace("deaths", "Cumulative deaths")
    assert into("deaths", renamed)[0]["deaths"].sum() == 2544
    weekly = np.cumsum([14, 70, 21, 7] * 5)
    assert "cumulative" in into("deaths", by_day(weekly, 7))[1]
    assert into("deaths", by_day(weekly, 7), "--cumulative")[0]["deaths"].max() == 70


@pytest.mark.parametrize("table", ["admissions", "occupancy"])
def test_other_counts_can_be_cumulative_too(into, table):
    header = {"admissions": "date,week_total", "occupancy": "date,patients"}[table]
    result, printed = into(table, by_day(np.arange(30) ** 2, 7, header))
    assert (result, f"{table}.csv looks cumulative" in printed) == (None, True)


def test_look_alikes_pass(into, folder):
    rising = np.round(np.exp(np.arange(60) / 12))
    assert into("deaths", by_day(rising))[0]["deaths"].tolist() == rising.tolist()
    assert into("deaths", by_day(np.arange(120)), "--checked", "deaths")[0]["deaths"].sum() == 7140

    edit(folder / "country.toml", "enrolment = 1900000.0", "")
    for name in ("excess_deaths", "occupancy", "admissions", "deaths_by_age", "cases"):
        (folder / f"{name}.csv").unlink()
    into("deaths", by_day([0, 1, 1, 0, 2, 1, 0, 1] * 6))
    tiny = "age,population\n" + "".join(f"{age},2000\n" for age in range(0, 85, 5))
    assert into("population", tiny)[0]["population"].sum() == 34_000


def test_new_doses_are_not_taken_for_coverage(into):
    doses = by_day([0.001, 0.004, 0.002, 0.009, 0.003] * 6, header="date,coverage")
    assert "looks like new doses" in into("vaccination", doses)[1]


@pytest.mark.parametrize("header", ["region", "Bundesland", "où", "unit"])
def test_a_column_of_places_counts_under_any_name(into, header):
    two, other = (case(n).read_text() for n in ("02b", "02a"))
    assert into("deaths", two.replace("region", header))[0]["deaths"].sum() == 220
    result, printed = into("deaths", other.replace("state", header))
    assert f'"{header}" has Belmora' in printed
    # Under a header that we do not know, one value may be anything, so it is only listed.
    assert (result is None) == (header in ("region", "Bundesland"))
    schools = into("schools", case("02c").read_text().replace("area", header))[0]
    assert schools.to_numpy().tolist()[1:] == [["2020-03-16", "closed"], ["2020-09-07", "open"]]


@pytest.mark.parametrize(
    ("header", "cells", "accepted"),
    [
        ("source,weekday", "Ministry of Health,Monday", True),
        ("revised,cases", "no,578", True),
        ("country,continent", "Norway,Europe", True),
        ("iso3,province", "NOR,All", True),
        ("country,province", "Norway,Viken", False),
        ("iso3", "SWE", False),
    ],
)
def test_other_columns_do_not_get_in_the_way(bring, header, cells, accepted):
    content = by_day([3, 1, 4], header=f"date,deaths,{header}", more=f",{cells}")
    table, printed = bring("deaths", content, country="Norway")
    assert (table is not None and table["deaths"].tolist() == [3, 1, 4]) == accepted, printed


def test_a_region_gets_no_national_enrolment(into, folder):
    (folder / "country.toml").unlink()
    more = "--region", "Lakeside", "--schools", case("04-s"), "--population", case("04-p")
    printed = into("mobility", case("04-m"), *more)[1]
    assert "no rows for Lakeside, so those of Arvenia stand in" in printed
    country = load_country(folder)
    assert (country.facts.name, country.facts.enrolment) == ("Lakeside, Arvenia", None)
    assert pupils(country, load_settings("appendix")) == 108_920

    # The folder remembers its region.
    assert "A country's deaths cannot stand in" in into("deaths", case("05"))[1]
    edit(folder / "country.toml", "# enrolment = 1200000", "enrolment = 6400000")
    assert "enrolment of 6,400,000" in call("check", folder)[1]


def test_a_countrys_folder_becomes_a_regions_only_as_a_whole(into, folder):
    edit(folder / "country.toml", "synthetic", 'code = "NOR"  # mine\nsynthetic')
    deaths, flags = by_day([3, 1, 4] * 9), ("--region", "Viken")
    assert "Add --population FILE or --people N" in into("deaths", deaths, *flags, country="NOR")[1]
    totals = by_day([1, 2], header="date,deaths,state,fips,cases", more=",Viken,1,9")
    assert 'add --region "Viken"' in into("deaths", totals, country="Viken")[1]
    printed = into("deaths", deaths, *flags, "--people", 1e6, country="NOR")[1]
    country = load_country(folder)
    assert country.tables["population"]["population"].sum() == pytest.approx(1e6, abs=10)
    assert (country.facts.enrolment, len(country.tables["serosurveys"])) == (None, 0)
    assert "mobility.csv: It is of Exemplia as a whole" in printed
    assert "# mine" in (folder / "country.toml").read_text()
    assert len(pd.read_csv(folder / "replaced/serosurveys.1.csv")) == 1


def test_a_catch_up_goes_to_the_weeks_that_had_no_report(into):
    deaths = day_by_day(into("deaths", case("05"))[0])
    assert (deaths[:"2021-10-03"].sum(), deaths.sum()) == (4301, 7811)
    assert deaths["2021-10-04":"2022-02-20"].tolist() == [20] * 140


@pytest.mark.parametrize(
    ("counts", "right"),
    [
        ([9] * 8 + [0, 0, 0, 40] + [9] * 8, [9] * 8 + [10] * 4 + [9] * 8),
        ([9] * 8 + [np.nan] * 3 + [40] + [9] * 8, [9] * 8 + [10] * 4 + [9] * 8),
        ([9] * 8 + [509, 9, -500] + [9] * 8, [9] * 10 + [0] + [9] * 8),
        ([9] * 30 + [0] * 40, [9] * 30),
        # A new wave after a true lull, and an epidemic that dies out.
        ([1, 1] + [0] * 40 + [25, 30, 40], None),
        ([9, 5, 3, 2, 1, 1, 0, 1, 0, 0, 1] + [0, 0, 1] * 4 + [0] * 40, None),
    ],
)
def test_each_report_goes_to_its_own_days(settle, counts, right):
    assert settle(counts).tolist() == (right or counts)


def test_a_late_correction_spares_the_years_before(settle):
    deaths = settle([70] * 104 + [-700], step=7)
    assert (deaths[:357].sum(), deaths.sum()) == pytest.approx((3570, 70 * 104 - 700))


def test_totals_that_start_late_give_no_spike(bring, settle):
    table, printed = bring("deaths", by_day([5000, 5010, 5030, 5035]), "--cumulative")
    assert table["deaths"].tolist() == [10, 20, 5]
    assert "start at 5,000" in printed
    deaths = settle([0, 0, 5000, 10, 20])
    assert deaths.fillna(-1).tolist() == [-1, -1, -1, 10, 20]


@pytest.mark.parametrize("seed", range(40))
def test_the_rules_keep_the_total_and_leave_no_negative_day(settle, seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.choice([0.3, 8, 300]), 150).astype(float)
    for start in rng.integers(20, 120, 3):
        counts[start : start + rng.integers(30)] = rng.choice([0, np.nan])
    counts[rng.integers(10, 150, 3)] = rng.choice([-3, 40, 900], 3)
    counts[0] = 10
    deaths = settle(counts, step=rng.choice([1, 7]).item())
    assert deaths.sum() == pytest.approx(np.nansum(counts))
    assert deaths.min() >= 0


def test_a_correction_that_hides_in_a_blank(into):
    table, printed = into("deaths", case("07"))
    assert (table["deaths"].sum(), table["deaths"].isna().sum()) == (1637, 0)
    assert "2020-06-10 has a correction of -300" in printed


@pytest.mark.parametrize(
    ("table", "number", "words"),
    [
        ("schools", "06a", "a month apart, so a change may be up to 30 days out"),
        ("schools", "06b", "start on 2020-03-23, so schools are open until then"),
        (
            "vaccination",
            "08",
            "ends on 2021-05-30 at 18%, so nobody is vaccinated from then to 2022-12-31",
        ),
        ("deaths", "10a", "Deaths start in the midst of an epidemic"),
        ("deaths", "12", "This rests on deaths of only 21 days of 1,097"),
    ],
)
def test_data_that_is_short_or_coarse_is_called_so(into, folder, table, number, words):
    for stream in STREAMS.keys() - {"deaths"}:
        (folder / f"{stream}.csv").unlink(missing_ok=True)
    assert words not in call("check", folder)[1]
    assert words in into(table, case(number))[1]


def test_a_first_row_of_closed_starts_the_closure(into, folder):
    into("schools", case("06b"))
    spec = specify(load_country(folder), load_settings("appendix"))
    assert spec.date(spec.closures["closure-1-open"].start + 1) == date(2020, 3, 23)


@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_the_headline_says_when_it_rests_on_little(folder, tmp_path):
    (folder / "deaths.csv").write_bytes(case("12").read_bytes())
    flags = "--settings", CASES / "12-three-bands-three-years.toml", "--out", tmp_path / "r"
    quick = "--starts", 1, "--chains", 2, "--max-draws", 10, "--cores", 1, "--quiet"
    printed, words = call("run", folder, *flags, *quick)[1], "deaths of only 21 days of 1,097"
    assert words in next(line for line in printed.splitlines() if line.startswith("Effect of"))
    assert words in (tmp_path / "r/report.html").read_text().split('"finding"')[1].split("</p>")[0]
    assert words in load_results(tmp_path / "r").record.thin_data


def test_an_import_that_finds_nothing_erases_nothing(into, folder):
    before = (folder / "serosurveys.csv").read_bytes()
    assert "has no rows to use for Tuvalu" in into("serosurveys", case("09"), country="Tuvalu")[1]
    assert (folder / "serosurveys.csv").read_bytes() == before


def test_every_table_that_is_replaced_is_kept(into, folder):
    versions = [(folder / "deaths.csv").read_bytes()]
    for count in (3, 4, 4):
        into("deaths", by_day([count] * 9))
        versions.append((folder / "deaths.csv").read_bytes())
    assert [path.read_bytes() for path in sorted(folder.glob("replaced/*"))] == versions[:2]


def test_rs_na_and_excels_serial_dates(into):
    deaths = into("deaths", case("10a"))[0].set_index("date")["deaths"]
    assert deaths.sum() == 763
    assert list(deaths.index[deaths.isna()]) == ["2021-01-10", "2021-01-11", "2021-02-10"]
    deaths = into("deaths", case("10b"))[0].set_index("date")["deaths"]
    assert (deaths.sum(), *deaths.index[[0, -1]]) == (805, "2021-01-01", "2021-02-28")


@pytest.mark.parametrize("number", ["11a", "11b"])
def test_transposed_contacts_are_refused_whatever_the_age_groups(into, number):
    people, contacts = ("--population", case(f"{number}-p")), case(f"{number}-c").read_text()
    result, printed = into("contacts", contacts, *people)
    assert (result, "contacts.csv may be transposed" in printed) == (None, True)
    result, printed = into(
        "contacts", contacts.replace("age,contact_age", "contact_age,age"), *people
    )
    assert (result is None, "be transposed" in printed) == (False, False)


def test_a_table_can_be_vouched_for(folder):
    (folder / "population.csv").write_bytes(case("03a").read_bytes())
    with pytest.raises(EpistrataError, match=r'checked = \["population"\]'):
        load_country(folder)
    edit(
        folder / "country.toml",
        "enrolment = 1900000.0",
        'checked = ["population", "serosurveys", "all_serosurveys"]',
    )
    assert load_country(folder).tables["population"]["population"].sum() == 5239


def test_check_draws_even_a_folder_that_it_refuses(folder, tmp_path):
    edit(folder / "country.toml", "Exemplia", "<b>$x$")
    (folder / "deaths.csv").write_bytes(case("01").read_bytes())
    page = tmp_path / "page.html"
    assert call("check", folder, "--draw", page)[0] == 1
    text = page.read_text()
    assert (text.count("<img"), "looks cumulative" in text, "<b>" in text) == (3, True, False)
    page.write_text("mine")
    assert "would write a page over" in call("check", folder, "--draw", page)[1]
    assert page.read_text() == "mine"
