"""Where a country's data falls short, and what stands in for it."""

from collections.abc import Iterator

from ..inputs.layouts import MOBILITY_PLACES
from .ages import level_ages
from .completeness import completeness
from .coverage import coverage_notes
from .specification import FitSpec


def assumptions(spec: FitSpec) -> list[str]:
    imports = [f"{file}: {note}" for file, note in spec.country.tables["notes"].to_numpy()]
    unused = spec.country.streams.keys() - {*spec.settings.fitted}
    used = {name: own for name, own in spec.country.notes.items() if name not in unused}
    read = [f"{name}.csv: {note}" for name, own in used.items() for note in own]
    return [
        *coverage_notes(spec),
        *_schools(spec),
        *_mobility(spec),
        *_immunity(spec),
        *_deaths_and_ages(spec),
        *_streams(spec),
        *dict.fromkeys([*imports, *read]),
    ]


def _schools(spec: FitSpec) -> Iterator[str]:
    last, end = spec.country.tables["schools"].iloc[-1], spec.settings.time.end
    rules = spec.settings.schools
    if rules and rules.shift_days:
        yield f"As a placebo, the school calendar is moved by {rules.shift_days} days."
    if last["date"] < end and rules and rules.after_data == "last-year":
        in_term = "as ordered" if len(spec.country.tables["school_orders"]) else "open"
        yield (
            f"School statuses end on {last['date']}. After that, breaks fall as in the year "
            f"before, and in term schools are {in_term}."
        )
    elif last["date"] < end:
        state = {"partial": "partially open", "break": "on a break"}
        yield (
            f"School statuses end on {last['date']}, so schools stay "
            f"{state.get(last['status'], last['status'])} until {end}, with no further term dates."
        )
    if len(holidays := spec.country.tables["holidays"]):
        yield (
            f"From {holidays['start'].min()} to {holidays['end'].max()}, the breaks are those of "
            "holidays.csv, and not those of schools.csv."
        )
    has_levels = any(spec.country.tables[n]["level"].notna().any() for n in ("schools", "holidays"))
    if has_levels and not spec.levels:
        yield "The model has no levels of school, so their calendars are averaged over all pupils."
    elif spec.levels and not has_levels:
        yield "The calendar has no levels, so primary and secondary schools both follow it."
    if spec.country.facts.enrolment is None:
        first, _, after = level_ages(spec.country, spec.settings)
        ages = f"{first} to {after - 1}"
        yield f"With no enrolment, the {spec.pupils:,.0f} people aged {ages} stand in."


def _mobility(spec: FitSpec) -> Iterator[str]:
    table = spec.country.tables["mobility"]
    if spec.settings.analysis == "no-mobility":
        return
    if table.empty:
        yield "There is no mobility data: contacts at work and elsewhere stay at baseline."
        return
    first, last = table["date"].iloc[[0, -1]]
    yield f"Mobility is known from {first} to {last}. Outside, the nearest value holds."
    blank = table[list(MOBILITY_PLACES)].isna()
    for place in blank.columns[blank.all()]:
        yield f"There is no mobility for {place}, so it is left out."
    if gaps := (last - first).days + 1 - len(table) + blank.loc[:, ~blank.all()].any(axis=1).sum():
        yield f"Mobility is missing or partly blank on {gaps} days, which are bridged."


def _vaccination(spec: FitSpec) -> Iterator[str]:
    vaccine, table = spec.settings.vaccine, spec.country.tables["vaccination"]
    if not spec.second_doses:
        fate = "only first doses protect" if spec.first_doses else "nobody is vaccinated"
        yield f"There is no vaccination series: {fate}."
        return
    groups = table.groupby("age_min")["coverage"]
    if dips := table["date"][table["coverage"] < groups.cummax()].nunique():
        yield f"Vaccination coverage dips on {dips} dates, where its earlier peak holds."
    fate = "are not modelled; add an earlier row of 0 to include them"
    if vaccine.from_first_row:
        fate = "are given in the two weeks before"
    if (start := groups.first().max()) >= 0.01:
        yield f"Vaccination data starts at {start:.1%}. Doses before that have no date and {fate}."
    if vaccine.first_dose and not spec.first_doses:
        yield "There is no series of first doses, so only the second dose protects."


def _immunity(spec: FitSpec) -> Iterator[str]:
    tables, settings = spec.country.tables, spec.settings
    if settings.vaccine.enabled:
        yield from _vaccination(spec)
    if not spec.surveys and spec.stream("prevalence").empty:
        yield "There is no serosurvey: only the fatality rates tie infections to deaths."
    for survey in (survey for survey in spec.surveys if survey.doubt):
        yield (
            f"The serosurvey of {spec.date(survey.day)} is fitted as it stands, as in the paper, "
            f"though it is in doubt: {survey.doubt}."
        )
    for name, reasons in spec.surveys_left_out.items():
        yield from (f"{name}.csv has rows that are left out. {reason}" for reason in reasons)
    for id_, strain in settings.modelled_strains.items():
        if id_ not in spec.seeding_starts:
            yield f"{strain.name} is not established in the variant data, so it never arrives."
    if strangers := {*tables["variants"]["variant"]} - {*settings.strains}:
        yield f"The settings have no strain for these variants: {', '.join(sorted(strangers))}."


def _streams(spec: FitSpec) -> Iterator[str]:
    fitted, tables = spec.settings.streams, spec.country.tables
    if lacking := [name.replace("_", " ") for name in fitted if tables[name].empty]:
        yield f"There is no data for these streams: {', '.join(lacking)}."
    if "excess_deaths" in fitted and tables["excess_deaths"].empty and len(tables["deaths"]):
        yield "With no excess deaths, the share of deaths that were reported rests on its prior."
    if spec.settings.observation and len(months := completeness(spec).months):
        yield (
            "The prior for the share of deaths that were reported comes from the first years: "
            f"{months['reported'].sum():,.0f} were reported, and the excess was "
            f"{months['value'].sum():,.0f}."
        )


def _deaths_and_ages(spec: FitSpec) -> Iterator[str]:
    facts, tables = spec.country.facts, spec.country.tables
    if facts.ignore_deaths_on:
        days = ", ".join(map(str, facts.ignore_deaths_on))
        yield f"Deaths reported on {days} are left out as lump corrections."
    if facts.ignore_deaths_before:
        yield f"Deaths before {facts.ignore_deaths_before} are left out."
    for name in ("population", "contacts"):
        if not set(spec.settings.population.age_bands) <= set(tables[name]["age"]):
            yield f"{name}.csv is coarser than the model's bands, so it is split evenly."
