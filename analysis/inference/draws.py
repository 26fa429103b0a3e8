"""What chains have drawn."""

from dataclasses import dataclass

import numpy as np

from epistrata.base.arrays import Rows


@dataclass(frozen=True, eq=False)
class Draws(Rows):
    """Every array is [chain, draw, ...]."""

    points: np.ndarray
    modes: np.ndarray
    """Until sampling ends, the component of the mixture to which each draw most belongs."""
    jumped: np.ndarray
    lp: np.ndarray
    """The log density. The rest are the statistics of a `Move`."""
    diverging: np.ndarray
    energy: np.ndarray
    n_steps: np.ndarray
    step_size: np.ndarray
    acceptance_rate: np.ndarray

    @property
    def per_chain(self) -> int:
        return int(self.points.shape[1])

    @property
    def sample_stats(self) -> dict[str, np.ndarray]:
        """ArviZ's group of that name, with modes numbered from 1."""
        own = {k: v for k, v in vars(self).items() if k not in ("points", "modes")}
        return {k: v for k, v in own.items() if not np.isnan(v).all()} | {"mode": self.modes + 1}
