from datetime import date

import pytest

from epistrata.generator.inputs.cells import Date, Number
from epistrata.generator.inputs.tables import Layout, as_text, read_table

LAYOUT = Layout({"date": Date(), "deaths": Number(0)}, ("date",))
PLAIN = "date,deaths\n2021-04-03,1234.5\n2021-04-13,7\n"


def read(content):
    return read_table(content if isinstance(content, bytes) else content.encode(), "d.csv", LAYOUT)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("Décès\n\n" + PLAIN).encode("cp1252"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n\r\n"),
        " Date ; DEATHS \n03.04.2021;1.234,5\n13.04.2021;7\n;\n",
        'deaths,note,date\n7,"a, b",4/13/2021\n"1,234.5",,4/3/2021\n',
        "date,deaths\n3 Apr 2021,1 234.5\n13 Apr 2021,7\n",
        "date,deaths\n2021-04-03T00:00:00Z,1.2345e3\n2021-04-13T00:00:00Z,7\n",
    ],
)
def test_spellings_of_one_table_read_alike(content):
    table, problems = read(content)
    assert problems == []
    assert table.to_numpy().tolist() == [[date(2021, 4, 3), 1234.5], [date(2021, 4, 13), 7]]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("date,deaths\n3/4/2021,1\n", 'line 2, date: "3/4/2021" could be 2021-04-03 or 2021-03-04'),
        ("date;deaths\n2021-04-03;1.234\n", 'line 2, deaths: "1.234" could be 1.234 or 1234.0'),
        ("date,deaths\n2021-04-03,1,5\n", "line 2: more cells than the header"),
        ("date,deaths\n2021-04-03,nan\n", '"nan" is not a number'),
        ("date,deaths\n2021-04-03,1e999\n", '"1e999" is not a number'),
        ("date,deaths\n2021-02-30,1\n", '"2021-02-30" is not a date'),
        ("date,deaths\n2021-04-03,\n", "line 2, deaths: the cell is blank"),
        ("date,deaths\n2021-04-03,-2\n", "-2 is below 0"),
        ("date,deaths\n2021-04-03,1\n2021-04-03,2\n", "line 3: same date as line 2"),
        ("date,dead\n", 'no column "deaths"'),
        ("date,deaths,Deaths\n", '2 columns "deaths"'),
        ("", 'no column "date"'),
    ],
)
def test_doubtful_tables_are_refused_with_their_line(content, expected):
    assert expected in read(content)[1][0]


def test_text_cannot_become_a_formula():
    assert [as_text(cell) for cell in ("=1+1", "France", -1.5)] == ["'=1+1", "France", -1.5]
