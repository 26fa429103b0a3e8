import json
import shutil

import libsbml
import numpy as np
import pandas as pd
import petab.v1 as petab
import pytest
from scipy import stats
from support import ROOT, SHARED, call, edit, gap, needs_shared

from epistrata.analysis.calibrate.target import prepare
from epistrata.analysis.engines import make_engine
from epistrata.analysis.engines.protocol import Model, Request
from epistrata.analysis.inference.optimum import maximise
from epistrata.analysis.options import Options
from epistrata.analysis.problem.loading import load_problem
from epistrata.analysis.problem.posterior import Posterior
from epistrata.analysis.results.files import read_posterior
from epistrata.analysis.workers import Workers
from epistrata.base.storage import write_files
from epistrata.generator.ethiopia.data import ROUNDS, read_positivity
from epistrata.generator.ethiopia.models import TITLES, ethiopia_files

DAYS = np.arange(0, 501.0, 5)
SEIR = ROOT / "petab_problems" / "ethiopia_seir"


def simulate(sbml, quantities, **constants):
    simulator = make_engine("batch", Model(sbml, ())).simulator(
        Request(quantities, DAYS, constants)
    )
    return simulator.checked_values(np.zeros((1, 0)))[0]


def ours(model):
    return ethiopia_files(model)["model.xml"].decode()


@pytest.mark.parametrize("model", TITLES)
def test_the_problems_are_valid(model, tmp_path):
    (tmp_path / "tests.csv").write_text(
        "date,positive_rate\n2020-11-01,8%\n2020-11-21,0.1\n2021-03-15,0.2"
    )
    positivity = read_positivity(tmp_path / "tests.csv")
    np.testing.assert_allclose(positivity, [[238, 0.09, 0.05225], [362, 0.2, 0.07303]], rtol=1e-4)
    write_files(tmp_path, ethiopia_files(model, hold_out=3, positivity=positivity))
    problem = petab.Problem.from_yaml(tmp_path / "problem.yaml")
    assert not petab.lint_problem(problem)
    assert problem.model.sbml_document.getNumErrors() == 0
    assert len(problem.measurement_df) == (4 if model == "seir" else 8)


@needs_shared
def test_the_variant_model_gives_the_authors_curves():
    theirs = next(SHARED.glob("ethiopia/petab_variant/*.sbml")).read_text()
    stages = {"E": "Exp", "I": "Infc", "R": "Rec"}
    strains = {"wild": "wild", "variant": "var", "both": "var_wild"}
    states = {"S": "Sus"} | {
        f"{a}_{b}": f"{c}_{d}" for a, c in stages.items() for b, d in strains.items()
    }
    right = simulate(
        theirs,
        list(states.values()),
        beta_0=0.09,
        kappa_inverse=4,
        gamma_inverse=17,
        t_0=170.3,
        I_0=9,
    )
    values = {"incubation_period": 4, "recovery_time": 17, "variant_day": 170.3}
    found = simulate(ours("variant"), list(states), beta=0.09, initially_infectious=9, **values)
    assert max(map(gap, found.T, right.T)) < 1e-9


@needs_shared
def test_the_two_population_model_gives_the_authors_curves():
    theirs = (SHARED / "ethiopia/two_populations.sbml").read_text()
    quantities = [
        f"{stage}_{group}" for group in ("hcw", "com") for stage in ("Sus", "Exp", "Infc", "Rec")
    ]
    right = simulate(
        theirs, quantities, beta_0=0.08, kappa_inverse=5, gamma_inverse=20, alpha_0=1.5, I_0=130
    )
    quantities = [f"{stage}_{group}" for group in ("workers", "community") for stage in "SEIR"]
    values = {"incubation_period": 5, "recovery_time": 20, "workers_risk": 1.5}
    found = simulate(
        ours("two_populations"), quantities, beta=0.08, initially_infectious=130, **values
    )
    assert max(map(gap, found.T, right.T)) < 1e-9


@pytest.mark.parametrize("engine", ["batch", "amici"])
def test_the_density_of_a_petab_problem_is_its_likelihood_and_priors(engine):
    problem = load_problem(SEIR / "problem.yaml")
    posterior, parameters = Posterior.of(problem, problem.engine(engine)), problem.parameters
    values = np.array([0.08, 5, 19, 1.1, 1.4])
    point = parameters.points(values)

    expected = parameters.log_prior(point).log
    for survey in (r for r in ROUNDS if r.cohort == "workers"):
        constants = dict(zip(parameters.ids[:3], values, strict=False))
        constants["initially_infectious"] = values[3 if survey.site == "jimma" else 4]
        request = Request(["immune_workers"], np.array([survey.day]), constants)
        share = (
            make_engine("batch", Model(ours("seir"), ()))
            .simulator(request)
            .checked_values(np.zeros((1, 0)))
        )
        expected -= ((share.item() - survey.prevalence) / survey.sd) ** 2 / 2 + np.log(
            survey.sd * (2 * np.pi) ** 0.5
        )
    state, gradient = posterior.with_gradient(point[None])
    assert state.log_density[0] == pytest.approx(expected, abs=0.01)
    changes = 1e-3 * np.eye(5)
    up, down = map(posterior.evaluate, (point + changes, point - changes))
    differences = (up.log_density - down.log_density) / 2e-3
    assert gap(gradient[0], differences) < 5e-3


