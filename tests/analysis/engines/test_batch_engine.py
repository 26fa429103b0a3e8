import numpy as np
import pytest
from random_models import Builder
from support import gap

from epistrata.analysis.engines import compiler, make_engine
from epistrata.analysis.engines.amici.engine import AmiciEngine
from epistrata.analysis.engines.protocol import Model, Request
from epistrata.generator import EpistrataError

SEEDS = range(8)
TIMES = np.linspace(0, 8, 33)


def gradient_of(simulator, sets, weights):
    return simulator.simulate(sets, gradients=True).adjoint(weights, np.zeros((len(sets), 0)))


@pytest.fixture(scope="module")
def amici():
    """All the random networks side by side, so that AMICI compiles only once."""
    builder = Builder()
    species, free = (
        np.concatenate(ids).tolist()
        for ids in zip(*map(builder.add_random_network, SEEDS), strict=True)
    )
    engine = AmiciEngine(Model(builder.text(), tuple(free)), species)
    return engine.simulator(Request(species, TIMES)).finer()


@pytest.mark.parametrize("seed", SEEDS)
def test_random_models_agree_with_amici(amici, seed):
    builder, rng = Builder(), np.random.default_rng(seed)
    species, free = builder.add_random_network(seed)
    engine = make_engine("batch", Model(builder.text(), tuple(free)))
    simulator = engine.simulator(Request(species, TIMES))
    sets = rng.uniform(0.05, 0.4, (3, 4))
    weights = rng.normal(size=(3, len(TIMES), 4))
    values, gradients = simulator.simulate(sets).values, gradient_of(simulator, sets, weights)

    own = slice(4 * seed, 4 * seed + 4)
    for lane, point in enumerate(sets):
        right, derivatives, *_ = amici.sensitivities(np.tile(point, len(SEEDS)))
        assert gap(values[lane], right[:, own]) < 2e-4
        expected = np.einsum("tq,tqp->p", weights[lane], derivatives[:, own, own])
        assert gap(gradients[lane], expected) < 2e-3


def decay(law="k * x"):
    builder = Builder()
    builder.species("x", 1)
    builder.species("y", 0)
    builder.parameter("k", 1)
    builder.reaction("x", "y", law)
    return builder


def simulator_of(builder, quantities=("x",)):
    engine = make_engine("batch", Model(builder.text(), ("k",)))
    return engine.simulator(Request(quantities, np.arange(11.0)))


def test_a_stiff_set_gets_a_smaller_step():
    simulator, rates = simulator_of(decay()), np.array([[0.1], [2.78], [40.0]])
    right = np.exp(-rates * np.arange(11))
    assert gap(simulator.simulate(rates).values[..., 0], right) > 1
    assert gap(simulator.checked_values(rates)[..., 0], right) < 1e-3


def test_a_capped_simulator_survives_a_huge_hazard_and_is_otherwise_the_same():
    builder = decay("k * (y + 0.001) * x")
    engine = make_engine("batch", Model(builder.text(), ("k",)))
    plain, capped = (
        engine.simulator(Request(["y"], np.arange(11.0), capped_from=n)) for n in (np.inf, 0)
    )
    mild, wild = np.array([[1.0]]), np.array([[60.0]])
    np.testing.assert_array_equal(capped.simulate(mild).values, plain.simulate(mild).values)
    assert not np.isfinite(plain.simulate(wild).values).all()
    assert capped.simulate(wild).values[0, -1, 0] == pytest.approx(1, abs=1e-4)
    assert gap(capped.checked_values(wild), plain.checked_values(wild)) < 1e-3
    assert capped.checked_values(1e3 * wild)[0, 1:, 0] == pytest.approx(1)

    up, down = capped.simulate(np.array([[3 + 1e-6], [3 - 1e-6]])).values.sum(axis=(1, 2))
    gradient = gradient_of(capped, np.array([[3.0]]), np.ones((1, 11, 1)))
    assert gradient.item() == pytest.approx((up - down) / 2e-6, rel=1e-6)


def test_a_hopeless_set_is_an_error():
    with pytest.raises(EpistrataError, match=r"stiff.*--engine amici"):
        simulator_of(decay()).checked_values(np.array([[1e9]]))


def test_a_lane_does_not_depend_on_its_neighbours():
    simulator = simulator_of(decay())
    alone = simulator.simulate(np.array([[0.3]])).values
    crowded = simulator.simulate(np.array([[np.nan], [1e300], [0.1], [0.2], [5.0], [0.3]])).values
    np.testing.assert_array_equal(crowded[-1:], alone)


def test_functions_local_parameters_and_events_at_the_ends():
    builder = decay("twice(k) * x * local")
    local = builder.model.getReaction(0).getKineticLaw().createLocalParameter()
    local.setId("local")
    local.setValue(0.25)
    builder.math(builder.model.createFunctionDefinition(), "lambda(a, 2 * a)").setId("twice")
    builder.event("time >= 0", x="3").getTrigger().setInitialValue(False)
    builder.event("time >= 10", x="x + k")
    values = simulator_of(builder).checked_values(np.array([[0.4]]))[0, :, 0]
    assert gap(values, 3 * np.exp(-0.2 * np.arange(11)) + 0.4 * (np.arange(11) == 10)) < 1e-5


