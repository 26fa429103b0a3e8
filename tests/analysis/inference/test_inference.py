import dataclasses
import itertools
from dataclasses import replace

import numpy as np
import pytest
from densities import Coarse, Funnel, Hills, Skewed, states_at
from scipy import stats
from support import scenarios_for, settings_from

from epistrata.analysis.convergence import Convergence
from epistrata.analysis.density import States
from epistrata.analysis.inference import recipes
from epistrata.analysis.inference.adaptation import refit, with_metric
from epistrata.analysis.inference.chains import Moves
from epistrata.analysis.inference.ensemble import Ensemble
from epistrata.analysis.inference.gains import regress
from epistrata.analysis.inference.independence import Proposal, last_accepted
from epistrata.analysis.inference.lanes import share_lanes
from epistrata.analysis.inference.mixture import Component, Mixture
from epistrata.analysis.inference.samplers.hmc import Hmc
from epistrata.analysis.inference.samplers.leapfrog import DividingLeapfrog, PhasePoint
from epistrata.analysis.inference.samplers.nuts import Nuts
from epistrata.analysis.inference.sampling import Budget, sample_posterior
from epistrata.analysis.inference.search import find_modes, latin_hypercube, search
from epistrata.analysis.inference.strategy import LONG_TRAJECTORIES, MIXTURE_PROPOSALS, strategy_for
from epistrata.analysis.problem.likelihood import Lagged, Likelihood, Measurement
from epistrata.analysis.problem.posterior import Posterior
from epistrata.analysis.workers import Shared, Workers

HERE = Workers(1, quiet=True)
SAMPLERS = ["hmc", "nuts", "independence", "adaptive-metropolis"]
OBSERVED = "observed"
NO_STEPS = np.zeros(0, int)


@pytest.fixture(scope="module")
def posterior(example, tiny):
    model = scenarios_for(example, tiny)
    return Posterior.of(model.problem, model.engine)


def starts_for(posterior, count):
    level, is_step = (
        np.zeros(len(posterior.parameters.ids)),
        ["walk" in id_ for id_ in posterior.parameters.ids],
    )
    return latin_hypercube(count, level, is_step, np.random.default_rng(0))


def best_of(posterior, count):
    return search(Shared(posterior), starts_for(posterior, count), HERE)[0]


def assess(draws):
    return Convergence.of(
        {str(n): x for n, x in enumerate(np.moveaxis(draws.points, -1, 0))}, draws.diverging
    )


def fit(density, starts, sampler="hmc", *, chains=8, minutes=20, draws=10**6, assess=assess):
    starts, rng = np.array(starts, float), np.random.default_rng(3)
    strategy, budget = strategy_for(starts.shape[1], sampler), Budget(minutes, draws)
    return sample_posterior(density, starts, strategy, chains, assess, budget, HERE, rng)


def in_open_loop(density, scale):
    starts = density.evaluate(np.zeros((8, 2)))
    mixture = Mixture.open_loop(starts, NO_STEPS, scale)
    return Ensemble(Shared(density), mixture, starts, HERE, np.random.default_rng(0), np.inf)


def assert_drawn_from(right, values, effective):
    # The Kolmogorov distance that chance exceeds once in a thousand.
    limit = 1.95 / np.sqrt(min(effective, values.size))
    assert stats.kstest(values.ravel(), right.cdf).statistic < limit


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.slow
def test_without_the_likelihood_a_sampler_returns_the_prior(posterior, sampler):
    parameters, likelihood = posterior.parameters, posterior.likelihood
    weightless = [
        Measurement("nothing", OBSERVED, time, 0, "normal", {Lagged(quantity): 1}, {None: 1}, 0)
        for quantity in likelihood.quantities
        for time in likelihood.times[OBSERVED]
    ]
    prior = dataclasses.replace(posterior, likelihood=Likelihood(weightless, [], parameters.ids))
    draws = fit(prior, starts_for(posterior, 2), sampler).draws
    convergence = assess(draws)
    assert convergence.status == "converged"
    for i, values in enumerate(np.concatenate(parameters.values(draws.points)).T):
        lower, upper, sd = parameters.lower[i], parameters.upper[i], parameters.scale[i]
        right = stats.uniform(lower, upper - lower) if np.isinf(sd) else stats.norm(0, sd)
        assert_drawn_from(right, values, convergence.ess_bulk[str(i)])


