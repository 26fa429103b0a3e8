"""The tables of the evidence preset, from their publishers' files."""

import gzip
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest
from support import EVIDENCE, SHARED, STUDY, call, needs_shared

from epistrata.analysis import Study
from epistrata.analysis.problem.loading import problem_of
from epistrata.generator import load_country, load_settings
from epistrata.generator.reading.country import folder_files, parse_table

WHO = "location ,iso3,year,month,expected.mean,acm.low,acm.high,excess.mean,"
WHO += "c.excess.low,c.excess.high\n"
ECONOMIST = "country,region,start_date,end_date,expected_deaths,excess_deaths\n"
SEROTRACKER = (
    "study_name,country,state,estimate_grade,population_group,sampling_start_date,"
    "sampling_end_date,denominator_value,serum_pos_prevalence,overall_risk_of_bias,"
    "antibody_target,inactivated\n"
)


def imported(tmp_path, place, table, *sources, more=()):
    """Sources are paths, or the text of files."""
    paths = [tmp_path / f"{n}.csv" if isinstance(s, str) else s for n, s in enumerate(sources)]
    for path, source in zip(paths, sources, strict=True):
        if isinstance(source, str):
            path.write_text(source)
    flag, out = f"--{table.replace('_', '-')}", tmp_path / "country"
    status, printed = call("import", place, "--out", out, flag, *paths, *more)
    assert status == 0, printed
    return parse_table(table, folder_files(out))[0], printed


def test_modelled_months_are_one_total_and_a_later_file_only_fills_gaps(tmp_path):
    first = f"{ECONOMIST}Kenya,Kenya,2020-02-01,2020-02-29,90,-7\n"
    first += "Kenya,Nairobi,2020-01-01,2020-01-31,9,99\n"
    months = [
        "100,110,110,10,0,0",
        "100,120,120,20,0,117.6",
        "100,90,150,30,0,150",
        "100,90,150,40,0,196",
    ]
    second = WHO + "".join(f"Kenya,KEN,2020,{n},{row}\n" for n, row in enumerate(months, start=1))
    table = imported(tmp_path, "KEN", "excess_deaths", first, second)[0]
    assert table["value"].tolist() == [10, -7, 70]
    assert (table["start"].iloc[2], table["end"].iloc[2]) == (date(2020, 3, 1), date(2020, 4, 30))
    # The cumulative sd grows from 30 to 50.
    assert table["sd"].tolist() == pytest.approx([np.nan, np.nan, 40], nan_ok=True)


def test_periods_that_overlap_are_refused(folder):
    rows = "start,end,excess\n2020-01-01,2020-01-31,5\n2020-01-31,2020-02-06,5\n"
    (folder / "excess_deaths.csv").write_text(rows)
    status, printed = call("check", folder)
    assert (status, "line 3: its period overlaps line 2's" in printed) == (1, True)


def test_each_survey_counts_once_and_none_that_vaccines_can_explain(tmp_path):
    def row(
        name, start, end, tested, share, risk="Moderate", target="Spike", inactivated=0, state=""
    ):
        results = f"{tested},{share},{risk},{target},{inactivated}"
        return f"{name},Kenya,{state},National,Blood donors,{start},{end},{results}\n"

    (tmp_path / "doses.csv").write_text("date,coverage\n2021-03-01,0\n2021-05-01,0.3\n")
    text = SEROTRACKER + "".join(
        [
            row("preprint", "2020-06-01", "2020-06-30", 3000, 0.052),
            row("paper", "2020-06-03", "2020-07-02", 3100, 0.043, "Low"),
            row("copied", "2020-09-01", "2020-09-30", 3100, 0.043),
            row("later", "2020-10-01", "2020-10-30", 3000, 0.2),
            row("one county", "2020-11-01", "2020-11-30", 900, 0.4, state="Kilifi"),
            row("first doses", "2021-02-01", "2021-02-28", 1000, 0.45),
            row("anti-N", "2021-06-01", "2021-06-30", 2000, 0.5, target="Nucleocapsid"),
            row("whole virus", "2021-08-01", "2021-08-30", 900, 0.7, "Low", "Nucleocapsid", 1),
        ]
    )
    more = "--vaccination", tmp_path / "doses.csv"
    table, printed = imported(tmp_path, "KEN", "all_serosurveys", text, more=more)
    assert table["value"].tolist() == [0.043, 0.2, 0.5]
    assert "preprint: another report" in printed
    assert "only of Kilifi" in printed


