"""The formats that publishers use, however they were saved, and the countries that need none."""

import csv
import gzip
import io
import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from support import (
    EVIDENCE,
    ROOT,
    SHARED,
    STUDY,
    call,
    needs_shared,
    read_record,
    workbook,
)

from epistrata.analysis.world.choosing import choose_countries
from epistrata.generator import EpistrataError, load_country, load_settings
from epistrata.generator.derive.assumptions import assumptions
from epistrata.generator.derive.specification import specify
from epistrata.generator.importing.source import ImportRequest
from epistrata.generator.importing.tables import import_table
from epistrata.generator.inputs.places import find_place
from epistrata.generator.reading.country import inspect_country, parse_table

DOWNLOADS = SHARED / "downloads"
DAYS = [date(2020, 4, 10) + timedelta(n) for n in range(6)]
UN_AGES = ["Region, subregion, country or area *", "ISO3 Alpha-code", "Year", "0-4", "5-9", "10+"]
OXCGRT = ["CountryName", "CountryCode", "RegionName", "RegionCode", "Jurisdiction"]
# Each is a table, a place, a region, the file's rows, and the last column that must result.
FORMATS = {
    "JHU, summed": (
        *("deaths", "Canada", None),
        [
            ["Province/State", "Country/Region", "Lat", *DAYS],
            ["Québec", "Canada", 52.9, 0, 1, 3, 3, 7, 8],
            ["Ontario", "Canada", 51.2, 1, 1, 2, 4, 4, 6],
            ["", "Korea, South", 35.9, 9, 9, 9, 9, 9, 9],
        ],
        [1, 1, 3, 2, 4, 3],
    ),
    "JHU, a mainland": (
        *("deaths", "KOR", None),
        [
            ["Province/State", "Country/Region", *DAYS],
            ["An island", "Korea, South", 0, 1, 3, 3, 7, 8],
            ["", "Korea, South", 1, 2, 4, 7, 11, 16],
        ],
        [1, 1, 2, 3, 4, 5],
    ),
    "JHU, counties": (
        *("deaths", "USA", "Georgia"),
        [
            ["Admin2", "Province_State", "Country_Region", "Population", *DAYS],
            ["Cobb", "Georgia", "US", 70, 0, 1, 3, 3, 7, 8],
            ["Clay", "Georgia", "US", 70, 1, 1, 2, 4, 4, 6],
            ["Clay", "Iowa", "US", 70, 1, 2, 3, 4, 5, 6],
            ["", "", "Georgia", 70, 1, 2, 3, 4, 5, 6],
        ],
        [1, 1, 3, 2, 4, 3],
    ),
    "ECDC": (
        *("deaths", "Namibia", None),
        [
            ["dateRep", "cases", "deaths", "countriesAndTerritories", "geoId"],
            *([day, 50, n, "Namibia", "NA"] for n, day in enumerate(reversed(DAYS))),
            [DAYS[0], 50, 7, "Côte_d'Ivoire", "CI"],
        ],
        [5, 4, 3, 2, 1, 0],
    ),
    "NYT": (
        *("deaths", "USA", "Vermont"),
        [
            ["date", "state", "fips", "cases", "deaths"],
            *(
                [d, s, f, 90, f * n]
                for n, d in enumerate(DAYS)
                for s, f in (("Vermont", 2), ("Iowa", 3))
            ),
        ],
        [0, 2, 2, 2, 2, 2],
    ),
    "OxCGRT, long": (
        *("schools", "GBR", "Wales"),
        [
            [*OXCGRT, "Date", "C1M_School closing", "C1M_Flag"],
            *(["United Kingdom", "GBR", "", "", "NAT_TOTAL", day, 0.0, ""] for day in DAYS),
            *(
                ["United Kingdom", "GBR", "Wales", "UK_WAL", "STATE_TOTAL", day, n / 1, 1]
                for n, day in enumerate(DAYS[1:5])
            ),
        ],
        ["open", "open", "partial", "closed"],
    ),
    "OxCGRT, wide": (
        *("schools", "KEN", None),
        [["", "country_code", "country_name", *DAYS], [1, "KEN", "Kenya", 0, 1, 2, 3, 3, "NA"]],
        ["open", "open", "partial", "closed", "closed"],
    ),
    "OWID's variants": (
        *("variants", "France", None),
        [
            ["location", "date", "variant", "num_sequences", "num_sequences_total"],
            *(
                ["France", DAYS[5], v, n, 99]
                for v, n in (("Omicron (BA.1)", 5), ("Omicron (BA.2)", 4), ("non_who", 70))
            ),
        ],
        [9],
    ),
    "UN, ages across": (
        *("population", "FSM", None),
        [
            UN_AGES,
            ["Micronesia", "", 2020, 50.5, 50.25, 400.5],
            ["Micronesia (Fed. States of)", "FSM", 2019, 1.5, 1.5, 1.5],
            ["Micronesia (Fed. States of)", "FSM", 2020.0, 12.5, 11.25, 88.75],
        ],
        [12_500, 11_250, 88_750],
    ),
}
LAST = {
    "deaths": "deaths",
    "schools": "status",
    "variants": "sequences",
    "population": "population",
}
SPELLINGS = [
    "%Y-%m-%d",
    "%m/%d/%y",
    "%d/%m/%Y",
    "%d.%m.%Y",
    "%d%b%Y",
    "%d %b %Y",
    "%Y%m%d",
    "serial",
]


