"""The held-out checks of some countries, under a preset and under `appendix`."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from epistrata.base.errors import EpistrataError
from epistrata.base.storage import write_file
from epistrata.generator import load_settings
from epistrata.generator.derive.specification import FitSpec, specify
from epistrata.generator.importing.evidence import missing_sources, with_evidence
from epistrata.generator.inputs.country import Country
from epistrata.generator.settings.schema import Settings

from ..calibrate.placebo import beats_placebos, placebo_fits
from ..calibrate.refits import Refits
from ..options import Options
from ..report.validation import validation_report
from ..results import files
from ..results.schools import CLEAR_LEAD
from ..results.store import Store
from ..workers import Workers
from . import held_out
from .held_out import STREAMS_OF, WEEKS_AHEAD, HeldOut
from .scores import COLUMNS, no_change, scored, summary

RECORD_FILE = "validation.json"
CHECKS = ("future", *STREAMS_OF, "placebo")
NO_CHANGE = "no change"
_DATES, _FEWEST_WEEKS, _FIRST_WEEKS = 4, 8, 26


_STORE = Store("validate", RECORD_FILE, files.FolderMarker)


def validate(
    countries: Mapping[str, Country],
    settings: Settings,
    options: Options,
    out: Path,
    workers: Workers,
    checks: Sequence[str] = CHECKS,
    dates: Sequence[date] = (),
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Write the tables and the page into `out`.

    Returns every scored prediction, and each country's placebo fits.
    """
    specs = {
        code: specify(with_evidence(country, settings.sources), settings)
        for code, country in countries.items()
    }
    origins = {
        c: forecast_origins(spec, dates) if "future" in checks else [] for c, spec in specs.items()
    }
    notes = [f"{c}: {n}" for c, spec in specs.items() for n in missing_sources(spec.country)]
    if options.is_trial:
        notes.append("This is only a trial, with too few draws for any fit to converge.")
    for note in notes:
        workers.say(note)
    _STORE.claim(out)
    refits = Refits(out, options, workers)
    parts = [
        table.assign(country=spec.country.label)
        for code, spec in specs.items()
        for table in _predictions(code, spec, checks, origins[code], refits)
    ]
    placebos = {
        spec.country.label: placebo_fits(spec, options, workers)
        for spec in (specs.values() if "placebo" in checks else ())
    }
    if not parts and not placebos:
        raise EpistrataError(
            "There is no such data to hold out, or no other to fit. Try other --checks."
        )
    first = ["country", "check", "origin", "model", "converged"]
    nothing = pd.DataFrame(columns=[*first, "stream", "date", "observed", *COLUMNS], dtype=float)
    table = pd.concat(parts or [nothing.astype({"converged": bool})], ignore_index=True)
    table = scored(table[[*first, *table.columns.drop(first)]].dropna(subset="observed"))
    for code, spec in specs.items():
        made = {*table.loc[table["country"] == spec.country.label, "check"], "placebo"}
        for check in (check for check in checks if check not in made):
            notes.append(f"{code} has no data for the {check} check, and is left out of it.")
            workers.say(notes[-1])
    by_country, overall = summary(table, ["country", "stream"]), summary(table, ["stream"])
    reported = {
        spec.country.label: 7 * spec.mean_deaths.rename(spec.date) for spec in specs.values()
    }
    notes += _leaks(specs) if "future" in checks else []
    verdicts = {name: (placebo_verdict(name, own), own) for name, own in placebos.items()}
    page = validation_report(table, overall, by_country, reported, notes, verdicts)
    with _STORE.updating(out) as draft:
        if parts:
            files.write_table(draft / "predictions.csv", table)
            scores = pd.concat([by_country, overall.assign(country="all")])
            files.write_table(draft / "scores.csv", scores)
        if placebos:
            fits = pd.concat(placebos, names=["country"]).reset_index("country")
            files.write_table(draft / "placebo.csv", fits)
        write_file(draft / files.REPORT_FILE, page.encode())
    return table, placebos


