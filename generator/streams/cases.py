"""Cases, or consultations: the onsets that were detected."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from epistrata.base.spans import AgeSpan

from ..derive.ages import level_ages, shares_of_bands
from ..derive.periods import Periods
from ..derive.specification import FitSpec
from ..formats.observable import Observable
from ..formats.sbml import SbmlWriter, number, total
from ..inputs.observations import Stream, count
from ..model import names
from ..model.delays import chain
from ..settings.observation import Cases
from .parts import counts, drifting, observation_of, weighted
from .shares import age_shares


def observe(model: SbmlWriter, spec: FitSpec) -> Iterator[Observable | str]:
    periods, own = Periods.of(spec, "cases"), observation_of(spec).cases
    yield from periods.left_out
    if not (own and len(periods)):
        return
    parts, days = list(_by_group(model, periods, own)), own.detection_step_days
    model.quantity("detection", "Share of onsets that are detected, at first", own.detection)
    knots = range(periods.first[0], periods.last[-1] + days // 2, days)
    formula = drifting(model, spec, "detection", knots, own.detection_step_sd)
    share = model.rule("share_detected", "Share of onsets that are detected", formula)
    rate = model.rule("case_rate", "Cases a day", f"{share} * {total(parts)}", "people_per_day")
    yield counts(model, periods, "cases", "Cases", rate, own)
    yield from age_shares(model, periods, "cases", parts, own.by_age)


def _by_group(model: SbmlWriter, periods: Periods, own: Cases) -> Iterator[str]:
    """Each group's delayed onsets, times how much more often it is detected than the largest."""
    spec, sizes = periods.spec, np.array([band.population for band in periods.spec.bands])
    people = periods.weights() @ sizes
    for n, (ages, label) in enumerate(zip(periods.groups, periods.labels, strict=True)):
        id_, name = f"aged_{ages[0][0]:g}", f"Onsets aged {label} on their way into a report"
        onsets = weighted(periods.weights()[n], map(names.onsets_in, spec.bands))
        factors = [chain(model, f"detecting_{id_}", name, onsets, own.delay.shape, own.delay.mean)]
        if n != people.argmax():
            about = f"Detection at age {label}, against that at {periods.labels[people.argmax()]}"
            factors.append(model.quantity(f"detection_{id_}", about, own.detection_by_age))
        if at_school := list(_at_school(spec, ages, people[n])):
            # Without this, the testing of pupils would pass for transmission in schools.
            if "detection_in_term" not in model:
                about = "Detection of pupils at school, against that of pupils at home"
                model.quantity("detection_in_term", about, own.detection_in_term)
            factors.append(f"(1 + {total(at_school)} * (detection_in_term - 1))")
        about = f"Cases a day aged {label}, if the largest group's were all detected"
        yield model.rule(f"detectable_{id_}", about, " * ".join(factors), "people_per_day")


def _at_school(spec: FitSpec, ages: Sequence[AgeSpan], people: float) -> Iterator[str]:
    """For each level that an age group has pupils of: a term for its share who are on site."""
    edges = level_ages(spec.country, spec.settings)
    spans = itertools.pairwise(edges if spec.levels else edges[::2])
    sizes = np.array([band.population for band in spec.bands])
    for level, (start, end) in zip(spec.school_levels, spans, strict=True):
        inside = [(max(first, start), min(last, end - 1)) for first, last in ages]
        if pupils := sizes @ shares_of_bands(spec.people, spec.settings, inside):
            yield f"{number(pupils / people)} * {level.own(names.REPORTED_ATTENDANCE)}"


STREAM = Stream(
    about="Cases or consultations.",
    title="cases",
    kind="count",
    columns={"cases": count("in those days and ages", "new_cases", "consultations")},
    observe=observe,
    of_infections=True,
    signal=50,
    signal_days=91,
    lead_days=12,
    check="cases",
)
