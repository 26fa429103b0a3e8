"""Parameters that keep their priors, and the placebos that decide whether schools' do."""

import io
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import (
    HERE,
    call,
    edit,
    settings_from,
    tiny_evidence,
    with_telling_terms,
)

from epistrata.analysis.calibrate import placebo
from epistrata.analysis.calibrate.driver import calibrate
from epistrata.analysis.calibrate.target import prepare
from epistrata.analysis.options import Options
from epistrata.analysis.problem.loading import load_problem, problem_of
from epistrata.analysis.problem.tilt import Tilt
from epistrata.analysis.results.schools import standing
from epistrata.analysis.workers import Workers
from epistrata.generator import generate, load_country, load_settings
from epistrata.generator.derive.specification import specify
from epistrata.generator.model.problem import problem_files

SCHOOLS = [
    "school_multiplier",
    "secondary_over_primary",
    "susceptibility_primary",
    "susceptibility_secondary",
]
PRECISION, PEAK = np.array([[4.0, 1.5], [1.5, 2]]), np.array([-1, 0.5])


def without(country, *names):
    return replace(country, tables=country.tables | {k: country.tables[k][:0] for k in names})


@pytest.fixture
def tilt():
    """Against a normal likelihood of the first and the third of three values."""
    stations = np.array([[0, 0, 0], [-1, 0, 0], [0, 0, -0.5], [0.8, 0, 0], [0, 0, 0.5]])
    return Tilt.cancelling(np.array([0, 2]), stations, (PEAK - stations[:, ::2]) @ PRECISION)


def test_a_tilt_cancels_a_normal_likelihood_between_its_stations(tilt):
    values = np.random.default_rng(0).uniform(-0.5, 0.5, (20, 3))
    gaps = values[:, ::2] - PEAK
    log_likelihood = -(gaps @ PRECISION * gaps).sum(axis=1) / 2
    assert np.ptp(tilt.at(values)[0] + log_likelihood) < 1e-3


def test_draws_from_anywhere_correct_a_tilt_though_another_value_follows_the_cut_ones(tilt):
    values = np.random.default_rng(0).uniform(-0.7, 0.7, (400, 3))
    cut, follower = values[:, ::2], values[:, 1]
    # The true likelihood has one more term, and the middle value is normal about 3 times the first.
    missed = np.column_stack([1 + 2 * cut[:, 0] * cut[:, 1], cut[:, 0] ** 2])
    pull = 25 * (3 * cut[:, 0] - follower)
    surplus = missed + np.outer(-3 * pull, [1, 0])
    change = tilt.corrected(values, surplus, pull[:, None]).at(values)[0] - tilt.at(values)[0]
    assert np.ptp(change + cut[:, 0] + cut[:, 0] ** 2 * cut[:, 1]) < 0.05


def test_a_tilt_has_its_gradient_everywhere_and_never_rises_beyond_its_range(tilt):
    tilt = replace(tilt, terms=np.random.default_rng(1).normal(size=tilt.terms.shape))
    values, steps = np.random.default_rng(0).normal(0, 1.5, (50, 3)), 1e-6 * np.eye(3)[:, None]
    right = (tilt.at(values + steps)[0] - tilt.at(values - steps)[0]).T / 2e-6
    logs, gradients = tilt.at(values)
    assert gradients == pytest.approx(right, abs=1e-6)
    # The rounding of the range reaches a little beyond its ends.
    ends = values.clip([-1.67, -9, -0.85], [1.37, 9, 0.85])
    assert (logs <= tilt.at(ends)[0] + 1e-12).all()
    across = np.column_stack([np.linspace(-2, 2, 4001)] * 3)
    assert np.abs(np.diff(tilt.at(across)[1], axis=0)).max() < 0.1


