"""Plots of one country's epidemic over time."""

from collections.abc import Sequence
from datetime import timedelta

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.answers import Answer
from ..results.results import Results
from ..summaries import CURVES
from . import kit
from .numbers import compact

_SHADES = {"closed": ("Schools were closed", 0.2), "partial": ("Partially open", 0.08)}
_SHORTEST_BAND, _GAP_IN_STEPS = 6, 5


def streams(results: Results) -> Figure:
    """The first across the page, and the others under it. Counts are shown by the week."""
    assert results.diagnostics
    first, *others = results.diagnostics.streams.values()
    figure, panels = country_panels(results, 2 + len(others), 2, 2.5)
    panels[1].remove()
    panels[0].set_subplotspec(panels[0].get_gridspec()[0, :])  # type: ignore[index]
    for fit, axes in zip([first, *others], [panels[0], *panels[2:]], strict=True):
        dates, weeks = np.array(fit.dates), np.where(fit.days, fit.days / 7, 1)
        low, lower, median, upper, high = predicted = fit.predicted / weeks
        if len(dates) >= _SHORTEST_BAND and fit.name != "Serosurveys":
            # A band across a long gap in the data would show a prediction that was never made.
            steps = np.diff([day.toordinal() for day in dates])
            gaps = np.flatnonzero(steps > _GAP_IN_STEPS * np.median(steps)) + 1
            broken = np.insert(dates, gaps, dates[gaps]), np.insert(predicted, gaps, np.nan, 1)
            kit.band(axes, *broken, kit.COLOURS[0], "Model, with its noise")
        else:
            axes.vlines(dates, low, high, linewidth=1.2, alpha=0.6)
            axes.vlines(dates, lower, upper, linewidth=4.5, alpha=0.6)
            axes.plot(dates, median, "_", color=kit.COLOURS[0], markersize=9)
        axes.plot(dates, fit.measured / weeks, ".", color=kit.INK, markersize=4.5, label="Measured")
        title, span = fit.name + " in a week" * bool(fit.days.any()), results.spec.dates
        if fit.is_share and fit.name != "Serosurveys":
            span = [dates[0] - timedelta(14), dates[-1] + timedelta(14)]
            # So short an axis names no year.
            title += f", {dates[0].year}" * (span[0].year == span[1].year)
        kit.over_time(axes, title, span, share=fit.is_share)
        axes.set_ylim(bottom=1.1 * min(fit.measured.min(), 0))
    kit.legend_below(figure, panels[0])
    return figure


def residuals(results: Results) -> Figure:
    assert results.diagnostics and results.record.fit
    checks = results.record.fit.streams
    series = [
        fit
        for id_, fit in results.diagnostics.streams.items()
        if checks[id_].autocorrelation is not None
    ]
    figure, panels = country_panels(results, len(series), min(len(series), 2), 1.5)
    for fit, axes in zip(series, panels, strict=True):
        axes.axhspan(-1.96, 1.96, color=kit.COLOURS[0], alpha=0.12, linewidth=0)
        axes.vlines(np.array(fit.dates), 0, fit.residuals, color=kit.INK, linewidth=1)
        limits = axes.get_ylim()
        kit.over_time(axes, fit.name, results.spec.dates)
        axes.set_ylim(limits)
    return figure


def schools_open(results: Results) -> Figure:
    figure, panels = country_panels(results, len(CURVES), 1, 1.9, sharex=True)
    draw_curves(panels, results, results.schools_open, "Schools open")
    kit.legend_below(figure, panels[0])
    return figure


def draw_curves(panels: Sequence[Axes], results: Results, answer: Answer, label: str) -> None:
    for (output, title), axes in zip(CURVES.items(), panels, strict=True):
        _against_observed(axes, results, answer, label, output)
        kit.over_time(axes, title, results.spec.dates)


def cumulative(results: Results) -> Figure:
    figure, panels = country_panels(results, 2, 1, 2.1, sharex=True)
    for output, axes in zip(results.schools_open.cumulative, panels, strict=True):
        draw_cumulative(axes, results, results.schools_open, output, "with the closures")
    kit.legend_below(figure, panels[0])
    return figure


def draw_cumulative(axes: Axes, results: Results, answer: Answer, output: str, case: str) -> None:
    """`case` ends the title, and says which side has more when the curve is above zero."""
    kit.band(axes, results.spec.dates, answer.cumulative[output], kit.COLOURS[2])
    axes.axhline(0, color=kit.INK, linewidth=0.7)
    _shade_closures(axes, results)
    limits = axes.get_ylim()
    kit.over_time(axes, f"More (+) or fewer (-) {output} so far, {case}", results.spec.dates)
    axes.yaxis.set_major_formatter(lambda y, _: "+" * bool(y > 0) + compact(y))
    axes.set_ylim(limits)


