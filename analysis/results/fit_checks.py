"""How well a country's model fits its data: the figures and the warnings."""

import re
from collections.abc import Iterator

from pydantic import Field

from epistrata.base.documents import Section

WALK_RANGE = (0.1, 5)
MOST_AUTOCORRELATION, MOST_MISFIT, MOST_MISSED = 0.3, 2, 0.25
_AT_BOUND = {
    "beta": "The virus seems to have spread at a rate that the model does not allow",
    "ifr_multiplier": "Deaths per infection seem to lie outside the range that the model allows",
    "school_multiplier": "Schools seem to have played a part that the model does not allow",
    "partial_attendance": "The data points to an attendance at partially open schools that "
    "the model does not allow",
    "dispersion": "Reported deaths are more or less erratic than the model allows",
}


class StreamCheck(Section):
    """One stream's whitened residuals. Each figure is a median over posterior draws."""

    name: str
    measurements: int
    root_mean_square: float
    autocorrelation: float | None
    """From one measurement to the next. `None` for a short series."""
    inside_95: float
    """The share of the measurements that lie in their 95% predictive intervals."""


class FitChecks(Section):
    """What `run.json` records of the fit."""

    streams: dict[str, StreamCheck]
    at_bound: dict[str, float]
    """Each parameter whose draws pile up at a bound, and that bound."""
    walk_range: tuple[float, float]
    """Of the median factor on transmission."""
    school_multiplier: dict[str, dict[str, float]] | None
    """The quantiles of its prior and posterior, and the sd of their logarithms."""
    half_years: dict[str, float] = Field(default_factory=dict)
    """The model's reported deaths over the real ones, in each half-year that had enough."""

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings())

    def _warnings(self) -> Iterator[str]:
        """Each says in plain words what is wrong, and then gives the modeller's figure."""
        for id_, bound in self.at_bound.items():
            trouble = _AT_BOUND.get(id_, "The data points to a value that the model does not allow")
            yield f"{trouble} ({id_} is at its bound of {bound:.3g})."
        lowest, highest = self.walk_range
        if lowest < WALK_RANGE[0] or highest > WALK_RANGE[1]:
            yield (
                "The model follows the waves only through large changes in transmission that it "
                f"cannot explain (its random walk runs from {lowest:.2g} to {highest:.3g})."
            )
        streams = self.streams.values()
        if lasting := [s for s in streams if abs(s.autocorrelation or 0) >= MOST_AUTOCORRELATION]:
            listed = "; ".join(f"{s.autocorrelation:.2f} for {s.name}" for s in lasting)
            yield (
                "The model's errors follow a pattern over time, so the effects may be less "
                f"certain than they look (autocorrelation: {listed})."
            )
        if missed := [s.name for s in streams if s.root_mean_square > MOST_MISFIT]:
            yield f"The model misses some of the data by far more than chance: {'; '.join(missed)}."
        if off := [
            f"{x:.0%} in {k}" for k, x in self.half_years.items() if abs(x - 1) > MOST_MISSED
        ]:
            yield (
                "The model's deaths are over a quarter off in some half-years, and so its effects "
                f"in numbers may be too (of those reported, it has {'; '.join(off)})."
            )


def stream_of(observable: str) -> str:
    """Each survey and each total is an observable of its own, and they are shown together."""
    return re.sub(r"^(seroprevalence|\w*deaths_in_all)_\d+$", r"\1", observable)
