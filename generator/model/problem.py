"""The whole model, its data and its scenarios, as the files of a PEtab problem."""

from pathlib import Path

from epistrata.base.manifest import updating
from epistrata.base.storage import write_files

from ..derive.conditions import conditions
from ..derive.specification import ModelSpec, specify
from ..formats.likelihood import Limit
from ..formats.petab import PROBLEM_FILE, PetabWriter
from ..formats.sbml import SbmlWriter
from ..formats.stream import Row, Stream
from ..importing.evidence import with_evidence
from ..inputs.country import Country
from ..settings.quantities import Prior
from ..settings.scenario import OBSERVED, SCHOOLS_OPEN
from ..settings.schema import Settings
from . import names
from .arrivals import add_seeding, add_vaccination
from .infection import add_infection, add_states
from .mixing import add_mixing
from .readouts import add_life_years, add_readouts, describe_outcomes
from .responses import add_reaction, add_rules
from .streams import STREAMS
from .walk import add_walk, describe_walk


def generate(country: Country, settings: Settings, out: str | Path) -> Path:
    """Write the PEtab problem into the folder `out`, and return the path of its YAML file."""
    files = problem_files(specify(with_evidence(country, settings.streams), settings))
    with updating(Path(out), "generate") as draft:
        write_files(draft, files)
    return Path(out) / PROBLEM_FILE


def problem_files(spec: ModelSpec) -> dict[str, bytes]:
    """The model has a calendar, rules or a reaction only if one of the scenarios needs them."""
    settings = spec.settings
    model = SbmlWriter("school_closures", f"School closures in {spec.country.label}", _notes(spec))
    problem = PetabWriter(model)
    _add_scenarios(problem, spec)
    add_states(model, spec)
    add_mixing(model, spec)
    add_infection(model, spec)
    add_seeding(model, spec)
    if settings.vaccine.enabled:
        add_vaccination(model, spec)
    add_readouts(model, spec)
    for streams in STREAMS:
        for stream in streams(model, spec):
            problem.add(stream)
    steps = add_walk(model, spec)
    _add_walk_prior(problem, spec, steps)
    if len(spec.country.tables["life_table"]):
        add_life_years(model, spec)
    if any(scenario.rule for scenario in spec.scenarios):
        add_rules(model, spec)
    if spec.people_react:
        add_reaction(model, spec)
    problem.walk = describe_walk(model, spec, steps)
    problem.outcomes = describe_outcomes(model, spec)
    if (most := settings.likelihood.max_infected_at_first_deaths) < 1:
        problem.limits.append(
            Limit(quantity=names.EVER_INFECTED, time=spec.first_deaths, maximum=most)
        )
    return problem.files()


def _notes(spec: ModelSpec) -> list[str]:
    settings = spec.settings
    return [
        f"An epidemic in {spec.country.label} by age, vaccination and strain, written by epistrata "
        f"from the preset {settings.preset} for the {settings.analysis} analysis. It follows "
        "Ragonnet et al., PLOS Medicine, doi 10.1371/journal.pmed.1004512.",
        f"Time is in days from {settings.time.start}; simulate to day {settings.time.last_day}. "
        "People pass from S through latent stages E and active stages I to R, from which another "
        "strain can infect them. The dying and averaging species only count future deaths.",
        "A susceptible person's rate of infection is force_STRAIN_AGE: beta, times a random walk "
        "and the strain's transmissibility, times contacts weighted by the share infectious at "
        "each age. Contacts add up home, school, work and other places. School contacts scale "
        "with the square of attendance, and the last two with the square of mobility. Vaccination "
        "moves people of every state into its vaccinated twin.",
        *[
            "Immunity wanes from R into W, which is as susceptible as the vaccinated. Every "
            "reinfection passes through the vaccinated states, which so stand for all who are "
            "primed. Species with lower-case ids only count people for the data streams."
        ]
        * bool(settings.disease.waning),
        f"The main outputs are the rules {names.ONSETS} (infections a day), {names.DEATH_RATE}, "
        f"{names.ADMITTED_ONSETS} and {names.EVER_INFECTED}. Parameters that are to be calibrated "
        "hold the centres of their priors, unless this file was exported from results.",
        "Events switch the school status and the seeding. Set one of the scenario parameters to 1 "
        "for a counterfactual, and leave all at 0 for what happened.",
        *[
            "The user's own scenarios are rows of the condition table. A calendar is a list of "
            "periods: calendar_attendance_N is the share of pupils on site in term until the day "
            "calendar_end_N. Here the periods are weeks, cut where the reported status changes, "
            "and they hold what happened. Any species whose id ends in as_it_was belongs to a "
            "copy of the observed epidemic, against whose deaths people react."
        ]
        * bool(spec.scenarios),
    ]


def _add_scenarios(problem: PetabWriter, spec: ModelSpec) -> None:
    # Moved doses are other curves, which no parameter can hold.
    moved = [scenario.name for scenario in spec.scenarios if scenario.moves_doses]
    for name in (SCHOOLS_OPEN, *spec.closure_scenarios, *moved):
        problem.model.constant(names.scenario_switch(name), f"1 in the scenario {name}", 0)
    problem.conditions |= conditions(spec)


def _add_walk_prior(problem: PetabWriter, spec: ModelSpec, steps: list[str]) -> None:
    """A PEtab prior cannot depend on a parameter, but a measurement of 0 has the same density."""
    sd = spec.settings.parameters.walk_sd
    if not isinstance(sd, Prior):
        return
    noise = problem.model.quantity("walk_sd", "Standard deviation of the walk's steps", sd)
    for step in steps:
        problem.add(
            Stream(f"prior_of_{step}", f"The prior of {step}", [Row(OBSERVED, 0, 0)], step, noise)
        )