def reproduction(results: Results) -> Figure:
    figure, (axes,) = country_panels(results, 1, 1, 2.6)
    _against_observed(axes, results, results.schools_open, "Schools open", "reproduction_number")
    axes.axhline(1, color=kit.INK, linewidth=0.7)
    kit.over_time(axes, "Effective reproduction number", results.spec.dates)
    kit.legend_below(figure, axes)
    return figure


def incidence(results: Results) -> Figure:
    spec, daily = results.spec, results.observed.daily
    figure, panels = country_panels(results, 2, 1, 2.3, sharex=True)
    ages = {band.label: f"infections_aged_{band.id}" for band in spec.bands}
    strains = [(s.name, f"infections_of_{k}") for k, s in spec.settings.modelled_strains.items()]
    shades = list(mpl.colormaps["viridis"](np.linspace(0.9, 0.05, len(ages))))
    splits = (("age", list(ages.items()), shades), ("strain", strains, kit.COLOURS))
    for axes, (title, parts, colours) in zip(panels, splits, strict=True):
        medians = kit.spaced([daily[name][2] for _, name in parts])
        layers = axes.stackplot(kit.spaced(spec.dates), medians, colors=colours)
        labels = [label for label, _ in parts]
        axes.legend(
            layers, labels, loc="upper left", bbox_to_anchor=(1, 1), ncols=-(-len(parts) // 8)
        )
        kit.over_time(axes, f"Infections a day by {title}", results.spec.dates)
    return figure


def inputs(results: Results) -> Figure:
    spec, dates = results.spec, np.array(results.spec.dates)
    figure, (mobility, vaccination) = country_panels(results, 2, 2, 2.6)
    for setting, label in (("work", "Work"), ("other", "Retail, grocery and transit")):
        mobility.plot(dates, spec.mobility[setting], label=label, linewidth=1)
    kit.over_time(mobility, "Mobility, against baseline", results.spec.dates, share=True)
    mobility.legend(loc="lower right")

    delay = spec.settings.vaccine.delay_days
    label = f"Modelled: protected after {delay} days" if delay else "Modelled"
    vaccination.plot(dates, results.observed.daily["vaccinated"][2], label=label, linewidth=2.5)
    doses = {"two doses": spec.second_doses, "one or more": spec.first_doses}
    for (name, groups), style in zip(doses.items(), ("--", ":"), strict=True):
        if groups:
            days, share = spec.coverage_of_all(groups)
            reported, label = np.array(list(map(spec.date, days))), f"Reported: {name}"
            vaccination.plot(reported, share, style, color=kit.INK, linewidth=1, label=label)
    vaccination.set_ylim(top=1)
    kit.over_time(vaccination, "Vaccinated", results.spec.dates, share=True)
    vaccination.legend(loc="upper left")
    return figure


def walk(results: Results) -> Figure:
    figure, (axes,) = country_panels(results, 1, 1, 2.3)
    factor = results.observed.daily["transmission_factor"]
    kit.band(axes, results.spec.dates, factor, kit.COLOURS[0])
    axes.axhline(1, color=kit.GREY, linewidth=0.7)
    kit.over_time(axes, "Factor on transmission from the random walk", results.spec.dates)
    return figure


def country_panels(
    results: Results, count: int, columns: int, height: float, **sharing: object
) -> tuple[Figure, list[Axes]]:
    return kit.panels(count, columns, height, synthetic=results.record.synthetic, **sharing)


def _against_observed(
    axes: Axes, results: Results, answer: Answer, label: str, output: str
) -> None:
    kit.band(axes, results.spec.dates, answer.daily[output], kit.COLOURS[1], label)
    kit.band(
        axes, results.spec.dates, results.observed.daily[output], kit.COLOURS[0], "As it happened"
    )
    _shade_closures(axes, results)


def _shade_closures(axes: Axes, results: Results) -> None:
    spec = results.spec
    for status, (shade_label, alpha) in _SHADES.items():
        for n, spell in enumerate(s for s in spec.spells if s.status == status):
            span = np.array([spec.date(spell.start + 1), spec.date(spell.end + 1)])
            style = {"color": "black", "alpha": alpha, "linewidth": 0, "zorder": 0}
            axes.axvspan(*span, label=None if n else shade_label, **style)  # type: ignore[arg-type]
    after = [own for own in spec.spells if own.end > spec.last_school_day + 1]
    if any(spell.status in _SHADES for spell in after):
        span = np.array([spec.date(spec.last_school_day + 1), spec.dates[-1]])
        style = {"fill": False, "hatch": "//", "color": kit.GREY, "alpha": 0.5, "linewidth": 0}
        axes.axvspan(*span, label="Assumed, after the school data", **style)  # type: ignore[arg-type]
