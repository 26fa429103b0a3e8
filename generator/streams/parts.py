"""What several streams are made of: series whose noise persists, and slow drifts."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..derive.periods import Periods
from ..derive.specification import FitSpec
from ..formats.likelihood import ExactNoise, Persistence, Span
from ..formats.observable import DAYS, KNOWN_SD, Observable, Row
from ..formats.sbml import SbmlWriter, number, total
from ..inputs.observations import WEEK
from ..model.walk import linear_walk
from ..settings.observation import Noise, Observation
from ..settings.quantities import Prior
from ..settings.scenario import OBSERVED

_NOISE_NAMES = {
    "weekly_sd": "What is new each week in the lasting error",
    "memory_weeks": "Mean life of the lasting error, in weeks",
    "scatter": "Error that does not last",
}


def observation_of(spec: FitSpec) -> Observation:
    """The settings are checked to have it wherever a stream needs it."""
    assert spec.settings.observation
    return spec.settings.observation


def weighted(weights: np.ndarray, ids: Iterable[str]) -> str:
    """A formula for the part of some flows by band that falls to an age group."""
    terms = (f"{number(w)} * {id_}" for w, id_ in zip(weights, ids, strict=True) if w)
    return total(terms, "people_per_day")


def drifting(
    model: SbmlWriter,
    spec: FitSpec,
    id_: str,
    knots: Sequence[int],
    sd: float,
    *,
    means: np.ndarray | float = 0,
    taken: np.ndarray | float = 0,
) -> str:
    """A formula for a parameter whose logarithm takes a normal step from each knot to the next.

    The parameter is the value once these parts of the steps are `taken`.
    """
    knots, steps, included = knots if sd else (), [], []
    means, taken = (np.resize(own, len(knots[1:])).round(4).tolist() for own in (means, taken))
    for n, (day, mean, part) in enumerate(zip(knots[1:], means, taken, strict=True), start=1):
        prior = Prior(lower=mean - 5 * sd, upper=mean + 5 * sd, mean=mean, sd=sd)
        name = f"Step in the logarithm of {id_} to {spec.date(day)}"
        steps.append(model.quantity(f"{id_}_step_{n}", name, prior))
        included += [f" - {number(part)} * {steps[-1]}"] * bool(part)
    model.bend_at(knots[:-1])
    return f"{id_} * exp({linear_walk(steps, knots)}{''.join(included)})"


def counts(
    model: SbmlWriter, periods: Periods, id_: str, name: str, flow: str, noise: Noise
) -> Observable:
    """Each period's count, against a flow added up over the same days."""
    days, values = periods.last + 1 - periods.first, periods.total().round(6)
    rows = [
        Row(OBSERVED, last - own / 2, value, days=own)
        for last, own, value in zip(periods.last, days, values, strict=True)
    ]
    span = Span(quantity=flow, adds_up=True)
    return persistent(model, periods.spec, id_, name, rows, f"{DAYS} * {flow}", noise, span=span)


def counter(
    model: SbmlWriter,
    spec: FitSpec,
    id_: str,
    name: str,
    flow: str,
    days: Iterable[tuple[int, int]],
) -> str:
    """A species that adds up a flow, over the spans from each first day to its last."""
    spans: list[tuple[float, float]] = []
    for first, last in days:
        spans.append((spans.pop()[0] if spans and spans[-1][1] == first - 1 else first - 1, last))
    counting = model.switch(f"counting_{id_}", name, spans, spec.settings.time.last_day)
    model.flow(
        f"enter_{id_}", f"Into {id_}", None, model.species(id_, name), f"{counting} * {flow}"
    )
    return id_


def mean_row(first: int, last: int, value: float, sd: float | None = None) -> Row:
    """Of a level or a share, which is compared with the model's mean over those days."""
    return Row(OBSERVED, (first + last) / 2, round(value, 9), sd, last + 1 - first)


def persistent(
    model: SbmlWriter,
    spec: FitSpec,
    id_: str,
    name: str,
    rows: Sequence[Row],
    formula: str,
    noise: Noise,
    *,
    kind: str = "",
    shares: bool = False,
    span: Span | None = None,
) -> Observable:
    """Counts or shares. Series of the same `kind` have the same parameters of noise."""
    observation, kind, ids = observation_of(spec), kind or id_, {}
    for key, about in _NOISE_NAMES.items():
        own = getattr(noise, key)
        ids[key] = f"{kind if own else 'noise'}_{key}"
        if ids[key] not in model:
            about += f": {kind.replace('_', ' ')}" * bool(own)
            model.quantity(ids[key], about, own or observation.memory_weeks)
    sd, memory, scatter = ids.values()
    correlation = memory.replace("memory_weeks", "persistence")
    if correlation not in model:
        model.rule(correlation, "Share of the error that outlasts a week", f"exp(-1 / {memory})")
    known = None if rows[0].sd is None else KNOWN_SD
    degrees = observation.degrees_of_freedom
    smoothing = f"{kind}_smoothing_weeks"
    if noise.smoothing_weeks and smoothing not in model:
        about = f"Weeks over which the errors are smoothed: {kind.replace('_', ' ')}"
        model.quantity(smoothing, about, noise.smoothing_weeks)
    lasting = Persistence(
        sd=sd,
        correlation=correlation,
        period=WEEK,
        degrees_of_freedom=degrees,
        known_sd=known,
        smoothing=smoothing if noise.smoothing_weeks else None,
    )
    distribution = "persistent-shares" if shares else "persistent-counts"
    exact = ExactNoise.model_validate(
        {"distribution": distribution, "size": scatter, "persistence": lasting, "span": span}
    )
    variance = _variance(lasting, scatter, memory, rows)
    slope = f"{formula} * (1 - {formula})" if shares else f"({formula} + 1)"
    counting = "1e-6" if shares else f"{formula} + 1"
    portable = f"sqrt({counting} + ({slope})^2 * {variance})"
    return Observable(id_, name, rows, formula, portable, exact, plot_label=name)


def _variance(lasting: Persistence, scatter: str, memory: str, rows: Sequence[Row]) -> str:
    """A formula for that of one error taken alone. The rows' own variances count as their mean."""
    known = [f"{np.mean([(row.sd or 0) ** 2 for row in rows]):.4g}"] if lasting.known_sd else []
    parts = [f"{scatter}^2", *known, f"{lasting.sd}^2 / (1 - exp(-2 / {memory}))"]
    if not (lag := lasting.smoothing):
        return total(parts)
    kept = f"{lag} * exp(-1 / {memory})"
    parts[-1] += f" * (1 + {lag} + {kept}) / (1 + {lag} - {kept})"
    return f"{total(parts)} / (1 + 2 * {lag})"
