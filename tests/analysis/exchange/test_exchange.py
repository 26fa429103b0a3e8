"""Other people's tools, on our files."""

import io
import os
import re
import shutil
import subprocess
import sys
import zipfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import basico
import libsbml
import numpy as np
import pandas as pd
import petab.v1 as petab
import petab.v2 as petab_2
import pytest
import roadrunner
from support import (
    QUIET,
    ROOT,
    SCENARIO,
    call,
    contents,
    edit,
    gap,
    levels,
    read_record,
    scenarios_for,
    script,
    sets_of,
    tiny_evidence,
)

from epistrata.analysis import Study, export
from epistrata.analysis.fit.check import nominal_likelihood
from epistrata.analysis.problem.loading import load_problem
from epistrata.analysis.problem.posterior import Posterior
from epistrata.generator import generate, load_settings
from epistrata.generator.formats.sbml import with_values

QUANTITIES = ["onsets", "death_rate", "admitted_onsets", "ever_infected", "vaccinated"]
PROBLEMS = sorted(path.name for path in (ROOT / "petab_problems").iterdir())


def in_roadrunner(sbml, last_day, quantities=QUANTITIES):
    return np.array(roadrunner.RoadRunner(sbml).simulate(0, last_day, last_day + 1, quantities))


def in_copasi(sbml, last_day, quantities=QUANTITIES):
    basico.load_model_from_string(sbml)
    days = {"duration": last_day, "intervals": last_day, "automatic": False}
    return basico.run_time_course(use_sbml_id=True, **days)[quantities].to_numpy()


@pytest.mark.parametrize("tool", [in_roadrunner, in_copasi])
@pytest.mark.parametrize("scenario", ["observed", "schools-open"])
def test_other_simulators_agree_with_amici_at_their_default_settings(example, tiny, tool, scenario):
    model = scenarios_for(example, tiny, "amici")
    problem, last_day = model.problem, tiny.time.last_day
    request = model.request_for(scenario, levels(QUANTITIES))
    sets = sets_of(problem)
    right = model.engine.simulator(request).checked_values(sets)[0]
    values = dict(zip(problem.parameters.ids, sets[0], strict=True)) | request.constants
    found = tool(with_values(problem.model.sbml.encode(), values).decode(), last_day)
    assert max(map(gap, found.T, right.T)) < 0.001


@pytest.mark.parametrize("tool", [in_roadrunner, in_copasi])
def test_they_agree_under_the_evidence_preset_too(example, tool, tmp_path):
    model = scenarios_for(example, tiny_evidence(tmp_path), "amici")
    problem, sets = model.problem, sets_of(model.problem)
    fitted = [id_ for id_ in problem.likelihood.quantities if not id_.startswith("share_of_deaths")]
    request = model.request_for("observed", levels([*QUANTITIES, *fitted]))
    right = model.engine.simulator(request).checked_values(sets)[0]
    values = dict(zip(problem.parameters.ids, sets[0], strict=True))
    sbml = with_values(problem.model.sbml.encode(), values).decode()
    assert max(map(gap, tool(sbml, len(right) - 1, request.quantities).T, right.T)) < 0.001


def in_plain_pypesto(problem, *flags):
    """What the example prints, as numbers, and its table."""
    source = (ROOT / "examples/plain_pypesto.py").read_text()
    without_us = f"import sys; sys.modules['epistrata'] = None\n{source}"
    out = problem.parent.with_name("simulated.tsv")
    printed = subprocess.check_output(
        [sys.executable, "-c", without_us, problem, out, *flags],
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"},
        text=True,
    )
    numbers = [float(line.split()[-1]) for line in printed.splitlines() if ": " in line]
    return numbers, pd.read_csv(out, sep="\t")


def portable_cost(problem):
    problem.with_name("likelihood.toml").unlink()
    return -nominal_likelihood(load_problem(problem)).log