@pytest.mark.parametrize(
    ("sampler", "chains"), [("hmc", 2), ("hmc", 3), ("hmc", 12), *((s, 8) for s in SAMPLERS[1:])]
)
@pytest.mark.slow
def test_modes_get_their_weights_whatever_the_chains(sampler, chains):
    """The highest peak is the lightest mode, and most starts lead to it."""
    hills = Hills(((-1.5, 0), (1.5, 0), (0, 2)), (0.6, 0.3, 0.1), (0.15, 0.05, 0.01))
    starts = [[-1, 0], [1.5, 0.1], *[[0, 2.01]] * 4]
    result = fit(hills, starts, sampler, chains=chains)
    points, convergence = result.draws.points, assess(result.draws)
    assert (len(points), convergence.status) == (chains, "converged")
    nearest = hills.nearest(np.concatenate(points))
    np.testing.assert_array_equal(result.draws.modes.ravel(), nearest)
    error = 0.5 / np.sqrt(min(convergence.worst_ess, nearest.size))
    assert result.mode_shares == pytest.approx(hills.shares, abs=3.3 * error)
    assert np.concatenate(points)[nearest == 0].std(axis=0) == pytest.approx([0.15] * 2, rel=0.15)
    assert result.best == pytest.approx([0, 2], abs=0.01)
    assert result.starts_at_best == 4


def test_profiles_find_a_mode_that_no_start_reached():
    hills = Shared(Hills(((-1.5, 0), (1.5, 0.5)), sds=(0.2, 0.2)))
    ends = search(hills, np.array([[-1.0, 0]]), HERE)
    modes, _ = find_modes(hills, ends, MIXTURE_PROPOSALS.mode_search, HERE)
    assert len(ends) == 1
    found = [mode.optimum.point for mode in modes]
    np.testing.assert_allclose(found, hills.value.centres, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [Hmc(trajectories=3), Nuts(most_depth=3)])
@pytest.mark.parametrize("jumping", [False, True])
def test_without_proposals_chains_keep_the_density_where_components_overlap(sampler, jumping):
    """With two wrong components, only the rules for memberships and mode jumps keep this right."""
    rng, normal = np.random.default_rng(0), Hills(((0, 0),), (1,), (1,))
    components = []
    for centre, sd, weight in ((-1, 0.3, 3), (0.5, 3, 1)):
        sample = normal.evaluate(rng.normal(centre, sd, (500, 2)))
        components.append(replace(Component.fitted(sample, NO_STEPS), weight=weight))
    starts = normal.evaluate(rng.normal(size=(8, 2)))
    ensemble = Ensemble(Shared(normal), Mixture(components), starts, HERE, rng, np.inf)
    ensemble.advance(Moves(sampler, jumps_between_modes=jumping), 1500)
    x = ensemble.draws.points[..., 0]
    assert ensemble.draws.jumped.any() == jumping
    assert_drawn_from(stats.norm(), x, Convergence.of({"x": x}).worst_ess)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [Hmc(trajectories=2), Nuts(most_depth=3)])
def test_chains_reach_the_neck_of_a_funnel_without_diverging(sampler):
    ensemble = in_open_loop(Funnel(), 2.0)
    ensemble.advance(Moves(sampler), 1200)
    x = ensemble.draws.points[..., 0]
    assert_drawn_from(stats.norm(), x, Convergence.of({"x": x}).worst_ess)
    assert x.min() < -2.5
    assert ensemble.draws.diverging.mean() < 0.002


@pytest.mark.slow
def test_chains_draw_on_while_one_is_held_up_and_keep_the_density(monkeypatch):
    asked, with_gradient = [], Funnel.with_gradient
    ensemble = in_open_loop(Funnel(), 2.0)

    def counted(density, points, gains):
        asked.append(len(points))
        return with_gradient(density, points, gains)

    monkeypatch.setattr(Funnel, "with_gradient", counted)
    for _ in range(40):
        ensemble.advance(Moves(Hmc(trajectories=2)), 20)
    assert np.mean(asked) > 6
    assert 400 < ensemble.draws.per_chain < 800
    # A draw in the neck costs most, so this would fail if cheap draws were favoured.
    x = ensemble.draws.points[..., 0]
    assert_drawn_from(stats.norm(), x, Convergence.of({"x": x}).worst_ess)


