import gzip
import tracemalloc
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from support import SHARED, STUDY, call, contents, day_by_day, edit, needs_shared, workbook

from epistrata.generator import EpistrataError, load_country, load_settings
from epistrata.generator.derive.ages import contact_matrices
from epistrata.generator.derive.mobility import mobility_indices
from epistrata.generator.inputs.places import find_place

WHO = (
    "Date_reported,Country_code,Country,WHO_region,"
    "New_cases,Cumulative_cases,New_deaths,Cumulative_deaths\n"
)
GOOGLE = "country_region_code,country_region,sub_region_1,sub_region_2,metro_area,date," + ",".join(
    f"{place}_percent_change_from_baseline"
    for place in ("retail_and_recreation", "grocery_and_pharmacy", "transit_stations", "workplaces")
)


def reports(counts, step):
    days = (date(2021, 1, 3) + timedelta(step * i) for i in range(len(counts)))
    return WHO + "".join(f"{d},FR,France,EURO,,,{n},\n" for d, n in zip(days, counts, strict=True))


@pytest.mark.parametrize("typed", ["NA", "nam", "Namibia", " NAMIBIA "])
def test_na_is_namibia(bring, typed):
    rows = "2021-01-01,NA,Namibia,AFRO,1,1,3,3\n2021-01-01,,Other,,1,1,9,9\n"
    assert bring("deaths", WHO + rows, country=typed)[0]["deaths"].tolist() == [3]


def test_names_and_codes():
    typed = ("cote d'ivoire", "Ivory Coast", "UK", "Türkiye", "turkey", "south korea", "Narnia")
    assert [find_place(t).code for t in typed] == ["CIV", "CIV", "GBR", "TUR", "TUR", "KOR", None]


def test_weekly_day_first_with_blanks_for_zero(bring):
    rows = "05/01/2020;FR;France;EURO;;;;\n12/01/2020;FR;France;EURO;;;10;\n"
    rows += "19/01/2020;FR;France;EURO;;;;\n"
    table, printed = bring("deaths", WHO.replace(",", ";") + rows)
    assert table.to_numpy().tolist() == [
        ["2019-12-30", "2020-01-05", 0],
        ["2020-01-06", "2020-01-12", 10],
        ["2020-01-13", "2020-01-19", 0],
    ]
    assert "2 blank reports" in printed


def test_ambiguous_dates_are_settled_by_a_flag(bring):
    content = WHO + "05/01/2020,FR,France,EURO,,,7,\n12/01/2020,FR,France,EURO,,,7,\n"
    assert "could be 2020-01-05 or 2020-05-01" in bring("deaths", content)[1]
    assert day_by_day(bring("deaths", content, "--day-first")[0]).tolist() == [1] * 14


def test_lumps_among_daily_rows_cover_their_weeks(bring):
    daily = [5, 6, 4, 5] + [0] * 6 + [70] + [0] * 13 + [14] + [0] * 6 + [21]
    rows = (f"FRA,France,{date(2021, 1, 1) + timedelta(i)},{n}\n" for i, n in enumerate(daily))
    table, _ = bring(
        "deaths", "code,country,date,new_deaths\n" + "".join(rows) + "FRA,France,2030-01-01,\n"
    )
    assert day_by_day(table).tolist() == [5, 6, 4, 5] + [10] * 7 + [0] * 7 + [2] * 7 + [3] * 7


@pytest.mark.parametrize(
    ("flags", "weeks"),
    [
        ((), [5284, 5284, 0, 700]),
        (("--corrections", "zero"), [7000, 7000, 0, 700]),
        (("--corrections", "gap"), [7000, 7000, np.nan, 700]),
    ],
)
def test_a_negative_week(bring, flags, weeks):
    table, printed = bring("deaths", reports([7000, 7000, -3432, 700], 7), *flags)
    np.testing.assert_array_equal(table["deaths"], weeks)
    assert table["deaths"].min() >= 0
    assert "2021-01-17 has a correction of -3,432" in printed


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("spread", [110, 330, 20, 20]), ("keep", [10, 30, 420, 20]), ("gap", [10, 30, np.nan, 20])],
)
def test_a_dump(bring, rule, expected):
    table, printed = bring("deaths", reports([10, 30, 420, 20], 1), "--dumps", rule)
    np.testing.assert_array_equal(table["deaths"], expected)
    assert "2021-01-05 has 420 deaths" in printed


