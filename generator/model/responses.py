"""Who responds to the epidemic in a scenario: those who close schools by rule, and everyone."""

from collections import Counter
from collections.abc import Iterator

from epistrata.base.errors import EpistrataError

from ..derive.reaction import FLOOR
from ..derive.schedules import mondays
from ..derive.specification import ModelSpec
from ..formats.sbml import SbmlWriter, number, total
from ..formats.twin import add_twin
from ..settings.scenario import Rule, Scenario
from . import names
from .streams.parts import AVERAGING_STAGES, WEEK, chain

# The parameters of a rule that is not in use: it reads zero, and so never closes.
_IDLE = {"close_above": 1, "reopen_below": 1, "at_least_weeks": 1}
_IDLE |= {f"per_{watch}": 0 for watch in ("hospital_occupancy", "deaths", "infections")}
_LONG_AGO = 10_000


def add_reaction(model: SbmlWriter, spec: ModelSpec) -> None:
    """Contacts follow deaths, which are set against those of a twin epidemic with no changes."""
    name = "Deaths in recent memory"
    flow = chain(model, "recalling", name, names.DEATH_RATE, AVERAGING_STAGES, WEEK / 2)
    recent = model.rule("recent_deaths", "Weekly mean of deaths", flow, "people_per_day")
    floor = f"{number(FLOOR * spec.population)} people_per_day"
    ratio = f"({floor} + {add_twin(model, recent)}) / ({floor} + {recent})"
    model.constant(names.REACTION, "Elasticity of contacts by deaths", 0)
    about = "Factor on contacts at work and elsewhere, from people's reaction"
    model.rule(names.REACTION_FACTOR, about, f"exp({names.REACTION} * ln({ratio}))")


def add_rules(model: SbmlWriter, spec: ModelSpec) -> None:
    watched = {
        "hospital_occupancy": _patients(model, spec),
        "deaths": f"1 day * {names.DEATH_RATE}",
        "infections": f"1 day * {names.ONSETS}",
    }
    closed = [_add_rule(model, spec, id_, days, watched) for id_, days in _delays(spec).items()]
    all_open = " * ".join(f"(1 - {id_})" for id_ in closed)
    model.rule(names.CLOSED_BY_RULE, "1 while any rule has closed schools", f"1 - {all_open}")


def rule_parameters(spec: ModelSpec, scenario: Scenario | None) -> dict[str, float]:
    values = {f"{id_}_{key}": float(v) for id_ in _delays(spec) for key, v in _IDLE.items()}
    for id_, rule in _with_ids(scenario) if scenario else ():
        values[f"{id_}_per_{rule.watch}"] = 1 / _people_in_a_unit(spec, rule)
        for key in ("close_above", "reopen_below", "at_least_weeks"):
            values[f"{id_}_{key}"] = getattr(rule, key)
    return values


def _with_ids(scenario: Scenario) -> Iterator[tuple[str, Rule]]:
    """Only a rule's delay is built into the model, so scenarios share rules of the same delay."""
    counts = Counter[int]()
    for rule in scenario.rule or ():
        counts[rule.delay_days] += 1
        yield f"rule_{counts[rule.delay_days]}_after_{rule.delay_days}_days", rule


def _delays(spec: ModelSpec) -> dict[str, int]:
    return {id_: rule.delay_days for own in spec.scenarios for id_, rule in _with_ids(own)}


def _people_in_a_unit(spec: ModelSpec, rule: Rule) -> float:
    if rule.unit == "per_100k":
        return spec.population / 100_000
    if (beds := spec.country.tables["beds"]).empty:
        raise EpistrataError(
            f'A rule has unit = "spare_beds", and {spec.country.label} has no beds.csv. Add that '
            "table, or give the thresholds per 100,000 people."
        )
    return float(beds["spare_per_1000"].iloc[0]) * spec.population / 1000


def _patients(model: SbmlWriter, spec: ModelSpec) -> str:
    if names.PATIENTS in model:
        return names.PATIENTS
    delay, stay = spec.settings.delays.onset_to_admission, spec.settings.delays.hospital_stay
    name = "Between onset and admission"
    flow = chain(model, "admitting", name, names.ADMITTED_ONSETS, delay.shape, delay.mean)
    chain(model, "staying", "In hospital", flow, stay.shape, stay.mean)
    return total(f"staying_{n}" for n in range(1, stay.shape + 1))


def _add_rule(
    model: SbmlWriter, spec: ModelSpec, id_: str, delay: int, watched: dict[str, str]
) -> str:
    """Each order takes effect as a Monday begins, `delay` days after its reading.

    Returns the variable that is 1 while this rule keeps schools closed.
    """
    label = id_.replace("_", " ").capitalize()
    for key, value in _IDLE.items():
        model.constant(f"{id_}_{key}", f"{label}: {key.replace('_', ' ')}", value)
    terms = total(f"{id_}_per_{watch} * {people}" for watch, people in watched.items())
    reading = model.rule(f"{id_}_reading", f"{label}: what it watches", f"{terms} / 1 people")
    orders = [
        model.variable(f"{id_}_order_{n}", f"{label}: 1 if it ordered closure {n} reviews ago", 0)
        for n in range(max(delay - 1, 0) // WEEK + 1)
    ]
    held = model.variable(f"{id_}_weeks_held", f"{label}: weeks of the same order", _LONG_AGO)
    closed = model.variable(f"{id_}_closed", f"{label}: 1 while it has closed schools", 0)

    closes = f"piecewise(1, {reading} > {id_}_close_above, 0)"
    reopens = f"piecewise(1, {reading} < {id_}_reopen_below, 0)"
    may_turn = f"piecewise(1, {held} > {id_}_at_least_weeks - 0.5, 0)"
    turns = f"{may_turn} * ((1 - {orders[0]}) * {closes} + {orders[0]} * {reopens})"
    order = f"{orders[0]} + {turns} * (1 - 2 * {orders[0]})"
    review = dict(zip(orders, [order, *orders], strict=False))
    review[held] = f"1 + (1 - {turns}) * {held}"
    for monday in mondays(spec)[mondays(spec) > delay]:
        model.assign(monday - delay - 0.5, f"{label}: review", review)
        model.assign(monday - 0.5, f"{label}: change", {closed: orders[-1] if delay else order})
    return closed
