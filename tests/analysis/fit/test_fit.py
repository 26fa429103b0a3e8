"""`epistrata fit`, and the one reader of PEtab problems behind every command."""

import json
import shutil
from dataclasses import replace

import arviz_stats
import numpy as np
import pandas as pd
import pytest
import xarray
from problems import assert_gradient_is_right, means, posterior_of, supply_and_decay, write_problem
from random_models import Builder
from scipy import stats
from support import ROOT, call, edit, spoil_the_batch_engine, under

from epistrata.analysis.calibrate.posterior_file import _log_priors, _prior_draws
from epistrata.analysis.calibrate.target import prepare
from epistrata.analysis.options import Options
from epistrata.analysis.problem.loading import load_problem
from epistrata.analysis.problem.posterior import Posterior
from epistrata.analysis.workers import Workers
from epistrata.generator import EpistrataError, generate

CASES, HERE = ROOT / "tests/cases", Workers(1, quiet=True)
QUICK = ("--starts", 2, "--chains", 2, "--max-draws", 30, "--cores", 1)


@pytest.fixture
def steady(tmp_path):
    """From the steady state of an estimated supply to that of a supply of 3."""
    rows = [
        ("level", "high", time, gain * (6 - 4 * np.exp(-time / 2)), "low", name)
        for time in (0, 1, 2, 4, np.inf)
        for name, gain in (("1", 1), ("gain", 2))
    ]
    return write_problem(
        tmp_path,
        supply_and_decay(),
        conditions=("supply x", ("low", "first_supply", ""), ("high", 3, ""), ("anew", 3, "gain")),
        observables=(
            "noiseDistribution observableTransformation",
            ("level", "observableParameter1_level * x", "noise", "laplace", "log"),
        ),
        measurements=(
            "preequilibrationConditionId observableParameters",
            *rows,
            ("level", "anew", 2, 6 - 4 / np.e, "low", "1"),
        ),
        parameters=(
            "",
            ("noise", "log10", 1e-3, 1, 0.02, 0),
            ("decay", "log10", 0.01, 10, "", 1),
            ("gain", "log", 0.1, 10, "", 1),
            ("first_supply", "lin", 0, 2, "", 1),
        ),
    )


@pytest.mark.slow
def test_preequilibration_steady_states_laplace_noise_and_placeholders(steady, tmp_path):
    status, printed = call("fit", steady, *QUICK, "--out", tmp_path / "out")
    assert status == 0, printed
    assert "cannot handle pre-equilibration, so AMICI is used" in printed
    optimum = json.loads((tmp_path / "out/fit.json").read_text())["optimum"]
    assert optimum == pytest.approx({"decay": 0.5, "gain": 2, "first_supply": 1}, rel=0.02)
    status, printed = call("fit", steady, *QUICK, "--engine", "batch", "--out", tmp_path / "no")
    assert (status, "cannot handle pre-equilibration. Use --engine amici" in printed) == (1, True)


def test_a_preequilibration_passes_on_its_state_and_its_gradient(steady):
    posterior = posterior_of(steady, "amici")
    # The last measurement starts from its condition's own value, and not from the steady state.
    expected = [0.4 / 0.7, 3 / 0.7, 3 / 0.7 + (1.5 - 3 / 0.7) * np.exp(-1.4)]
    assert means(posterior, 0.7, 1.5, 0.4)[[0, 8, 10]] == pytest.approx(expected, rel=1e-5)
    assert_gradient_is_right(posterior, [0.7, 1.5, 0.4])


@pytest.mark.parametrize("rate", [4e-13, 4e-5, 4e3])
def test_a_steady_state_is_reached_at_any_time_scale(rate, tmp_path):
    folder = shutil.copytree(CASES / "standards/slow_steady_state", tmp_path / "problem")
    table = folder / "conditions.tsv"
    table.write_text(table.read_text().replace("0.00004", str(rate)))
    found = posterior_of(folder / "problem.yaml", "amici").log_likelihood(np.array([[2000 * rate]]))
    assert found.item() == pytest.approx(2 * stats.norm.logpdf(0, scale=10), abs=1e-4)