def test_no_chain_draws_beyond_its_budget():
    ensemble = in_open_loop(Funnel(), 2.0)
    for _ in range(6):
        ensemble.advance(Moves(Hmc(trajectories=2)), 10, most_in_all=25)
    assert ensemble.draws.per_chain == 25
    assert ensemble.take_draws().per_chain == 8 * 25


def test_the_statistics_of_a_draw_are_those_that_arviz_expects():
    import arviz_stats

    ensemble = in_open_loop(normal := Hills(((0, 0),), (1,), (1,)), 1.0)
    ensemble.advance(Moves(Hmc(trajectories=4)), 200)
    found, points = ensemble.draws.sample_stats, ensemble.draws.points
    assert found["lp"] == pytest.approx(-(points**2).sum(axis=-1) / 2)
    # The kinetic energy of two standard normal momenta has a mean of 1.
    assert (found["energy"] + found["lp"]).mean() == pytest.approx(1, abs=0.15)
    assert {*found["n_steps"].ravel()} == {16}
    assert (arviz_stats.bfmi(found["energy"]) > 0.5).all()
    ensemble = in_open_loop(normal, 1.0)
    ensemble.advance(Moves(None, proposals=2), 10)
    assert ensemble.draws.sample_stats.keys() == {"lp", "diverging", "jumped", "mode"}


def test_chains_that_mix_slowly_warm_up_again_and_drop_their_draws():
    lengths = []

    def unimpressed_at_first(draws):
        lengths.append(draws.per_chain)
        if lengths == sorted(lengths):
            return Convergence(r_hat={"x": 1.1}, ess_bulk={"x": 50})
        return assess(draws)

    result = fit(Hills(), [[-1, 0], [2, 0]], assess=unimpressed_at_first)
    last_before = next(one for one, later in itertools.pairwise(lengths) if later < one)
    assert last_before == pytest.approx(MIXTURE_PROPOSALS.patience, rel=0.15)
    assert assess(result.draws).status == "converged"


@pytest.mark.slow
def test_in_many_dimensions_gradients_alone_follow_long_tails():
    draws = fit(Skewed(), np.zeros((1, 36))).draws
    convergence = assess(draws)
    assert (convergence.status, draws.jumped.any()) == ("converged", False)
    # The dimensions are alike and independent, so together they make a far sharper test.
    assert_drawn_from(stats.loggamma(3), draws.points, 36 * convergence.worst_ess)


@pytest.mark.slow
def test_in_many_dimensions_chains_jump_between_modes_and_weigh_them():
    centres = np.outer([-1.5, 1.5], np.eye(32)[0])
    result = fit(Hills(centres, sds=(0.2, 0.2)), centres + 0.1, draws=150)
    assert result.mode_shares == pytest.approx([0.75, 0.25], abs=0.06)


@pytest.mark.parametrize(("gap", "modes"), [(2.9, 1), (3.1, 2)])
@pytest.mark.slow
def test_in_many_dimensions_an_optimum_nearby_is_no_mode_of_its_own(gap, modes):
    centres = np.outer([0, gap], np.ones(32))
    hills = Shared(Hills(centres, sds=(1, 1)))
    ends = search(hills, centres, HERE)
    found, optima = find_modes(hills, ends, LONG_TRAJECTORIES.mode_search, HERE)
    assert (len(optima), len(found)) == (2, modes)


def test_a_feature_gets_no_large_gain_where_it_hardly_varies():
    """As the onsets of a strain that has died out in every draw so far."""
    rng = np.random.default_rng(0)
    features = rng.normal(size=(400, 2, 1)) * [[1], [1e-4]]
    steps = features[..., 0] * [0.5, 0] + rng.normal(0, 0.1, (400, 2))
    assert regress(steps, features)[:, 0] == pytest.approx([0.5, 0], abs=0.02)


def test_one_huge_gradient_does_not_freeze_a_direction_of_the_metric():
    rng, density = np.random.default_rng(0), Skewed()
    drawn = density.evaluate(stats.loggamma(3).rvs((400, 4), rng))
    steep = density.evaluate(np.full((1, 4), 8.0))
    component = Component.fitted(drawn, NO_STEPS)
    metric = with_metric(density, component, States.joined([steep, drawn[:15]])).metric
    assert np.linalg.eigvalsh(metric).min() > 0.5


