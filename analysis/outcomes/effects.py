"""Effects: what was observed against a scenario, draw by draw."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epistrata.generator.derive.plan import Plan
from epistrata.generator.settings.scenario import OBSERVED

from .projection import QUANTILES

type Totals = Mapping[str, np.ndarray]

HEALTH_OUTCOMES = {
    "infections": "Infections",
    "deaths": "Deaths",
    "peak_hospital_occupancy": "Peak hospital pressure",
}
WEEKS_A_YEAR = 52


def relative_effects(observed: Totals, scenario: Totals) -> dict[str, np.ndarray]:
    """Negative means that what happened was better. Student-weeks have none: its base is zero."""
    with np.errstate(all="ignore"):
        return {
            outcome: np.where(
                observed[outcome] == scenario[outcome],
                0.0,
                observed[outcome] / scenario[outcome] - 1,
            )
            for outcome in HEALTH_OUTCOMES
        }


def summarise(draws: np.ndarray) -> dict[str, float]:
    return dict(zip(QUANTILES, np.quantile(draws, list(QUANTILES.values())).tolist(), strict=True))


def effects_table(totals: Mapping[str, Totals]) -> pd.DataFrame:
    observed = totals[OBSERVED]
    rows = []
    for scenario in [name for name in totals if name != OBSERVED]:
        measures = {
            "relative": relative_effects(observed, totals[scenario]),
            "absolute": {name: observed[name] - totals[scenario][name] for name in observed},
        }
        rows += [
            {"scenario": scenario, "outcome": outcome, "measure": measure}
            | summarise(effects[outcome])
            for outcome in observed
            for measure, effects in measures.items()
            if outcome in effects
        ]
    return pd.DataFrame(rows)


def closures_table(plan: Plan, totals: Mapping[str, Totals]) -> pd.DataFrame:
    """Each closure period's dates, and the deaths it averted per 1,000 student-years lost."""
    rows = []
    for scenario, period in plan.closure_scenarios.items():
        averted = totals[scenario]["deaths"] - totals[OBSERVED]["deaths"]
        weeks = totals[OBSERVED]["student_weeks_lost"] - totals[scenario]["student_weeks_lost"]
        price = summarise(1000 * WEEKS_A_YEAR * averted / weeks) if weeks.all() else {}
        dates = {"first_day": plan.date(period.start + 1), "last_day": plan.date(period.end)}
        rows.append({"scenario": scenario} | dates | price)
    return pd.DataFrame(rows, columns=["scenario", "first_day", "last_day", *QUANTILES])
