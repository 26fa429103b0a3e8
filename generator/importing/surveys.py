"""Choosing from SeroTracker: the one survey of the appendix's section 3.2, or all that qualify."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epistrata.base.cells import Column, Date, Number
from epistrata.base.tables import Reading

from ..derive.surveys import ADULTS, is_same_survey
from ..inputs.observations import fraction
from ..inputs.places import fold
from .observations import import_rows
from .place_columns import NoRowsError
from .publishers import formats
from .source import Imported, ImportRequest, read_each, read_place

(_SEROTRACKER,) = formats(
    "serosurveys",
    start=Date(blank_allowed=True),
    end=Date(blank_allowed=True),
    age_min=Number(),
    age_max=Number(),
    tested=Number(count=True, blank_allowed=True),
    prevalence=Number(0, 1, "Give a fraction.", percent=0.01, blank_allowed=True),
    sensitivity=fraction("", blank_allowed=True),
    specificity=fraction("", blank_allowed=True),
)
_COLUMNS = ["start", "end", "age_min", "age_max", "tested", "prevalence", "risk_of_bias"]
_FURTHER = ["sensitivity", "specificity", "blood_donors", "doubt"]
_FEWEST_TESTED = 600
# The appendix says "later than", but its table has a survey that began on this very day.
_EARLIEST_START = date(2020, 5, 1)
_FIRST_VACCINATIONS = date(2020, 12, 8)
_GENERAL_GROUPS = (
    "Household and community samples",
    "Multiple general populations",
    "Blood donors",
    "Residual sera",
)
_RISKS = ("low", "moderate", "high")
# The study's extract has codes for the words.
_RATINGS = {"2": "low", "1": "moderate", "0": "high"} | {risk: risk for risk in _RISKS}
_SUBNATIONAL = " (--subnational allows it)"
_UNSTATED = ("", "na", "nr")
_LONGEST_SAMPLING = timedelta(125)
# Coverage counts second doses, and a first one gives antibodies up to this much earlier.
_BETWEEN_DOSES = timedelta(weeks=12)
# These used no vaccine of inactivated virus to speak of, by Our World in Data's list of products.
_NO_INACTIVATED_VACCINES = """
    AUS AUT BEL BGR CAN CHE CRI CYP CZE DEU DNK ESP EST FIN FRA GBR GRC HRV IRL ISL ISR ITA JPN KOR
    LTU LUX LVA MLT NLD NOR NZL POL PRT ROU SVK SVN SWE TWN USA ZAF
