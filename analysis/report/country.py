"""The report of one country."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epistrata.base.cache import remembered
from epistrata.base.storage import digests

from ..results.answers import Answer
from ..results.results import Results
from ..results.tables import closures_table
from ..summaries import HARMS, HEALTH_OUTCOMES, SCHOOLING, WEEKS_A_YEAR, summarise
from . import decision_plots, epidemic_plots, kit, posterior_plots
from .words import Quantiles, headline, reaction_caveat

# Each plot adds 0.4 MB to the page.
_SCENARIOS_DRAWN = 4


def country_report(results: Results) -> str:
    spec, record, answers = results.spec, results.record, results.answers
    ages, (_, main, *_) = [band.label for band in spec.bands], results.scenarios
    effects = {name: answers[name].effects(name) for name in results.tabled()}
    by_age = {name: answers[name].effects(name, ages) for name in (main, *record.answered)}
    reacting = results.reacting
    finding = f"Schools in {record.country} never closed, so closures had no effect."
    if spec.closures:
        finding = headline(record.country, _relative(effects[main]))
        if reacting is not None:
            finding += f" {reaction_caveat(_relative(effects[main]), _relative(reacting))}"
    return kit.render(
        "country.html",
        results=results,
        spec=spec,
        record=record,
        finding=finding.strip(),
        effects={name: _by_key(table) for name, table in effects.items()},
        by_age={name: _by_key(table) for name, table in by_age.items()},
        reacting={} if reacting is None else _by_key(reacting),
        images=_images(results, _plots(results, effects, by_age[main])),
        outcomes=HEALTH_OUTCOMES,
        all_harms=HARMS,
        harms={id_: name for id_, name in HARMS.items() if id_ in results.observed.totals},
        schooling={id_: name for id_, name in SCHOOLING.items() if id_ in results.observed.totals},
        closures=closures_table(results).dropna(axis="columns", how="all").to_dict("records"),
        marginals={name: summarise(draws) for name, draws in results.draws.items()},
        weeks_a_year=WEEKS_A_YEAR,
    )


def _by_key(effects: pd.DataFrame) -> dict[tuple[str, ...], Quantiles]:
    """One scenario's quantiles, by outcome, measure and any age."""
    keys = list(effects.columns.intersection(["outcome", "measure", "age"], sort=False))
    return dict(effects.set_index(keys).to_dict("index"))


def _relative(effects: pd.DataFrame) -> dict[str, Quantiles]:
    return {outcome: _by_key(effects)[outcome, "relative"] for outcome in HEALTH_OUTCOMES}


def _images(results: Results, of_the_run: dict[str, Callable[[], Figure]]) -> dict[str, str]:
    """Drawing takes most of the time of adding a scenario, so the cache keeps what was drawn."""
    record = results.record

    def drawn(plots: dict[str, Callable[[], Figure]], *shown: Answer) -> dict[str, str]:
        arrays = digests({str(n): answer.to_bytes() for n, answer in enumerate(shown)})
        run = record.model_dump_json(include={"country", "sampling", "seconds"})
        key = ["images", list(plots), arrays, run, results.equations_sha256]
        return remembered(key, partial(kit.draw_all, plots))

    images = drawn(of_the_run, results.observed, results.schools_open)
    for name in record.answered[-_SCENARIOS_DRAWN:]:
        plot = partial(decision_plots.scenario, results, name)
        images |= drawn({f"scenario {name}": plot}, results.observed, results.answers[name])
    for name, rows in record.frontiers.items():
        plot = partial(decision_plots.frontier, pd.DataFrame(rows), record.synthetic)
        images |= kit.draw_all({f"frontier {name}": plot})
    return images


def _plots(
    results: Results, effects: dict[str, pd.DataFrame], by_age: pd.DataFrame
) -> dict[str, Callable[[], Figure]]:
    assert results.diagnostics and results.record.fit
    spec, record, draws = results.spec, results.record, results.draws
    synthetic, (_, main, *_) = record.synthetic, results.scenarios
    plots: dict[str, Callable[[], Figure]] = {}
    for plot in ("streams", "schools_open", "reproduction", "incidence", "inputs", "walk"):
        plots[plot] = partial(getattr(epidemic_plots, plot), results)
    if any(check.autocorrelation is not None for check in results.record.fit.streams.values()):
        plots["residuals"] = partial(epidemic_plots.residuals, results)

    labels = {main: "All closures"} | {
        name: f"Closure {n}, from {spec.date(period.start + 1):%b %Y}"
        for n, (name, period) in enumerate(spec.closures.items(), start=1)
    }
    of_closures, forest = pd.concat(effects[name] for name in labels), posterior_plots.effects
    plots["effects"] = partial(
        forest, of_closures, "scenario", labels.__getitem__, synthetic=synthetic
    )
    if spec.closures:
        plots["cumulative"] = partial(epidemic_plots.cumulative, results)
        plots["ages"] = partial(forest, by_age, "age", "Aged {}".format, synthetic=synthetic)

    if steps := {name: draws[name] for name in draws if name.startswith("walk_step_")}:
        sd = np.median(draws.get("walk_sd", spec.settings.parameters.walk_sd))  # type: ignore[arg-type]
        plots["steps"] = partial(posterior_plots.steps, steps, float(sd), synthetic=synthetic)
    if priors := results.diagnostics.priors:
        plots["marginals"] = partial(posterior_plots.marginals, draws, priors, synthetic=synthetic)
    ess = record.sampling.ess_bulk
    plots["traces"] = partial(posterior_plots.traces, draws, ess, synthetic=synthetic)
    return plots
