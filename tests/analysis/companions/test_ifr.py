import json
import shutil

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SHARED, call, edit, needs_shared, script, settings_from

from epistrata.analysis.companions.ifr.censored import between
from epistrata.analysis.companions.ifr.model import Covariate, build_model
from epistrata.analysis.companions.ifr.results import with_ifr_prior
from epistrata.analysis.companions.ifr.studies import EXAMPLE, effective_counts, read_studies
from epistrata.analysis.results.files import read_posterior
from epistrata.base.tables import table_bytes
from epistrata.generator import EpistrataError, load_country, load_settings
from epistrata.generator.derive.ages import age_bands

COVARIATES = ["aged65_pct", "gdp_ppp"]


@pytest.mark.parametrize(
    ("chance", "people", "lower", "upper"),
    [
        (0.3, 20, 0, 20),
        (0.3, 20, 20, 20),
        (6e-4, 12_597, 8, 8),
        (3e-5, 52_154, 0, 0),
        (0.2, 52_154, 0, 0),
        (1e-12, 52_154, 0, 3),
        (3.7e-4, 47_351_567, 17_710, 17_767),
        (3.1e-6, 1_366_417_750, 4172, 9000),
        (1e-9, 1_366_417_750, 4172, 9000),
        (0.01, 1_366_417_750, 4172, 9000),
    ],
)
def test_the_censored_likelihood_matches_exact_sums(chance, people, lower, upper):
    with mpmath.workdps(50):
        p = mpmath.mpf(chance)
        terms = {
            k: mpmath.binomial(people, k) * p**k * (1 - p) ** (people - k)
            for k in range(lower, upper + 1)
        }
        total = sum(terms.values())
        slope = sum(term * (k / p - (people - k) / (1 - p)) for k, term in terms.items()) / total
        right = float(mpmath.log(total)), float(slope * p)
    logs, slopes = between(*np.array([[chance], [people], [lower], [upper]], dtype=float))
    assert (logs[0], slopes[0] * chance) == pytest.approx(right, rel=1e-10, abs=1e-9)


def test_the_models_gradient_matches_finite_differences():
    studies = read_studies(EXAMPLE, COVARIATES, reliable_only=True)
    model, _ = build_model(studies, [Covariate.of(studies, name) for name in COVARIATES], "wide")
    log, gradient = (
        build(mode="FAST_COMPILE") for build in (model.compile_logp, model.compile_dlogp)
    )
    rng = np.random.default_rng(0)
    start = model.initial_point()
    point = start | {"place_between_bounds": rng.normal(0, 4, len(studies))}
    direction = {v.name: rng.normal(size=start[v.name].shape) for v in model.value_vars}
    up, down = (
        {k: np.asarray(v + h * direction[k]) for k, v in point.items()} for h in (1e-5, -1e-5)
    )
    along = gradient(point) @ np.concatenate([d.ravel() for d in direction.values()])
    assert along == pytest.approx((log(up) - log(down)) / 2e-5, rel=1e-4)


@pytest.mark.parametrize(("a", "b"), [(3, 500), (4000, 10_000), (12, 5)])
def test_effective_counts(a, b):
    assert effective_counts(*stats.beta(a, b).ppf([0.025, 0.975])) == (a, a + b + 1)


@pytest.fixture(scope="module")
def synthesis(tmp_path_factory):
    out = tmp_path_factory.mktemp("ifr")
    status, printed = call("ifr", "example", "--out", out)
    assert status == 0
    assert "24 synthetic studies" in printed
    return out


@pytest.mark.slow
def test_known_parameters_are_recovered(synthesis):
    maker = script("make_ifr_example")
    assert EXAMPLE.read_bytes() == table_bytes(maker.simulated_studies(24, maker.SEED))
    for name, draws in read_posterior(synthesis, list(maker.TRUTH)).items():
        mean, sd = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1))
        assert np.all(np.abs(mean - maker.TRUTH[name]) < 3 * sd), name
        assert np.all(sd < 0.2), name
    sampling = json.loads((synthesis / "ifr.json").read_text())["sampling"]
    assert (sampling["status"], sampling["divergences"]) == ("converged", 0)
    typical, new = (
        pd.read_csv(synthesis / f"{kind}.csv", index_col=0) for kind in ("typical", "predictive")
    )
    assert (list(typical.index), list(typical)) == (
        ["World", "USA", "EU"],
        ["median", "lower", "upper"],
    )
    assert ((new["lower"] < typical["lower"]) & (typical["upper"] < new["upper"])).all()


@needs_shared
@pytest.mark.parametrize(
    ("name", "medians"), [("chen", [0.31, 0.43, 0.67]), ("serotracker", [0.32, 0.41, 0.51])]
)
@pytest.mark.slow
def test_the_published_medians(name, medians, tmp_path):
    status, printed = call("ifr", SHARED / f"ifr/{name}.csv", "--out", tmp_path)
    assert status == 0
    assert " 0 divergences" in printed
    assert list(100 * pd.read_csv(tmp_path / "typical.csv")["median"]) == pytest.approx(
        medians, abs=0.03
    )


