"""A scenario's effects in plain sentences, for a reader who is no modeller."""

from collections.abc import Mapping

import numpy as np

from ..summaries import LIFE_YEARS, STUDENT_WEEKS, WEEKS_A_YEAR

_SUBJECTS = {
    "deaths": ("Deaths", "fewer", "more"),
    "infections": ("Infections", "fewer", "more"),
    "peak_hospital_occupancy": ("Peak hospital pressure", "lower", "higher"),
    LIFE_YEARS: ("Years of life lost", "fewer", "more"),
}
_NO_CHANGE = 0.0005

type Totals = Mapping[str, np.ndarray]


def effects_in_words(observed: Totals, scenario: Totals, pupils: float) -> list[dict[str, str]]:
    """For each outcome: its name, the change from what happened, and more detail."""
    lines = [
        {"outcome": name} | _change(observed[outcome], scenario[outcome], *directions)
        for outcome, (name, *directions) in _SUBJECTS.items()
        if outcome in observed
    ]
    was, now = (
        np.median(totals[STUDENT_WEEKS]) / max(pupils, 1e-300) for totals in (observed, scenario)
    )
    low, high = np.quantile(scenario[STUDENT_WEEKS], [0.025, 0.975]) / max(pupils, 1e-300)
    likely = f"Likely {low:.0f} to {high:.0f}. " * (f"{low:.0f}" != f"{high:.0f}")
    years = _amount(now * pupils / WEEKS_A_YEAR)
    detail = f"{likely}That is {years} student-years. In fact each pupil lost {was:.1f} weeks."
    return [
        *lines,
        {"outcome": "Schooling lost per pupil", "change": f"{now:.1f} weeks", "detail": detail},
    ]


def _change(observed: np.ndarray, scenario: np.ndarray, less: str, more: str) -> dict[str, str]:
    low, median, high = np.quantile(
        scenario / np.maximum(observed, 1e-300) - 1, [0.025, 0.5, 0.975]
    )
    if max(-low, high) < _NO_CHANGE:
        return {
            "change": "No change",
            "detail": f"About {_amount(np.median(observed))} either way.",
        }

    def share(value: float) -> str:
        if abs(value) < _NO_CHANGE:
            return "no change"
        return f"{abs(value):.{int(abs(value) < 0.0995)}%} {less if value < 0 else more}"

    difference = float(np.median(scenario - observed))
    detail = f"Likely from {share(low)} to {share(high)}."
    if abs(median) >= _NO_CHANGE:
        detail += f" About {_amount(abs(difference))} {less if difference < 0 else more}."
    if low < -_NO_CHANGE and high > _NO_CHANGE:
        detail += " It could go either way."
    return {"change": share(median).capitalize(), "detail": detail}


def _amount(value: float) -> str:
    """Two digits are all that a hundred draws can give."""
    rounded = float(f"{value:.2g}")
    return f"{rounded / 1e6:,g} million" if rounded >= 1e6 else f"{rounded:,.0f}"