def test_a_mode_with_few_draws_keeps_its_component():
    rng, hills = np.random.default_rng(0), Hills()
    near = [hills.evaluate(rng.normal(centre, 0.05, (200, 2))) for centre in hills.centres]
    mixture = Mixture([Component.fitted(own, NO_STEPS) for own in near])
    heavy, light = refit(mixture, near[0]).components
    assert light.centre == pytest.approx(hills.centres[1], abs=0.02)
    assert 0 < light.weight < heavy.weight / 50


def test_a_divided_step_can_be_taken_back_and_a_cliff_diverges():
    from mici.errors import HamiltonianDivergenceError

    leapfrog = DividingLeapfrog(lambda x: (-50 * x @ x, -100 * x), step_size=0.5)
    start = PhasePoint(np.array([0.1]), np.array([1.0]), 1, -0.5, np.array([-10.0]))
    end = leapfrog.step(start)
    assert leapfrog.gradients > 1
    back = leapfrog.step(dataclasses.replace(end, dir=-1))
    np.testing.assert_allclose([back.pos, back.mom], [start.pos, start.mom])
    with pytest.raises(HamiltonianDivergenceError):
        DividingLeapfrog(lambda x: (-np.inf, 0 * x), step_size=0.5).step(start)


def test_the_mixture_has_the_density_of_its_draws():
    """Weighted by its inverse, the draws inside a box are uniform."""
    rng, components = np.random.default_rng(0), []
    for points, weight in ((rng.gumbel(size=(2000, 2)), 3), (rng.normal(2, 0.5, (2000, 2)), 1)):
        sample = states_at(points @ [[1, 0.5], [0, 1]], np.zeros(2000))
        components.append(replace(Component.fitted(sample, NO_STEPS), weight=weight))
    mixture = Mixture(components)
    points = mixture.draw(400_000, rng)[1]
    points = points[((points > 0) & (points < 3)).all(axis=1)]
    terms = mixture.log_terms(states_at(points, np.zeros(len(points))))
    cells = np.histogramdd(points, bins=3, weights=np.exp(-np.logaddexp.reduce(terms)))[0]
    np.testing.assert_allclose(cells / cells.mean(), 1, atol=0.06)


def test_the_acceptance_rule_corrects_a_wrong_proposal():
    rng = np.random.default_rng(0)
    pool = rng.normal(1, 2, 80_000)
    log_weights = np.where(
        pool > -1, stats.norm.logpdf(pool) - stats.norm.logpdf(pool, 1, 2), -np.inf
    )
    here, draws = Proposal(0, 0.0, -np.inf), []
    for offered in itertools.batched(map(Proposal, itertools.repeat(0), pool, log_weights), 20):
        here = last_accepted(offered, here.log_weight, rng) or here
        draws.append(here.innovations)
    assert stats.kstest(draws, stats.truncnorm(-1, np.inf).cdf).pvalue > 0.001


def test_nothing_adapts_while_draws_are_kept(monkeypatch):
    rounds, advance = [], Ensemble.advance

    def recorded(ensemble, *arguments):
        rounds.append((any(ensemble._lengths), ensemble.mixture, ensemble.density))
        advance(ensemble, *arguments)

    monkeypatch.setattr(Ensemble, "advance", recorded)
    fit(Hills(), [[-1, 0], [2, 0]])
    carried_on = [(before, now) for before, now in itertools.pairwise(rounds) if now[0]]
    assert carried_on
    assert all(before[1:] == now[1:] for before, now in carried_on)


def test_draws_from_a_rejected_solver_are_discarded():
    result = fit(Coarse(refinements=2), [[-1, 0], [2, 0]])
    assert result.accurate
    assert result.draws.points[..., 1].mean() == pytest.approx(0.04, abs=0.007)


def test_draws_from_a_rejected_solver_never_count_as_converged():
    result = fit(Coarse(), [[-1, 0], [2, 0]], minutes=1e-9)
    assert not result.accurate
    perfect = Convergence.of({"x": np.random.default_rng(0).normal(size=(4, 1000))})
    assert perfect.status == "converged"
    assert perfect.model_copy(update={"solver_accurate": False}).status == "unconverged"


def test_a_finer_step_is_taken_when_the_data_can_tell(posterior, example, tiny_file, tmp_path):
    best = best_of(posterior, 2).point
    assert posterior.accurate_for(best[None]) is posterior
    quick = settings_from(f"{tiny_file.read_text()}parameters.active_period = 0.3", tmp_path)
    model = scenarios_for(example, quick)
    stiff = Posterior.of(model.problem, model.engine)
    assert stiff.accurate_for(best[None]).simulator.halvings > 0