def saved(rows, spelling="%Y-%m-%d", delimiter=",", encoding="utf-8"):
    def text(cell):
        if isinstance(cell, date):
            serial = (cell - date(1899, 12, 30)).days
            return serial if spelling == "serial" else cell.strftime(spelling)
        return str(cell).replace(".", ",") if isinstance(cell, float) and delimiter == ";" else cell

    file = io.StringIO()
    csv.writer(file, delimiter=delimiter).writerows([list(map(text, row)) for row in rows])
    return file.getvalue().encode(encoding)


def read(tmp_path, table, place, region, content):
    path = tmp_path / "download"
    path.write_bytes(content)
    known = {"vaccination": parse_table("vaccination", {})[0]}
    return import_table(table, [path], ImportRequest(find_place(place), region=region), known).table


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_reads_alike_however_it_was_saved(name, tmp_path):
    *asked, rows, right = FORMATS[name]
    first = read(tmp_path, *asked, saved(rows))
    assert first[LAST[asked[0]]].tolist() == right
    ways = zip(SPELLINGS, ",;\t|" * 2, ["utf-8-sig", "utf-16", "cp1252"] * 3, strict=False)
    for content in (
        *(saved(rows, *way) for way in ways),
        workbook(rows),
        gzip.compress(saved(rows)),
    ):
        assert read(tmp_path, *asked, content).to_numpy().tolist() == first.to_numpy().tolist()


@pytest.mark.parametrize("name", FORMATS)
def test_a_damaged_file_gives_a_table_or_a_message(name, tmp_path):
    *asked, rows, _ = FORMATS[name]
    rng, refused = np.random.default_rng(list(name.encode())), 0
    odd = ["", "NA", "-1", "1e400", "x", "=1", "9" * 30, "0", "2020-02-30", "\0", '"', "44197", 1.5]
    for _ in range(60):
        spoilt = [list(row) for row in rows]
        for _ in range(rng.integers(1, 4)):
            row = spoilt[rng.integers(len(spoilt))]
            row[rng.integers(len(row))] = [*odd, *rows[0], *rows[-1]][
                rng.integers(len(odd) + 2 * len(rows[0]))
            ]
        spoilt = [row for row in spoilt for _ in range(rng.choice([0, 1, 2], p=[0.1, 0.8, 0.1]))]
        content = saved(spoilt)
        try:
            read(
                tmp_path,
                *asked,
                content[: rng.integers(len(content) + 1)] if rng.random() < 0.2 else content,
            )
        except EpistrataError:
            refused += 1
    assert 0 < refused < 60


def test_a_place_that_is_absent_gets_the_nearest_names(bring):
    content = saved(FORMATS["JHU, summed"][3])
    assert (
        "nearest names in it are: Korea, South; Canada"
        in bring("deaths", content, country="PRK")[1]
    )
    assert (
        'Did you mean "Ontario"?' in bring("deaths", content, "--region", "Ontaro", country="CA")[1]
    )
    states = saved(FORMATS["NYT"][3])
    assert "nearest names in it are: Vermont; Iowa" in bring("deaths", states, country="Vermon")[1]
    assert "give --region. Choose from: Iowa, Vermont" in bring("deaths", states, country="US")[1]
    assert (
        "It is of United States"
        in bring("deaths", states.replace(b"Iowa", b"Georgia"), country="Georgia")[1]
    )
    counties = saved(FORMATS["JHU, counties"][3])
    assert "Clay, Iowa" in bring("deaths", counties, "--region", "Clay", country="US")[1]
    assert bring("deaths", counties, "--region", "Clay, Iowa", country="US")[0]["deaths"].sum() == 6


