"""Engines turn an SBML model into simulations. Each is a part behind `protocol.Engine`."""

from collections.abc import Sequence

from .protocol import Engine, Model


def make_engine(name: str, model: Model, differentiable: Sequence[str] = ()) -> Engine:
    """`differentiable` names the quantities of which sensitivities may be asked."""
    if name == "amici":
        from .amici.engine import AmiciEngine

        return AmiciEngine(model, differentiable)
    from .batch.engine import BatchEngine

    return BatchEngine(model)
