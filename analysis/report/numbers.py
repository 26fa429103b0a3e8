"""Numbers as people read them, for pages and the terminal."""

from collections.abc import Callable, Mapping

NO_CHANGE = 0.0005
"""A smaller fraction would be spelt 0.0%."""


def compact(value: float) -> str:
    """Three significant digits, with k, M or bn."""
    rounded = float(f"{value:.3g}") + 0.0
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(rounded) >= size:
            return f"{rounded / size:g}{suffix}"
    return f"{rounded:g}"


def percent(fraction: float) -> str:
    if abs(fraction) < NO_CHANGE:
        return "0%"
    return f"{fraction:+.0%}" if abs(fraction) >= 0.0995 else f"{fraction:+.1%}"


def interval(quantiles: Mapping[str, float], measure: str = "absolute", per: float = 1) -> str:
    """The median with its 95% interval, in units of `per`."""
    spell: Callable[[float], str] = percent if measure == "relative" else compact
    low, median, high = (spell(quantiles[key] / per) for key in ("q025", "q50", "q975"))
    return f"{median} ({low} to {high})"


def rate(estimate: Mapping[str, float]) -> str:
    """A small share's median with its interval, as percentages."""
    median, lower, upper = (
        float(f"{100 * estimate[key]:.2g}") for key in ("median", "lower", "upper")
    )
    return f"{median:g}% ({lower:g}% to {upper:g}%)"