@pytest.mark.parametrize(
    "law", ["k * min(x, 0.5)", "k * max(x^2, k / 2) * abs(x - 2)", "x * cos(k * y) * log10(2 + x)"]
)
def test_the_adjoint_is_exact_for_other_functions(law):
    simulator, point = simulator_of(decay(law), ("x", "y")), np.array([[0.13]])
    weights = np.random.default_rng(0).normal(size=(1, 11, 2))
    up, down = simulator.simulate(np.vstack([point + 1e-6, point - 1e-6])).values
    expected = (weights * (up - down)).sum() / 2e-6
    assert gradient_of(simulator, point, weights)[0, 0] == pytest.approx(expected, rel=1e-6)


def delayed_event(builder):
    builder.math(builder.event("time > 1", x="1").createDelay(), "2")


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda b: b.event("x < 0.5", x="1"), 'a condition on a state .* "e1"'),
        (lambda b: b.event("time > k", x="1"), "a condition on a state or a calibrated parameter"),
        (lambda b: b.event("sin(time) > 0.5", x="1"), "not linear in time"),
        (
            lambda b: [b.event("time > 2", x="y"), b.event("time > 2", y="x")],
            "depend on each other",
        ),
        (delayed_event, "the delay of"),
        (lambda b: b.math(b.model.createAlgebraicRule(), "x - y"), "algebraic rules"),
        (
            lambda b: b.reaction("y", None, "floor(time) * y"),
            'the function "floor" in the reaction "r2"',
        ),
        (lambda b: b.reaction("y", None, "delay(y, 1)"), 'the function "delay"'),
        (lambda b: b.math(b.model.createRateRule(), "1", "cell"), "whose size changes"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(spoil, named):
    builder = decay()
    spoil(builder)
    with pytest.raises(EpistrataError, match=f"{named}.*--engine amici"):
        simulator_of(builder)


def test_it_builds_without_processor_flags(monkeypatch, tmp_path):
    rates = np.array([[0.2], [0.7]])
    tuned = simulator_of(decay()).simulate(rates).values
    monkeypatch.setattr(compiler, "_PROCESSOR_FLAGS", [[]])
    monkeypatch.setattr(compiler, "_toolchain", compiler._toolchain.__wrapped__)
    commands, run = [], compiler._run
    monkeypatch.setattr(compiler, "_run", lambda command: commands.append(command) or run(command))
    monkeypatch.setenv("EPISTRATA_CACHE", str(tmp_path))
    assert gap(simulator_of(decay()).simulate(rates).values, tuned) < 1e-14
    assert "-shared" in commands[-1]
    assert not any("native" in word for word in commands[-1][:-4])


def test_single_precision_has_twice_the_lanes():
    double, rates = simulator_of(decay()), np.linspace(0.1, 0.5, 11)[:, None]
    single = double.in_precision(single=True)
    assert single.lanes == 2 * double.lanes
    assert 0 < gap(single.simulate(rates).values, double.simulate(rates).values) < 1e-6
    assert 0 < gap(single.checked_values(rates), double.checked_values(rates)) < 1e-6


def test_checked_values_go_over_to_double_precision_where_rounding_shows():
    builder = decay()
    builder.parameter("lost", 0, constant=False)
    builder.math(builder.model.createAssignmentRule(), "1 - x", "lost")
    double, slow = simulator_of(builder, ("lost",)), np.array([[4e-7]])
    single = double.in_precision(single=True)
    assert gap(single.simulate(slow).values, double.simulate(slow).values) > 0.01
    np.testing.assert_array_equal(single.checked_values(slow), double.checked_values(slow))


def test_a_state_is_skipped_until_a_piecewise_rate_begins():
    builder = decay("k * x * piecewise(0, time < 3, 0, time < 6, time - 6)")
    simulator = simulator_of(builder, ("y",))
    assert [(phase.start, phase.states) for phase in simulator._phases] == [(0, 1), (6, 2)]
    right = 1 - np.exp(-0.05 * np.maximum(np.arange(11) - 6, 0) ** 2)
    assert gap(simulator.checked_values(np.array([[0.1]]))[0, :, 0], right) < 1e-5


@pytest.mark.parametrize("real", [np.float32, np.float64])
@np.errstate(all="ignore")
def test_exp_and_log_are_right_over_their_whole_range(real):
    builder, limits = decay(), np.finfo(real)
    for id_, formula in {"grown": "exp(k)", "shrunk": "ln(k)"}.items():
        builder.parameter(id_, 0, constant=False)
        builder.math(builder.model.createAssignmentRule(), formula, id_)
    sizes = np.geomspace(limits.tiny * 2, limits.max / 2, 400)
    exponents = np.linspace(np.log(limits.tiny) + 1, np.log(limits.max) - 1, 400)
    k = np.concatenate([sizes, -sizes, exponents, [0, 1, np.inf, -np.inf, np.nan]]).astype(real)
    simulator = simulator_of(builder, ("grown", "shrunk")).in_precision(single=real is np.float32)
    found = simulator.simulate(k[:, None], gradients=True).values[:, 0]
    right = np.column_stack([np.exp(k), np.log(k)])
    np.testing.assert_allclose(found, right, rtol=4 * limits.eps, atol=2 * limits.tiny)
