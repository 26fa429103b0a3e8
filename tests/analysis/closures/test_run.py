"""Whole runs, mostly on the tiny model."""

import base64
import json
import os
import re
import signal
import subprocess
from contextlib import nullcontext
from functools import partial
from unittest.mock import Mock

import numpy as np
import pandas as pd
import petab.v1 as petab
import pytest
import xarray
from support import (
    COMMAND,
    ROOT,
    SMALL_SETTINGS,
    TINY_SETTINGS,
    call,
    contents,
    edit,
    read_record,
    settings_from,
    spoil_the_batch_engine,
    without_manifests,
    write_record,
)

from epistrata.analysis.calibrate.driver import _compiled_by_the_end
from epistrata.analysis.closures.modes import describe_modes
from epistrata.analysis.closures.run import run_study
from epistrata.analysis.engines.batch.engine import BatchSimulator
from epistrata.analysis.inference.optimum import maximise
from epistrata.analysis.options import Options
from epistrata.analysis.problem.loading import load_problem
from epistrata.analysis.problem.posterior import Posterior
from epistrata.analysis.results.opening import load_results
from epistrata.analysis.summaries import HEALTH_OUTCOMES
from epistrata.analysis.workers import Workers
from epistrata.generator import load_country, load_settings
from epistrata.generator.inputs.loading import EXAMPLE_FOLDER

QUICK = ("--cores", 1, "--quiet", "--starts", 2, "--chains", 2, "--max-draws", 10)


def test_a_run_leaves_complete_results(finished_run):
    out, printed = finished_run
    record = json.loads((out / "run.json").read_text())
    assert (record["format"], record["sampling"]["status"]) == (3, "converged")
    assert 0 < record["amici_check"]["largest_disagreement"] < 0.01
    assert record["outcome_draws"] == 16 * min(63, record["sampling"]["draws_per_chain"])
    assert record["sampling"]["ess_tail"]["effect_on_deaths"] >= 400
    assert record["options"]["sampler"] == "hmc"
    assert "Exemplia (synthetic)" in printed
    assert printed.splitlines()[-1] == f"Report: {out / 'report.html'}"

    effects = pd.read_csv(out / "effects.csv")
    assert ",".join(effects) == "scenario,outcome,measure,q025,q25,q50,q75,q975"
    assert set(effects["scenario"]) == {"schools-open", "closure-1-open", "closure-2-open"}
    assert len(effects) == 3 * 9
    assert (np.diff(effects.iloc[:, 3:].to_numpy()) >= 0).all()
    assert "reproduction_number" in set(pd.read_csv(out / "daily.csv")["output"])

    with xarray.open_datatree(out / "posterior.nc") as tree:
        assert tree["posterior"]["beta"].shape == (16, record["sampling"]["draws_per_chain"])
        assert tree["sample_stats"]["diverging"].sum() == record["sampling"]["divergences"]
    problem = petab.Problem.from_yaml(out / "petab" / "problem.yaml")
    assert not petab.lint_problem(problem)
    assert problem.parameter_df.loc["beta", "nominalValue"] == pytest.approx(
        record["optimum"]["beta"]
    )


def test_each_closure_has_its_dates_and_its_price(finished_run, example):
    out = finished_run[0]
    closures = pd.read_csv(out / "closures.csv", index_col=0)
    effects = pd.read_csv(out / "effects.csv", index_col=[0, 1, 2])["q50"]
    schools = example.tables["schools"].astype({"date": str}).set_index("date")["status"]
    assert list(closures.index) == ["closure-1-open", "closure-2-open"]
    for name, closure in closures.iterrows():
        first, last = (schools.index.get_loc(day) for day in closure[["first_day", "last_day"]])
        assert set(schools.iloc[[first - 1, last + 1]]) <= {"open", "break"}
        assert set(schools.iloc[[first, last]]) <= {"closed", "partial"}
        assert "open" not in set(schools.iloc[first : last + 1])
        years = effects[name, "student_weeks_lost", "absolute"] / 52
        averted = -effects[name, "deaths", "absolute"]
        assert closure["q50"] == pytest.approx(1000 * averted / years, rel=0.05)