def placebo_verdict(country: str, fits: pd.DataFrame) -> str:
    if beats_placebos(fits):
        return f"In {country}, the real calendar beats both placebos."
    return (
        f"In {country}, the real calendar does not lead both placebos by {CLEAR_LEAD}. So these "
        "data do not tell how much schools mattered, whatever the multiplier comes out as."
    )


def forecast_origins(spec: FitSpec, dates: Sequence[date]) -> list[date]:
    """By default evenly spaced, whatever the epidemic did. Each ends one of the fitted weeks."""
    if "deaths" not in spec.signals:
        return []
    first = spec.date(spec.signals["deaths"])
    last = (int(spec.mean_deaths.index[-1]) - spec.signals["deaths"]) // 7 - WEEKS_AHEAD
    if last < _FEWEST_WEEKS:
        raise EpistrataError(
            f"{spec.country.label} has too few weeks of deaths to hold {WEEKS_AHEAD} out. "
            "Leave future out of --checks."
        )
    weeks = [(day - first).days // 7 for day in dates]
    for day, week in zip(dates, weeks, strict=True):
        if not _FEWEST_WEEKS <= week <= last:
            raise EpistrataError(
                f"--dates: {spec.country.label} cannot be forecast from {day}. Choose from "
                f"{first + timedelta(weeks=_FEWEST_WEEKS)} to {first + timedelta(weeks=last)}."
            )
    weeks = weeks or list(map(round, np.linspace(min(_FIRST_WEEKS, last), last, _DATES)))
    return [first + timedelta(weeks=week) for week in sorted(set(weeks))]


def _predictions(
    code: str, spec: FitSpec, checks: Sequence[str], origins: Sequence[date], refits: Refits
) -> Iterator[pd.DataFrame]:
    country, settings = spec.country, spec.settings
    paper = load_settings("appendix", analysis=settings.analysis).model_copy(
        update={"time": settings.time}
    )
    name = settings.preset if settings.preset != paper.preset or settings == paper else "yours"
    models = {name: settings} | ({paper.preset: paper} if "deaths" in spec.signals else {})

    def fitted(model: str, check: str, origin: date | None, held: HeldOut) -> pd.DataFrame:
        name = f"{code}.{model}.{origin or check}"
        refit = refits.of(name, held.problem, held.predict, (held.rows, held.units))
        predicted = _beside(held.truth, np.reshape(refit.arrays["quantiles"], (len(COLUMNS), -1)))
        return predicted.assign(model=model, check=check, origin=origin, converged=refit.converged)

    for origin in origins:
        for model, own in models.items():
            held = held_out.without_future(country, own, origin)
            yield fitted(model, "future", origin, held)
        weeks = range((spec.date(spec.signals["deaths"]) - origin).days // 7, 1)
        history = held_out.weekly_deaths(held_out.known_on(country, origin), paper, origin, weeks)
        predicted = _beside(held.truth, no_change(history, WEEKS_AHEAD))
        yield predicted.assign(model=NO_CHANGE, check="future", origin=origin, converged=True)
    for check in (check for check in checks if check in STREAMS_OF):
        for model, own in models.items():
            observing = _observing(own, settings, check)
            if without := held_out.without_stream(specify(country, observing), check):
                yield fitted(model, check, None, without)


def _observing(settings: Settings, like: Settings, check: str) -> Settings:
    """The paper's model has no hospital data and one survey, so it borrows those streams."""
    streams = [*settings.streams, *(name for name in STREAMS_OF[check] if name in like.streams)]
    likelihood = settings.likelihood.model_copy(update={"streams": tuple(dict.fromkeys(streams))})
    return settings.model_copy(update={"likelihood": likelihood, "observation": like.observation})


def _beside(truth: pd.DataFrame, quantiles: np.ndarray) -> pd.DataFrame:
    return truth.assign(**dict(zip(COLUMNS, quantiles, strict=True)))


def _leaks(specs: Mapping[str, FitSpec]) -> Iterator[str]:
    for code, spec in specs.items():
        tables = spec.country.tables
        moved = any("earlier reports" in note for note in tables["notes"]["note"])
        if moved and tables["deaths"]["as_published"].isna().all():
            yield (
                f"{code}: an import moved later deaths to earlier days and kept no record, so the "
                "forecasts have seen a little of their future. Import the deaths again."
            )