def test_a_steady_state_with_a_conserved_total_and_two_time_scales(tmp_path):
    builder = Builder()
    for id_, amount in (("a", 1), ("b", 0), ("c", 0)):
        builder.species(id_, amount)
    builder.parameter("slow", 1)
    for source, target, rate in (
        ("a", "b", 100),
        ("b", "a", 100),
        ("b", "c", "slow"),
        ("c", "b", "slow"),
    ):
        builder.reaction(source, target, f"{rate} * {source}")
    path = write_problem(
        tmp_path,
        builder,
        conditions=("", ("only",)),
        observables=("", ("total", "c", 1)),
        measurements=("", ("total", "only", "inf", 0.3)),
        parameters=("", ("slow", "log10", 1e-7, 1, 1e-3, 1)),
    )
    assert means(posterior_of(path, "amici"), 1e-6) == pytest.approx([1 / 3], rel=1e-5)


@pytest.mark.parametrize("engine", ["batch", "amici"])
def test_conditions_set_parameters_species_and_compartments(engine, tmp_path):
    builder = supply_and_decay()
    builder.species("dye", 8, only_amounts=False)
    path = write_problem(
        tmp_path,
        builder,
        conditions=(
            "decay x cell",
            ("own", "", "", ""),
            ("numbers", 2, 5, 4),
            ("estimated", "rate", "first", "first"),
        ),
        observables=(
            "",
            ("level", "x + log(8, 2) - 3", "noiseParameter1_level + x / 10"),
            ("tint", "dye * (1 + 0 * time)", "first"),
        ),
        measurements=(
            "noiseParameters",
            *[
                ("level", id_, 1, 1, sd)
                for id_, sd in (("own", 1), ("numbers", "rate"), ("estimated", 2))
            ],
            *[("tint", id_, 0, 1, "") for id_ in ("own", "numbers", "estimated")],
        ),
        parameters=("", ("rate", "log", 0.1, 2, 1, 1), ("first", "lin", 0.1, 9, 1, 1)),
    )
    posterior = posterior_of(path, engine)
    for _ in range(3 * (engine == "batch")):
        posterior = replace(posterior, simulator=posterior.simulator.finer())
    levels = np.array([1, 0.5 + 4.5 * np.exp(-2), 2 + np.exp(-0.5)])
    right = [*levels, 4, 2, 8 / 3, *(levels / 10 + [1, 0.5, 2]), 3, 3, 3]
    assert posterior.predict(np.array([[0.5, 3]]))[:, 0] == pytest.approx(right, rel=1e-4)
    assert_gradient_is_right(posterior, [0.5, 3])


@pytest.mark.parametrize(
    ("case", "name"), [("17a-parameter-named-k", "k"), ("17b-observable-named-y", "rate")]
)
def test_ids_that_amici_reserves(case, name, tmp_path):
    flags = ("--cores", 1, "--starts", 2, "--out", tmp_path)
    status, printed = call("fit", CASES / f"{case}.yaml", *flags)
    assert (status, "on the batch engine" in printed, "AMICI agrees" in printed) == (0, True, True)
    table = pd.read_csv(tmp_path / "parameters.csv", index_col=0)
    assert table.loc[name, "q50"] == pytest.approx(0.30, abs=0.005)


def test_ids_that_c_reserves_and_states_far_below_the_tolerances(tmp_path):
    builder = Builder()
    builder.species("t", 1e-15)
    for id_ in ("int", "NULL", "x0"):
        builder.parameter(id_, 1)
    builder.math(builder.model.createRateRule(), "int * NULL * x0 * t * (1 - t)", "t")
    days = np.arange(30, 41, 2)
    path = write_problem(
        tmp_path,
        builder,
        conditions=("", ("only",)),
        observables=("", ("w", "t", 0.001)),
        measurements=("", *[("w", "only", d, 1 / (1 + 1e15 * np.exp(-d))) for d in days]),
        parameters=("", ("int", "lin", 0.5, 1.5, 1, 1)),
    )
    posterior, truth = posterior_of(path, "amici"), np.ones((1, 1))
    right = len(days) * stats.norm.logpdf(0, scale=0.001)
    assert posterior.log_likelihood(truth).item() < right - 100
    checked = posterior.accurate_for(posterior.parameters.points(truth))
    assert checked.log_likelihood(truth).item() == pytest.approx(right, abs=0.05)


