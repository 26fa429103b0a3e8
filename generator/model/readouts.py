"""What is read off the states: onsets and their risks, and immunity."""

from collections.abc import Sequence

from ..derive.ages import AgeBand
from ..derive.specification import ModelSpec
from ..formats.outcomes import Outcomes, Output
from ..formats.sbml import SbmlWriter, number, total
from ..settings.scenario import OBSERVED, SCHOOLS_OPEN
from . import names
from .delays import chain
from .names import Group


def add_readouts(model: SbmlWriter, spec: ModelSpec) -> None:
    settings = spec.settings
    for band in spec.bands:
        groups = names.groups(spec, band)
        flows = total(onsets_among(spec, strain, groups) for strain in settings.model_strains)
        model.rule(names.onsets_in(band), f"Onsets at age {band.label}", flows, "people_per_day")
    for id_, strain in settings.modelled_strains.items():
        flow = onsets_among(spec, id_, names.groups(spec))
        model.rule(names.onsets_of(id_), f"Onsets of {strain.name}", flow, "people_per_day")
    every_strain = total(map(names.onsets_of, settings.model_strains))
    model.rule(names.ONSETS, "Onsets of disease", every_strain, "people_per_day")

    multiplier = model.quantity(
        "ifr_multiplier", "Multiplier of the fatality rates", settings.parameters.ifr_multiplier
    )
    fatal = f"{multiplier} * {_onsets_at_risk(model, spec, 'death')}"
    model.rule(names.FATAL_ONSETS, "Onsets that end in death", fatal, "people_per_day")
    admitted = _onsets_at_risk(model, spec, "admission")
    model.rule(names.ADMITTED_ONSETS, "Onsets that lead to hospital", admitted, "people_per_day")
    for band in spec.bands:
        for id_of, outcome in ((names.fatal_in, "death"), (names.admitted_in, "admission")):
            name = f"Onsets at age {band.label} times their risk of {outcome}, before multipliers"
            model.rule(id_of(band), name, _at_risk_in(spec, outcome, band), "people_per_day")
    _add_deaths_and_hospital(model, spec)
    if spec.years_left is not None:
        _add_life_years(model, spec, spec.years_left.tolist())

    model.rule(
        names.EVER_INFECTED, "Share ever infected", _ever_infected(spec, [1] * len(spec.bands))
    )
    for n, weights in enumerate(spec.surveyed_bands, start=1):
        share = _ever_infected(spec, weights)
        model.rule(names.surveyed(n), f"Share ever infected at the ages of survey {n}", share)
    vaccinated = [s for g in names.groups(spec) if g.vaccinated for s in names.states_of(spec, g)]
    share = f"{total(vaccinated, 'people')} / {number(spec.population)} people"
    if settings.disease.waning:
        # Band by band, so that before the first dose it is exactly zero and not a rounding error.
        reached = total(f"(people_{band.id} - {names.unvaccinated(band)})" for band in spec.bands)
        share = f"{reached} / {number(spec.population)} people"
    model.rule(names.VACCINATED, "Share vaccinated", share)


def _add_deaths_and_hospital(model: SbmlWriter, spec: ModelSpec) -> None:
    delays, observation = spec.settings.delays, spec.settings.observation
    delay, name = delays.onset_to_death, "Between onset and death"
    flow = chain(model, "dying", name, names.FATAL_ONSETS, delay.shape, delay.mean)
    model.rule(names.DEATH_RATE, "Deaths a day", flow, "people_per_day")
    if not (spec.hospital_series and observation):
        return
    scale = model.quantity(
        "hospital_scale", "Multiplier of the risks of admission", observation.hospital_scale
    )
    delay, name = delays.onset_to_admission, "Between onset and admission"
    flow = chain(model, "admitting", name, names.ADMITTED_ONSETS, delay.shape, delay.mean)
    model.rule(names.ADMISSION_RATE, "Admissions a day", f"{scale} * {flow}", "people_per_day")
    # With one series alone, the stay cannot be told from the scale.
    stay = observation.hospital_stay if len(spec.hospital_series) > 1 else delays.hospital_stay.mean
    days = model.quantity("hospital_stay", "Mean stay in hospital", stay, "day")
    if len(spec.hospital_series) > 1 and observation.bed_days:
        model.quantity("bed_days", "Days in a bed for each admission", observation.bed_days, "day")
    stages = delays.hospital_stay.shape
    chain(model, "staying", "In hospital", into_beds(model, names.ADMISSION_RATE), stages, days)
    staying = total(f"staying_{n}" for n in range(1, stages + 1))
    model.rule(names.PATIENTS, "Patients in hospital", staying, "people")


