"""How draws are thinned and summed up, in every table and report."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epistrata.base.arrays import Array

QUANTILES = {"q025": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q975": 0.975}
HEALTH_OUTCOMES = {
    "infections": "Infections",
    "deaths": "Deaths",
    "peak_hospital_occupancy": "Peak hospital pressure",
}
LIFE_YEARS, STUDENT_WEEKS = "years_of_life_lost", "student_weeks_lost"
SCHOOLING = {STUDENT_WEEKS: "lost"} | {
    f"{STUDENT_WEEKS}_{level}": f"lost in {level} schools" for level in ("primary", "secondary")
}
"""The outcomes in student-weeks, and the end of each one's name."""
HARMS = HEALTH_OUTCOMES | {LIFE_YEARS: "Years of life lost"}
"""With the outcome that only a country with a life table has."""
CURVES = {
    "infections": "Infections a day",
    "deaths": "Deaths a day",
    "hospital_occupancy": "Hospital pressure (beds)",
}
WEEKS_A_YEAR = 52
OUTCOME_DRAWS = 1000


class PriorDensity(NamedTuple):
    """One parameter's prior, on its own scale."""

    scale: str
    grid: Array
    """From bound to bound."""
    density: Array

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return {"lin": np.array, "log": np.log, "log10": np.log10}[self.scale](values)  # type: ignore[operator]


def quantiles(draws: np.ndarray) -> np.ndarray:
    """Over the first axis."""
    # NumPy selects from sorted, contiguous rows several times sooner.
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(draws, 0, -1)))
    return np.quantile(ordered, list(QUANTILES.values()), axis=-1, overwrite_input=True)


def summarise(draws: np.ndarray) -> dict[str, float]:
    return dict(zip(QUANTILES, quantiles(np.ravel(draws)).tolist(), strict=True))


def thin(draws: np.ndarray, count: int) -> np.ndarray:
    """About `count` of [chain, draw, ...], evenly spaced along every chain."""
    return draws[:, evenly_spaced(draws.shape[1], -(-count // len(draws)))]


def evenly_spaced(length: int, most: int) -> np.ndarray:
    """Up to `most` indices into a sequence of this length."""
    return np.linspace(0, length - 1, min(most, length)).round().astype(int)


def thinned(draws: Mapping[str, np.ndarray], count: int = OUTCOME_DRAWS) -> dict[str, np.ndarray]:
    """About `count` of each parameter's [chain, draw], in one row."""
    return {id_: thin(values, count).ravel() for id_, values in draws.items()}
