"""What every report is made with: the page, the style of plots, and the spelling of numbers."""

import base64
import functools
import io
import math
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any

import jinja2
import matplotlib as mpl
import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from .. import convergence
from .numbers import compact, interval, percent, rate
from .words import change_in_words, effect_in_words

# Okabe and Ito's colours, which people with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
INK, GREY = "#222222", "#8a8a8a"
WIDTH = 9.6
_MOST_POINTS = 400

_STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.prop_cycle": mpl.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "figure.constrained_layout.use": True,
    "svg.fonttype": "none",
    "svg.hashsalt": "epistrata",
    # A dollar sign in a user's label is a dollar sign.
    "text.parse_math": False,
}


def render(name: str, /, **context: object) -> str:
    return _template(name).render(context)


@functools.cache
def _template(name: str) -> jinja2.Template:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__ or ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"compact": compact, "percent": percent, "interval": interval, "rate": rate}
    pages.globals |= {
        "criteria": convergence,
        "change_in_words": change_in_words,
        "effect_in_words": effect_in_words,
    }
    return pages.get_template(name)


def draw_all(plots: Mapping[str, Callable[[], Figure]]) -> dict[str, str]:
    """Each plot as the address of an image that lives inside the page."""
    encoded = {name: base64.b64encode(image(plot, "svg")).decode() for name, plot in plots.items()}
    return {name: f"data:image/svg+xml;base64,{text}" for name, text in encoded.items()}


def image(plot: Callable[[], Figure], kind: str) -> bytes:
    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE):
        plot().savefig(buffer, format=kind, dpi=110, metadata={"Date": None})
    return buffer.getvalue()


def panels(
    count: int, columns: int, height: float, *, synthetic: bool = False, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """`height` is that of one row, in inches."""
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.3))
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in axes[count:]:
        spare.remove()
    if synthetic:
        figure.suptitle("Synthetic data", x=0.995, ha="right", color=GREY, fontsize=8.5)
    return figure, axes[:count]


def over_time(axes: Axes, title: str, dates: Sequence[date], *, share: bool = False) -> None:
    """Finish a panel whose horizontal axis is dates, and whose values start at zero."""
    locator = mdates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, show_offset=False))
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda y, _: f"{compact(100 * y)}%" if share else compact(y))
    )
    axes.set(title=title, xlim=(dates[0], dates[-1]))
    axes.set_ylim(bottom=0)


def spaced(series: Any) -> np.ndarray:
    """Evenly thinned along the last axis. Matplotlib writes every corner of an area to the page."""
    values = np.asarray(series)
    return values[..., :: -(-values.shape[-1] // _MOST_POINTS)]


def band(axes: Axes, x: Any, quantiles: np.ndarray, colour: str, label: str | None = None) -> None:
    """The median inside its 50% and 95% intervals, from the five quantiles."""
    x, quantiles = spaced(x), spaced(quantiles)
    axes.fill_between(x, quantiles[0], quantiles[4], color=colour, alpha=0.15, linewidth=0)
    axes.fill_between(x, quantiles[1], quantiles[3], color=colour, alpha=0.25, linewidth=0)
    axes.plot(x, quantiles[2], color=colour, label=label)


def forest(
    axes: Axes,
    labels: Sequence[str],
    quantiles: np.ndarray,
    colours: Sequence[str] | str = COLOURS[0],
) -> None:
    """One row of five quantiles for each label, from the top down."""
    rows = np.arange(len(labels))
    axes.hlines(rows, quantiles[:, 0], quantiles[:, 4], colors=colours, linewidth=1.2)
    axes.hlines(rows, quantiles[:, 1], quantiles[:, 3], colors=colours, linewidth=4.5)
    axes.scatter(quantiles[:, 2], rows, s=26, c="white", edgecolors=colours, zorder=3)
    axes.set_yticks(rows, labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def as_effects(axes: Axes, title: str) -> None:
    axes.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: effect_tick(x)))
    axes.locator_params(axis="x", nbins=5)
    axes.set_title(title)


def effect_tick(effect: float) -> str:
    return f"{100 * effect:+.4g}%" if abs(effect) > 1e-12 else "0"


def legend_below(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 5))