@pytest.mark.slow
def test_a_held_out_round_is_predicted_from_the_right_posterior(tmp_path):
    flags = ("--model", "seir", "--hold-out", 3, "--cores", 1, "--quiet")
    status, printed = call("ethiopia", *flags, "--out", tmp_path)
    assert (status, "Status: converged" in printed) == (0, True)
    assert "Round 3 was held out" in (tmp_path / "report.html").read_text()
    table = pd.read_csv(tmp_path / "seir/parameters.csv", index_col=0)
    assert list(table) == ["q025", "q50", "q975"]

    # Importance sampling from a wide t, with the priors written out, needs none of our samplers.
    problem = load_problem(tmp_path / "seir_petab/problem.yaml")
    posterior, parameters = Posterior.of(problem, problem.engine("batch")), problem.parameters
    draws = np.log([v.ravel() for v in read_posterior(tmp_path / "seir", parameters.ids).values()])
    wide = stats.multivariate_t(draws.mean(axis=1), 2 * np.cov(draws), df=4, seed=0)
    sets = np.exp(wide.rvs(40_000))
    bounds = parameters.unscaled(np.array([parameters.lower, parameters.upper]))
    sets = sets[((bounds[0] < sets) & (sets < bounds[1])).all(axis=1)]
    logs = posterior.log_likelihood(sets) - wide.logpdf(np.log(sets))
    logs += stats.norm.logpdf(np.log(sets[:, 1]), 1.63, 0.5)
    logs += stats.norm.logpdf(sets[:, 2], 15.7, 6.7) + np.log(sets[:, 2])
    weights = np.exp(logs - logs.max())
    for id_, values in zip(parameters.ids, sets.T, strict=True):
        shares = [np.average(values < edge, weights=weights) for edge in table.loc[id_]]
        assert (np.abs(np.subtract(shares, [0.025, 0.5, 0.975])) < [0.025, 0.06, 0.025]).all(), id_


@pytest.mark.slow
def test_fit_with_nuts_on_amici(tmp_path):
    flags = (
        "--engine",
        "amici",
        "--sampler",
        "nuts",
        "--starts",
        1,
        "--chains",
        2,
        "--max-minutes",
        1e-6,
    )
    status, printed = call("fit", SEIR / "problem.yaml", *flags, "--cores", 1, "--out", tmp_path)
    assert (status, "divergences" in printed) == (3, True)
    problem = load_problem(SEIR / "problem.yaml")
    target = prepare(problem, Options(engine="batch"), Workers(1, quiet=True))
    best = maximise(target.posterior, target.starts(1, np.random.default_rng(0))[0])
    record = json.loads((tmp_path / "fit.json").read_text())
    assert record["search"]["log_density"] == pytest.approx(best.log_density, abs=0.05)


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        (
            "measurements.tsv",
            "\tjimma\t",
            "\tjima\t",
            'line 2: there is no simulationConditionId "jima"',
        ),
        (
            "measurements.tsv",
            "\t242\t",
            "\tsoon\t",
            'line 2: the time "soon" is not a number',
        ),
        (
            "parameters.tsv",
            "1e-05\t10",
            "10\t1e-05",
            "line 2: beta: Lower bound must be less than or equal to upper bound",
        ),
        ("problem.yaml", "model.xml", "gone.xml", "names gone.xml, and there is no such file"),
        ("problem.yaml", "format_version: 1", "[", "cannot be read as a PEtab problem"),
        ("model.xml", "<ci> E </ci>", "<ci> nobody </ci>", "not a valid PEtab problem"),
    ],
)
def test_an_invalid_problem_is_explained(name, old, new, expected, tmp_path):
    folder = shutil.copytree(SEIR, tmp_path / "problem")
    edit(folder / name, old, new)
    status, printed = call("fit", folder / "problem.yaml", "--cores", 1, "--out", tmp_path / "out")
    assert status == 1
    assert expected in printed
    assert not (tmp_path / "out").exists()


def test_a_model_that_amici_cannot_import_is_explained(tmp_path):
    folder = shutil.copytree(SEIR, tmp_path / "problem")
    document = libsbml.readSBML(str(folder / "model.xml"))
    law = document.getModel().getReaction("onset").getKineticLaw()
    law.setMath(libsbml.parseL3Formula("delay(E, 2) / incubation_period"))
    libsbml.writeSBML(document, str(folder / "model.xml"))
    status, printed = call("fit", folder / "problem.yaml", "--cores", 1, "--out", tmp_path / "out")
    assert status == 1
    assert 'cannot handle the function "delay"' in printed
    assert "delay" in printed.split("AMICI could not build the model")[1]
