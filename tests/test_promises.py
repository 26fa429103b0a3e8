"""The two promises: what release 910ec30 stored, and a script that was written against it."""

import json
import subprocess
import sys
import tarfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import ROOT, call, contents, sets_of

from epistrata.analysis.closures.reopening import read_calibrated
from epistrata.analysis.closures.results import RunRecord, read_record
from epistrata.analysis.closures.simulate import problem_of
from epistrata.analysis.companions.ethiopia import EthiopiaRecord
from epistrata.analysis.companions.ifr.results import SynthesisRecord
from epistrata.analysis.companions.serosurvey.run import SurveyRecord
from epistrata.analysis.files import read_json
from epistrata.analysis.fit.run import FitRecord
from epistrata.analysis.outcomes.scenarios import Scenarios
from epistrata.analysis.problem.loading import load_problem
from epistrata.analysis.problem.posterior import Posterior
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import specify
from epistrata.generator.formats.petab import with_nominal_values
from epistrata.generator.model.problem import problem_files
from epistrata.generator.settings.scenario import read_scenario


@pytest.fixture
def world(tmp_path):
    with tarfile.open(ROOT / "tests/released/world.tar.xz") as archive:
        archive.extractall(tmp_path / "world", filter="data")
    return tmp_path / "world"


def test_new_defaults_do_not_replace_released_results(world):
    results = world / "example/base"
    before = contents(results)
    flags = ("--settings", results / "settings.toml", "--amici-check", "none", "--out", world)
    status, printed = call("run-all", "--countries", "example", *flags)
    assert (status, "1 already finished" in printed) == (0, True)
    assert contents(results) == before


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
    assert record["format"] == 2
    for key in ("options", "optimum", "search", "versions"):
        assert record[key] == stored[key]
    assert stored["sampling"].items() <= record["sampling"].items()


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(ROOT / "tests/released/stored.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_released_country_settings_and_scenario_give_the_same_problem(stored):
    results = stored / "run"
    assert call("check", stored / "country", "--settings", stored / "settings.toml")[0] == 0
    settings = load_settings(file=stored / "settings.toml")
    assert settings == load_settings(file=results / "settings.toml")
    scenario = read_scenario(stored / "reopen-june-2020.toml", settings.time)
    assert read_calibrated(results).spec.scenarios == (scenario,)
    spec = specify(load_country(stored / "country"), settings, [scenario])
    files, today = problem_files(spec), problem_of(spec)
    then = {path.name: content for path, content in contents(results / "petab").items()}
    # A scenario was then a switch in the model, and is now a calendar in the conditions.
    del then["model.xml"], then["conditions.tsv"]
    old = replace(load_problem(results / "petab/problem.yaml"), outcomes=today.outcomes)
    for name in spec.scenario_names:
        curves = [Scenarios(p, p.engine("batch")).curves(name, sets_of(old)) for p in (old, today)]
        for output, right in curves[0].items():
            # The switch also ended one of the solver's steps.
            np.testing.assert_allclose(curves[1][output], right, rtol=1e-6, atol=1e-9)
    then_as_now = with_nominal_values(files["parameters.tsv"], read_record(results).optimum)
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

    record = read_json(kind, stored / path, "").model_dump(mode="json")
    assert within(json.loads((stored / path).read_text()), record)


@pytest.mark.slow
def test_a_script_for_the_release_still_runs(tmp_path):
    examples = ROOT / "examples"
    files = examples / "settings/three-bands.toml", examples / "scenarios/reopen-june-2020.toml"
    command = [sys.executable, ROOT / "tests/released/script.py", *files, tmp_path]
    assert subprocess.check_output(command, text=True).strip() == "All names work."