@pytest.mark.parametrize("recipe", ["appendix", "draft"])
@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_a_papers_recipe_keeps_its_shares_of_burn_in(recipe, tiny_file, finished_run, tmp_path):
    flags = [
        "--recipe",
        recipe,
        "--chains",
        2,
        "--iterations",
        1400,
        "--cores",
        1,
        "--out",
        tmp_path,
    ]
    flags += ["--evaluations", 1500] * (recipe == "appendix")
    status, printed = call("run", "example", "--settings", tiny_file, *flags)
    assert (status, "Leave out --recipe" in printed) == (3, True)
    record = read_record(tmp_path)
    assert record.sampling.draws_per_chain == {"appendix": 40, "draft": 70}[recipe]
    # From a level walk to the default search's optimum, these chains get most of the way.
    problem = load_problem(tmp_path / "petab/problem.yaml", lint=False)
    level = Posterior.of(problem, problem.engine("batch")).evaluate(
        np.zeros((1, len(record.optimum)))
    )
    start, best = level.exact[0], read_record(finished_run[0]).search.log_density
    assert 0.9 < (record.search.log_density - start) / (best - start) < 1.001


def test_the_report_needs_no_network(finished_run):
    page = (finished_run[0] / "report.html").read_text()
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page)
    images = [base64.b64decode(a.split(",")[1]) for a in addresses if a.startswith("data:")]
    assert len(images) == 13
    assert all(b"Synthetic data" in image for image in images)
    assert all(address.startswith(("data:", "#")) for address in addresses)
    # The tiny model is too coarse for the example's data, and that is its only warning.
    assert page.count('role="alert"') == page.count("The model does not") == 1


@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_calibrating_the_example_recovers_its_parameters(example, tmp_path):
    with Workers(quiet=True) as workers:
        options = Options(starts=2, max_draws=50)
        run_study(
            example,
            load_settings("appendix"),
            options,
            tmp_path / "out",
            workers,
            check_with_amici=False,
        )
    draws = load_results(tmp_path / "out").draws
    truth = pd.read_csv(EXAMPLE_FOLDER / "true_parameters.tsv", sep="\t", index_col=0)[
        "nominalValue"
    ]
    scores = np.array(
        [(draws[id_].mean() - value) / draws[id_].std() for id_, value in truth.items()]
    )
    assert np.abs(scores).max() < 3.5
    assert (np.abs(scores) < 2).mean() > 0.8
    assert draws["beta"].std() < 0.005
    assert draws["walk_step_5"].std() < 0.05


@pytest.mark.parametrize("sampler", ["independence", "nuts", "adaptive-metropolis"])
@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_a_seed_repeats_a_run_and_short_chains_are_called_unconverged(sampler, tiny_file, tmp_path):
    for name in "ab":
        flags = ("--sampler", sampler, "--out", tmp_path / name)
        status, printed = call("run", "example", "--settings", tiny_file, *QUICK, *flags)
        assert status == 0
    assert (tmp_path / "a/effects.csv").read_bytes() == (tmp_path / "b/effects.csv").read_bytes()
    assert "Status: unconverged" in printed
    page = (tmp_path / "a/report.html").read_text()
    assert "The calculation has not converged" in page
    assert all("Run again with --max-draws 400." in text for text in (printed, page))


@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_the_cores_do_not_change_a_result(finished_run, example, tiny, tmp_path):
    here = Workers(1, quiet=True)
    run_study(example, tiny, Options(), tmp_path, here, check_with_amici=False)
    assert (tmp_path / "effects.csv").read_bytes() == (finished_run[0] / "effects.csv").read_bytes()


