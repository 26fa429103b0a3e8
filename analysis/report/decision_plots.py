"""Plots of other decisions: a scenario with its calendar, and the frontier of the best ones."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from epistrata.generator.derive.schedules import CALENDAR, daily_statuses, daily_values
from epistrata.generator.settings.scenario import Scenario

from ..summaries import CURVES, HARMS
from . import kit
from .epidemic_plots import draw_curves
from .findings import Findings

_KINDS = {
    "best": ("Best calendars, with hindsight", kit.COLOURS[2], "o"),
    "rule": ("Closing by rule", kit.COLOURS[1], "s"),
    "observed": ("What the country did", kit.COLOURS[0], "D"),
}


def scenario(findings: Findings, own: Scenario, chances: pd.Series | None) -> Figure:
    """`chances` are those of a rule's closing schools, by the Monday of each week."""
    rows = [1] * len(CURVES) + [0.4] * own.sets("schools")
    figure, panels = kit.panels(
        len(rows),
        1,
        1.9 * np.mean(rows),
        synthetic=findings.record.synthetic,
        sharex=True,
        height_ratios=rows,
    )
    draw_curves(panels[: len(CURVES)], findings, own.name)
    style = {"color": kit.COLOURS[1], "linewidth": 0}
    if chances is not None:
        weeks = np.array([date.fromisoformat(monday) for monday in chances.index])
        panels[-1].bar(weeks, chances, timedelta(7), align="edge", **style)  # type: ignore[arg-type]
        title = "Each week's chance of being closed, in term"
    elif own.sets("schools"):
        spec = findings.spec
        attendance, partial, _ = daily_values(spec, own)[CALENDAR].T
        typical = findings.draws.get(
            "partial_attendance", spec.settings.parameters.partial_attendance
        )
        out = (daily_statuses(spec) != "break") - attendance - partial * np.median(typical)  # type: ignore[arg-type]
        panels[-1].fill_between(np.array(findings.dates), out[:-1], step="mid", **style)  # type: ignore[arg-type]
        title = "Pupils kept from school in this scenario"
    if own.sets("schools"):
        kit.over_time(panels[-1], title, findings.dates, share=True)
        panels[-1].set_ylim(top=1)
    kit.legend_below(figure, panels[0])
    return figure


def frontier(table: pd.DataFrame, synthetic: bool) -> Figure:
    """Each calendar's effect against what happened, so that the common uncertainty cancels."""
    figure, (axes,) = kit.panels(1, 1, 4.2, synthetic=synthetic)
    axes.axhline(0, color=kit.GREY, linewidth=0.8, zorder=0)
    for kind, (label, colour, marker) in _KINDS.items():
        rows = table[table["kind"] == kind]
        axes.vlines(
            rows["weeks"], rows["q025"], rows["q975"], colors=colour, linewidth=1, alpha=0.6
        )
        line = "-" if kind == "best" else "none"
        axes.plot(
            rows["weeks"], rows["q50"], marker=marker, linestyle=line, color=colour, label=label
        )
    for row in table[table["kind"] == "rule"].itertuples():
        axes.annotate(row.label, (row.weeks, row.q50), (6, 6), textcoords="offset points", size=8)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: kit.effect_tick(y)))
    title = f"{HARMS[table['outcome'].iloc[0]]}, against what happened: median and 95% interval"
    axes.set(title=title, xlabel="Weeks out of school")
    kit.legend_below(figure, axes)
    return figure
