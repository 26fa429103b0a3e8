"""Experiments, whose periods change the model on the way."""

from dataclasses import replace

import numpy as np
import pytest
from problems import (
    assert_gradient_is_right,
    means,
    posterior_of,
    supply_and_decay,
    write_problem,
    write_problem_2,
)
from support import ROOT

from epistrata.analysis.problem.loading import load_problem
from epistrata.generator import EpistrataError

DECAY = [("decay", 0.1, 2, 0.5, "true", "", "")]
LEVEL = [("level", "x", 1)]


def finely(posterior, *values):
    for _ in range(3):
        posterior = replace(posterior, simulator=posterior.simulator.finer())
    return means(posterior, *values)


@pytest.mark.parametrize(("engine", "factor"), [("batch", 1), ("amici", 3)])
def test_a_later_period_comes_before_an_event_and_a_measurement_of_its_time(
    engine, factor, tmp_path
):
    builder = supply_and_decay()
    if factor > 1:
        builder.event("time >= 2", x=f"{factor} * x")
    path = write_problem_2(
        tmp_path,
        builder,
        parameter=DECAY,
        observable=LEVEL,
        condition=[("still", "supply", 0), ("dose", "x", "x + decay"), ("fed", "supply", "x")],
        experiment=[("e", 0, "still"), ("e", 2, "dose"), ("e", 2, "fed")],
        mapping=[("e", "", "A dose")],
        measurement=[*(("level", "e", t, 1) for t in (1, 2, 4)), ("level", "", 1, 1)],
    )
    posterior, before = posterior_of(path, engine), np.exp(-1)
    dosed = factor * (before + 0.5)
    right = [np.exp(-0.5), dosed, 2 * before + (dosed - 2 * before) / np.e, 2 - np.exp(-0.5)]
    assert finely(posterior, 0.5) == pytest.approx(right, rel=1e-5)
    assert_gradient_is_right(posterior, [0.5])
    assert list(load_problem(path).experiments) == ["A dose", "the model"]


def test_a_start_at_another_time_and_a_steady_state_after_a_late_change(tmp_path):
    path = write_problem_2(
        tmp_path,
        supply_and_decay(),
        parameter=DECAY,
        observable=LEVEL,
        condition=[("first", "x", "10 + time"), ("more", "supply", 4)],
        experiment=[("e", -3, "first"), ("e", 5000, "more")],
        measurement=[("level", "e", t, 1) for t in (-3, -1, "inf")],
    )
    assert means(posterior_of(path, "amici"), 0.5) == pytest.approx([7, 2 + 5 / np.e, 8], rel=1e-5)
    (tmp_path / "experiments.tsv").write_text("experimentId\ttime\tconditionId\ne\t-2\tfirst\n")
    with pytest.raises(EpistrataError, match="measurement 1: its time is -3, before"):
        load_problem(path)


def test_an_event_at_time_0_fires_once_after_a_preequilibration():
    posterior = posterior_of(
        ROOT / "tests/cases/standards/event-after-preequilibration/p.yaml", "amici"
    )
    assert means(posterior, 0.5) == pytest.approx([11.5] * 3, rel=1e-5)


def test_after_a_preequilibration_a_trigger_fires_only_if_it_turns_true(tmp_path):
    builder = supply_and_decay()
    triggers = {"held": "x > 0.5", "crossed": "x > 5", "timed": "time >= 0", "never": "time >= 0"}
    for id_, trigger in triggers.items():
        builder.parameter(id_, 0, constant=False)
        event = builder.event(trigger, **{id_: f"{id_} + x"})
        event.getTrigger().setInitialValue(id_ == "never")
    path = write_problem_2(
        tmp_path,
        builder,
        parameter=DECAY,
        observable=[(f"sum_{id_}", id_, 1) for id_ in triggers],
        condition=[("jump", "x", "x + 4")],
        experiment=[("e", "-inf", ""), ("e", 0, "jump")],
        measurement=[(f"sum_{id_}", "e", t, 1) for t in (0, 1) for id_ in triggers],
    )
    # It starts at 1 and settles at 2, from where the condition takes it to 6.
    assert means(posterior_of(path, "amici"), 0.5) == pytest.approx([1, 6, 7, 0] * 2, rel=1e-5)


def test_version_1_gives_constants_their_own_values_again_after_a_preequilibration(tmp_path):
    builder = supply_and_decay()
    for id_ in ("half", "gain"):
        builder.parameter(id_, 3)
    derived = builder.math(builder.model.createInitialAssignment(), "2 * half")
    derived.setSymbol("supply")
    path = write_problem(
        tmp_path,
        builder,
        conditions=("half gain", ("before", 1, 10), ("after", 2, "")),
        observables=("", ("level", "gain * x", 1)),
        measurements=(
            "preequilibrationConditionId",
            *(("level", "after", t, 1, "before") for t in (0, "inf")),
        ),
        parameters=("", ("decay", "lin", 0.1, 2, 0.5, 1)),
    )
    assert means(posterior_of(path, "amici"), 0.5) == pytest.approx([3 * 4, 3 * 8], rel=1e-5)


def test_a_resized_compartment_keeps_its_concentrations_and_its_amounts(tmp_path):
    builder = supply_and_decay()
    builder.species("dye", 8, only_amounts=False)
    builder.reaction("dye", None, "cell * decay * dye")
    builder.species("grains", 6)
    path = write_problem_2(
        tmp_path,
        builder,
        parameter=DECAY,
        observable=[("tint", "dye", 1), ("count", "grains * sign(cell - 3)", 1)],
        condition=[("wider", "cell", "5 * cell")],
        experiment=[("e", 0, ""), ("e", 2, "wider")],
        measurement=[(id_, "e", t, 1) for t in (0, 2, 4) for id_ in ("tint", "count")],
    )
    posterior = posterior_of(path, "amici")
    assert means(posterior, 0.5) == pytest.approx([4, -6, 4 / np.e, 6, 4 / np.e**2, 6], rel=1e-5)
    assert_gradient_is_right(posterior, [0.5])