def test_double_precision_is_taken_when_the_data_can_tell(posterior):
    best, single = best_of(posterior, 2).point[None], posterior.in_single_precision()
    assert single.accurate_for(best) is single
    likelihood, ids = posterior.likelihood, posterior.parameters.ids
    fine = posterior.simulator.finer().finer().finer()
    simulated = fine.checked_values(posterior.parameters.values(best))[0]
    exacting = [
        Measurement(
            "", OBSERVED, time, value, "normal", {Lagged(quantity): 1}, {None: 1e-5 * value + 1e-6}
        )
        for time, row in zip(likelihood.times[OBSERVED], simulated, strict=True)
        for quantity, value in zip(likelihood.quantities, row, strict=True)
    ]
    single = dataclasses.replace(single, likelihood=Likelihood(exacting, [], ids))
    assert single.accurate_for(best).lanes == posterior.lanes < single.lanes


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_spent_budget_still_gives_draws(sampler):
    draws = fit(Hills(), [[-1, 0]], sampler, minutes=1e-9).draws
    assert draws.per_chain == 8
    assert assess(draws).status != "converged"


@pytest.mark.slow
def test_the_papers_recipes_find_a_normal():
    starts, rng = np.array([[-1.0, 1], [-2, 0], [-1.2, -1], [-3, 0.5]]), np.random.default_rng(0)
    fits = [
        recipes.Recipes(7000, np.inf, HERE, rng).appendix(Hills(), starts, 300),
        recipes.Recipes(4000, np.inf, HERE, rng).draft(Hills(), starts),
    ]
    for result in fits:
        assert result.draws.points.shape == (4, 200, 2)
        assert np.abs(result.draws.points[..., 0]).mean() == pytest.approx(1.5, abs=0.01)
        assert result.draws.points[..., 1].std() == pytest.approx(0.05, rel=0.12)


@pytest.mark.parametrize(
    ("r_hat", "bulk", "tail", "divergent", "status"),
    [
        (1.01, 400, 400, 0.005, "converged"),
        (1.011, 400, 400, 0, "usable"),
        (1.0, 399, 400, 0, "usable"),
        (1.0, 400, 399, 0, "usable"),
        (1.0, 400, 400, 0.006, "usable"),
        (1.05, 100, 1, 0, "usable"),
        (1.051, 900, 900, 0, "unconverged"),
        (1.0, 99, 900, 0, "unconverged"),
    ],
)
def test_status(r_hat, bulk, tail, divergent, status):
    sizes = {"ess_bulk": {"x": bulk}, "ess_tail": {"x": tail}}
    assert Convergence(r_hat={"x": r_hat}, **sizes, divergent_share=divergent).status == status


def test_stuck_chains_and_a_sticky_tail_are_noticed():
    assert Convergence.of({"stuck": np.ones((4, 500))}).status == "unconverged"
    values = np.random.default_rng(0).normal(size=(4, 2000))
    values[values > 1.645] = 0
    for start in (300, 1300):
        values[:, start : start + 55] = 2 + np.abs(values[:, start : start + 55])
    convergence = Convergence.of({"x": values})
    assert convergence.worst_r_hat < 1.01
    assert convergence.worst_tail_ess < 400 < convergence.worst_ess
    assert convergence.status == "usable"


def test_lanes_are_filled_by_whichever_clients_remain():
    batches = []

    def answer(questions):
        batches.append(questions)
        return [10 * question for question in questions]

    clients = [lambda ask, n=n: [ask(n) for _ in range(n)] for n in (2, 0, 3, 1)]
    assert share_lanes(clients, answer) == [[20, 20], [], [30, 30, 30], [10]]
    assert batches == [[2, 3, 1], [2, 3], [3]]


def test_a_failure_in_one_lane_stops_all():
    def endless(ask):
        while True:
            ask(0)

    with pytest.raises(ZeroDivisionError):
        share_lanes([endless, lambda ask: 1 / ask(0), endless], list)


def test_the_appendix_recipe_nears_the_optimum(posterior):
    starts, rng = starts_for(posterior, 4), np.random.default_rng(0)
    ends = (
        recipes.Recipes(200, np.inf, HERE, rng)
        .appendix(posterior, starts, 1500)
        .draws.points[:, -1]
    )
    assert np.median(posterior.evaluate(ends).exact) > best_of(posterior, 4).log_density - 20