def test_the_table_gives_the_first_value_of_what_an_event_changes(tmp_path):
    builder = supply_and_decay()
    builder.model.getParameter("supply").setConstant(False)
    builder.event("time >= 1", supply="0")
    rows = [("decay", "lin", 0, 1, 0, 1), ("supply", "lin", 0, 9, 5, 0)]
    path = write_problem(
        tmp_path,
        builder,
        conditions=("", ("only",)),
        observables=("", ("level", "x", 1), ("inflow", "supply", 1)),
        measurements=("", ("level", "only", 2, 1), ("inflow", "only", 2, 1)),
        parameters=("", *rows),
    )
    assert means(posterior_of(path, "batch"), 0) == pytest.approx([6, 0])
    edit(tmp_path / "parameters.tsv", "5\t0", "5\t1")
    with pytest.raises(EpistrataError, match='"supply" is no constant'):
        load_problem(path)


def test_a_model_that_is_stiff_somewhere_within_its_bounds_goes_to_amici(steady):
    edit(steady.with_name("measurements.tsv"), "preequilibrationConditionId", "note")
    table = steady.with_name("measurements.tsv")
    table.write_text(table.read_text().replace("\tinf\t", "\t9\t"))
    target = prepare(load_problem(steady), Options(), HERE)
    assert target.options.engine == "batch"
    assert means(target.posterior, 10, 1, 1)[8] == pytest.approx(0.3)
    edit(steady.with_name("parameters.tsv"), "0.01\t10", "0.01\t1000")
    assert prepare(load_problem(steady), Options(), HERE).options.engine == "amici"


@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_fit_gives_the_posterior_and_the_effects_of_run(finished_run, example, tiny, tmp_path):
    status, printed = call(
        "fit", generate(example, tiny, tmp_path / "p"), "--out", tmp_path / "fit"
    )
    assert status == 0
    assert "on the batch engine" in printed
    assert "deaths has the negative-binomial noise of likelihood.toml" in printed
    assert "Effect of what happened, against schools-open" in printed
    ours, run = tmp_path / "fit", finished_run[0]
    assert (ours / "effects.csv").read_bytes() == (run / "effects.csv").read_bytes()
    fit, right = (json.loads(p.read_text()) for p in (ours / "fit.json", run / "run.json"))
    for key in ("options", "optimum", "sampling", "amici_check"):
        assert fit[key] == right[key]


@pytest.mark.usefixtures("without_plots")
@pytest.mark.slow
def test_fit_honours_an_edited_bound_and_rate_law(finished_run, example, tiny, tmp_path):
    path = generate(example, tiny, tmp_path / "p")
    edit(path.with_name("parameters.tsv"), "lin\t0.1\t0.5\t", "lin\t0.4\t0.5\t")
    # Each contact now transmits twice as well, so beta must halve.
    model = path.with_name("model.xml")
    doubled = "<apply><times/><cn>2</cn><ci> beta </ci></apply>"
    model.write_text(model.read_text().replace("<ci> beta </ci>", doubled))
    assert call("fit", path, "--max-draws", 60, "--cores", 1, "--out", tmp_path / "fit")[0] == 0
    ours, run = (
        pd.read_csv(f / "parameters.csv", index_col=0) for f in (tmp_path / "fit", finished_run[0])
    )
    assert ours.loc["partial_attendance", "q025"] > 0.4 > run.loc["partial_attendance", "q025"]
    assert ours.loc["beta", "q50"] == pytest.approx(run.loc["beta", "q50"] / 2, rel=0.03)


