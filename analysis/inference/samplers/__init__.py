"""Samplers from other libraries, each as a part behind `protocol.Sampler`."""

from .metropolis import AdaptiveMetropolis
from .nuts import Nuts
from .protocol import Sampler

__all__ = ["SAMPLERS", "AdaptiveMetropolis", "Sampler"]

SAMPLERS: dict[str, Sampler] = {"nuts": Nuts(), "adaptive-metropolis": AdaptiveMetropolis()}
