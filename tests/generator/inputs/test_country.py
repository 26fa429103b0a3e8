import pytest
from support import contents, edit, script

from epistrata.generator import EpistrataError, load_country, load_settings
from epistrata.generator.derive.assumptions import assumptions
from epistrata.generator.derive.specification import specify
from epistrata.generator.inputs.loading import EXAMPLE_FOLDER


def test_all_problems_are_listed_at_once(folder):
    edit(folder / "schools.csv", "2020-02-17,open", "2020-02-17,Shut")
    edit(folder / "vaccination.csv", "coverage\n", "coverage\n2020-12-01,45\n")
    edit(folder / "contacts.csv", "home,0,15,", "home,0,16,")
    (folder / "population.csv").unlink()
    with pytest.raises(EpistrataError) as error:
        load_country(folder)
    for expected in (
        "population.csv is missing",
        'schools.csv line 3, status: "Shut" is not one of: open, partial, closed, break',
        "vaccination.csv line 2, coverage: 45 is above 1. Give a fraction",
        "contacts.csv: no row for home, age 0, contact_age 15",
    ):
        assert expected in str(error.value)


def test_optional_files_are_replaced_by_stated_assumptions(folder):
    for name in ("mobility", "vaccination", "variants", "serosurveys"):
        (folder / f"{name}.csv").unlink()
    said = " ".join(assumptions(specify(load_country(folder), load_settings("appendix"))))
    for expected in ("no mobility", "nobody is vaccinated", "Delta is not", "no serosurvey"):
        assert expected in said


def test_a_newer_format_is_refused(folder):
    edit(folder / "country.toml", "format = 1", "format = 4")
    with pytest.raises(EpistrataError, match=r"format 4.*Upgrade epistrata"):
        load_country(folder)


def test_an_unknown_country_gets_the_nearest():
    with pytest.raises(EpistrataError, match="Did you mean FRA"):
        load_country("Frnace")


@pytest.mark.slow
def test_the_example_is_what_its_script_writes(example):
    assert script("make_example").example_files() == {
        str(k): v for k, v in contents(EXAMPLE_FOLDER).items()
    }
    assert example.label == "Exemplia (synthetic)"
