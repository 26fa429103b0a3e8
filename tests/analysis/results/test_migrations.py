"""The two promises: what the releases stored, and a script that was written against the first."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import (
    AUTUMN,
    HERE,
    ROOT,
    Conditions,
    call,
    contents,
    effects_in,
    read_record,
    sets_of,
    unpacked,
)

from epistrata.analysis import add_scenario, load_results
from epistrata.analysis.companions.ethiopia import EthiopiaRecord
from epistrata.analysis.companions.ifr.results import SynthesisRecord
from epistrata.analysis.companions.serosurvey.run import SurveyRecord
from epistrata.analysis.problem.loading import load_problem, problem_from, problem_of
from epistrata.analysis.problem.posterior import Posterior
from epistrata.analysis.results import migrations
from epistrata.analysis.results.records import FitRecord, RunRecord
from epistrata.analysis.results.store import Store
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import specify
from epistrata.generator.formats.petab import at_values
from epistrata.generator.model import problem as generating
from epistrata.generator.model.problem import problem_files
from epistrata.generator.settings.scenario import read_scenario

pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.fixture
def world(tmp_path):
    return unpacked("world", tmp_path / "world")


def test_new_defaults_do_not_replace_released_results(world):
    results = world / "example/base"
    before = contents(results)
    flags = ("--settings", results / "settings.toml", "--amici-check", "none", "--out", world)
    status, printed = call("run-all", "--countries", "example", *flags)
    assert (status, "1 already finished" in printed) == (0, True)
    assert contents(results) == before


@pytest.mark.slow
def test_released_results_answer_a_scenario_and_keep_their_status(world):
    results = world / "example/base"
    stored, effects = (
        json.loads((results / "run.json").read_text()),
        pd.read_csv(results / "effects.csv"),
    )
    assert stored["format"] == 1
    scenario = ROOT / "examples/scenarios/reopen-june-2020.toml"
    status, printed = call("scenario", results, scenario, "--cores", 1, "--quiet")
    assert (status, "Status: converged" in printed) == (0, True)
    again = pd.read_csv(results / "effects.csv")[: len(effects)]
    pd.testing.assert_frame_equal(again, effects, rtol=1e-5)
    assert "took no account of tails" in (results / "report.html").read_text()

    record = read_record(results).model_dump(mode="json")
    assert record["format"] == 3
    for key in ("options", "optimum", "search", "versions"):
        assert record[key] == stored[key]
    assert stored["sampling"].items() <= record["sampling"].items()


@pytest.fixture
def stored(tmp_path):
    return unpacked("stored", tmp_path)


def test_a_released_country_settings_and_scenario_give_the_same_problem(stored):
    results = stored / "run"
    assert call("check", stored / "country", "--settings", stored / "settings.toml")[0] == 0
    settings = load_settings(file=stored / "settings.toml")
    assert settings == load_settings(file=results / "settings.toml")
    scenario = read_scenario(stored / "reopen-june-2020.toml", settings.time)
    assert load_results(results).spec.scenarios == (scenario,)
    spec = specify(load_country(stored / "country"), settings, [scenario])
    files, today = problem_files(spec), problem_of(spec)
    then = {path.name: content for path, content in contents(results / "petab").items()}
    # A scenario was then a switch in the model, and is now a calendar in the conditions.
    del then["model.xml"], then["conditions.tsv"]
    then["likelihood.toml"] = then["likelihood.toml"].replace(b"format = 1", b"format = 3")
    old = replace(load_problem(results / "petab/problem.yaml"), outcomes=today.outcomes)
    for name in spec.scenario_names:
        curves = [Conditions(p, p.engine("batch")).curves(name, sets_of(old)) for p in (old, today)]
        for output, right in curves[0].items():
            # The switch also ended one of the solver's steps.
            np.testing.assert_allclose(curves[1][output], right, rtol=1e-6, atol=1e-9)
    then_as_now = at_values(files, read_record(results).optimum)["parameters.tsv"]
    assert then.items() <= (files | {"parameters.tsv": then_as_now}).items()


def test_released_results_are_compared_exported_and_fitted_again(stored):
    before = contents(stored / "run")
    assert call("compare", stored / "run", "--out", stored / "side")[0] == 0
    assert call("export", stored / "run")[0] == 0
    assert contents(stored / "run") == before
    problem, record = load_problem(stored / "run/petab/problem.yaml"), read_record(stored / "run")
    point = problem.parameters.points(problem.parameters.nominal)
    found = Posterior.of(problem, problem.engine("batch")).evaluate(point[None]).exact[0]
    assert found == pytest.approx(record.search.log_density, abs=0.01)


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        ("run/run.json", RunRecord),
        ("ethiopia/ethiopia.json", EthiopiaRecord),
        ("ethiopia/seir/fit.json", FitRecord),
        ("serosurvey/serosurvey.json", SurveyRecord),
        ("ifr/ifr.json", SynthesisRecord),
    ],
)
def test_a_released_record_opens_whole(stored, path, kind):
    def within(old, new):
        if isinstance(old, dict):
            return all(key in new and within(value, new[key]) for key, value in old.items())
        return old == new

    file = stored / path
    record = Store(file.stem, file.name, kind).read(file.parent).model_dump(mode="json")
    then = json.loads(file.read_text())
    # These two became sentences.
    assert bool(then.pop("nuts_took_over", 0) or then.pop("burn_in", 0)) == bool(
        record.get("remarks")
    )
    then.pop("burn_in", 0)
    assert within(then, record)


def test_the_first_release_keeps_a_closed_first_row_back_to_day_0(released):
    results = load_results(released)
    inputs = {**results.inputs, "schools.csv": b"date,status\n2020-03-23,closed\n2020-06-01,open\n"}
    for solver, is_from_day_0 in (("", True), ("of the second release", False)):
        record = results.record.model_copy(update={"solver": solver})
        spec = migrations._specification(released, record, inputs, results.problem)
        assert (spec.closures["closure-1-open"].start < 0) == is_from_day_0


@pytest.mark.parametrize(
    ("table", "right"),
    [
        (b"date,coverage,age\n2021-01-01,0,12+\n2021-06-01,0.5,12+\n", [0, 0.5]),
        (b"date,coverage\n", []),
        (b"", []),
    ],
)
def test_released_results_keep_their_vaccination_as_of_all_ages(released, table, right):
    results = load_results(released)
    inputs = {**results.inputs, "vaccination.csv": table}
    spec = migrations._specification(released, results.record, inputs, results.problem)
    assert [share for own in spec.second_doses for share in own.coverage] == right
    assert all(own.bands == pytest.approx(1) for own in spec.second_doses)


def test_the_first_release_gives_effects_by_date_and_age(released):
    before, results = contents(released), load_results(released)
    pd.testing.assert_frame_equal(results.effects(), effects_in(released), check_dtype=False)
    by_age = results.effects("reopen-june-2020", until="2020-12-31", by="age")
    assert (len(by_age), by_age["q50"].all()) == (3 * 2 * len(results.spec.bands), True)
    assert contents(released) == before


@pytest.mark.parametrize("preset", ["appendix", "evidence"])
@pytest.mark.slow
def test_results_of_035da78_open_keep_their_effects_and_take_a_new_scenario(preset, tmp_path):
    folder = unpacked("035da78", tmp_path) / preset
    before, effects, results = contents(folder), effects_in(folder), load_results(folder)
    assert (results.record.format, results.status) == (2, "converged")
    assert any(warning.startswith("Poor fit") for warning in results.warnings)
    pd.testing.assert_frame_equal(results.effects(), effects, check_dtype=False)
    # Nobody is infected on the first day, so this is simulated, and gives the same.
    simulated = results.effects(start="2020-01-01")
    pd.testing.assert_frame_equal(simulated, effects, check_dtype=False, rtol=1e-5)
    flags = ("--settings", folder / "settings.toml", "--out", tmp_path / "world")
    (tmp_path / "world/example").mkdir(parents=True)
    (tmp_path / "world/world.json").write_text('{"format": 1}')
    (tmp_path / "world/example/base").symlink_to(folder)
    assert "1 already finished" in call("run-all", "--countries", "example", *flags)[1]
    assert contents(folder) == before

    assert len(add_scenario(folder, {"name": "autumn", "change": AUTUMN}, **HERE)) == 9
    kept = effects_in(folder).query("scenario != 'autumn'").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, effects, rtol=1e-5)
    after = contents(folder)
    for name in (name for name in before if name.parts[0] in ("frontiers", "scenarios", "inputs")):
        assert after[name] == before[name], name
    page = (folder / "report.html").read_text()
    assert all(f'data-plot="{plot}' in page for plot in ("frontier deaths", "scenario close-when"))
    assert load_results(folder).record.format == 3


def test_a_fit_of_035da78_opens(tmp_path):
    record = Store("fit", "fit.json", FitRecord).read(unpacked("035da78", tmp_path) / "fit")
    assert (record.format, record.sampling.status, record.warnings) == (2, "converged", [])


@pytest.mark.slow
def test_results_outlast_new_readers_and_a_new_likelihood(tmp_path, monkeypatch):
    folder = unpacked("035da78", tmp_path) / "evidence"
    (folder / "scenarios/close-when-hospitals-fill.toml").unlink()
    fitted = problem_from(load_results(folder).problem)
    add_scenario(folder, **HERE)

    monkeypatch.setattr(generating, "observe", None)
    monkeypatch.setattr("epistrata.generator.reading.country.read_any", None)
    monkeypatch.setattr(migrations, "specify", None)
    assert add_scenario(folder, {"name": "autumn", "change": AUTUMN}, **HERE)["q50"].all()
    # The stored problem has the new condition, and still gives every measurement its old mean.
    now = load_problem(folder / "petab/problem.yaml", lint=False)
    assert "autumn" in now.experiments
    sets = fitted.parameters.nominal[None]
    old, new = (Posterior.of(p, p.engine("batch")).predict(sets) for p in (fitted, now))
    np.testing.assert_allclose(new, old, rtol=2e-3, atol=1e-6)


@pytest.mark.slow
def test_a_script_for_the_release_still_runs(tmp_path):
    examples = ROOT / "examples"
    files = examples / "settings/three-bands.toml", examples / "scenarios/reopen-june-2020.toml"
    command = [sys.executable, ROOT / "tests/released/script.py", *files, tmp_path]
    assert subprocess.check_output(command, text=True).strip() == "All names work."
