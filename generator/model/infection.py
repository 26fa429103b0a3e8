"""The states, and the flows of infection and of progress through the disease."""

import itertools
from collections.abc import Iterator

from ..derive.ages import AgeBand
from ..derive.specification import ModelSpec
from ..formats.sbml import DAY, SbmlWriter, number, total
from ..settings.quantities import Prior
from . import names
from .names import Group


def add_states(model: SbmlWriter, spec: ModelSpec) -> None:
    settings = spec.settings
    for band in spec.bands:
        model.constant(f"people_{band.id}", f"People aged {band.label}", band.population, "people")
    for group in names.groups(spec):
        share = 0 if group.vaccinated else settings.population.initially_susceptible
        model.species(
            group.susceptible, f"Susceptible, {group.label}", share * group.band.population
        )
    for id_, strain in settings.modelled_strains.items():
        for group, stage in itertools.product(names.groups(spec), [*settings.disease.stages, "R"]):
            kind = {"E": "Latent stage ", "I": "Active stage ", "R": "Recovered"}[stage[0]]
            model.species(
                group.state(stage, id_), f"{kind}{stage[1:]}, {strain.name}, {group.label}"
            )
    for band in spec.bands if settings.disease.waning else ():
        model.species(names.waned(band), f"Immunity from infection has waned, aged {band.label}")


def add_infection(model: SbmlWriter, spec: ModelSpec) -> None:
    settings = spec.settings
    model.quantity("beta", "Risk of transmission per contact", settings.parameters.beta)
    model.quantity("active_period", "Mean active period", settings.parameters.active_period, "day")
    model.quantity(
        "latent_infectiousness",
        "Relative infectiousness late in the latent period",
        settings.disease.latent_infectiousness,
    )
    if settings.vaccine.enabled:
        model.quantity(
            "vaccine_against_infection",
            "Vaccine efficacy against infection",
            settings.vaccine.against_infection,
        )
    _add_susceptibility(model, spec)
    model.rule(
        "active_rate",
        "Rate of leaving an active stage",
        f"{settings.disease.active_stages} / active_period",
        "per_day",
    )
    for strain in settings.model_strains:
        _add_strain_parameters(model, spec, strain)
        _add_force(model, spec, strain)
        _add_flows(model, spec, strain)
        _add_reach(model, spec, strain)
    if settings.disease.waning and (days := settings.parameters.immunity_days):
        _add_waning(model, spec, days)


def _add_susceptibility(model: SbmlWriter, spec: ModelSpec) -> None:
    for level in spec.levels:
        prior = getattr(spec.settings.levels, f"{level.id}_susceptibility")
        name = f"Susceptibility of children of {level.id} age, against that of adults"
        model.quantity(level.own("susceptibility"), name, prior)
    for a, band in enumerate(spec.bands):
        id_, name = f"susceptibility_{band.id}", f"Susceptibility at age {band.label}"
        children = [
            f"{number(level.children[a])} * {level.own('susceptibility')}"
            for level in spec.levels
            if level.children[a]
        ]
        if children:
            model.rule(id_, name, total([number(band.susceptibility), *children]))
        else:
            model.constant(id_, name, band.susceptibility)


def _susceptibility(model: SbmlWriter, spec: ModelSpec, strain: str, band: AgeBand) -> str:
    general, factor = f"susceptibility_{band.id}", f"young_susceptibility_{strain}"
    if factor in model and (young := spec.levels[0].children[spec.bands.index(band)]):
        return f"({general} + {number(young)} * susceptibility_primary * ({factor} - 1))"
    return general


def _add_waning(model: SbmlWriter, spec: ModelSpec, days: float | Prior) -> None:
    mean = model.quantity("immunity_days", "Mean duration of immunity from infection", days, "day")
    rate = model.rule("waning_rate", "Rate of waning", f"1 / {mean}", "per_day")
    for group, strain in itertools.product(names.groups(spec), spec.settings.model_strains):
        source, target = group.state("R", strain), names.waned(group.band)
        model.flow(f"wane_{source}", f"Waning of {source}", source, target, f"{rate} * {source}")


