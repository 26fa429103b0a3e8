"""Plots of one country's epidemic over time."""

from collections.abc import Sequence
from datetime import timedelta

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epistrata.generator.model import names
from epistrata.generator.settings.scenario import OBSERVED, SCHOOLS_OPEN

from ..summaries import CURVES
from . import kit
from .findings import Findings

_SHADES = {"closed": ("Schools were closed", 0.2), "partial": ("Partially open", 0.08)}
_SHORTEST_BAND = 6


def streams(findings: Findings) -> Figure:
    """Reported deaths across the page, and under them every other stream."""
    deaths, *others = findings.fits.values()
    figure, panels = _panels(findings, 2 + len(others), 2, 2.5)
    panels[1].remove()
    panels[0].set_subplotspec(panels[0].get_gridspec()[0, :])  # type: ignore[index]
    for fit, axes in zip([deaths, *others], [panels[0], *panels[2:]], strict=True):
        dates, (low, lower, median, upper, high) = np.array(fit.dates), fit.predicted
        if len(dates) >= _SHORTEST_BAND and fit.name != "Serosurveys":
            kit.band(axes, dates, fit.predicted, kit.COLOURS[0], "Model, with its noise")
        else:
            axes.vlines(dates, low, high, linewidth=1.2, alpha=0.6)
            axes.vlines(dates, lower, upper, linewidth=4.5, alpha=0.6)
            axes.plot(dates, median, "_", color=kit.COLOURS[0], markersize=9)
        axes.plot(dates, fit.measured, ".", color=kit.INK, markersize=4.5, label="Measured")
        title, span = fit.name, findings.dates
        if fit.is_share and fit.name != "Serosurveys":
            span = [dates[0] - timedelta(14), dates[-1] + timedelta(14)]
            # So short an axis names no year.
            title += f", {dates[0].year}" * (span[0].year == span[1].year)
        kit.over_time(axes, title, span, share=fit.is_share)
        axes.set_ylim(bottom=1.1 * min(fit.measured.min(), 0))
    kit.legend_below(figure, panels[0])
    return figure


def residuals(findings: Findings) -> Figure:
    checks = findings.record.fit.streams
    series = [fit for id_, fit in findings.fits.items() if checks[id_].autocorrelation is not None]
    figure, panels = _panels(findings, len(series), min(len(series), 2), 1.5)
    for fit, axes in zip(series, panels, strict=True):
        axes.axhspan(-1.96, 1.96, color=kit.COLOURS[0], alpha=0.12, linewidth=0)
        axes.vlines(np.array(fit.dates), 0, fit.residuals, color=kit.INK, linewidth=1)
        limits = axes.get_ylim()
        kit.over_time(axes, fit.name, findings.dates)
        axes.set_ylim(limits)
    return figure


def schools_open(findings: Findings) -> Figure:
    figure, panels = _panels(findings, len(CURVES), 1, 1.9, sharex=True)
    draw_curves(panels, findings, SCHOOLS_OPEN)
    kit.legend_below(figure, panels[0])
    return figure


def draw_curves(panels: Sequence[Axes], findings: Findings, name: str) -> None:
    for (output, title), axes in zip(CURVES.items(), panels, strict=True):
        _against_observed(axes, findings, name, output)
        kit.over_time(axes, title, findings.dates)


def reproduction(findings: Findings) -> Figure:
    figure, (axes,) = _panels(findings, 1, 1, 2.6)
    _against_observed(axes, findings, SCHOOLS_OPEN, "reproduction_number")
    axes.axhline(1, color=kit.INK, linewidth=0.7)
    kit.over_time(axes, "Effective reproduction number", findings.dates)
    kit.legend_below(figure, axes)
    return figure


def incidence(findings: Findings) -> Figure:
    spec, daily = findings.spec, findings.daily[OBSERVED]
    figure, panels = _panels(findings, 2, 1, 2.3, sharex=True)
    ages = {band.label: f"infections_aged_{band.id}" for band in spec.bands}
    strains = [
        (s.name, f"infections_of_{id_}") for id_, s in spec.settings.modelled_strains.items()
    ]
    shades = list(mpl.colormaps["viridis"](np.linspace(0.9, 0.05, len(ages))))
    splits = (("age", list(ages.items()), shades), ("strain", strains, kit.COLOURS))
    for axes, (title, parts, colours) in zip(panels, splits, strict=True):
        layers = axes.stackplot(
            np.array(findings.dates), [daily[output][2] for _, output in parts], colors=colours
        )
        labels = [label for label, _ in parts]
        axes.legend(
            layers, labels, loc="upper left", bbox_to_anchor=(1, 1), ncols=-(-len(parts) // 8)
        )
        kit.over_time(axes, f"Infections a day by {title}", findings.dates)
    return figure


def inputs(findings: Findings) -> Figure:
    spec, dates = findings.spec, np.array(findings.dates)
    figure, (mobility, vaccination) = _panels(findings, 2, 2, 2.6)
    for setting, label in (("work", "Work"), ("other", "Retail, grocery and transit")):
        mobility.plot(dates, spec.mobility[setting], label=label, linewidth=1)
    kit.over_time(mobility, "Mobility, against baseline", findings.dates, share=True)
    mobility.legend(loc="lower right")

    reported = spec.country.tables["vaccination"]
    delay = spec.settings.vaccine.delay_days
    label = f"Modelled: protected after {delay} days" if delay else "Modelled"
    vaccination.plot(dates, findings.daily[OBSERVED]["vaccinated"][2], label=label, linewidth=2.5)
    if len(reported):
        vaccination.plot(
            reported["date"],
            reported["coverage"],
            "--",
            color=kit.INK,
            linewidth=1,
            label="Reported",
        )
    vaccination.set_ylim(top=1)
    kit.over_time(vaccination, "Fully vaccinated", findings.dates, share=True)
    vaccination.legend(loc="upper left")
    return figure


def walk(findings: Findings) -> Figure:
    figure, (axes,) = _panels(findings, 1, 1, 2.3)
    factor = findings.daily[OBSERVED][names.TRANSMISSION_FACTOR]
    kit.band(axes, findings.dates, factor, kit.COLOURS[0])
    axes.axhline(1, color=kit.GREY, linewidth=0.7)
    kit.over_time(axes, "Factor on transmission from the random walk", findings.dates)
    return figure


def _panels(
    findings: Findings, count: int, columns: int, height: float, **sharing: bool
) -> tuple[Figure, list[Axes]]:
    return kit.panels(count, columns, height, synthetic=findings.record.synthetic, **sharing)


def _against_observed(axes: Axes, findings: Findings, name: str, output: str) -> None:
    label = "Schools open" if name == SCHOOLS_OPEN else name
    kit.band(axes, findings.dates, findings.daily[name][output], kit.COLOURS[1], label)
    kit.band(
        axes, findings.dates, findings.daily[OBSERVED][output], kit.COLOURS[0], "As it happened"
    )
    spec = findings.spec
    for status, (shade_label, alpha) in _SHADES.items():
        for n, spell in enumerate(s for s in spec.spells if s.status == status):
            span = np.array([spec.date(spell.start + 1), spec.date(spell.end + 1)])
            style = {"color": "black", "alpha": alpha, "linewidth": 0, "zorder": 0}
            axes.axvspan(*span, label=None if n else shade_label, **style)  # type: ignore[arg-type]
