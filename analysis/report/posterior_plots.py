"""Plots of draws and of effects, for any model."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..outcomes.effects import HEALTH_OUTCOMES
from ..outcomes.projection import QUANTILES
from . import kit

_MOST_TRACED = 400


def marginals(
    draws: Mapping[str, np.ndarray],
    priors: Mapping[str, tuple[np.ndarray, np.ndarray]],
    *,
    synthetic: bool = False,
) -> Figure:
    """A histogram for each parameter in `priors`, under that prior's curve."""
    figure, panels = kit.panels(len(priors), 3, 1.55, synthetic=synthetic)
    for (name, (values, density)), axes in zip(priors.items(), panels, strict=True):
        axes.hist(draws[name].ravel(), 30, density=True, histtype="stepfilled", label="Posterior")
        axes.plot(values, density, color=kit.COLOURS[1], label="Prior")
        axes.set(title=name, yticks=[], xlim=(values[0], values[-1]))
        axes.locator_params(axis="x", nbins=5)
        axes.spines["left"].set_visible(False)
    kit.legend_below(figure, panels[0])
    return figure


def steps(draws: Mapping[str, np.ndarray], prior_sd: float, *, synthetic: bool = False) -> Figure:
    figure, (axes,) = kit.panels(1, 1, 2.2, synthetic=synthetic)
    low, lower, median, upper, high = np.quantile(
        [values.ravel() for values in draws.values()], list(QUANTILES.values()), axis=1
    )
    numbers = np.arange(1, len(draws) + 1)
    edge = 1.96 * prior_sd
    axes.axhspan(-edge, edge, color=kit.COLOURS[1], alpha=0.12, linewidth=0, label="Prior, 95%")
    axes.vlines(numbers, low, high, linewidth=1.2, label="Posterior, 95% and 50%")
    axes.vlines(numbers, lower, upper, linewidth=4.5)
    axes.plot(numbers, median, "_", color=kit.INK, markersize=9)
    axes.set_title("Steps of the random walk")
    axes.locator_params(axis="x", integer=True, nbins=20)
    kit.legend_below(figure, axes)
    return figure


def traces(draws: Mapping[str, np.ndarray], *, synthetic: bool = False) -> Figure:
    figure, panels = kit.panels(len(draws), 2, 1.4, synthetic=synthetic)
    for (name, chains), axes in zip(draws.items(), panels, strict=True):
        shown = np.arange(0, chains.shape[1], -(-chains.shape[1] // _MOST_TRACED))
        axes.plot(shown, chains[:, shown].T, linewidth=0.5, alpha=0.7)
        axes.set(title=name, xlim=(0, shown[-1]))
    return figure


def effects(
    table: pd.DataFrame,
    by: str,
    label: Callable[[str], str] = str,
    colours: Sequence[str] | str = kit.COLOURS[0],
    *,
    synthetic: bool = False,
) -> Figure:
    """Relative effects: a panel for each outcome, and a row for each value in the column `by`."""
    table = table[table["measure"] == "relative"]
    height = 0.6 + 0.3 * table[by].nunique()
    figure, panels = kit.panels(3, 3, height, synthetic=synthetic, sharey=True)
    for (outcome, title), axes in zip(HEALTH_OUTCOMES.items(), panels, strict=True):
        rows = table[table["outcome"] == outcome]
        kit.forest(axes, list(map(label, rows[by])), rows[list(QUANTILES)].to_numpy(), colours)
        kit.as_effects(axes, title)
    return figure
