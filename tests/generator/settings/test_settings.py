import pytest
from support import ROOT, settings_from

from epistrata.generator import EpistrataError, load_settings
from epistrata.generator.derive.specification import specify
from epistrata.generator.settings.loading import overridden_settings
from epistrata.generator.settings.quantities import Prior
from epistrata.generator.settings.scenario import read_scenario


def test_a_file_overrides_only_what_it_names(tmp_path):
    text = 'preset = "published"\n[parameters]\nbeta.upper = 0.1\nifr_multiplier = 1\n'
    parameters = settings_from(text, tmp_path).parameters
    assert parameters.beta == Prior(lower=0.01, upper=0.1)
    assert (parameters.ifr_multiplier, parameters.active_period) == (1, 4.5)


@pytest.mark.parametrize("preset", ["appendix", "published", "draft"])
def test_saved_settings_load_as_they_were(preset, tmp_path):
    settings = load_settings(preset, analysis="household")
    assert settings_from(settings.to_toml().decode(), tmp_path) == settings


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("parameters.betta = 1", 'parameters.betta: unknown key. Did you mean "beta"?'),
        ("parameters.beta.uper = 1", 'parameters.beta.uper: unknown key. Did you mean "upper"?'),
        ("strains.delta.death_rsik = 1", 'Did you mean "death_risk"?'),
        ("[vacine]", 'Did you mean "vaccine"?'),
        ("parameters.beta = 2", "parameters.beta: 2 is out of range. Use 0 to 1."),
        ("parameters.beta = nan", "parameters.beta: input should be a finite number"),
        ("parameters.beta = true", "parameters.beta: input should be a valid number"),
        ("parameters.beta.lower = 0.5", "lower must be below upper"),
        ("time.end = 2019-01-01", "time: end must be 1 to 15000 days after start (2019-12-31)"),
        ('analysis = "houshold"', 'Did you mean "household"?'),
        ('preset = "publishd"', 'Did you mean "published"?'),
        ('model_strains = ["delat"]', 'Did you mean "delta"?'),
        ('seeding.stage = "E9"', "Choose from: E1"),
        ("population.age_bands = [5, 20]", "rising from 0"),
        ("beta = = 1", "is not valid TOML"),
        (
            f"population.age_bands = {list(range(40))}\n"
            "disease = {latent_stages = 50, active_stages = 50}",
            "the limit is 10,000",
        ),
    ],
)
def test_bad_settings_are_refused_with_the_file_and_key(text, expected, tmp_path):
    with pytest.raises(EpistrataError) as error:
        settings_from(text, tmp_path)
    assert "settings.toml" in str(error.value)
    assert expected in str(error.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('[[change]]\nschool = "open"', 'change.1.school: unknown key. Did you mean "schools"?'),
        ('[[change]]\nschools = "opened"', 'Did you mean "open"?'),
        ("[[change]]\nattendance = 50", "change.1.attendance: input should be less than or equal"),
        ("[[change]]\nfrom = 2021-02-01\nto = 2021-01-01\nwork = 1", "is before from"),
        ("[[change]]\nfrom = 2024-01-01\nwork = 1", "nearest valid date is 2022-12-31"),
        ("[[change]]\nwork = 1\nwork_factor = 1", "work and work_factor set the same thing"),
        ("[[change]]\nfrom = 2021-01-01", "nothing is changed"),
        (
            '[[change]]\nto = 2021-01-01\nschools = "open"\n'
            "[[change]]\nfrom = 2021-01-01\nattendance = 0",
            "change.2.attendance: its dates overlap those of change.1",
        ),
        ("reaction = -0.1", "reaction: -0.1 is no elasticity"),
        ("reaction = true", "is no elasticity"),
        ("[[rule]]\nwatch = 'cases'", 'rule.1.watch: "cases" is not allowed'),
        ("[[rule]]\nwatch = 'deaths'\nclose_abov = 1", 'Did you mean "close_above"'),
        ("[[rule]]\nwatch = 'deaths'\nclose_above = 1\nreopen_below = 2", "Swap them"),
        (
            "[[rule]]\nwatch = 'deaths'\nclose_above = 1\nreopen_below = 0\nunit = 'spare_beds'",
            "only hospital_occupancy",
        ),
        ("format = 4", "reads formats up to 3"),
        ('name = "schools-open"', "built-in scenario"),
        ('name = "../=x"', "cannot name a scenario"),
    ],
)
def test_bad_scenarios_are_refused_with_the_file_and_key(text, expected, tmp_path):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(EpistrataError) as error:
        read_scenario(tmp_path / "mine.toml", load_settings("appendix").time)
    assert "mine.toml" in str(error.value)
    assert expected in str(error.value)


def test_the_example_files_are_valid(example):
    sizes = {path.stem: load_settings(file=path) for path in ROOT.glob("examples/settings/*")}
    assert {k: v.state_count for k, v in sizes.items()} == {
        "three-bands": 18,
        "sixteen-bands": 1472,
    }
    settings = load_settings("appendix")
    scenarios = [read_scenario(p, settings.time) for p in ROOT.glob("examples/scenarios/*")]
    assert "reopen-june-2020" in specify(example, settings, scenarios).scenario_names


@pytest.mark.parametrize("preset", ["appendix", "draft", "evidence", "published"])
def test_a_file_of_a_released_format_keeps_the_preset_of_its_release(preset, tmp_path):
    old, new = (
        settings_from(f'{line}\npreset = "{preset}"', tmp_path) for line in ("format = 2", "")
    )
    assert new == load_settings(preset) != old
    assert (old.schools is None) == (preset != "evidence")
    assert "cases" not in old.streams
    assert overridden_settings(old) == []