MOBILITY = f"""{GOOGLE}
FR,France,Île-de-France,,,2020-03-01,-60,-60,-60,-60
FR,France,,,,2020-03-01,-10,-20,,-40
FR,France,Île-de-France,Paris,,2020-03-01,-80,-80,-80,-80
FR,France,,,Lyon Metro,2020-03-02,-90,-90,-90,-90
DE,Germany,,,,2020-03-02,5,5,5,5
"""


def test_regions_never_leak_into_the_national_series(bring, folder):
    assert bring("mobility", MOBILITY, out=folder)[0].fillna(0).to_numpy().tolist() == [
        ["2020-03-01", 0.6, 0.9, 0.8, 0]
    ]
    assert mobility_indices(load_country(folder), load_settings("appendix"))[
        "other"
    ].unique() == pytest.approx(0.85)
    for region, level in (("ile de france", 0.4), ("PARIS", 0.2)):
        assert bring("mobility", MOBILITY, "--region", region)[0]["workplaces"].tolist() == [level]
    assert 'Did you mean "Paris"?' in bring("mobility", MOBILITY, "--region", "Pariss")[1]


def test_a_large_file_is_read_in_pieces(bring):
    content = gzip.compress(
        (MOBILITY + "US,United States,Ohio,,,2020-03-02,5,5,5,5\n" * 150_000).encode()
    )
    bring("mobility", MOBILITY)
    tracemalloc.start()
    table, _ = bring("mobility", content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(table) == 1
    assert peak < 2_000_000


def test_school_statuses(bring):
    header = "Date,ISO,Country,Status\n"
    assert (
        bring("schools", header + "16/03/2020,FRA,France,closed due to covid-19 ")[0]["status"][0]
        == "closed"
    )
    printed = bring("schools", header + "16/03/2020,FRA,France,Shut")[1]
    assert 'line 2, Status: "Shut" is not one of' in printed
    assert "Fully open, Partially open, Closed due to COVID-19, Academic break" in printed


def test_the_unesco_workbook_gives_the_enrolment(bring, tmp_path):
    header = [
        "Date",
        "Country ID",
        "Country",
        "Status",
        "Enrolment (Pre-Primary to Upper Secondary)",
    ]
    rows = [
        [date(2020, 3, 1), code, name, "Partially open", n]
        for code, name, n in (("FRA", "France", 1500), ("NAM", "Namibia", 7))
    ]
    assert bring("schools", workbook([header, *rows], cover=True))[0].to_numpy().tolist() == [
        ["2020-03-01", "partial"]
    ]
    assert "\nenrolment = 1500" in (tmp_path / "out/country.toml").read_text()


def test_un_population_is_in_thousands_and_not_an_aggregate(bring):
    rows = "FSM,Micronesia,2020,0,12.5\n,Micronesia,2020,0,999\n"
    rows += "FSM,Micronesia,2021,0,1\nFSM,Micronesia,2020,5,7.25\n"
    table, _ = bring(
        "population", "ISO3_code,Location,Time,AgeGrpStart,PopTotal\n" + rows, country="FM"
    )
    assert table.to_numpy().tolist() == [[0, 12500], [5, 7250]]


def test_finer_contact_bands_are_merged_by_population(bring, folder, example):
    people = example.tables["population"]["population"].to_numpy()
    shares = np.append(people[:15], people[15:].sum()) / people.sum()
    labels = [f"{age} to {age + 4}" for age in range(0, 75, 5)] + ["75+"]
    rows = [
        f"FRA,{where},{place},{a},{b},{factor * share}\n"
        for where, factor in (("overall", 10), ("urban", 99))
        for place in ("home", "work", "school", "others", "all")
        for a in labels
        for b, share in zip(labels, shares, strict=True)
    ]
    header = "iso3c,setting,location_contact,age_contactor,age_cotactee,mean_number_of_contacts\n"
    bring("contacts", header + "".join(rows), out=folder)
    merged = contact_matrices(load_country(folder), load_settings("appendix"))["other"]
    np.testing.assert_allclose(
        merged, np.tile(10 * np.add.reduceat(shares, [0, 3, 5, 10, 14]), (5, 1))
    )


def test_a_matrix_that_may_be_transposed_is_named(bring, folder):
    assert "may be transposed" in bring("contacts", ",0-14,15+\n0-14,1,2\n15+,3,4\n")[1]
    edit(folder / "contacts.csv", "age,contact_age", "contact_age,age")
    with pytest.raises(EpistrataError, match="may be transposed"):
        load_country(folder)
    edit(folder / "country.toml", "format = 1", "contacts_checked = true")
    assert load_country(folder).facts.contacts_checked


def test_the_best_survey_is_chosen_and_each_other_is_told_why(bring):
    good = {
        "country": "France ",
        "sampling_start_date": "2020-09-01",
        "sampling_end_date": "2020-10-01",
        "denominator_value": 600,
        "serum_pos_prevalence": 0.1,
        "overall_risk_of_bias": "Low",
        "estimate_grade": "National",
        "population_group": "Blood donors",
        "is_unity_aligned": "Unity-Aligned",
        "dashboard_primary_estimate": True,
    }
    late = {"sampling_start_date": "2021-03-01", "sampling_end_date": "2021-03-31"}
    losers = {
        "Unity protocol": {"is_unity_aligned": "Not Unity-Aligned"},
        "fewer than 600": {"denominator_value": 599},
        "started before": {"sampling_start_date": "2020-04-30"},
        "Regional, not national": {"estimate_grade": "Regional"},
        "general population": {"population_group": "Health care workers\nand caregivers"},
        "were vaccinated": late,
        "missing": {"sampling_end_date": None},
        "higher risk of bias": {
            "overall_risk_of_bias": "Moderate",
            "sampling_start_date": "2020-09-20",
        },
        "started earlier": {"sampling_start_date": "2020-08-01"},
    }
    rows = [good | {"study_name": f"s{i}"} | change for i, change in enumerate(losers.values())]
    rows += [good | {"study_name": "=best", "serum_pos_prevalence": 0.07}]
    rows += [good | {"study_name": "=best", "dashboard_primary_estimate": False}]
    bring("vaccination", "date,coverage\n2021-01-01,0\n2021-06-01,5%\n")
    table, printed = bring("serosurveys", pd.DataFrame(rows).to_csv())
    assert table[["prevalence", "risk_of_bias"]].to_numpy().tolist() == [[0.07, "low"]]
    for i, reason in enumerate(losers):
        assert any(f" s{i}: " in line and reason in line for line in printed.splitlines()), reason

    regional = pd.DataFrame(rows[3:4]).to_csv()
    assert "serosurveys.csv is left as it was. None of" in bring("serosurveys", regional)[1]
    assert bring("serosurveys", regional, "--subnational")[0]["prevalence"].tolist() == [0.1]


def test_an_import_changes_only_its_tables_and_its_notes_reach_check(bring, folder):
    before = contents(folder)
    assert bring("deaths", reports([7, 7], 7), "--schools", "nowhere.csv", out=folder)[0] is None
    assert contents(folder) == before
    bring("deaths", reports([70] * 30 + [-7], 7), out=folder)
    after = contents(folder)
    assert {str(name) for name in after if after[name] != before.get(name)} == {
        "deaths.csv",
        "notes.csv",
        "replaced/deaths.1.csv",
    }
    assert "deaths.csv: 2021-08-01 has a correction of -7" in call("check", folder)[1]
    bring("deaths", reports([7] * 30, 1), out=folder)
    assert "correction" not in call("check", folder)[1]


def test_countries_are_not_mixed_up(bring):
    assert (
        "nearest names in it are: France" in bring("deaths", reports([7], 1), country="Frence")[1]
    )
    bring("deaths", reports([7], 1))
    assert "has code FRA, not DEU" in bring("deaths", "date,deaths\n2021-01-01,1", country="de")[1]


def test_init_then_check(tmp_path):
    assert call("init", tmp_path / "new")[0] == 0
    status, printed = call("check", tmp_path / "new")
    assert status == 1
    assert printed.count("has no rows") == 4
    assert "`contact_age`" in (tmp_path / "new/README.md").read_text()
    assert "is not empty" in call("init", tmp_path / "new")[1]
    call("init", tmp_path / "copy", "--from", "example")
    assert "Exemplia (synthetic) is ready to run" in call("check", tmp_path / "copy")[1]


def test_a_folder_may_hold_workbooks_and_gzip_and_no_toml(folder, example):
    deaths = pd.read_csv(folder / "deaths.csv", parse_dates=["date"])
    (folder / "Deaths.xlsx").write_bytes(workbook([list(deaths), *deaths.to_numpy().tolist()]))
    (folder / "schools.csv.gz").write_bytes(gzip.compress((folder / "schools.csv").read_bytes()))
    with pytest.raises(EpistrataError, match="hold the same table"):
        load_country(folder)
    for name in ("deaths.csv", "schools.csv", "country.toml"):
        (folder / name).unlink()
    country = load_country(folder)
    assert country.label == "country"
    for name in ("deaths", "schools"):
        pd.testing.assert_frame_equal(country.tables[name], example.tables[name])


@needs_shared
@pytest.mark.parametrize("path", sorted(SHARED.glob("downloads/who_*")), ids=lambda path: path.stem)
def test_real_who_files_keep_their_totals(bring, path, tmp_path):
    source = pd.read_csv(
        path, sep=None, engine="python", keep_default_na=False, encoding_errors="replace"
    )
    for code, rows in source.groupby("Country_code"):
        table, _ = bring("deaths", path.read_bytes(), country=code, out=tmp_path / code)
        assert table["deaths"].sum() == pd.to_numeric(rows["New_deaths"]).sum()
        assert (table["deaths"] >= 0).all()
        assert (pd.to_datetime(day_by_day(table).index).diff().days[1:] == 1).all()


@needs_shared
def test_real_downloads_agree_with_the_study(tmp_path):
    downloads, inputs = SHARED / "downloads", STUDY / "data/inputs"
    status, _ = call(
        *("import", "france", "--out", tmp_path, "--deaths", downloads / "owid_2020_early.csv"),
        *("--mobility", downloads / "google_mobility_FR_subregions.csv"),
        *("--schools", downloads / "unesco_covid_impact_education.csv"),
        *("--contacts", inputs / "social-mixing/conmat_outputs/FRA"),
        *("--variants", inputs / "gisaid-voc/gisaid_variants_statistics_prepared.csv"),
        *("--serosurveys", inputs / "school-closure/serodata_national.csv"),
    )
    study = load_country("fr", data=STUDY)
    (tmp_path / "population.csv").write_bytes(study.files["population.csv"])
    ours = load_country(tmp_path)
    assert status == 0
    for name in ("contacts", "variants", "serosurveys"):
        pd.testing.assert_frame_equal(
            *(c.tables[name].reset_index(drop=True) for c in (ours, study))
        )
    both = ours.tables["mobility"].merge(study.tables["mobility"], on="date")
    assert len(both) == 331
    assert (both["workplaces_x"] - both["workplaces_y"]).abs().max() < 0.011