def test_an_unknown_edition_is_called_that(bring):
    printed = bring(
        "deaths", "Date_reported,Country_code,Country,Deaths_this_week\n2021-01-01,FR,France,3"
    )[1]
    assert 'an unknown edition of WHO\'s file: the header has no column "New_deaths"' in printed


def test_the_uns_workbook_gives_its_estimates(bring):
    import openpyxl

    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, people in (("Medium variant", 9), ("Estimates", 7)):
        sheet = book.create_sheet(title)
        for row in (["United Nations"], [], UN_AGES, ["France", "FRA", 2020, people, 1, 1]):
            sheet.append(row)
    book.save(file)
    assert bring("population", file.getvalue())[0]["population"].tolist() == [7000, 1000, 1000]
    spoilt = saved([[*UN_AGES[:4], "5-Sep", "10-14", "15+"], ["France", "FRA", 2020, 1, 1, 1, 1]])
    assert "turned 5-9 into a date" in bring("population", spoilt)[1]


def test_one_sex_is_not_taken_for_everybody(bring, tmp_path):
    for name, young in (("popF.txt", 1.5), ("popM.txt", 2.25)):
        rows = [[250, "France", age, 9, n] for age, n in (("0-4", young), ("5+", 30))]
        (tmp_path / name).write_bytes(saved([["country_code", "name", "age", 2015, 2020], *rows]))
    women, men = tmp_path / "popF.txt", tmp_path / "popM.txt"
    assert bring("population", women, men)[0]["population"].tolist() == [3750, 60_000]
    assert bring("population", women)[0] is bring("population", women, women)[0] is None


def real(name):
    return pd.read_csv(DOWNLOADS / name, keep_default_na=False, na_values=[""])


def deaths_in(tmp_path, name, place, region=None):
    return read(tmp_path, "deaths", place, region, (DOWNLOADS / name).read_bytes())


@needs_shared
@pytest.mark.slow
def test_the_totals_of_real_deaths_are_the_publishers(tmp_path):
    jhu = real(name := "jhu_deaths_global_wide.csv")
    wanted = [(name, row[1], row[0], row[-1]) for row in jhu.to_numpy() if pd.notna(row[0])][::4]
    for country, rows in jhu.groupby("Country/Region"):
        mainland = rows[rows["Province/State"].isna()]
        wanted.append(
            (name, country, None, (mainland if len(mainland) else rows).iloc[:, -1].sum())
        )
    for name, place, column, how in (
        ("ecdc_daily_2020.csv", "countryterritoryCode", "deaths", "sum"),
        ("nyt_us_states.csv", "state", "deaths", "last"),
        ("owid_2020_early.csv", "iso_code", "total_deaths", "last"),
        ("owid_2024_BRA.csv", "iso_code", "total_deaths", "last"),
    ):
        totals = real(name).groupby(place)[column].agg(how)
        wanted += [(name, known, None, total) for known, total in totals.items()]
    assert ("nyt_us_states.csv", "Wyoming", None, 2014) in wanted
    for *asked, total in wanted:
        assert deaths_in(tmp_path, *asked)["deaths"].sum() == total, asked


@needs_shared
@pytest.mark.parametrize("name", ["blank_weeks", "unpadded_days"])
def test_chinas_catch_up_of_2023_stays_in_2023(name, tmp_path):
    china, japan = (deaths_in(tmp_path, f"who_weekly_2024_{name}.csv", c) for c in ("CN", "JP"))
    assert china.loc[china["end"] <= date(2020, 12, 27), "deaths"].sum() == 4777
    assert japan["end"].max() == date(2023, 5, 14)