@pytest.mark.parametrize(
    ("lacking", "cut"),
    [
        ((), []),
        (("prevalence",), ["ifr_multiplier", "completeness"]),
        (("prevalence", "cases"), [*SCHOOLS, "ifr_multiplier", "completeness"]),
    ],
)
def test_what_is_cut_follows_from_what_is_measured(example, tmp_path, lacking, cut):
    files = problem_files(specify(without(example, *lacking), tiny_evidence(tmp_path)))
    stated = tomllib.loads(files["likelihood.toml"].decode()).get("cut", {})
    assert stated.get("parameters", []) == cut
    assert all(id_.startswith("seroprevalence") for id_ in stated.get("informed_by", ()))
    # Other tools cannot cut, so for them the schools' parameters stay at their medians.
    table = pd.read_csv(io.BytesIO(files["parameters.tsv"]), sep="\t", index_col="parameterId")
    assert (table.loc[SCHOOLS, "estimate"] == int(SCHOOLS[0] not in cut)).all()
    assert table.loc["school_multiplier", "nominalValue"] == pytest.approx(0.55)


def test_cases_of_all_ages_together_do_not_free_the_multiplier(folder):
    cases = pd.read_csv(folder / "cases.csv").groupby(["start", "end"])["cases"].sum()
    cases.to_csv(folder / "cases.csv")
    (folder / "prevalence.csv").unlink()
    assert specify(load_country(folder), load_settings()).assumes_schools


def test_our_own_reader_frees_what_the_table_holds(example, tmp_path):
    national = without(example, "prevalence", "cases")
    path = generate(national, tiny_evidence(tmp_path), tmp_path / "problem")
    assert {*SCHOOLS} < {*load_problem(path).parameters.ids}
    edit(path.with_name("likelihood.toml"), '"ifr_multiplier"', '"ifr_multiplyer"')
    status, printed = call("fit", path, "--out", tmp_path / "fit")
    assert (status, 'no estimated parameter "ifr_multiplyer"' in printed) == (1, True)


@pytest.mark.slow
def test_under_a_wrong_calendar_the_multiplier_sinks_unless_it_is_cut(folder, tmp_path):
    text = with_telling_terms(folder, tmp_path, school_multiplier=1.5, beta=0.033)
    text = text.replace("median = 0.8, sd = 0.7", "median = 1.5, sd = 0.3")

    def scores(cut):
        more = f"schools.shift_days = 28\nlikelihood.cut = {cut}\n"
        problem = problem_of(specify(load_country(folder), settings_from(more + text, tmp_path)))
        here = Workers(**HERE)
        fit = calibrate(prepare(problem, Options(starts=2), here), here, check_with_amici=False)
        assert fit.record.sampling.status == "converged"
        # Other tools hold it at its median, so the rest of the optimum must fit that.
        assert (fit.record.optimum["school_multiplier"] == pytest.approx(1.5)) == bool(cut)
        return np.log(fit.named["school_multiplier"] / 1.5) / 0.3

    assert scores([]).mean() < -1.5
    kept = scores(["schools"])
    assert (kept.mean(), kept.std()) == pytest.approx((0, 1), abs=0.25)


@pytest.mark.parametrize(
    ("lead", "right"), [(8.0, "estimated"), (2.0, "assumed"), (-5.0, "assumed")]
)
def test_a_multiplier_that_fails_a_placebo_falls_back_on_its_prior(
    example, monkeypatch, lead, right
):
    fits = pd.DataFrame({"shift_days": [-21, 0, 21], "lead_of_real": [20, 0, lead]})
    monkeypatch.setattr(placebo, "placebo_fits", lambda *_: fits)
    spec, leads = placebo.checked(specify(example, load_settings()), Options(), Workers(**HERE))
    assert (leads, spec.assumes_schools) == ([20, lead], right == "assumed")
    stated = tomllib.loads(problem_files(spec)["likelihood.toml"].decode()).get("cut", {})
    assert stated.get("held", []) == SCHOOLS[:2] * spec.assumes_schools
    assert standing(spec.settings, leads, was_cut=spec.assumes_schools)[0] == right


def test_only_a_fit_that_beat_its_placebos_is_called_an_estimate():
    evidence, paper = load_settings(), load_settings("published")
    assert standing(paper, [], was_cut=False)[0] == "assumed"
    assert standing(evidence, [], was_cut=True)[0] == "assumed"
    assert standing(evidence, [], was_cut=False)[0] == "unconfirmed"
    assert standing(evidence, [9, 1], was_cut=False)[0] == "unconfirmed"