def test_school_orders_read_alike_from_wide_and_long_files(tmp_path):
    header = '"",country_code,country_name,30Dec2022,31Dec2022,01Jan2023,02Jan2023,03Jan2023\n'
    wide = [
        f"{header}1,KEN,Kenya,{cells}\n2,FRA,France,0,0,0,0,0\n"
        for cells in ("1,2,3,3,NA", "1,1,0,1,NA")
    ]
    long = "CountryName,CountryCode,Jurisdiction,Date,C1M_School closing,C1M_Flag\n"
    long += "Kenya,KEN,STATE_TOTAL,20221230,3.00,1\n"
    days = {
        20221230: "1.00,1",
        20221231: "2.00,1",
        20230101: "3.00,0",
        20230102: "3.00,1",
        20230103: ",",
    }
    long += "".join(f"Kenya,KEN,NAT_TOTAL,{day},{cells}\n" for day, cells in days.items())
    for sources in (wide, [long]):
        table = imported(tmp_path, "KEN", "school_orders", *sources)[0]
        assert table["status"].tolist() == ["open", "partial", "open", "closed"]
        assert table["date"].iloc[0] == date(2022, 12, 30)


def test_one_hospital_series_is_not_taken_for_the_other(tmp_path):
    (tmp_path / "f.csv").write_text(
        "Entity,Code,Day,Daily hospital occupancy\nKenya,KEN,2020-05-01,4\n"
    )
    status, printed = call(
        "import", "KEN", "--out", tmp_path / "c", "--admissions", tmp_path / "f.csv"
    )
    assert (status, "Weekly new hospital admissions" in printed) == (1, True)
    long = "entity,iso_code,date,indicator,value\n" + "".join(
        f"Kenya,KEN,2020-05-01,{name},{n}\n"
        for n, name in enumerate(["Daily ICU occupancy", "Daily hospital occupancy"], start=1)
    )
    assert imported(tmp_path, "KEN", "occupancy", long)[0]["value"].tolist() == [2]


def test_evidence_for_a_country_folder_is_refused(tmp_path):
    status, printed = call("generate", "example", "--evidence", tmp_path, "--out", tmp_path / "p")
    assert (status, "only for a study country" in printed) == (1, True)


@needs_shared
def test_indias_excess_is_whos_total_with_its_cumulative_interval(tmp_path):
    (row,) = imported(tmp_path, "India", "excess_deaths", EVIDENCE / "who_excess_monthly.xlsx")[
        0
    ].itertuples()
    # Msemburi et al. (2023) give 4.74 million, from 3.31 to 6.45.
    assert row.value == pytest.approx(4.74e6, rel=0.01)
    assert row.sd == pytest.approx((6.45e6 - 3.31e6) / 3.92, rel=0.03)


@needs_shared
def test_germanys_deaths_by_age_add_up_to_the_institutes_total(tmp_path):
    path = EVIDENCE / "rki_deaths_by_age.csv"
    table = imported(tmp_path, "DEU", "deaths_by_age", path)[0]
    totals = pd.read_csv(path).groupby("Altersgruppe")["Todesfaelle_gesamt"].last().drop("00+")
    assert table.groupby("age_min")["value"].sum().tolist() == totals.tolist()
    assert sorted(set(table["age_min"])) == [0, 5, 15, 35, 60, 80]
    assert table[["start", "end"]].iloc[0].tolist() == [date(2020, 3, 9), date(2020, 3, 15)]
    assert call("import", "FRA", "--out", tmp_path / "f", "--deaths-by-age", path)[0] == 1