"""
_YES = ("true", "1", "checked", "yes")
# The export of 2021 has no column for it, but its names do: "TestAdj", and not "PopAdj" alone.
_TEST_ADJUSTED = re.compile(r"(?i)test\w*adj|(?<!un)(?<!pop)adj")
_GRADES = ("national", "regional", "local")


def import_surveys(
    paths: Sequence[Path], request: ImportRequest, vaccination: pd.DataFrame
) -> Imported:
    reading = _read(paths[0], "serosurveys", request)
    if reading.layout is not _SEROTRACKER:
        return import_rows("serosurveys", reading, str(paths[0]), request, [])
    rows = list(reading.table.itertuples())
    primary = [row for row in rows if _is_primary(row)]
    rates_protocol = any(row.unity for row in rows)
    faults_of = _faults if rates_protocol else _faults_of_another
    faults = {
        row.Index: [*faults_of(row, request, vaccination), *_of_a_part(row, rows, request)]
        for row in primary
    }
    eligible = sorted((row for row in primary if not faults[row.Index]), key=_rank)
    for row in eligible[1:]:
        faults[row.Index] = [_why_outranked(row, eligible[0])]

    remarks = _lost([(row, faults[row.Index]) for row in primary], len(rows) - len(primary))
    if not eligible:
        note = f"None of SeroTracker's {len(primary)} surveys of {request.name} qualifies."
        return Imported(pd.DataFrame(columns=_COLUMNS), [note], remarks)

    best = eligible[0]
    chosen = f"{best.study or 'unnamed'} ({best.grade})"
    note = f"The survey is {chosen}, the best of {len(primary)} in SeroTracker."
    notes = [" ".join(note.split())]
    if not rates_protocol:
        notes.append("The file does not say which surveys follow WHO's Unity protocol.")
    if _risk(best) is None:
        notes.append("Its risk of bias is not rated, and was taken as high.")
    return Imported(_table([_with_ages(best)]), notes, remarks)


def import_all_surveys(
    paths: Sequence[Path], request: ImportRequest, vaccination: pd.DataFrame
) -> Imported:
    """Each survey once, in its best report, if only infection can have caused its antibodies."""
    rows, plain = list[Any](), list[Any]()
    for reading in read_each(paths, lambda path: _read(path, "all_serosurveys", request)):
        if reading.layout is _SEROTRACKER:
            rows += reading.table.itertuples()
        else:
            own = import_rows("all_serosurveys", reading, str(paths[0]), request, [])
            plain += [survey for _, survey in own.table.iterrows()]
    faults = [
        (row, [*_faults_of_another(row, request, vaccination), *_of_a_part(row, rows, request)])
        for row in filter(_is_primary, rows)
    ]
    kept: list[pd.Series] = []
    for row, found in sorted((pair for pair in faults if not pair[1]), key=lambda p: _rank(p[0])):
        if any(_is_another_report(_with_ages(row), other) for other in (*plain, *kept)):
            found.append("another report of a survey that was kept")
        else:
            kept.append(_with_ages(row))
    table = _table([*plain, *kept]).sort_values(["start", "end"])
    notes = [f"{len(kept)} of SeroTracker's {len(rows)} estimates qualify."] * bool(rows)
    national = [(row, found) for row, found in faults if fold(row.grade) == "national"]
    return Imported(table, notes, _lost(national, len(rows) - len(faults)))


def every_survey(path: Path, request: ImportRequest, vaccination: pd.DataFrame) -> Imported:
    """For the study's own extract. The paper's presets fit it all, so faults become doubts."""
    rows, surveys = list(_read(path, "serosurveys", request).table.itertuples()), []
    for row in rows:
        faults = [*_faults_in_timing(row, request, vaccination), *_of_a_part(row, rows, request)]
        surveys.append(survey := _survey(row))
        survey["doubt"] = "; ".join(faults).removesuffix(_SUBNATIONAL) or None
        survey["blood_donors"] = "yes" if fold(row.group) == "blooddonors" else None
    return Imported(_table(surveys))


def _table(surveys: Sequence[pd.Series]) -> pd.DataFrame:
    table = pd.DataFrame([own.to_dict() for own in surveys], columns=[*_COLUMNS, *_FURTHER])
    return table.drop(columns=[name for name in _FURTHER if table[name].isna().all()])


def _read(path: Path, name: str, request: ImportRequest) -> Reading:
    """SeroTracker's rows for the place, or else a plain table."""
    try:
        reading = read_place(path, name, [_SEROTRACKER], request)
    except NoRowsError as error:
        if not request.region or error.has_regions:
            raise
        # SeroTracker lists a survey's regions in one cell.
        reading = read_place(path, name, [_SEROTRACKER], replace(request, region=None))
        states = reading.table.get("state", pd.Series(index=reading.table.index)).astype(str)
        if (own_rows := reading.table[states.map(fold) == fold(request.region)]).empty:
            raise NoRowsError(f"{path} has no surveys of {request.name} alone.") from error
        reading = replace(reading, table=own_rows)
    text = [name for name, kind in reading.layout.columns.items() if type(kind) is Column]
    table = reading.table.astype(dict.fromkeys(text, object)).fillna(dict.fromkeys(text, ""))
    return replace(reading, table=table)


def _lost(faults: Sequence[tuple[Any, list[str]]], subgroups: int) -> list[str]:
    lost = [f"line {r.Index}, {' '.join(r.study.split())}: {'; '.join(f)}" for r, f in faults if f]
    lost += [f"{subgroups} rows that are not their study's primary estimate"] if subgroups else []
    return [f"lost: {line}" for line in lost]


def _is_primary(row: Any) -> bool:
    """The export of 2021 has no column for subgroups, and marks those by sex in their names."""
    if fold(row.sex) in ("male", "female") or re.search(r"(?i)_(sex_?)?(fe)?males?\b", row.study):
        return False
    if row.primary:
        return fold(row.primary) in _YES
    return fold(row.subgroup) in ("primaryestimate", "overall", "")


def _of_a_part(row: Any, rows: Sequence[Any], request: ImportRequest) -> Iterator[str]:
    """Some that are graded national are of one province or city, or are copies of such a survey."""
    if request.subnational or request.region:
        return
    copies = [own for own in rows if (own.tested, own.prevalence) == (row.tested, row.prevalence)]
    cells = (cell for own in (row, *copies) for cell in (own.state, own.city))
    named = [
        [part for part in re.split("[,;]", cell) if fold(part) not in _UNSTATED] for cell in cells
    ]
    alone = [places[0] for places in named if len(places) == 1]
    if alone and not any(len(places) > 1 for places in named[:2]):
        yield f"only of {' '.join(alone[0].split())}{_SUBNATIONAL}"


def _with_ages(row: Any) -> pd.Series:
    survey = _survey(row)
    if fold(row.group) == "blooddonors" or fold(row.ages).startswith("adults"):
        is_unstated = np.isnan([row.age_min, row.age_max]).all()
        survey["age_min"] = ADULTS[0] if np.isnan(row.age_min) else row.age_min
        survey["age_max"] = ADULTS[1] if is_unstated else row.age_max
    return survey


