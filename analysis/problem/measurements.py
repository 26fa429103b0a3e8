"""From PEtab's measurement and observable tables, and `likelihood.toml`, to `Measurement`s."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from epistrata.base.errors import EpistrataError, raise_problems, suggest
from epistrata.generator.formats.likelihood import (
    LIKELIHOOD_FILE,
    Convolution,
    ExactLikelihood,
    ExactNoise,
)

from .delays import DAILY_COUNT, daily_kernel
from .distributions import DISTRIBUTIONS
from .editing import SbmlEditor, as_cell
from .likelihood import Autoregression, Experiment, Lagged, LinearForm, Measurement

_AS_NORMAL = 1e7


class MeasurementReader:
    """It turns each formula into a linear form, and adds what is not linear to the model."""

    def __init__(self, editor: SbmlEditor) -> None:
        self._editor, self._free, self._fixed = editor, editor.free, editor.fixed
        self._forms: dict[str, LinearForm] = {}

    def read(self, tables: Any, exact: ExactLikelihood) -> list[Measurement]:
        """In the order of the table."""
        observables = tables.observable_df.astype(object).fillna("").to_dict("index")
        rows = tables.measurement_df.astype(object).fillna("").to_dict("records")
        counts = Counter(row["observableId"] for row in rows)
        delayed = {id_: self._delayed(n.convolution) for id_, n in exact.observables.items()}
        measurements = []
        for row in rows:
            observable = observables[id_ := row["observableId"]]
            noise, before = exact.observables.get(id_), row.get("preequilibrationConditionId", "")
            spanned, later, days = self._spanned(noise, row)
            measurements.append(
                Measurement(
                    id_,
                    Experiment(row["simulationConditionId"], before),
                    float(row["time"]) + later,
                    float(row["measurement"]),
                    noise.distribution if noise else _distribution(observable),
                    mean=delayed.get(id_)
                    or spanned
                    or self._form(observable["observableFormula"], row),
                    scale=self._form((noise and noise.size) or observable["noiseFormula"], row),
                    weight=1 / counts[id_] if noise and noise.combine == "mean" else 1,
                    autoregression=self._autoregression(noise, row),
                    days=days,
                )
            )
        problems = [
            f'{LIKELIHOOD_FILE}: there is no observable "{id_}". {suggest(id_, observables)}'
            for id_ in exact.observables.keys() - observables.keys()
        ]
        raise_problems("The measurements cannot be used", [*problems, *_problems(measurements)])
        return measurements

    def _form(self, formula: object, row: Mapping[str, Any]) -> LinearForm:
        def override(placeholder: re.Match[str]) -> str:
            given = str(row[f"{placeholder[1]}Parameters"]).split(";")
            return f"({given[int(placeholder[2]) - 1]})"

        placeholders = rf"\b(observable|noise)Parameter(\d+)_{row['observableId']}\b"
        text = re.sub(placeholders, override, str(formula)).strip()
        from petab.v1.math import petab_math_str, sympify_petab

        if text not in self._forms:
            alone = re.fullmatch(r"[(\s]*([A-Za-z_]\w*|[-+]?[\d.]+(e[-+]?\d+)?)[)\s]*", text, re.I)
            cell = as_cell(alone[1]) if alone else petab_math_str(sympify_petab(text))
            if isinstance(cell, float) or cell in self._fixed:
                self._forms[text] = {None: cell if isinstance(cell, float) else self._fixed[cell]}
            elif cell in self._free:
                self._forms[text] = {cell: 1}
            else:
                where = f'the formulas of the observable "{row["observableId"]}"'
                self._forms[text] = {Lagged(self._editor.quantity(cell, where)): 1}
        return self._forms[text]

    def _autoregression(
        self, noise: ExactNoise | None, row: Mapping[str, Any]
    ) -> Autoregression | None:
        if not (noise and (given := noise.persistence)):
            return None
        sd, correlation = self._form(given.sd, row), self._form(given.correlation, row)
        known = self._form(given.known_sd, row) if given.known_sd else {}
        degrees = given.degrees_of_freedom or _AS_NORMAL
        smoothing = self._form(given.smoothing, row) if given.smoothing else {}
        return Autoregression(sd, correlation, degrees, given.period, known, smoothing)

    def _spanned(
        self, noise: ExactNoise | None, row: Mapping[str, Any]
    ) -> tuple[LinearForm, float, int]:
        """A form over the row's days, the time from their middle to their end, and how many
        days are added up."""
        if not (noise and noise.span):
            return {}, 0, 0
        if not (isinstance(days := as_cell(row.get("days", "")), float) and 1 <= days <= 1e5):
            raise EpistrataError(
                f'Each measurement of "{row["observableId"]}" needs its number of `days`, since '
                f"{LIKELIHOOD_FILE} gives it a span. Add that, or delete the span."
            )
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


def _distribution(observable: Mapping[str, str]) -> str:
    scale, noise = observable.get("observableTransformation"), observable.get("noiseDistribution")
    return f"{scale or 'lin'}-{noise or 'normal'}".removeprefix("lin-")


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