@pytest.mark.parametrize(
    ("change", "count"),
    [
        ("walk.step_days = 900", 0),
        ("walk = { step_days = 120, steps = { 1 = -0.4, 3 = { lower = -0.1, upper = 0.3 } } }", 2),
        ("walk = { step_days = 120, step_bound = 0.3 }", 3),
        ("walk.step_days = 120\nparameters.walk_sd = { lower = 0.05, upper = 1 }", 3),
    ],
    ids=["no walk", "fixed and bounded steps", "tight bounds", "calibrated walk_sd"],
)
@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_any_walk_converges(example, change, count, tmp_path):
    settings = settings_from(TINY_SETTINGS.replace("walk.step_days = 120", change), tmp_path)
    given = (example, settings, Options(), tmp_path / "out", Workers(1, quiet=True))
    assert run_study(*given, check_with_amici=False).status == "converged"
    steps = [v for k, v in load_results(tmp_path / "out").draws.items() if "walk_step" in k]
    assert len(steps) == count
    assert np.abs(steps).max(initial=0) <= settings.walk.step_bound


@pytest.mark.slow
def test_each_mode_is_reported_with_its_effects(results):
    rng = np.random.default_rng(0)
    modes = np.tile([0, 0, 0, 1], (8, 25))
    draws = {
        name: rng.normal(size=modes.shape) + gap * modes
        for name, gap in zip("abc", (0, 9, 1), strict=True)
    }
    effects = dict.fromkeys(HEALTH_OUTCOMES, np.where(modes, -0.7, -0.05))
    described = describe_modes(modes, draws, effects)
    assert [(m.share, m.effects["deaths"]["q50"]) for m in described] == [
        (0.75, -0.05),
        (0.25, -0.7),
    ]
    assert list(described[0].medians) == ["b", "c"]
    assert describe_modes(0 * modes, draws, effects) == []

    write_record(results, read_record(results).model_copy(update={"modes": described}))
    scenario = ROOT / "examples/scenarios/reopen-june-2020.toml"
    assert call("scenario", results, scenario, "--cores", 1, "--quiet")[0] == 0
    table = (results / "report.html").read_text().split('id="modes"')[1].split("</table>")[0]
    assert re.search(r"75%.*5\.0% fewer.*25%.*70% fewer", table, re.DOTALL)


