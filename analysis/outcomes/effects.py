"""Effects: what was observed against a scenario, draw by draw."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..summaries import HARMS, summarise

type Totals = Mapping[str, np.ndarray]


def relative_effects(observed: Totals, scenario: Totals) -> dict[str, np.ndarray]:
    """Negative means that what happened was better. Student-weeks have none: its base is zero."""
    return {k: relative_change(observed[k], scenario[k]) for k in HARMS if k in observed}


@np.errstate(all="ignore")
def relative_change(values: np.ndarray, base: np.ndarray) -> np.ndarray:
    return np.where(values == base, 0.0, values / base - 1)


def effects_table(observed: Totals, totals: Mapping[str, Totals]) -> pd.DataFrame:
    rows = []
    for scenario in totals:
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
