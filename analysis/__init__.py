"""From a country and settings to a posterior, effects and reports. See docs/library.md."""

from typing import TYPE_CHECKING

from epistrata.base.lazy import lazy_names

if TYPE_CHECKING:
    from .calibrate.options import Options
    from .exchange.archive import export
    from .library.decisions import add_scenario, explore, plan
    from .library.study import Study
    from .library.world import run_all

__all__ = ["Options", "Study", "add_scenario", "explore", "export", "plan", "run_all"]

_HOMES = {
    "Options": ".calibrate.options",
    "Study": ".library.study",
    "add_scenario": ".library.decisions",
    "explore": ".library.decisions",
    "plan": ".library.decisions",
    "export": ".exchange.archive",
    "run_all": ".library.world",
}

if not TYPE_CHECKING:
    __getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