@pytest.mark.parametrize("sampler", ["nuts", "adaptive-metropolis"])
@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_amici_does_the_whole_job_alone(sampler, tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.delattr(BatchSimulator, "simulate")
    flags = ("--engine", "amici", "--sampler", sampler, "--max-minutes", 1e-6, "--starts", 1)
    settings = tmp_path_factory.mktemp("settings") / "small.toml"
    settings.write_text(SMALL_SETTINGS)
    status, _ = call("run", "example", "--settings", settings, *QUICK, *flags, "--out", tmp_path)
    assert status == 0
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["amici_check"] is None
    monkeypatch.undo()
    problem = load_problem(tmp_path / "petab/problem.yaml", lint=False)
    found = problem.parameters.points(np.array(list(record["optimum"].values())))
    best = maximise(Posterior.of(problem, problem.engine("batch")), found)
    assert record["search"]["log_density"] == pytest.approx(best.log_density, abs=0.1)


@pytest.mark.slow
def test_a_strange_name_stays_text_and_open_schools_have_no_effect(folder, tmp_path):
    edit(folder / "country.toml", '"Exemplia"', "'=<script>$x$'")
    (folder / "schools.csv").write_text("date,status\n2020-03-01,open\n")
    settings = load_settings(file=ROOT / "examples/settings/three-bands.toml")
    options, out = Options(starts=2, chains=2, max_draws=10), tmp_path / "out"
    run_study(
        load_country(folder), settings, options, out, Workers(1, quiet=True), check_with_amici=False
    )
    assert (pd.read_csv(out / "effects.csv").iloc[:, 3:] == 0).all(axis=None)
    assert call("compare", out, "--out", tmp_path)[0] == 0
    for page in (out / "report.html", tmp_path / "comparison.html"):
        assert "=&lt;script&gt;$x$" in page.read_text()
        assert "<script>" not in page.read_text()
    assert set(pd.read_csv(tmp_path / "comparison.csv")["country"]) == {"'=<script>$x$ (synthetic)"}


@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_a_wrong_engine_fails_loudly_and_spares_earlier_results(results, tiny_file, monkeypatch):
    before = contents(results)
    spoil_the_batch_engine(monkeypatch)
    status, printed = call("run", "example", "--settings", tiny_file, *QUICK, "--out", results)
    assert status == 1
    assert "AMICI and the batch engine disagree by 2." in printed
    assert contents(results) == before
    assert (
        "AMICI does not confirm"
        in (results.parent / "results.failed-check/report.html").read_text()
    )


@pytest.mark.parametrize(("cores", "order"), [(1, "chains build"), (2, "build chains")])
def test_a_build_shares_no_core_with_the_chains(cores, order):
    begun = []
    build = Mock(finished=False, run=lambda: begun.append("build"))
    build.in_background = lambda: nullcontext(build.run())
    with _compiled_by_the_end(build, Mock(cores=cores)):
        begun.append("chains")
    assert begun[:2] == order.split()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_an_interrupted_run_spares_earlier_results(results, tiny_file, stop):
    before = contents(results)
    command = [COMMAND, "run", "example", "--settings", tiny_file, "--out", results]
    # A shell's background jobs, and so their children, ignore Ctrl-C.
    as_in_a_terminal = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=as_in_a_terminal,
    ) as process:
        assert any(line.startswith("Searching") for line in process.stderr)
        os.killpg(process.pid, stop) if stop == signal.SIGINT else process.send_signal(stop)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert "Traceback" not in rest
    assert contents(results) == before
    assert list(results.parent.iterdir()) == [results]


@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_a_scenario_joins_the_results(results, tmp_path):
    (results / "notes.txt").write_text("mine")
    before = pd.read_csv(results / "effects.csv")
    posterior = (results / "posterior.nc").read_bytes()
    (tmp_path / "Same Again.toml").write_text('description = "<i>"\n[[change]]\nwork_factor = 1')
    (tmp_path / "open.toml").write_text('[[change]]\nschools = "open"')
    for name in ("Same Again.toml", "open.toml"):
        assert call("scenario", results, tmp_path / name, "--cores", 1, "--quiet")[0] == 0
    effects = pd.read_csv(results / "effects.csv", index_col=[0, 1, 2])
    assert (effects.loc["same-again"] == 0).all(axis=None)
    pd.testing.assert_frame_equal(effects.loc["open"], effects.loc["schools-open"])
    np.testing.assert_allclose(effects.iloc[: len(before)], before.iloc[:, 3:], rtol=1e-5)
    assert "same_again" in (results / "petab/conditions.tsv").read_text()
    assert "same-again: &lt;i&gt;" in (results / "report.html").read_text()
    assert (results / "posterior.nc").read_bytes() == posterior
    assert (results / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("inputs/schools.csv", "open", "closed"), ("petab/parameters.tsv", "\t6.65\t", "\t5\t")],
)
def test_a_scenario_refuses_edited_results(results, name, old, new):
    edit(results / name, old, new)
    before = contents(results)
    scenario = ROOT / "examples/scenarios/reopen-june-2020.toml"
    status, printed = call("scenario", results, scenario, "--cores", 1)
    assert status == 1
    assert "edited after calibration" in printed
    assert contents(results) == before


def test_compare_names_runs_by_what_differs(results, finished_run, tmp_path):
    without_manifests(results)
    edit(results / "run.json", '"analysis": "base"', '"analysis": "household"')
    status, printed = call("compare", finished_run[0], results, "--out", tmp_path / "side")
    assert status == 0
    assert [line.split()[0] for line in printed.splitlines()[1:3]] == ["base", "household"]
    assert len(pd.read_csv(tmp_path / "side/comparison.csv")) == 18
