"""Against the outputs of the authors' program, on real data."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import MAIN_OUTPUTS, SHARED, STUDY, call, gap, needs_shared, scenarios_for, sets_of

from epistrata.analysis.problem.posterior import Posterior
from epistrata.generator import load_country, load_settings
from epistrata.generator.derive.specification import specify
from epistrata.generator.inputs.study.countries import study_countries

pytestmark = needs_shared

REFERENCE = SHARED / "reference"
COUNTRIES = ["FRA", "CHL", "KEN", "PHL"]
ANALYSES = [(code, analysis) for code in COUNTRIES for analysis in ("base", "household")]


@functools.cache
def case(code, analysis, engine="batch"):
    settings = load_settings("published", analysis=analysis)
    model = scenarios_for(load_country(code, data=STUDY), settings, engine)
    values = pd.read_csv(REFERENCE / code / "parameters.tsv", sep="\t", index_col=0)["nominalValue"]
    assert set(values.index) == set(model.problem.parameters.ids)
    return model, sets_of(model.problem, **values)


@pytest.mark.parametrize(("code", "analysis"), [*ANALYSES, ("FRA", "no-mobility")])
@pytest.mark.parametrize("scenario", ["observed", "schools-open"])
def test_daily_outputs_match(code, analysis, scenario):
    model, sets = case(code, analysis)
    curves = model.curves(scenario, sets)
    right = pd.read_csv(REFERENCE / code / f"{analysis}.{scenario}.csv")
    assert max(gap(curves[output][0], right[output]) for output in MAIN_OUTPUTS) < 0.0065


@pytest.mark.parametrize("scenario", ["observed", "schools-open"])
def test_simulate_with_amici_writes_the_reference_file(scenario, tmp_path):
    status, _ = call(
        *("simulate", "FRA", "--data", STUDY, "--preset", "published", "--engine", "amici"),
        *("--parameters", REFERENCE / "FRA" / "parameters.tsv", "--scenario", scenario),
        *("--out", tmp_path / "daily.csv"),
    )
    ours = pd.read_csv(tmp_path / "daily.csv")
    right = pd.read_csv(REFERENCE / "FRA" / f"base.{scenario}.csv")
    assert status == 0
    assert list(ours) == list(right)
    assert list(ours["date"]) == list(right["date"])
    assert max(gap(ours[output], right[output]) for output in MAIN_OUTPUTS) < 0.0065


@pytest.mark.parametrize("code", COUNTRIES)
def test_targets_match(code):
    spec = case(code, "base")[0].spec
    right = pd.read_csv(REFERENCE / code / "targets.csv")
    assert [str(spec.date(day)) for day in spec.death_targets.index] == list(right["date"])
    np.testing.assert_allclose(spec.death_targets, right["deaths"], rtol=1e-7)


@pytest.mark.parametrize(("code", "engine"), [*((c, "batch") for c in COUNTRIES), ("FRA", "amici")])
def test_log_densities_match(code, engine):
    model, sets = case(code, "base", engine)
    posterior = Posterior.of(model.problem, model.engine)
    terms = posterior.likelihood.pointwise(posterior.predict(sets))[:, 0]
    ours = pd.Series(terms).groupby([row.observable for row in model.problem.measurements]).sum()
    steps = sum(id_.startswith("walk_step") for id_ in posterior.parameters.ids)
    walk = posterior.parameters.scaled_log_priors(sets)[0].sum(axis=1) + steps * norm.logpdf(
        0, scale=0.5
    )
    table = pd.read_csv(REFERENCE / "log_densities.csv", index_col=[0, 1])
    right = table.loc[code, "base"].fillna(0)
    assert ours["deaths"] == pytest.approx(right["deaths"], abs=0.003)
    assert ours.get("seroprevalence_1", 0) == pytest.approx(right["serosurvey"], abs=0.003)
    assert walk[0] == pytest.approx(right["walk"], abs=1e-3)


@pytest.mark.slow
def test_every_study_country_has_a_plan():
    listed = pd.read_csv(SHARED / "published" / "countries.csv")
    assert list(study_countries()) == list(listed["iso3"])
    settings = load_settings("appendix")
    for code in study_countries():
        spec = specify(load_country(code, data=STUDY), settings)
        assert len(spec.death_targets) > 70, code
        assert len(spec.seeding_starts) == 3, code
