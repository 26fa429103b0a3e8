"""The report of one country."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epistrata.generator.derive.assumptions import assumptions
from epistrata.generator.importing.evidence import missing_sources
from epistrata.generator.settings.quantities import Prior
from epistrata.generator.settings.scenario import SCHOOLS_OPEN

from ..summaries import HARMS, HEALTH_OUTCOMES, WEEKS_A_YEAR, Marginal, summarise
from . import decision_plots, epidemic_plots, kit, posterior_plots
from .findings import Findings, by_key, describe_scenario, overridden_settings


def country_report(
    findings: Findings,
    images: Mapping[str, str],
    closures: pd.DataFrame,
    reacting: pd.DataFrame | None,
    frontiers: Mapping[str, pd.DataFrame],
) -> str:
    return kit.render(
        "country.html",
        findings=findings,
        spec=findings.spec,
        record=findings.record,
        images=images,
        outcomes=HEALTH_OUTCOMES,
        harms=HARMS,
        closures=closures.dropna(axis="columns", how="all").to_dict("records"),
        reacting={} if reacting is None else by_key(reacting),
        frontiers={name: table.to_dict("records") for name, table in frontiers.items()},
        marginals={name: summarise(draws) for name, draws in findings.draws.items()},
        assumptions=assumptions(findings.spec),
        missing_sources=missing_sources(findings.spec.country),
        overridden=overridden_settings(findings.record.settings),
        describe_scenario=describe_scenario,
        weeks_a_year=WEEKS_A_YEAR,
    )


def decision_images(
    findings: Findings, chances: Mapping[str, pd.Series], frontiers: Mapping[str, pd.DataFrame]
) -> dict[str, str]:
    """Of these frontiers, and of the user's scenarios whose curves the findings have."""
    plots: dict[str, Callable[[], Figure]] = {
        f"scenario {own.name}": partial(
            decision_plots.scenario, findings, own, chances.get(own.name)
        )
        for own in findings.spec.scenarios
        if own.name in findings.daily
    }
    for name, table in frontiers.items():
        plots[f"frontier {name}"] = partial(
            decision_plots.frontier, table, findings.record.synthetic
        )
    return kit.draw_all(plots)


def calibration_images(findings: Findings, marginals: Mapping[str, Marginal]) -> dict[str, str]:
    spec, draws = findings.spec, findings.draws
    synthetic = findings.record.synthetic
    plots: dict[str, Callable[[], Figure]] = {}
    for plot in ("streams", "schools_open", "reproduction", "incidence", "inputs", "walk"):
        plots[plot] = partial(getattr(epidemic_plots, plot), findings)
    if any(check.autocorrelation is not None for check in findings.record.fit.streams.values()):
        plots["residuals"] = partial(epidemic_plots.residuals, findings)

    labels = {SCHOOLS_OPEN: "All closures"} | {
        name: f"Closure {n}, from {spec.date(period.start + 1):%b %Y}"
        for n, (name, period) in enumerate(spec.closure_scenarios.items(), start=1)
    }
    of_closures = findings.effects[findings.effects["scenario"].isin(labels)]
    plots["effects"] = partial(
        posterior_plots.effects, of_closures, "scenario", labels.__getitem__, synthetic=synthetic
    )

    steps = {name: draws[name] for name in draws if name.startswith("walk_step_")}
    if steps:
        sd = spec.settings.parameters.walk_sd
        typical = float(np.median(draws["walk_sd"])) if isinstance(sd, Prior) else sd
        plots["steps"] = partial(posterior_plots.steps, steps, typical, synthetic=synthetic)
    if others := {k: v for k, v in marginals.items() if k not in steps}:
        plots["marginals"] = partial(posterior_plots.marginals, others, synthetic=synthetic)
    ess = findings.record.sampling.ess_bulk
    plots["traces"] = partial(posterior_plots.traces, draws, ess, synthetic=synthetic)
    return kit.draw_all(plots)
