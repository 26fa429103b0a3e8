"""What scripts rely on."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pypesto
import pytest
from pypesto import optimize, sample
from scipy import stats
from support import ROOT, gap, under

from epistrata import analysis, generator
from epistrata.analysis import Study
from epistrata.analysis.results.opening import load_results
from epistrata.generator import EpistrataError


@pytest.fixture(scope="module")
def study(example, tiny):
    return Study(example, tiny)


@pytest.fixture(scope="module")
def problem(study):
    return study.pypesto_problem()


@pytest.fixture(scope="module")
def mode(problem):
    np.random.seed(0)
    fides = optimize.FidesOptimizer(None, {"fatol": 1e-3}, verbose=0)
    return optimize.minimize(problem, fides, 2, progress_bar=False).optimize_result.x[0]


def run_example(name):
    command = [sys.executable, ROOT / "examples" / f"{name}.py"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_every_public_name_has_a_docstring_for_the_reference():
    methods = [value for name, value in vars(Study).items() if not name.startswith("_")]
    public = [getattr(module, name) for module in (analysis, generator) for name in module.__all__]
    assert [value for value in (*public, *methods) if not value.__doc__] == []


def test_the_objective_is_the_exact_posterior(study, problem, mode, example, tiny, tmp_path):
    assert type(problem) is pypesto.Problem
    generator.generate(example, tiny, tmp_path)
    rows = pd.read_csv(tmp_path / "measurements.tsv", sep="\t")
    deaths = rows.query("observableId == 'deaths'")

    def cost_of_deaths(x):
        values = dict(zip(problem.x_names, x, strict=True))
        mean = study.simulate(values)["deaths"].rolling(7).mean()[deaths["time"]].to_numpy()
        size = values["dispersion"]
        return -stats.nbinom.logpmf(deaths["measurement"], size, size / (size + mean)).sum()

    # The survey's term does not depend on these two.
    moved = mode.copy()
    moved[[problem.x_names.index(name) for name in ("dispersion", "ifr_multiplier")]] = 3, 1.4
    change = cost_of_deaths(moved) - cost_of_deaths(mode)
    assert change > 10
    assert problem.objective(moved) - problem.objective(mode) == pytest.approx(change, abs=0.1)
    steps = np.array([name.startswith("walk_step") for name in problem.x_names])
    assert problem.x_priors(mode) == pytest.approx((mode[steps] ** 2).sum() / (2 * 0.5**2))


def test_the_gradient_survives_pickling_and_fixing_parameters(problem, mode):
    copy = pickle.loads(pickle.dumps(problem))
    copy.fix_parameters([0], [mode[0]])
    x = copy.get_reduced_vector(0.98 * mode + 0.01 * (problem.lb + problem.ub))
    changes = 1e-7 * np.diag(copy.ub - copy.lb)
    slopes = [(copy.objective(x + n) - copy.objective(x - n)) / (2 * n.sum()) for n in changes]
    np.testing.assert_allclose(copy.objective.get_grad(x), slopes, rtol=1e-3, atol=1e-4)
    assert np.linalg.eigvalsh(copy.objective.get_hess(x)).min() >= 0
    starts = copy.get_startpoints(3)
    assert starts.shape == (3, len(x))
    assert not starts[:, -1].any()


def test_starts_avoid_what_the_guard_rejects(example, tiny_file):
    problem = Study(example, under("published", tiny_file)).pypesto_problem()
    np.random.seed(0)
    starts = problem.get_startpoints(12)
    assert np.isfinite([problem.objective(start) for start in starts]).all()
    starts[0, problem.x_names.index("beta")] = 0.06
    assert problem.objective(starts[0]) == np.inf


def test_effects_of_a_runs_own_draws_are_its_effects(study, problem, finished_run):
    draws = load_results(finished_run[0]).draws
    found = study.effects(np.column_stack([draws[name].ravel() for name in problem.x_names]))
    right = pd.read_csv(finished_run[0] / "effects.csv")
    pd.testing.assert_frame_equal(found.iloc[:, :3], right.iloc[:, :3])
    assert (abs(found["q50"] - right["q50"]) <= 0.1 * (right["q975"] - right["q025"])).all()


def test_effects_leave_out_hot_chains_and_restore_fixed_parameters(study, problem, mode):
    copy = pickle.loads(pickle.dumps(problem))
    copy.fix_parameters([0], [mode[0]])
    inner = sample.MetropolisSampler({"std": 1e-9, "show_progress": False})
    sampler = sample.ParallelTemperingSampler(inner, n_chains=2, options={"show_progress": False})
    result = sample.sample(copy, 5, sampler, x0=copy.get_reduced_vector(mode))
    result.sample_result.trace_x[0], result.sample_result.trace_x[1] = mode[1:], np.nan
    assert gap(study.effects(result)["q50"], study.effects(mode)["q50"]) < 1e-9


def test_mistakes(study, problem, mode):
    for mistake, expected in (
        (lambda: study.effects(mode[:-1]), "a column for each of these"),
        (lambda: study.effects(mode[::-1]), "outside its bounds"),
        (lambda: study.effects(pypesto.Result(problem)), "holds no samples"),
        (lambda: study.simulate({"betta": 1}), 'Did you mean "beta"'),
        (lambda: study.simulate({"beta": "high"}), "beta must be a finite number"),
        (lambda: study.simulate(engine="jax"), "Choose batch or amici"),
        (lambda: analysis.run_all("nowhere", "FRA"), "needs a list of names"),
    ):
        with pytest.raises(EpistrataError, match=expected):
            mistake()


@pytest.mark.slow
def test_the_example_that_optimises_on_two_processes():
    ends = re.search(r"\[(.*)\]", run_example("optimise_in_parallel"))[1].split()
    assert float(ends[2]) - float(ends[0]) < 0.1


@pytest.mark.slow
def test_the_example_that_profiles():
    printed = run_example("profile_transmission")
    best, low, high = map(float, re.findall(r"0\.\d{4}", printed))
    assert 0.01 < low < best < high < 0.06


@pytest.mark.slow
def test_the_example_that_samples():
    printed = run_example("sample_effects")
    quantiles = list(map(float, re.search(r"deaths\s+relative(.*)", printed)[1].split()))
    assert quantiles == sorted(set(quantiles))
    assert -0.5 < quantiles[2] < 0


@pytest.mark.slow
def test_the_example_that_decides(results):
    script = ROOT / "examples/decide.py"
    printed = subprocess.check_output([sys.executable, script, results], text=True)
    assert re.search(r"by-rule\s+years_of_life_lost", printed)
    assert 9 <= float(re.search(r"best-ten-weeks\s+(\S+)", printed)[1]) <= 10