@pytest.mark.slow
def test_plain_pypesto_gets_the_curve_of_deaths(example, tiny, tmp_path):
    (cost,), table = in_plain_pypesto(problem := generate(example, tiny, tmp_path / "problem"))
    found = table.query("observableId == 'deaths'")
    weekly = Study(example, tiny).simulate(quiet=True)["deaths"].rolling(7).mean()
    assert len(found) > 50
    assert gap(found["simulation"], weekly[found["time"].astype(int)]) < 0.005
    assert cost == pytest.approx(portable_cost(problem), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
def test_plain_pypesto_optimises_the_default_model(version, tmp_path):
    flags = ("--settings", ROOT / "tests/cases/small-evidence.toml", "--petab-version", version)
    assert call("generate", "example", *flags, "--out", tmp_path / "problem")[0] == 0
    problem = tmp_path / "problem/problem.yaml"
    (cost,), table = in_plain_pypesto(problem)
    assert len(table) == len(pd.read_csv(problem.with_name("measurements.tsv"), sep="\t"))
    (before, after, _), _ = in_plain_pypesto(problem, "--optimise", "2")
    assert after < before - 100
    assert cost == pytest.approx(portable_cost(problem), rel=1e-4)


def test_counts_of_unequal_periods_are_one_series_that_amici_can_take(example, tmp_path):
    table = example.tables["admissions"].copy()
    table.loc[table.index[20:30], "start"] += pd.Timedelta(days=2)
    country = replace(example, tables=example.tables | {"admissions": table})
    path = generate(country, tiny_evidence(tmp_path), tmp_path / "problem")
    tables = petab.Problem.from_yaml(path)
    assert not petab.lint.measurement_table_has_timepoint_specific_mappings(tables.measurement_df)
    formulas = tables.observable_df["observableFormula"]
    assert formulas["admissions_in_5_days"] == formulas["admissions"].replace("7", "5")
    days = [row.days for row in load_problem(path).measurements if row.observable == "admissions"]
    assert Counter(days).most_common()[1] == (5, 10)

    written = path.with_name("model.xml").read_text()
    used = re.findall(r"<ci> (\w+) </ci>", written) + re.findall(
        r"\w+", tables.observable_df.to_csv()
    )
    assert set(tables.x_ids) <= set(used)


@pytest.mark.slow
def test_the_committed_problems_are_current():
    committed = {
        f"{folder}/{path}": content
        for folder in ("models", "petab_problems")
        for path, content in contents(ROOT / folder).items()
    }
    current = script("make_models").built_in_files()
    assert committed.keys() == current.keys(), "run: make models"
    for name, content in current.items():
        if name.endswith("simulations.tsv"):
            # A solver's last digits depend on the processor.
            tables = (pd.read_csv(io.BytesIO(c), sep="\t") for c in (committed[name], content))
            pd.testing.assert_frame_equal(*tables, rtol=1e-4, atol=1e-6, obj="run: make models")
        else:
            assert (committed[name] == content, name) == (True, name), "run: make models"


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_committed_problem_has_the_collections_files(name):
    folder = ROOT / "petab_problems" / name
    problem = petab.Problem.from_yaml(folder / "problem.yaml")
    assert not petab.lint_problem(problem)
    assert set(problem.visualization_df["yValues"]) == set(problem.observable_df.index)
    simulated = petab.get_simulation_df(folder / "simulations.tsv")
    assert np.isfinite(simulated.pop("simulation")).all()
    pd.testing.assert_frame_equal(simulated, problem.measurement_df.drop(columns="measurement"))

    model = problem.model.sbml_model
    assert "epistrata" in model.getNotesString()
    assert "DOID:0080600" in model.getAnnotationString()
    people = [species for species in model.getListOfSpecies() if species.getId()[0] in "SEIR"]
    terms = {(s.getId()[0], s.getCVTerm(0).getResourceURI(0).split("/")[-1]) for s in people}
    assert terms == {("S", "0000514"), ("E", "0000511"), ("I", "0000511"), ("R", "0000592")}
    assert all(parameter.isSetUnits() for parameter in model.getListOfParameters())


def test_the_examples_simulated_data_is_what_our_engine_gives(example):
    simulated = pd.read_csv(
        ROOT / "petab_problems/school_closures_example/simulations.tsv", sep="\t"
    )
    deaths = simulated.query("observableId == 'deaths'")
    model = scenarios_for(example, load_settings("appendix"))
    request = model.request_for("observed", levels(["mean_death_rate"]))
    sets = model.problem.parameters.nominal[None]
    ours = model.engine.simulator(request).checked_values(sets)[0, deaths["time"], 0]
    assert gap(ours, deaths["simulation"]) < 0.001


@pytest.mark.slow
def test_an_archive_holds_the_fitted_model(results):
    status, printed = call("export", results)
    path = results.with_suffix(".omex")
    assert (status, printed.split()[-1]) == (0, str(path))
    archive = zipfile.ZipFile(path)
    entries = ElementTree.fromstring(archive.read("manifest.xml"))
    formats = {entry.get("location"): entry.get("format").split("/")[-1] for entry in entries}
    assert {*formats, "manifest.xml"} - {"."} == set(archive.namelist())
    assert (formats["model.xml"], formats["simulation.sedml"]) == ("sbml", "sed-ml")

    beta = read_record(results).optimum["beta"]
    document = libsbml.readSBMLFromString(archive.read("model.xml").decode())
    assert document.getModel().getParameter("beta").getValue() == pytest.approx(beta)
    # libCombine would break libSBML for the other tests.
    code = """import sys, petab.v1 as petab
problem = petab.Problem.from_combine(sys.argv[1])
print(petab.lint_problem(problem), problem.parameter_df.loc["beta", "nominalValue"])"""
    faulty, nominal = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert (faulty, float(nominal)) == ("False", pytest.approx(beta))


@pytest.mark.slow
def test_copasi_runs_both_scenarios_of_the_sedml(results, example, tiny, tmp_path):
    shutil.unpack_archive(export(results), tmp_path / "unpacked", "zip")
    path = tmp_path / "unpacked/simulation.sedml"
    study, optimum = Study(example, tiny), read_record(results).optimum
    for scenario in ("observed", "schools-open"):
        # COPASI imports one task of a document at a time.
        id_ = scenario.replace("-", "_")
        options = basico.COPASI.SedmlImportOptions(f"simulate_{id_}", id_)
        model = basico.create_datamodel()
        assert model.importSEDML(str(path), None, True, options)
        course = model.getTask("Time-Course").getProblem()
        assert (course.getDuration(), course.getStepNumber()) == (547, 547)
        found = basico.run_time_course(0, 547, 547, model=model, use_sbml_id=True)
        right = study.simulate(optimum, scenario)
        assert gap(found["ever_infected"], right["ever_infected"]) < 0.001


@pytest.mark.slow
def test_an_archive_of_version_2_loses_nothing(results, tmp_path):
    by_rule = ROOT / "examples/scenarios/close-when-hospitals-fill.toml"
    assert call("scenario", results, by_rule, *QUIET)[0] == 0
    assert call("export", results, "--petab-version", 2, "--out", tmp_path / "two.omex")[0] == 0
    shutil.unpack_archive(tmp_path / "two.omex", tmp_path / "two", "zip")
    problem = petab_2.Problem.from_yaml(tmp_path / "two/problem.yaml")
    assert not problem.validate().has_errors()
    names = {own.petab_id: own.name for own in problem.mappings}
    scenarios = {*pd.read_csv(results / "petab/conditions.tsv", sep="\t")["conditionName"]}
    assert {names[own.id] for own in problem.experiments} == scenarios > {"schools-open"}
    assert {names[own.id] for own in problem.conditions} == scenarios
    assert problem["beta"].nominal_value == pytest.approx(read_record(results).optimum["beta"])
    assert call("check", tmp_path / "two.omex") == call("check", results / "petab")

    def deaths(path):
        own = load_problem(path)
        request = own.request(by_rule.stem, ["death_rate"], np.arange(500.0))
        return own.engine("batch").simulator(request).checked_values(own.parameters.nominal[None])

    assert gap(deaths(tmp_path / "two.omex"), deaths(results / "petab/problem.yaml")) < 1e-6


def test_version_2_has_the_same_model_and_priors(example, tmp_path):
    paths = [
        generate(example, tiny_evidence(tmp_path), tmp_path / f"{v}", petab_version=v)
        for v in (1, 2)
    ]
    # Other tools estimate the logarithm, as in version 1, so the mode of its prior stays put.
    row = petab_2.Problem.from_yaml(paths[1])["log_school_multiplier"]
    assert (row.prior_distribution, np.exp(row.prior_parameters[0])) == (
        "normal",
        pytest.approx(0.55),
    )
    one, two = map(load_problem, paths)
    assert (two.model, two.fixed) == (one.model, one.fixed)
    assert list(two.experiments.items()) == list(one.experiments.items())
    points = np.random.default_rng(0).normal(0, 0.2, (5, len(one.parameters.ids)))
    old, new = (Posterior.of(p, p.engine("batch")).evaluate(points).log_density for p in (one, two))
    assert new == pytest.approx(old, rel=1e-9)


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
def test_fit_takes_an_archive_of_version_2(results, tmp_path):
    status, printed = call("fit", export(results, petab_version=2), "--out", tmp_path / "fit")
    assert status == 0, printed
    ours, run = (
        pd.read_csv(f / "effects.csv", index_col=[0, 1, 2]) for f in (tmp_path / "fit", results)
    )
    assert ours.index.equals(run.index)
    assert (abs(ours["q50"] - run["q50"]) <= 0.1 * (run["q975"] - run["q025"])).all()


@pytest.mark.parametrize("with_scenario", [False, True])
def test_the_sbml_of_results_holds_the_fitted_values(results, with_scenario, example, tiny):
    if with_scenario:
        assert call("scenario", results, SCENARIO, *QUIET)[0] == 0
    right = Study(example, tiny).simulate(read_record(results).optimum)["ever_infected"]
    found = in_roadrunner(
        (results / "petab/model.xml").read_text(), len(right) - 1, ["ever_infected"]
    )
    assert gap(found[:, 0], right) < 0.001


def test_export_refuses_to_overwrite_other_files_or_to_pack_edited_results(results):
    before = contents(results)
    assert "ending in .omex" in call("export", results, "--out", results / "effects.csv")[1]
    assert contents(results) == before
    edit(results / "settings.toml", "step_days = 120", "step_days = 100")
    assert "edited after calibration" in call("export", results)[1]
    assert not results.with_suffix(".omex").exists()


def test_a_missing_extra_is_named(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "libcombine", None)
    status, printed = call("export", results)
    assert (status, "pip install 'epistrata[export]'" in printed) == (1, True)