@needs_shared
@pytest.mark.slow
def test_the_other_real_excerpts(tmp_path):
    def table(name, place, path, region=None):
        return read(tmp_path, name, place, region, path.read_bytes())

    for name in ("owid_vaccinations_BRA.csv", "owid_2024_BRA.csv"):
        right = real(name)["people_fully_vaccinated_per_hundred"].dropna()
        assert 100 * table("vaccination", "BRA", DOWNLOADS / name)[
            "coverage"
        ].to_numpy() == pytest.approx(right)
    for place, rows in real(name := "owid_variants.csv").groupby("location"):
        right = rows.groupby("variant")["num_sequences"].sum()[["Delta", "Omicron"]]
        assert (
            table("variants", place, DOWNLOADS / name)
            .groupby("variant")["sequences"]
            .sum()
            .tolist()
            == right.tolist()
        )

    orders = real(name := "oxcgrt_long_GBR.csv").fillna({"RegionName": ""})
    for region, rows in orders.groupby("RegionName"):
        statuses = table("schools", "GBR", DOWNLOADS / name, region)["status"]
        assert (len(statuses), (statuses != "open").sum()) == (
            len(rows),
            ((rows["C1M_School closing"] >= 2) & (rows["C1M_Flag"] == 1)).sum(),
        )
    assert table("schools", "NAM", DOWNLOADS / "oxcgrt_compact_one_day.csv")["status"].tolist() == [
        "open"
    ]

    prem = pd.read_csv(path := EVIDENCE / "prem_synthetic_contacts_2021.csv")
    for code, rows in prem.query("setting == 'overall' and location_contact != 'all'").groupby(
        "iso3c"
    ):
        contacts = table("contacts", code, path)
        assert contacts["contacts"].sum() == pytest.approx(rows["mean_number_of_contacts"].sum())
        files = dict(load_country(code, data=STUDY).files)
        # France's ages are too even for its matrix to show which way it runs.
        for header, transposed in (("age,contact_age", False), ("contact_age,age", True)):
            files["contacts.csv"] = (
                contacts.to_csv(index=False).replace("age,contact_age", header).encode()
            )
            assert any("transposed" in d.message for d in inspect_country(files).doubts) == (
                transposed and code != "FRA"
            ), code
    assert len(table("serosurveys", "IND", EVIDENCE / "serotracker_2021.csv.gz")) == 1
    path = EVIDENCE / "serotracker_africa.csv"
    printed = call(
        "import", "KEN", "--out", tmp_path / "k", "--serosurveys", path, "--subnational"
    )[1]
    assert "4 surveys of Kenya" in printed


@needs_shared
@pytest.mark.slow
def test_countries_beyond_the_papers_say_what_they_lack():
    every = choose_countries(["all"])
    assert (len(every), len(choose_countries(None))) == (173, 74)
    status, printed = call("check", "Namibia", "--data", STUDY, "--evidence", EVIDENCE)
    assert (status, "Namibia is ready to run" in printed) == (0, True)
    assert "There is no serosurvey" in printed
    for code, lack in (
        ("BDI", "no mobility data"),
        ("CHE", "no vaccination series"),
        ("MNG", "start on 2020-02-16"),
    ):
        assert lack in " ".join(
            assumptions(specify(load_country(code, data=STUDY), load_settings("appendix")))
        )
    assert "no contact matrices for Tuvalu" in call("check", "TUV", "--data", STUDY)[1]


@needs_shared
@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_the_manuals_example_of_a_state(tmp_path, monkeypatch):
    manual = (ROOT / "docs/region.md").read_text().replace("\\\n", " ")
    commands = [line.split()[1:] for line in re.findall(r"^    (epistrata .*)", manual, re.M)]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "us-states.csv").symlink_to(DOWNLOADS / "nyt_us_states.csv")
    more = {
        "init": ["--data", STUDY, "--evidence", EVIDENCE],
        "run": ["--settings", ROOT / "examples/settings/three-bands.toml"],
    }
    more["run"] += ["--starts", 2, "--chains", 2, "--max-draws", 10, "--cores", 1]
    for command in commands:
        status, printed = call(*command, *more.get(command[0], ()))
        assert status == 0, printed
    assert read_record(tmp_path / "results/wyoming").country == "Wyoming, United States"
    deaths = load_country(tmp_path / "results/wyoming/inputs").tables["deaths"]["value"]
    assert deaths.sum() == 2014
