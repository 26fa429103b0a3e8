"""Other people's tools, on our files."""

import io
import os
import shutil
import subprocess
import sys
import zipfile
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
    ROOT,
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
from epistrata.analysis.engines import make_engine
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


@pytest.mark.slow
def test_plain_pypesto_gets_the_curve_of_deaths(example, tiny, tmp_path):
    problem = generate(example, tiny, tmp_path / "problem")
    source = (ROOT / "examples/plain_pypesto.py").read_text()
    without_us = f"import sys; sys.modules['epistrata'] = None\n{source}"
    printed = subprocess.check_output(
        [sys.executable, "-c", without_us, problem, tmp_path / "simulated.tsv"],
        env=os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"},
        text=True,
    )
    found = pd.read_csv(tmp_path / "simulated.tsv", sep="\t").query("observableId == 'deaths'")
    weekly = Study(example, tiny).simulate(quiet=True)["deaths"].rolling(7).mean()
    assert len(found) > 50
    assert gap(found["simulation"], weekly[found["time"].astype(int)]) < 0.005

    # Without its list of exact distributions, our likelihood is the portable one.
    problem.with_name("likelihood.toml").write_text("format = 1")
    portable = load_problem(problem)
    ours = Posterior.of(portable, make_engine("batch", portable.model))
    nominal = portable.parameters.nominal[None]
    assert float(printed.split()[-1]) == pytest.approx(-ours.log_likelihood(nominal)[0], rel=0.01)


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


def test_petab_2(results, tmp_path):
    assert call("export", results, "--petab-version", 2, "--out", tmp_path / "two.omex")[0] == 0
    shutil.unpack_archive(tmp_path / "two.omex", tmp_path / "two", "zip")
    old = pd.read_csv(results / "petab/measurements.tsv", sep="\t")
    problem = petab_2.Problem.from_yaml(tmp_path / "two/problem.yaml")
    assert not problem.validate().has_errors()
    assert problem.measurement_df["measurement"].tolist() == old["measurement"].tolist()
    assert "schools_open" in {condition.id for condition in problem.conditions}
    assert problem["beta"].nominal_value == pytest.approx(read_record(results).optimum["beta"])
    assert problem["walk_step_1"].prior_parameters == [0, 0.5]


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
