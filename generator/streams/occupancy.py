"""Patients in hospital."""

from collections.abc import Iterator

from ..derive.periods import Periods
from ..derive.specification import FitSpec
from ..formats.likelihood import Span
from ..formats.observable import Observable
from ..formats.sbml import SbmlWriter
from ..inputs.observations import Stream, count
from ..model import names
from ..model.delays import staying
from ..model.readouts import into_beds
from .admissions import admission_rate, shares_in_hospital
from .parts import mean_row, observation_of, persistent


def observe(model: SbmlWriter, spec: FitSpec) -> Iterator[Observable | str]:
    periods, stay = Periods.of(spec, "occupancy"), spec.settings.delays.hospital_stay
    yield from periods.left_out
    if not len(periods):
        return
    patients, name = names.PATIENTS, "Patients in hospital"
    if not periods.has_all_ages:
        admitted, about = admission_rate(model, periods, "occupancy"), f"{name}, at some ages"
        flow = into_beds(model, admitted)
        patients = staying(model, "patients_of_some_ages", about, flow, stay.shape, "hospital_stay")
    rows = list(map(mean_row, periods.first, periods.last, periods.total() / periods.dates))
    noise, span = observation_of(spec).occupancy, Span(quantity=patients)
    yield persistent(model, spec, "occupancy", name, rows, patients, noise, span=span)
    # This is how long those who are in hospital on any day have been there, on average.
    stayed = stay.mean * (1 + 1 / stay.shape) / 2
    means = periods.by_group() / periods.dates[:, None]
    yield from shares_in_hospital(model, periods, "occupancy", stayed, means)


STREAM = Stream(
    about="Hospital occupancy.",
    title="patients in hospital",
    kind="level",
    columns={"patients": count("in hospital with the disease")},
    observe=observe,
    signal=20,
    lead_days=7,
    check="hospital",
)
