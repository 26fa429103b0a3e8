"""What must hold of the model, whatever the engine."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from support import (
    MAIN_OUTPUTS,
    ROOT,
    TINY_SETTINGS,
    edit,
    gap,
    levels,
    scenarios_for,
    sets_of,
    settings_from,
    under,
)

from epistrata.analysis.engines import make_engine
from epistrata.analysis.outcomes.details import detailed_outputs, spectral_radius
from epistrata.analysis.problem.delays import convolve
from epistrata.analysis.problem.loading import load_problem
from epistrata.analysis.problem.posterior import Posterior
from epistrata.generator import EpistrataError, generate, load_country, load_settings
from epistrata.generator.settings.scenario import Scenario


def simulate(model, quantities, **values):
    return model.curves("observed", sets_of(model.problem, **values), levels(quantities))


def main_curves(model, scenario):
    return model.curves(scenario, sets_of(model.problem))


@pytest.mark.parametrize("engine", ["batch", "amici"])
@pytest.mark.parametrize("seed_day", [5.0, 41.3])
def test_people_are_conserved(example, tiny, engine, seed_day):
    model = scenarios_for(example, tiny, engine)
    states = re.findall(r'<species [^>]*?\bid="([SEIR]\w+)"', model.problem.model.sbml)
    people = sum(simulate(model, states, seed_day_wild_type=seed_day).values())[0]
    seeds = 1e-5 * model.spec.population
    assert people[0] == pytest.approx(model.spec.population - seeds)
    assert people[100:400] - people[0] == pytest.approx(seeds, rel=1e-3)
    assert people[-1] - people[0] == pytest.approx(2 * seeds, rel=1e-3)


@pytest.mark.parametrize("scenario", ["observed", "schools-open", "closure-2-open"])
def test_the_engines_agree(example, tiny, scenario):
    batch, amici = (
        main_curves(scenarios_for(example, tiny, e), scenario) for e in ("batch", "amici")
    )
    assert max(gap(batch[output], amici[output]) for output in MAIN_OUTPUTS) < 1e-3


def test_the_engines_agree_on_a_wave_that_returns_from_far_below_one_person(example, tiny):
    values = {"beta": 0.03, "walk_step_1": -2, "walk_step_2": 2, "walk_step_3": 0.5}
    waves = []
    for engine in ("batch", "amici"):
        model = scenarios_for(example, tiny, engine)
        waves.append(simulate(model, ["onsets_of_wild_type"], **values)["onsets_of_wild_type"][0])
    assert waves[0][100:400].min() < 1e-3 < 1000 < waves[0][400:].max()
    assert gap(*waves) < 0.001


def test_amici_takes_over_where_the_batch_engine_gives_up(example, tiny):
    def infections(engine, latent_days=1e-4):
        model = scenarios_for(example, tiny, engine)
        fixed = {**model.problem.fixed, "incubation_period_wild_type": latent_days}
        model.problem = replace(model.problem, fixed=fixed)
        return main_curves(model, "observed")["infections"].sum()

    with pytest.raises(EpistrataError, match="--engine amici"):
        infections("batch")
    # The batch engine copes with latent periods of one and two hours, which extrapolate to none.
    right = 2 * infections("batch", 0.04) - infections("batch", 0.08)
    assert infections("amici") == pytest.approx(right, rel=0.002)


def test_the_death_chain_gives_other_tools_the_weekly_mean(example, tiny):
    model = scenarios_for(example, tiny)
    weekly = convolve(main_curves(model, "observed")["deaths"], np.full(7, 1 / 7))
    assert gap(simulate(model, ["mean_death_rate"])["mean_death_rate"], weekly) < 0.002


@pytest.mark.parametrize(
    ("engine", "preset", "tolerance"),
    [
        ("batch", "appendix", 1e-6),
        ("batch", "draft", 1e-6),
        ("batch", "published", 1e-6),
        ("amici", "appendix", 2e-3),
    ],
)
def test_gradients_agree_with_finite_differences(example, tiny_file, engine, preset, tolerance):
    settings = under(preset, tiny_file)
    model, smooth = (scenarios_for(example, settings, e) for e in (engine, "batch"))
    posterior = Posterior.of(model.problem, model.engine)
    point = posterior.parameters.points(sets_of(model.problem, beta=0.03))[0] + 0.05
    # An adaptive solver's values are too rough to difference, so the batch engine's stand in.
    changes = 1e-5 * np.eye(len(point))
    up, down = map(
        Posterior.of(smooth.problem, smooth.engine).evaluate, (point + changes, point - changes)
    )
    differences = (up.log_density - down.log_density) / 2e-5
    assert gap(posterior.with_gradient(point[None])[1][0], differences) < tolerance
    assert gap(posterior.gauss_newton(point).gradient, differences) < max(tolerance, 1e-4)


def test_the_early_epidemic_guard_rejects(example, tiny_file):
    model = scenarios_for(example, under("published", tiny_file))
    posterior = Posterior.of(model.problem, model.engine)
    sets = np.vstack([sets_of(model.problem, beta=beta) for beta in (0.03, 0.0599)])
    early = [
        simulate(model, ["ever_infected"], beta=b)["ever_infected"][0, 75] for b in (0.03, 0.0599)
    ]
    assert early[0] < 0.01 < early[1]
    assert posterior.evaluate(posterior.parameters.points(sets)).allowed.tolist() == [True, False]
    assert np.isfinite(posterior.log_likelihood(sets)).tolist() == [True, False]


def test_schools_that_never_closed_change_nothing(folder, tiny):
    schools = folder / "schools.csv"
    schools.write_text(re.sub("closed|partial", "open", schools.read_text()))
    model = scenarios_for(load_country(folder), tiny)
    observed, opened = (main_curves(model, name) for name in ("observed", "schools-open"))
    assert observed["deaths"].sum() > 100
    np.testing.assert_equal(observed, opened)


def test_student_weeks_are_counted_from_the_statuses(example, tiny):
    missing = main_curves(scenarios_for(example, tiny), "observed")["pupils_missing_school"]
    days = example.tables["schools"]["status"].value_counts()
    assert missing.sum() == pytest.approx(1_900_000 * (days["closed"] + 0.7 * days["partial"]))


def test_own_scenarios_do_what_they_say(example, tiny):
    window = {"from": "2020-09-01", "to": "2020-10-31"}
    changes = {
        "nothing": [window | {"schools": "open", "work_factor": 1, "vaccination_shift_days": 0}],
        "all-open": [{"schools": "open"}],
        "shut": [window | {"schools": "closed"}],
        "home": [window | {"work": 0.2, "other_factor": 0.5}],
        "sooner": [{"vaccination_shift_days": -30}],
    }
    scenarios = [Scenario(name=name, change=change) for name, change in changes.items()]
    model = scenarios_for(example, tiny, scenarios=scenarios)
    curves = {name: main_curves(model, name) for name in model.spec.scenario_names}
    observed = curves["observed"]
    np.testing.assert_equal(curves["nothing"], observed)
    np.testing.assert_equal(curves["all-open"], curves["schools-open"])

    added = curves["shut"]["pupils_missing_school"] - observed["pupils_missing_school"]
    assert [str(model.spec.date(day)) for day in np.flatnonzero(added)[[0, -1]]] == list(
        window.values()
    )
    assert added.sum() == 61 * 1_900_000
    for name in ("shut", "home"):
        assert gap(curves[name]["infections"][0, :245], observed["infections"][0, :245]) < 1e-3
        assert curves[name]["infections"][0, 300] < 0.9 * observed["infections"][0, 300]
    assert gap(curves["sooner"]["vaccinated"][0, 300:-30], observed["vaccinated"][0, 330:]) < 0.01


def test_the_reproduction_number_gives_the_growth_rate(folder, tmp_path):
    (folder / "mobility.csv").unlink()
    (folder / "schools.csv").write_text("date,status\n2020-01-01,open\n")
    text = TINY_SETTINGS + "walk.step_bound = 1\nseeding.per_million = 0.001\n"
    model = scenarios_for(load_country(folder), settings_from(text, tmp_path))
    sets = sets_of(model.problem, beta=0.015, walk_step_1=0)
    daily = model.curves("observed", sets, detailed_outputs(model.spec))
    growth = np.log(
        daily["infections_of_wild_type"][0, 151] / daily["infections_of_wild_type"][0, 150]
    )

    # The Euler-Lotka equation for two latent stages, the second half infectious, and an active one.
    latent, active = 2 / 6.65, 1 / 6.5

    def infectious_days(rate):
        passed = latent / (latent + rate)
        return 0.5 * passed / (latent + rate) + passed**2 / (active + rate)

    number = daily["reproduction_number"][0, 150]
    expected = brentq(lambda r: number * infectious_days(r) / infectious_days(0) - 1, 0, 1)
    assert growth == pytest.approx(expected, rel=1e-3)


def test_spectral_radius():
    matrices = np.random.default_rng(0).uniform(size=(50, 4, 4)) ** 3
    right = np.abs(np.linalg.eigvals(matrices)).max(axis=1)
    np.testing.assert_allclose(spectral_radius(matrices.transpose(1, 2, 0)), right, rtol=1e-3)


def test_files_edited_by_hand_are_honoured(example, tiny, tmp_path):
    path = generate(example, tiny, tmp_path)

    def log_density():
        problem = load_problem(path)
        posterior = Posterior.of(problem, make_engine("batch", problem.model))
        return posterior.evaluate(problem.parameters.points(sets_of(problem))).exact[0]

    seen = [log_density()]
    for name, old, new in (
        ("measurements.tsv", "deaths\tobserved\t75\t", "deaths\tobserved\t75\t9"),
        ("parameters.tsv", "\t6.65\t", "\t5\t"),
        ("conditions.tsv", "observed\t0", "observed\t1"),
        ("model.xml", 'initialAmount="0"', 'initialAmount="100000"'),
        ("likelihood.toml", '"sum"', '"mean"'),
        ("observables.tsv", "\t0.05\t", "\t0.05 + beta\t"),
    ):
        edit(tmp_path / name, old, new)
        seen.append(log_density())
    assert np.isfinite(seen).all()
    assert (np.abs(np.diff(seen)) > 0.01).all()


def test_sixteen_bands_and_five_strains(example):
    model = scenarios_for(
        example, load_settings(file=ROOT / "examples/settings/sixteen-bands.toml")
    )
    strains = [f"onsets_of_{strain}" for strain in model.spec.settings.model_strains]
    onsets = simulate(model, strains)
    firsts = [int(np.flatnonzero(onsets[strain][0] > 1e-3)[0]) for strain in strains]
    assert firsts == sorted(firsts)
    assert str(model.spec.date(firsts[-1])) == "2022-04-16"