def _add_strain_parameters(model: SbmlWriter, spec: ModelSpec, id_: str) -> None:
    settings, strain = spec.settings, spec.settings.strains[id_]
    incubation = model.quantity(
        f"incubation_period_{id_}",
        f"Mean incubation period of {strain.name}",
        strain.incubation_period,
        "day",
    )
    model.rule(
        f"latent_rate_{id_}",
        f"Rate of leaving a latent stage of {strain.name}",
        f"{settings.disease.latent_stages} / {incubation}",
        "per_day",
    )
    relative = model.quantity(
        f"transmissibility_{id_}", f"Transmissibility of {strain.name}", strain.transmissibility
    )
    if spec.levels and strain.young_susceptibility:
        about = f"Factor on the susceptibility of young children to {strain.name}"
        model.quantity(f"young_susceptibility_{id_}", about, strain.young_susceptibility)
    factors = ["beta", names.TRANSMISSION_FACTOR, relative]
    factors += [names.CAUTION_FACTOR] * bool(settings.parameters.caution)
    if successor := strain.successor:
        about = f"Transmissibility of {successor.name}, against that of {strain.name}"
        faster = model.quantity(f"successor_of_{id_}", about, successor.transmissibility)
        # Its share is a logistic curve, which is a rescaled tanh.
        days = f"{DAY} - {settings.time.day(successor.half_on)}"
        share = f"(1 + tanh({number(successor.daily_advantage / 2)} * ({days}))) / 2"
        factors.append(f"(1 + ({faster} - 1) * {share})")
    about = f"Risk per contact with an active case of {strain.name}"
    model.rule(f"transmission_{id_}", about, " * ".join(factors))
    if settings.vaccine.enabled:
        escape = model.quantity(
            f"vaccine_escape_{id_}", f"Vaccine escape of {strain.name}", strain.vaccine_escape
        )
        model.rule(
            f"breakthrough_{id_}",
            f"Susceptibility to {strain.name} if vaccinated",
            f"1 - vaccine_against_infection * (1 - {escape})",
        )
    for earlier in _reinfected(spec, id_):
        model.quantity(
            f"reinfection_by_{id_}_after_{earlier}",
            f"Susceptibility to {strain.name} after {settings.strains[earlier].name}",
            strain.reinfects[earlier],
        )


def _add_force(model: SbmlWriter, spec: ModelSpec, strain: str) -> None:
    disease, name = spec.settings.disease, spec.settings.strains[strain].name
    onset = disease.latent_stages
    late_latent = disease.stages[onset - disease.infectious_latent_stages : onset]
    for band in spec.bands:
        latent, active = (
            total((g.state(s, strain) for g in names.groups(spec, band) for s in stages), "people")
            for stages in (late_latent, disease.stages[onset:])
        )
        model.rule(
            f"infectious_{strain}_{band.id}",
            f"Share infectious with {name} at age {band.label}",
            f"(latent_infectiousness * {latent} + {active}) / people_{band.id}",
        )
    for band in spec.bands:
        meetings = total(
            f"{names.contacts(band, other)} * infectious_{strain}_{other.id}"
            for other in spec.bands
        )
        model.rule(
            f"force_{strain}_{band.id}",
            f"Rate of infection with {name} of a susceptible person aged {band.label}",
            f"{_susceptibility(model, spec, strain, band)} * transmission_{strain} * {meetings}",
            "per_day",
        )


def _add_flows(model: SbmlWriter, spec: ModelSpec, strain: str) -> None:
    name = spec.settings.strains[strain].name
    for group in names.groups(spec):
        for source, exposed in _at_risk(spec, group, strain):
            # With waning, "vaccinated" means primed, as anyone is who has been infected before.
            primed = spec.settings.disease.waning and source != group.susceptible
            model.flow(
                f"infect_{source}_with_{strain}",
                f"Infection of {source} with {name}",
                source,
                (Group(group.band, True) if primed else group).state("E1", strain),
                f"force_{strain}_{group.band.id} * {exposed}",
            )
        for stage, following in itertools.pairwise([*spec.settings.disease.stages, "R"]):
            source = group.state(stage, strain)
            rate = f"latent_rate_{strain}" if stage.startswith("E") else "active_rate"
            model.flow(
                f"progress_{source}",
                f"From {stage} to {following}, {name}, {group.label}",
                source,
                group.state(following, strain),
                f"{rate} * {source}",
            )


def _add_reach(model: SbmlWriter, spec: ModelSpec, strain: str) -> None:
    """Reach times the contact matrix has the eigenvalues of the next-generation matrix."""
    name = spec.settings.strains[strain].name
    late_latent = f"{spec.settings.disease.infectious_latent_stages} / latent_rate_{strain}"
    days = f"(latent_infectiousness * {late_latent} + active_period)"
    for band in spec.bands:
        exposed = total(
            weighted
            for group in names.groups(spec, band)
            for _, weighted in _at_risk(spec, group, strain)
        )
        model.rule(
            names.reach(strain, band),
            f"Infections by a case of {name} for each daily contact aged {band.label}",
            f"{_susceptibility(model, spec, strain, band)} * transmission_{strain} * {days}"
            f" * {exposed} / people_{band.id}",
            "day",
        )


def _at_risk(spec: ModelSpec, group: Group, strain: str) -> Iterator[tuple[str, str]]:
    """Each state that the strain can infect, and its size weighted by its protection."""
    vaccine = f"breakthrough_{strain} * " if group.vaccinated else ""
    yield group.susceptible, f"{vaccine}{group.susceptible}"
    for earlier in _reinfected(spec, strain):
        recovered = group.state("R", earlier)
        yield recovered, f"{vaccine}reinfection_by_{strain}_after_{earlier} * {recovered}"
    if group.vaccinated and spec.settings.disease.waning:
        yield names.waned(group.band), f"{vaccine}{names.waned(group.band)}"


def _reinfected(spec: ModelSpec, strain: str) -> list[str]:
    reinfects = spec.settings.strains[strain].reinfects
    return [earlier for earlier in spec.settings.model_strains if earlier in reinfects]