@pytest.mark.slow
def test_the_synthesis_gives_the_main_model_its_prior(synthesis, folder, tiny_file, tmp_path):
    # 16% are 65 or older, as in the paper's USA, and they are all aged 70 to 74.
    (folder / "population.csv").write_text("age,population\n0,84e6\n5,0\n70,16e6\n75,0")
    (folder / "contacts.csv").write_text(
        "setting,age,contact_age,contacts\n"
        + "".join(f"{s},0,0,3\n" for s in ("home", "school", "work", "other"))
    )
    arguments = (
        "generate",
        folder,
        "--settings",
        tiny_file,
        "--out",
        tmp_path / "out",
        "--ifr-prior",
        synthesis,
    )
    assert "--gdp 46000" in call(*arguments)[1]
    assert call(*arguments, "--gdp", 65297.5)[0] == 0
    row = pd.read_csv(tmp_path / "out/parameters.tsv", sep="\t", index_col=0).loc["ifr_multiplier"]
    median = np.exp(float(row["objectivePriorParameters"].split(";")[0]))
    usa = pd.read_csv(synthesis / "predictive.csv", index_col=0).loc["USA", "median"]
    assert row["objectivePriorType"] == "logNormal"
    assert median * (0.84 * 0.00003 + 0.16 * 0.01674) == pytest.approx(usa, rel=0.02)


@pytest.mark.slow
def test_the_prior_suits_the_evidence_preset_and_caps_the_worst_strain(synthesis, folder, tmp_path):
    settings = settings_from("strains.delta.death_risk.upper = 20", tmp_path, preset="evidence")
    country = load_country(folder)
    prior = with_ifr_prior(settings, country, synthesis, 46000).parameters.ifr_multiplier
    oldest = age_bands(country, settings)[-1].death_risk
    assert prior.upper * 20 * oldest == pytest.approx(1, abs=0.005)
    assert prior.upper * 20 * oldest <= 1 + 1e-12
    appendix = load_settings("appendix")
    paper = with_ifr_prior(appendix, country, synthesis, 46000).parameters.ifr_multiplier
    ours, theirs = (
        sum(band.population * band.death_risk for band in age_bands(country, own))
        for own in (settings, appendix)
    )
    assert prior.median * ours == pytest.approx(np.exp(paper.mean) * theirs, rel=1e-3)


@pytest.mark.slow
def test_a_damaged_synthesis_gives_no_prior(synthesis, tmp_path):
    copy = shutil.copytree(synthesis, tmp_path / "copy")
    edit(copy / "ifr.json", '"seed": 1', '"seed": 2')
    flags = "--ifr-prior", copy, "--gdp", 46000, "--out", tmp_path / "out"
    status, printed = call("generate", "example", *flags)
    assert (status, "ifr.json" in printed) == (1, True)


@pytest.mark.slow
def test_a_synthetic_synthesis_gives_no_real_country_a_prior(synthesis, folder, tmp_path):
    edit(folder / "country.toml", "synthetic = true", "")
    flags = "--ifr-prior", synthesis, "--gdp", 46000, "--out", tmp_path / "out"
    status, printed = call("generate", folder, *flags)
    assert (status, "is of the synthetic table" in printed) == (1, True)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"deaths_lower": 1e6}, "line 2: deaths_lower is above deaths_upper"),
        ({"population": 2}, "line 2: more deaths than people"),
        ({"positives": 1e5}, "line 2: more positives than tests"),
        ({"gdp_ppp": 0}, "line 2: gdp_ppp must be above 0"),
        ({"tests": None}, "line 2: give ir_lower_pct and ir_upper_pct, or positives and tests"),
        (
            {"tests": None, "ir_lower_pct": 5, "ir_upper_pct": 2},
            "line 2: ir_lower_pct must be below",
        ),
    ],
)
def test_bad_rows(change, expected, tmp_path):
    table = pd.read_csv(EXAMPLE).astype(object)
    for column, value in change.items():
        table.loc[0, column] = value
    table.to_csv(tmp_path / "studies.csv", index=False)
    with pytest.raises(EpistrataError, match=expected):
        read_studies(tmp_path / "studies.csv", COVARIATES, reliable_only=False)


def test_bad_tables_and_choices(tmp_path):
    table, path = pd.read_csv(EXAMPLE), tmp_path / "studies.csv"
    for spoilt, flags, expected in (
        (table.assign(gdp_ppp=5), (), "gdp_ppp is 5 in every row"),
        (table[:4], (), "has 4 studies"),
        (table.assign(reliable_deaths=0), ("--reliable-only",), "has 0 reliable studies"),
        (table, ("--covariates", "beds"), 'no column "beds"'),
        (table, ("--covariates", "tests"), "Say what to predict for"),
        (table, ("--predict", "Kenya=3"), "one value above 0 for each"),
    ):
        spoilt.to_csv(path, index=False)
        status, printed = call("ifr", path, *flags, "--out", tmp_path / "out")
        assert (status, expected in printed) == (1, True), printed