def test_a_wrong_batch_engine_fails_a_fit(tmp_path, monkeypatch):
    spoil_the_batch_engine(monkeypatch)
    status, printed = call(
        "fit", CASES / "17a-parameter-named-k.yaml", *QUICK, "--out", tmp_path / "o"
    )
    assert (status, "AMICI and the batch engine disagree by 2." in printed) == (1, True)
    assert "AMICI does not confirm" in (tmp_path / "o.failed-check/report.html").read_text()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        (
            "walk.toml",
            "walk_step_2 = 195.0",
            "walk_step_2 = 260.0",
            "a step affects the model before",
        ),
        ("walk.toml", "walk_step_2 =", "walk_stop_2 =", 'Did you mean "walk_step_2"'),
        ("walk.toml", '"ln(beta)"', '"ln(betta)"', 'walk.toml: the model has no "betta"'),
        ("walk.toml", '"ln(beta)"', '"ln(-beta)"', r"feature \d+ is not finite"),
        (
            "likelihood.toml",
            "observables.seroprevalence_1",
            "observables.sero",
            'no observable "sero"',
        ),
        (
            "likelihood.toml",
            '"fatal_onsets"',
            '"fatal"',
            'likelihood.toml: the model has no "fatal"',
        ),
        (
            "measurements.tsv",
            "observed\t75\t",
            "observed\t75\t-",
            "measurement 1: negative-binomial",
        ),
        ("outcomes.toml", '"schools-open"', '"schools-opn"', 'Did you mean "schools-open"'),
        ("outcomes.toml", "outputs.infections", "outputs.cases", "need the outputs infections"),
    ],
)
def test_a_wrong_edit_is_explained(name, old, new, expected, example, tiny, tmp_path):
    path = generate(example, tiny, tmp_path)
    edit(tmp_path / name, old, new)
    with pytest.raises(EpistrataError, match=expected):
        prepare(load_problem(path, lint=False), Options(), HERE)


def test_arviz_can_check_the_model(finished_run):
    out = finished_run[0]
    table = pd.read_csv(out / "petab/measurements.tsv", sep="\t")
    with xarray.open_datatree(out / "posterior.nc") as tree:
        observed, replicas = (
            tree["observed_data"]["measured"],
            tree["posterior_predictive"]["measured"],
        )
        assert observed.to_numpy().tolist() == table["measurement"].tolist()
        assert observed["time"].to_numpy().tolist() == table["time"].tolist()
        low, high = replicas.quantile([0.025, 0.975], ["chain", "draw"]).to_numpy()
        assert 0.88 < ((low <= observed) & (observed <= high)).mean().item() <= 1
        assert 2 < arviz_stats.loo(tree).p < len(tree["posterior"].data_vars)
        assert stats.kstest(tree["prior"]["beta"][0], stats.uniform(0.01, 0.05).cdf).pvalue > 1e-3

        assert tree["log_prior"]["beta"].to_numpy() == pytest.approx(-np.log(0.05), abs=1e-3)
        step = tree["posterior"]["walk_step_1"]
        right = stats.norm.logpdf(step, scale=0.5)
        assert tree["log_prior"]["walk_step_1"].to_numpy() == pytest.approx(right, abs=0.01)
        sensitivity = arviz_stats.psense_summary(tree, var_names=["beta"])
        assert sensitivity.loc["beta", "likelihood"] > sensitivity.loc["beta", "prior"] > 0
        before = tree["prior_predictive"]["measured"]
        assert before.shape == (1, 1000, len(table))
        assert (before.std("draw") > replicas.std(["chain", "draw"])).mean() > 0.9

        problem = load_problem(out / "petab/problem.yaml", lint=False)
        draw = [[tree["posterior"][id_][3, 7].item() for id_ in problem.parameters.ids]]
        right = Posterior.of(problem, problem.engine("batch")).log_likelihood(np.array(draw))
        assert tree["log_likelihood"]["measured"][3, 7].sum() == pytest.approx(right[0], abs=0.01)


def test_a_prior_that_is_written_as_measurements_is_no_data(example, tiny_file, tmp_path):
    path = generate(example, under("draft", tiny_file), tmp_path / "p")
    problem = load_problem(path, lint=False)
    assert sum(row.is_prior for row in problem.measurements) == problem.is_step.sum() > 0
    draws = _prior_draws(problem, np.random.default_rng(0))
    narrow = draws["walk_sd"] < 0.4
    scores = (draws["walk_step_1"] / draws["walk_sd"])[narrow]
    assert stats.kstest(scores, stats.norm.cdf).pvalue > 1e-3
    posterior, sets = (
        Posterior.of(problem, problem.engine("batch")),
        problem.parameters.nominal[None],
    )
    logs = _log_priors(problem, sets, problem.likelihood.pointwise(posterior.predict(sets)))
    sd, width = (
        sets[0, problem.parameters.ids.index("walk_sd")],
        problem.parameters.widths[problem.is_step][0],
    )
    assert logs["walk_step_1"] == pytest.approx(stats.norm.logpdf(0, scale=sd) - np.log(width))