@needs_shared
def test_oxcgrts_real_files_agree(tmp_path):
    wide = [EVIDENCE / f"oxcgrt_c1_{name}.csv" for name in ("school_closing", "flag")]
    one, other = (
        imported(tmp_path, "GBR", "school_orders", *paths)[0].set_index("date")["status"]
        for paths in (wide, [SHARED / "downloads/oxcgrt_long_GBR.csv"])
    )
    assert one[date(2020, 4, 15)] == other[date(2020, 4, 15)] == "closed"
    assert len(one) == len(other) == 1096
    assert (one == other).mean() > 0.9


@needs_shared
@pytest.mark.slow
def test_a_study_country_gets_its_streams_and_no_admission_counts_twice():
    spec = Study(
        load_country("GBR", data=STUDY, evidence=EVIDENCE), load_settings("evidence")
    )._spec
    rows = pd.DataFrame(map(vars, problem_of(spec).measurements)).groupby("observable")
    published = pd.read_csv(EVIDENCE / "owid_hospital_admissions.csv").query("Code == 'GBR'")
    total = published.iloc[:, -1].sum() / 7
    assert rows.get_group("admissions")["value"].sum() == pytest.approx(total, rel=0.01)
    # Two years of them set the prior of completeness.
    assert len(rows.get_group("excess_deaths")) == pytest.approx(52 / 4, abs=1)
    assert len(spec.surveys) > len(spec.country.tables["serosurveys"]) == 1


@needs_shared
def test_a_source_that_is_missing_is_named_and_kept_in_the_folder(tmp_path):
    (tmp_path / "some").mkdir()
    name = "owid_hospital_occupancy.csv"
    (tmp_path / "some" / name).write_bytes(gzip.decompress((EVIDENCE / f"{name}.gz").read_bytes()))
    shutil.copy(EVIDENCE / "serotracker_2021.csv.gz", tmp_path / "some")
    sources = "--data", STUDY, "--evidence", tmp_path / "some", "--preset", "evidence"
    assert "has no who_excess_monthly" in call("init", tmp_path / "c", "--from", "FRA", *sources)[1]
    without = "--without", "excess_deaths", "--without", "admissions,contacts"
    status, printed = call("init", tmp_path / "c", "--from", "FRA", *sources, *without)
    assert (status, printed.count("The fit goes without")) == (0, 5)
    assert len(load_country(tmp_path / "c").tables["occupancy"]) > 1000
    assert "without WHO's excess deaths" in call("check", tmp_path / "c", "--preset", "evidence")[1]


@needs_shared
@pytest.mark.parametrize(("code", "spare"), [("LCA", 0.195), ("KOR", 4.42864), ("PRK", 1.98)])
def test_beds_are_matched_by_the_countrys_code_and_a_measured_row_wins(tmp_path, code, spare):
    table = imported(tmp_path, code, "beds", EVIDENCE / "hospital_capacity.csv")[0]
    assert table["spare_per_1000"].tolist() == [spare]


def test_blood_donors_are_adults(tmp_path):
    text = f"{SEROTRACKER}s,Kenya,,National,Blood donors,2020-06-01,2020-06-30,900,0.1,Low,Spike,0"
    table = imported(tmp_path, "KEN", "all_serosurveys", text)[0]
    assert table[["age_min", "age_max"]].to_numpy().tolist() == [[18, 65]]


@needs_shared
@pytest.mark.parametrize(
    ("code", "count", "lost"),
    [("VNM", 1, "primary estimate"), ("ECU", 0, "only of Quito"), ("IND", 6, "Kerala")],
)
def test_a_subgroup_a_city_or_a_copy_is_no_national_survey(tmp_path, code, count, lost):
    doses = "--vaccination", tmp_path / "doses.csv"
    doses[1].write_text("date,coverage\n2022-01-01,0\n")
    path = EVIDENCE / "serotracker_2021.csv.gz"
    table, printed = imported(tmp_path, code, "all_serosurveys", path, more=doses)
    assert (len(table), lost in printed) == (count, True), printed
