"""nutpie's No-U-Turn sampler."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .protocol import Chain, Visit

_TARGET_ACCEPTANCE = 0.88
# The curvature varies along the posterior, and a chain that meets more needs a short step to leave.
_STEP_JITTER = 0.5
_SHORTEST_STEP, _LONGEST_STEP = 0.04, 0.9
_MAX_DEPTH = 7


@dataclass(frozen=True)
class Nuts:
    needs_gradient: bool = True

    def run(self, chain: Chain, visit: Callable[[np.ndarray], Visit]) -> None:
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

        first = chain.first_position
        stopped = False

        def log_density(position: np.ndarray) -> tuple[float, np.ndarray]:
            if stopped:
                # nutpie cannot be stopped from inside; its remaining draws now fail at once.
                return -np.inf, np.zeros_like(first)
            log, gradient, *_ = visit(position)
            if not chain.points and (position == first).all():
                # nutpie takes its first mass matrix from this gradient, and with one tuning draw
                # keeps it. Ones make it the identity, which is what the coordinates are fitted for.
                gradient = np.ones_like(first)
            return log, gradient

        def record(position: np.ndarray) -> dict[str, np.ndarray]:
            nonlocal stopped
            if not stopped:
                chain.record(position)
                stopped = chain.finished
            return {"position": position.copy()}

        model = from_pyfunc(
            len(first),
            lambda: log_density,
            lambda *_: record,
            [np.dtype("float64")],
            [first.shape],
            ["position"],
            make_initial_point_fn=lambda _: first,
        )
        stepping: dict[str, Any] = {"initial_step": 0.3}
        if chain.step_size:
            stepping = {
                "step_size_adapt_method": str(chain.step_size),
                "step_size_jitter": _STEP_JITTER,
            }
        with warnings.catch_warnings(action="ignore"):
            trace = nutpie.sample(
                model,
                tune=chain.tune,
                draws=chain.draws,
                chains=1,
                cores=1,
                seed=chain.seed,
                progress_bar=False,
                save_warmup=False,
                maxdepth=_MAX_DEPTH,
                **stepping,
            )
        if (kept := len(chain.points) - chain.tune) > 0:
            statistics = trace["sample_stats"].isel(chain=0, draw=slice(kept))
            chain.diverged[chain.tune :] = statistics["diverging"].values.tolist()
            chain.step_size = _better_step(
                chain.step_size or float(statistics["step_size"].mean()),
                float(statistics["mean_tree_accept"].mean()),
            )


def _better_step(step: float, acceptance: float) -> float:
    """Rejections grow about as the square of the step."""
    factor = np.sqrt((1 - _TARGET_ACCEPTANCE) / max(1 - acceptance, 0.01))
    return float(np.clip(step * np.clip(factor, 0.5, 1.3), _SHORTEST_STEP, _LONGEST_STEP))
