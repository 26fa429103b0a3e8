"""The two ways to sample a posterior, and the rule that chooses between them."""

from dataclasses import dataclass, replace

from .samplers.hmc import Hmc
from .samplers.metropolis import AdaptiveMetropolis
from .samplers.nuts import Nuts
from .samplers.protocol import Sampler
from .search import ModeSearch

# Beyond this many parameters, no mixture fits well enough for its proposals to be accepted.
_MOST_FOR_PROPOSALS = 30


@dataclass(frozen=True)
class Window:
    """A stretch of the warm-up, after which the mixture is fitted again."""

    draws: int
    """For each chain. While chains keep to their modes, it is multiplied by the number of those."""
    jumps: bool = False
    """Whether chains may leave their modes."""
    corrects_cut: bool = False


@dataclass(frozen=True)
class Strategy:
    """Each draw is an attempt to jump, and then one transition of a sampler."""

    starts_from_priors: bool
    """Otherwise they are spread over the bounds, where with many parameters most are hopeless."""
    mode_search: ModeSearch
    warm_up: tuple[Window, ...]
    warm_up_sampler: Sampler
    sampler: Sampler | None
    proposals: int
    """The independence proposals of a draw. With none, it tries one jump between modes."""
    shortens_tails: bool
    """Whether the sampler's coordinates remove skew. Proposals leave a long tail unaided."""
    patience: int
    """The draws after which chains that are far from converged warm up again. It then doubles."""
    warm_up_chains: int = 16


MIXTURE_PROPOSALS = Strategy(
    starts_from_priors=False,
    mode_search=ModeSearch(follows_profiles=True, least_share=1e-4, least_distance=0),
    warm_up=(
        Window(5),
        Window(8),
        Window(12),
        Window(12, jumps=True, corrects_cut=True),
        Window(16, jumps=True, corrects_cut=True),
    ),
    warm_up_sampler=Hmc(trajectories=1),
    sampler=Hmc(trajectories=2, steps=3),
    proposals=12,
    shortens_tails=False,
    patience=150,
)
"""For few parameters, as in the paper's presets. Proposals make the long moves."""

LONG_TRAJECTORIES = Strategy(
    starts_from_priors=True,
    mode_search=ModeSearch(follows_profiles=False, least_share=5e-3, least_distance=3),
    warm_up=(
        Window(4),
        Window(8),
        Window(14, corrects_cut=True),
        Window(24, corrects_cut=True),
    ),
    warm_up_sampler=Hmc(trajectories=2),
    sampler=Hmc(trajectories=4),
    proposals=0,
    shortens_tails=True,
    patience=200,
)
"""For many parameters, as in the default model. Gradients make the long moves."""


def strategy_for(parameters: int, sampler: str = "hmc", engine: str = "batch") -> Strategy:
    """The strategy for so many parameters, with one of the samplers of `--sampler`."""
    strategy = MIXTURE_PROPOSALS if parameters <= _MOST_FOR_PROPOSALS else LONG_TRAJECTORIES
    if sampler == "nuts":
        return replace(strategy, sampler=Nuts(most_depth=3 if strategy.proposals else 4))
    if sampler == "independence":
        return replace(strategy, sampler=None, proposals=32)
    if sampler == "adaptive-metropolis":
        # Each of AMICI's simulations takes hundreds of times as long, so its draws get fewer.
        steps, proposals, chains = (20, 32, 16) if engine == "batch" else (8, 12, 8)
        return replace(
            strategy,
            warm_up=tuple(replace(window, draws=2 * window.draws) for window in strategy.warm_up),
            warm_up_sampler=AdaptiveMetropolis(steps),
            sampler=AdaptiveMetropolis(steps),
            proposals=strategy.proposals and proposals,
            warm_up_chains=chains,
        )
    return strategy
