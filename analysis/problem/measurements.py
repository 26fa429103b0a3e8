"""From PEtab's measurement and observable tables, and `likelihood.toml`, to `Measurement`s."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from epistrata.base.errors import EpistrataError, raise_problems, suggest
from epistrata.generator.formats.likelihood import (
    LIKELIHOOD_FILE,
    Convolution,
    ExactLikelihood,
    ExactNoise,
)
from epistrata.generator.formats.observable import DAYS

from .delays import DAILY_COUNT, daily_kernel
from .distributions import DISTRIBUTIONS
from .editing import SbmlEditor
from .formulas import as_text, parse_formula
from .likelihood import Autoregression, Lagged, LinearForm, Measurement

_AS_NORMAL = 1e7


class MeasurementReader:
    """It turns each formula into a linear form, and adds what is not linear to the model."""

    def __init__(self, problem: Any, editor: SbmlEditor) -> None:
        self._problem, self._editor = problem, editor
        self._observables = {observable.id: observable for observable in problem.observables}
        self._forms: dict[Any, LinearForm] = {}

    def read(self, exact: ExactLikelihood, names: Mapping[str | None, str]) -> list[Measurement]:
        """In the order of the table. `names` are those of the experiments."""
        series = {
            part: id_
            for id_, own in exact.observables.items()
            for part in (id_, *(own.parts or ()))
        }
        problems = [
            f'there is no observable "{id_}". {suggest(id_, self._observables)}'
            for id_ in series.keys() - self._observables.keys()
        ]
        raise_problems(f"{LIKELIHOOD_FILE} cannot be used", problems)
        rows = self._problem.measurements
        counts = Counter(series.get(row.observable_id) for row in rows)
        delayed = {id_: self._delayed(n.convolution) for id_, n in exact.observables.items()}
        measurements = []
        for row in rows:
            observable = self._observables[row.observable_id]
            noise = exact.observables.get(id_ := series.get(observable.id, observable.id))
            spanned, later, days = self._spanned(noise, row)
            measurements.append(
                Measurement(
                    id_,
                    names[row.experiment_id],
                    row.time + later,
                    row.measurement,
                    noise.distribution if noise else str(observable.noise_distribution),
                    mean=delayed.get(id_) or spanned or self._form(observable.formula, row),
                    scale=self._form((noise and noise.size) or observable.noise_formula, row),
                    weight=1 / counts[id_] if noise and noise.combine == "mean" else 1,
                    autoregression=self._autoregression(noise, row),
                    days=days,
                )
            )
        raise_problems("The measurements cannot be used", list(_problems(measurements)))
        return measurements

    def _form(self, formula: Any, row: Any) -> LinearForm:
        """From a formula of the observable table, or a number or a text of `likelihood.toml`."""
        if isinstance(formula, int | float):
            return {None: formula}
        if isinstance(formula, str):
            if formula in row.model_extra and formula not in self._editor.ids:
                return {None: _number_in(row, formula)}
            try:
                formula = parse_formula(formula)
            except ValueError as error:
                raise EpistrataError(f"{LIKELIHOOD_FILE}: {error}.") from error
        key = formula, row.observable_id, *row.observable_parameters, *row.noise_parameters
        if key not in self._forms:
            self._forms[key] = self._linear(formula, row)
        return self._forms[key]

    def _linear(self, formula: Any, row: Any) -> LinearForm:
        from petab.v2.math import petab_symbol

        observable, editor = self._observables[row.observable_id], self._editor
        if observable.id not in editor.ids:
            formula = formula.xreplace({petab_symbol(observable.id): observable.formula})
        placeholders = *observable.observable_placeholders, *observable.noise_placeholders
        overrides = *row.observable_parameters, *row.noise_parameters
        formula = formula.xreplace(dict(zip(placeholders, overrides, strict=False)))
        if formula.is_number:
            return {None: float(formula) if formula.is_real else math.nan}
        if (text := as_text(formula)) in editor.fixed:
            return {None: editor.fixed[text]}
        if text in editor.free:
            return {text: 1}
        where = f'the formulas of the observable "{observable.id}"'
        return {Lagged(editor.quantity(text, where)): 1}

    def _autoregression(self, noise: ExactNoise | None, row: Any) -> Autoregression | None:
        if not (noise and (given := noise.persistence)):
            return None
        sd, correlation = self._form(given.sd, row), self._form(given.correlation, row)
        known = self._form(given.known_sd, row) if given.known_sd else {}
        degrees = given.degrees_of_freedom or _AS_NORMAL
        smoothing = self._form(given.smoothing, row) if given.smoothing else {}
        return Autoregression(sd, correlation, degrees, given.period, known, smoothing)

    def _spanned(self, noise: ExactNoise | None, row: Any) -> tuple[LinearForm, float, int]:
        """A form over the row's days, the time from their middle to their end, and how many
        days are added up."""
        if not (noise and noise.span):
            return {}, 0, 0
        if not 1 <= (days := _number_in(row, DAYS)) <= 1e5:
            raise EpistrataError(f'A measurement of "{row.observable_id}" has {days:g} days.')
        quantity, days = self._editor.quantity(noise.span.quantity, LIKELIHOOD_FILE), round(days)
        weights = np.convolve(DAILY_COUNT if noise.span.adds_up else [1 / days], np.ones(days))
        return _lagged(quantity, weights), (len(weights) - 1) / 2, days * noise.span.adds_up

    def _delayed(self, convolution: Convolution | None) -> LinearForm:
        if not convolution:
            return {}
        flow = self._editor.quantity(convolution.flow, LIKELIHOOD_FILE)
        days = convolution.mean_over_days
        kernel = np.convolve(daily_kernel(convolution.delay), np.full(days, 1 / days))
        return _lagged(flow, kernel)


def _lagged(quantity: str, weights: np.ndarray) -> LinearForm:
    return {Lagged(quantity, lag): weight for lag, weight in enumerate(weights.tolist())}


def _number_in(row: Any, column: str) -> float:
    with suppress(KeyError, TypeError, ValueError):
        if math.isfinite(number := float(row.model_extra[column])):
            return number
    raise EpistrataError(
        f'Each measurement of "{row.observable_id}" needs a number in the column `{column}`, '
        f"since {LIKELIHOOD_FILE} reads it. Add that, or delete what reads it."
    )


def _problems(measurements: Sequence[Measurement]) -> Iterator[str]:
    for row, measurement in enumerate(measurements, start=1):
        lowest, highest = DISTRIBUTIONS[measurement.distribution].support
        if not lowest <= measurement.value <= highest:
            yield (
                f"measurement {row}: {measurement.distribution} noise cannot give "
                f"{measurement.value:g}. Correct it."
            )
        if not 0 < measurement.scale.get(None, 1) < math.inf:
            yield f"measurement {row}: its noise must be a number above 0."
        if math.isinf(measurement.time) and len(measurement.mean) > 1:
            yield f"measurement {row}: a delayed count has no steady state. Give it a time."