def into_beds(model: SbmlWriter, admissions: str) -> str:
    """The flow that gives each admission its bed-days, however long the stay is."""
    return f"bed_days / hospital_stay * {admissions}" if "bed_days" in model else admissions


def _add_life_years(model: SbmlWriter, spec: ModelSpec, years: Sequence[float]) -> None:
    terms = [
        model.constant(f"years_left_aged_{band.id}", name, round(left, 6))
        + f" * {names.fatal_in(band)}"
        for band, left in zip(spec.bands, years, strict=True)
        for name in [f"Life expectancy of those who die at age {band.label}"]
    ]
    name, formula = "Fatal onsets, times the years of life left", f"ifr_multiplier * {total(terms)}"
    model.rule(names.LIFE_YEARS_IN_ONSETS, name, formula, "people_per_day")


def describe_outcomes(spec: ModelSpec) -> Outcomes:
    delays = spec.settings.delays
    admissions = Output(
        quantity=names.ADMITTED_ONSETS, is_flow=True, delay=delays.onset_to_admission
    )
    outputs = {
        "infections": Output(quantity=names.ONSETS, is_flow=True),
        "deaths": Output(quantity=names.FATAL_ONSETS, is_flow=True, delay=delays.onset_to_death),
        "hospital_admissions": admissions,
        "hospital_occupancy": admissions.model_copy(update={"stay": delays.hospital_stay}),
    }
    if spec.hospital_series:
        # The country's own hospital data has set the scale.
        outputs["hospital_admissions"] = Output(quantity=names.ADMISSION_RATE, is_flow=True)
        outputs["hospital_occupancy"] = Output(quantity=names.PATIENTS)
    if spec.years_left is not None:
        years = {"quantity": names.LIFE_YEARS_IN_ONSETS}
        outputs["years_of_life_lost"] = outputs["deaths"].model_copy(update=years)
    levels = [names.EVER_INFECTED, names.VACCINATED, names.PUPILS_MISSING]
    levels += [level.own(names.PUPILS_MISSING) for level in spec.levels]
    return Outcomes(
        last_day=spec.settings.time.last_day,
        observed=OBSERVED,
        counterfactual=SCHOOLS_OPEN,
        outputs=outputs | {level: Output(quantity=level) for level in levels},
    )


def _ever_infected(spec: ModelSpec, weights: Sequence[float]) -> str:
    """Among these shares of the bands."""
    bands = {b: f"{number(w)} * " * (w < 1) for b, w in zip(spec.bands, weights, strict=True) if w}
    susceptible = total(
        part + g.susceptible for b, part in bands.items() for g in names.groups(spec, b)
    )
    return f"1 - {susceptible} / {total(f'{part}people_{b.id}' for b, part in bands.items())}"


def _at_risk_in(spec: ModelSpec, outcome: str, band: AgeBand) -> str:
    return total(
        f"{outcome}_risk_of_{id_} * latent_rate_{id_} * {_weighted(spec, outcome, id_, band)}"
        for id_ in spec.settings.model_strains
    )


def _weighted(spec: ModelSpec, outcome: str, strain: str, band: AgeBand | None = None) -> str:
    return total(
        f"{outcome}_risk_aged_{group.band.id} * {_last_latent(spec, group, strain)}"
        + (f" * (1 - vaccine_against_{outcome})" if group.vaccinated else "")
        for group in names.groups(spec, band)
    )


def _last_latent(spec: ModelSpec, group: Group, strain: str) -> str:
    return group.state(f"E{spec.settings.disease.latent_stages}", strain)


def onsets_among(spec: ModelSpec, strain: str, groups: Sequence[Group]) -> str:
    return f"latent_rate_{strain} * {total(_last_latent(spec, g, strain) for g in groups)}"


def _onsets_at_risk(model: SbmlWriter, spec: ModelSpec, outcome: str) -> str:
    """Onsets weighted by the risk of `death` or `admission`."""
    settings = spec.settings
    risk = f"{outcome}_risk"
    for band in spec.bands:
        model.constant(
            f"{risk}_aged_{band.id}", f"Risk of {outcome} at age {band.label}", getattr(band, risk)
        )
    if settings.vaccine.enabled:
        model.quantity(
            f"vaccine_against_{outcome}",
            f"Vaccine efficacy against {outcome} once infected",
            getattr(settings.vaccine, f"against_{outcome}"),
        )
    terms = []
    for id_, strain in settings.modelled_strains.items():
        relative = model.quantity(
            f"{risk}_of_{id_}",
            f"Relative risk of {outcome} of {strain.name}",
            getattr(strain, risk),
        )
        terms.append(f"{relative} * latent_rate_{id_} * {_weighted(spec, outcome, id_)}")
    return total(terms)
