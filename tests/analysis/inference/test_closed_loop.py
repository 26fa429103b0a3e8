"""The closed loop and the ceiling change the coordinates, and leave the posterior alone."""

import numpy as np
import pytest
from scipy.special import expit
from support import STUDY, edit, gap, needs_shared, scenarios_for, sets_of, settings_from, under

from epistrata.analysis.calibrate.target import prepare
from epistrata.analysis.inference.gains import innovations, regress
from epistrata.analysis.options import Options
from epistrata.analysis.problem.ceiling import Ceiling
from epistrata.analysis.problem.loading import load_problem, problem_of
from epistrata.analysis.problem.posterior import Posterior
from epistrata.analysis.workers import Workers
from epistrata.generator import EpistrataError, generate, load_country, load_settings
from epistrata.generator.derive.specification import specify


def posterior_for(example, tiny_file, preset, engine="batch"):
    model = scenarios_for(example, under(preset, tiny_file), engine, closed_loop=True)
    posterior = Posterior.of(model.problem, model.engine).under_ceiling()
    rng, count = np.random.default_rng(0), 3
    point = posterior.parameters.points(sets_of(model.problem, beta=0.03))
    gains = 2e-3 * rng.normal(size=(count, len(posterior.steps), posterior.feature_count))
    return posterior, point + 0.03 * rng.normal(size=(count, point.size)), gains


@pytest.mark.parametrize("preset", ["appendix", "published", "draft"])
def test_the_closed_loop_is_a_shear_with_an_exact_gradient(example, tiny_file, preset):
    posterior, starts, gains = posterior_for(example, tiny_file, preset)
    states, gradients = posterior.with_gradient(starts, gains)
    assert np.abs(states.points - starts)[:, posterior.steps].min() > 1e-4
    opened = posterior.evaluate(states.points)
    np.testing.assert_allclose(opened.log_density, states.log_density, rtol=1e-9)
    back = innovations(opened.points[0], opened.features[0], gains[0], posterior.steps)
    np.testing.assert_allclose(back, starts[0], atol=1e-9)

    size = starts.shape[1]
    up, down = (
        posterior.evaluate(starts[0] + change * np.eye(size), gains[[0] * size])
        for change in (1e-6, -1e-6)
    )
    assert np.linalg.det((up.points - down.points) / 2e-6) == pytest.approx(1, abs=1e-6)
    assert gap(gradients[0], (up.log_density - down.log_density) / 2e-6) < 1e-6

    single, rough = posterior.in_single_precision().with_gradient(starts, gains)
    assert gap(single.log_density, states.log_density) < 1e-4
    assert gap(rough, gradients) < 1e-3


def test_amici_steers_as_the_batch_engine_does(example, tiny_file):
    batch, starts, gains = posterior_for(example, tiny_file, "appendix")
    amici = posterior_for(example, tiny_file, "appendix", "amici")[0]
    (ours, slopes), (theirs, their_slopes) = (
        p.with_gradient(starts, gains) for p in (batch, amici)
    )
    np.testing.assert_allclose(theirs.points, ours.points, atol=1e-3)
    assert gap(theirs.log_density, ours.log_density) < 2e-3
    assert gap(theirs.log_density, amici.evaluate(theirs.points).log_density) < 1e-3
    assert gap(their_slopes, slopes) < 2e-3
    for early, right in zip(amici.windows(), batch.windows(), strict=True):
        assert gap(early.evaluate(starts, gains).exact, right.evaluate(starts, gains).exact) < 2e-3
        assert (
            gap(early.gauss_newton(starts[0]).curvature, right.gauss_newton(starts[0]).curvature)
            < 0.01
        )


def test_a_window_depends_on_no_later_step(example, tiny_file):
    posterior, starts, _ = posterior_for(example, tiny_file, "appendix")
    for known, window in enumerate(posterior.windows(), start=1):
        slopes = window.with_gradient(starts)[1] - posterior.parameters.log_prior(starts).gradient
        assert np.abs(slopes[:, posterior.steps[:known]]).min() > 1e-3
        assert np.abs(slopes[:, posterior.steps[known:]]).max() < 1e-6