def _is_another_report(one: pd.Series, other: pd.Series) -> bool:
    """One of the very same days is of a subgroup, or of another test."""
    pair = [own.rename({"prevalence": "value"}) for own in (one, other)]
    return (one.start, one.end) == (other.start, other.end) or is_same_survey(*pair)


def _risk(row: Any) -> str | None:
    return _RATINGS.get(fold(row.rating.removesuffix(".0")))


def _survey(row: Any) -> pd.Series:
    is_adjusted = fold(row.adjusted) in _YES or _TEST_ADJUSTED.search(row.study)
    columns = _COLUMNS + ["sensitivity", "specificity"] * (not is_adjusted)
    return pd.Series(row._asdict() | {"risk_of_bias": _risk(row) or "high"})[columns]


def _faults(row: Any, request: ImportRequest, vaccination: pd.DataFrame) -> Iterator[str]:
    if fold(row.unity) not in ("unityaligned", "true", "1", "yes"):
        yield "not aligned with WHO's Unity protocol"
    yield from _basic_faults(row, request)
    if _is_complete(row):
        yield from _vaccination_faults(row, _midpoint(row), vaccination)


def _faults_of_another(
    row: Any, request: ImportRequest, vaccination: pd.DataFrame
) -> Iterator[str]:
    yield from _basic_faults(row, request)
    if fold(row.ages).startswith(("children", "seniors")):
        yield f"only of {row.ages}"
    if _is_complete(row):
        yield from _faults_in_timing(row, request, vaccination)


def _faults_in_timing(row: Any, request: ImportRequest, vaccination: pd.DataFrame) -> Iterator[str]:
    if row.end - row.start > _LONGEST_SAMPLING:
        yield f"sampling took over {_LONGEST_SAMPLING.days} days"
    # Only vaccines of inactivated virus give antibodies to the nucleocapsid.
    target = fold(row.antibody)
    had_none = row.inactivated == "0" or request.place.code in _NO_INACTIVATED_VACCINES.split()
    marks_infection = "nucleocapsid" in target and "spike" not in target and had_none
    if row.end >= _FIRST_VACCINATIONS and not marks_infection:
        yield from _vaccination_faults(row, _midpoint(row) + _BETWEEN_DOSES, vaccination)


def _basic_faults(row: Any, request: ImportRequest) -> Iterator[str]:
    if not row.tested >= _FEWEST_TESTED:
        yield f"fewer than {_FEWEST_TESTED} people are known to have been tested"
    if fold(row.grade) not in (_GRADES if request.subnational or request.region else _GRADES[:1]):
        allowed = _SUBNATIONAL if fold(row.grade) in _GRADES else ""
        yield f"{row.grade or 'ungraded'}, not national{allowed}"
    if fold(row.group) not in map(fold, _GENERAL_GROUPS):
        yield f"not of the general population ({row.group})"
    if not _is_complete(row):
        yield "its dates or its prevalence are missing or out of order"
    elif row.start < _EARLIEST_START:
        yield f"started before {_EARLIEST_START}"


def _vaccination_faults(row: Any, when: date, vaccination: pd.DataFrame) -> Iterator[str]:
    if len(vaccination):
        days, prevalence = [day.toordinal() for day in vaccination["date"]], row.prevalence
        coverage = np.interp(when.toordinal(), days, vaccination["coverage"], left=0)
        if coverage > 0 and coverage >= prevalence / 10:
            yield f"{coverage:.1%} were vaccinated, a tenth or more of its {prevalence:.1%}"
    elif when >= _FIRST_VACCINATIONS:
        yield "vaccination may have begun, and the folder has no data on it (import --vaccination)"


def _is_complete(row: Any) -> bool:
    start, end = row.start, row.end
    return not pd.isna([start, end, row.prevalence]).any() and start <= end


def _midpoint(row: Any) -> date:
    return row.start + (row.end - row.start) // 2


def _rank(row: Any) -> tuple[Any, ...]:
    """National, then the lowest risk of bias, then the latest start. Size and name break ties."""
    return (
        _GRADES.index(fold(row.grade)),
        (*_RISKS, None).index(_risk(row)),
        -row.start.toordinal(),
        -row.tested,
        row.study,
    )


def _why_outranked(row: Any, best: Any) -> str:
    reasons = "covers less of the country", "has a higher risk of bias", "started earlier"
    ranks = zip((*reasons, "is smaller"), _rank(row), _rank(best), strict=False)
    differences = (reason for reason, ours, theirs in ranks if ours != theirs)
    return f"qualifies, but {next(differences, 'is no better')} than the one chosen"
