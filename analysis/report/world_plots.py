"""Plots of many countries, from rows of the summary table."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..summaries import HEALTH_OUTCOMES, QUANTILES
from . import kit
from .words import direction

_TICKS = np.array([-0.999, -0.99, -0.9, -0.5, 0, 1, 9])
_LEAST_RATIO = 1e-4
_LONGEST_LABEL = 15
# From purple for a fall to orange for a rise, which people with colour blindness can tell apart.
_MAP_COLOURS = ("#3f2370", "#6f5fa5", "#9d95c4", "#c9c6e2", "#e6e6e6", "#fdc47c", "#d0700a")
_MAP_EDGES = (-0.5, -0.25, -0.1, -0.02, 0.02, 0.1)
DIRECTION_COLOURS = {"lowered": kit.COLOURS[0], "raised": kit.COLOURS[1], "uncertain": kit.GREY}


def intervals(rows: pd.DataFrame) -> Figure:
    """Each outcome's countries, sorted by their medians."""
    height = 0.9 + 0.145 * rows["country"].nunique()
    figure, panels = _panels(rows, height)
    for (outcome, title), axes in zip(HEALTH_OUTCOMES.items(), panels, strict=True):
        ranked = rows[rows["outcome"] == outcome].sort_values("q50")
        labels = [
            n if len(n) <= _LONGEST_LABEL else f"{n[:_LONGEST_LABEL]}…" for n in ranked["name"]
        ]
        kit.forest(
            axes, labels, log_ratio(ranked[list(QUANTILES)].to_numpy()), direction_colours(ranked)
        )
        axes.axvline(0, color=kit.GREY, linewidth=0.8, zorder=0)
        axes.tick_params(labelsize=7.5, labeltop=len(ranked) > 20, top=len(ranked) > 20)
        as_log_effects(axes.xaxis)
        axes.set_title(title, loc="right")
    return figure


def outlines() -> list[tuple[str, list[list[float]]]]:
    """Natural Earth's countries by their codes, as rings of longitude and latitude."""
    return json.loads(Path(__file__).with_name("outlines.json").read_bytes())


def world_map(rows: pd.DataFrame) -> Figure:
    """The medians of one outcome."""
    figure, (axes,) = kit.panels(1, 1, 3.9, synthetic=bool(rows["synthetic"].any()))
    codes, rings = zip(*outlines(), strict=True)
    countries = PolyCollection(
        rings,
        array=rows.set_index("country")["q50"].reindex(list(codes)).astype(float),
        cmap=ListedColormap(_MAP_COLOURS).with_extremes(bad="white"),
        norm=BoundaryNorm(_MAP_EDGES, len(_MAP_COLOURS), extend="both"),
        edgecolors=kit.GREY,
        linewidths=0.25,
    )
    axes.add_collection(countries)
    axes.set(xlim=(-170, 180), ylim=(-57, 84), aspect=1.1, frame_on=False, xticks=[], yticks=[])
    figure.colorbar(countries, shrink=0.6, format=FuncFormatter(lambda x, _: kit.effect_tick(x)))
    return figure


def against_weeks(rows: pd.DataFrame) -> Figure:
    figure, panels = _panels(rows, 3.1)
    for (outcome, title), axes in zip(HEALTH_OUTCOMES.items(), panels, strict=True):
        chosen = rows[rows["outcome"] == outcome]
        weeks = chosen["weeks_closed"] + chosen["weeks_partial"]
        low, median, high = log_ratio(chosen[["q25", "q50", "q75"]].to_numpy()).T
        axes.vlines(weeks, low, high, color=kit.COLOURS[0], alpha=0.35, linewidth=1)
        axes.scatter(weeks, median, s=14, color=kit.COLOURS[0])
        axes.axhline(0, color=kit.GREY, linewidth=0.8, zorder=0)
        axes.set(title=title, xlabel="Weeks closed or partially open")
        axes.set_xlim(left=0)
        as_log_effects(axes.yaxis)
    return figure


def analyses(rows: pd.DataFrame, main: str) -> Figure:
    """Each country's median under the other analyses, against that under `main`."""
    figure, panels = _panels(rows, 3.3)
    for (outcome, title), axes in zip(HEALTH_OUTCOMES.items(), panels, strict=True):
        chosen = rows[rows["outcome"] == outcome]
        medians = chosen.pivot(index="country", columns="analysis", values="q50").apply(log_ratio)
        for other in medians.columns.drop(main):
            axes.scatter(medians[main], medians[other], s=14, label=other)
        axes.axline((0, 0), slope=1, color=kit.GREY, linewidth=0.8, zorder=0)
        axes.set(title=title, xlabel=f"In the {main} analysis")
        as_log_effects(axes.xaxis)
        as_log_effects(axes.yaxis)
    kit.legend_below(figure, panels[0])
    return figure


def direction_colours(rows: pd.DataFrame) -> list[str]:
    return [
        kit.COLOURS[3] if row["status"] == "unconverged" else DIRECTION_COLOURS[direction(row)]
        for row in rows.to_dict("records")
    ]


def _panels(rows: pd.DataFrame, height: float) -> tuple[Figure, list[Axes]]:
    return kit.panels(3, 3, height, synthetic=bool(rows["synthetic"].any()))


def log_ratio(effects: np.ndarray) -> np.ndarray:
    """A halving and a doubling lie equally far from no effect."""
    return np.log(np.maximum(1 + effects, _LEAST_RATIO))


def as_log_effects(axis: Axis) -> None:
    low, high = np.expm1(axis.get_view_interval())
    ticks = _TICKS[(low <= _TICKS) & (high >= _TICKS)]
    if len(ticks) < 3:
        ticks = MaxNLocator(4).tick_values(low, high)
        ticks = ticks[(low <= ticks) & (ticks <= high)]
    axis.set_ticks(np.log1p(ticks))
    axis.set_major_formatter(FuncFormatter(lambda x, _: kit.effect_tick(np.expm1(x))))