def test_the_regression_finds_the_gains_and_ignores_a_constant():
    rng = np.random.default_rng(0)
    features = np.concatenate([rng.normal(5, [1, 1e-2], (500, 3, 2)), np.ones((500, 3, 1))], -1)
    gains = rng.normal(size=(3, 3)) * [1, 100, 0]
    steps = np.einsum("dkf,kf->dk", features, gains) + 7
    np.testing.assert_allclose(regress(steps, features), gains, rtol=0.01)


def test_the_ceiling_cuts_nothing_off_and_leaves_a_thin_sliver(example, tiny_file):
    posterior = posterior_for(example, tiny_file, "published")[0]
    parameters = posterior.parameters
    assert parameters.ids[parameters.ceiling.capped] == "beta"
    points = np.random.default_rng(1).normal(0, 3, (200, len(parameters.ids)))
    points[:, posterior.steps] = 0
    for logit, allowed in ((20, False), (5, True)):
        points[:, parameters.ceiling.capped] = logit
        assert (posterior.evaluate(points).allowed == allowed).all()


def test_the_prior_under_the_ceiling_has_its_jacobian(example, tiny_file):
    posterior, starts, _ = posterior_for(example, tiny_file, "published")
    parameters, changes = posterior.parameters, 1e-6 * np.eye(starts.shape[1])
    excess = []
    for point in 30 * (starts - starts.mean(axis=0)):
        jacobian = (parameters.values(point + changes) - parameters.values(point - changes)) / 2e-6
        assert gap(parameters.jacobian(point), jacobian.T) < 1e-6
        own = parameters.value_slopes(parameters.values(point)) * parameters.scaled_slopes(point)
        np.testing.assert_allclose(own, jacobian.diagonal(), rtol=1e-4)
        np.testing.assert_allclose(parameters.points(parameters.values(point)), point, atol=1e-8)
        by_value = parameters.scaled_log_priors(parameters.scaled(point))[0].sum()
        excess.append(parameters.log_prior(point).log - by_value - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(excess) < 1e-6


def test_a_curved_wall_lies_under_its_ceiling():
    def wall(places):
        return 0.3 + 0.9 * expit(4 * places[:, 0] - 3) * places[:, 2]

    ceiling = Ceiling.fitted(lambda places: places[:, 1] / wall(places), 4)
    places = np.random.default_rng(1).random((5000, 4))
    assert (ceiling.capped, ceiling.others.tolist()) == (1, [0, 2])
    assert (ceiling.at(places)[0] >= np.minimum(wall(places), 1)).all()
    assert Ceiling.fitted(lambda places: places[:, 1] / 2, 4) is None


def test_the_walk_travels_with_the_files_and_is_optional(example, tiny, tmp_path):
    path = generate(example, tiny, tmp_path)
    assert [knot.time for knot in load_problem(path).knots] == [75, 195, 315]
    edit(tmp_path / "walk.toml", '"ln(beta)"', '"ln(beta"')
    with pytest.raises(EpistrataError, match=r"walk\.toml"):
        load_problem(path)
    (tmp_path / "walk.toml").unlink()
    assert not load_problem(path).knots


@needs_shared
def test_a_late_epidemic_gets_a_precision_in_which_it_has_a_gradient():
    problem = problem_of(specify(load_country("FJI", data=STUDY), load_settings("appendix")))
    single = Posterior.of(problem, problem.engine("batch")).in_single_precision()
    points = problem.parameters.points(sets_of(problem, beta=0.046))
    assert not single.with_gradient(points)[0].allowed[0]
    assert single.accurate_for(points).with_gradient(points)[0].allowed[0]


@pytest.mark.parametrize(
    ("periods", "halvings"),
    [
        ("parameters.active_period = 2.5\nstrains.wild_type.incubation_period = 1.8", 0),
        ("parameters.active_period = 0.4\nstrains.wild_type.incubation_period = 0.3", 2),
        ("parameters.active_period = { lower = 0.4, upper = 3 }", 1),
    ],
)
def test_short_generations_get_the_step_that_they_need(periods, halvings, example, tmp_path):
    text = f'preset = "evidence"\nmodel_strains = ["wild_type"]\ntime.end = 2020-12-31\n{periods}'
    problem = problem_of(specify(example, settings_from(text, tmp_path)))
    target = prepare(problem, Options(), Workers(1, quiet=True))
    assert target.posterior.simulator.halvings == halvings
    assert target.posterior.evaluate(target.starts(4, np.random.default_rng(0))).allowed.all()
