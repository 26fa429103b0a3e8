"""How a calibration is to be done, and the defaults that follow from the engine and the recipe."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from epistrata.base.documents import Section, validate

BUDGETS = ("max_minutes", "max_draws")
TRIAL_DRAWS = 50
_ONLY_WITH = {
    "sampler": ("default",),
    "starts": ("default",),
    "max_draws": ("default",),
    "evaluations": ("appendix",),
    "iterations": ("appendix", "draft"),
}


class Options(Section):
    """The calibration flags of `epistrata run`, as keywords: `Options(seed=2, max_minutes=40)`.

    What is left out gets its default later. pydantic refuses a wrong value.
    """

    engine: Literal["batch", "amici"] = "batch"
    """If it is left out, AMICI takes any model that the batch engine cannot."""
    recipe: Literal["default", "appendix", "draft"] = "default"
    sampler: Literal["hmc", "nuts", "independence", "adaptive-metropolis"] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 1
    chains: Annotated[int, Field(ge=2, le=256)] | None = None
    starts: Annotated[int, Field(ge=1, le=10_000)] | None = None
    max_minutes: Annotated[float, Field(gt=0)] | None = None
    max_draws: Annotated[int, Field(ge=8)] | None = None
    evaluations: Annotated[int, Field(ge=1)] | None = None
    iterations: Annotated[int, Field(ge=200)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, recipes in _ONLY_WITH.items():
            if getattr(self, name) is not None and self.recipe not in recipes:
                raise ValueError(
                    f"--{name.replace('_', '-')} has no meaning with --recipe {self.recipe}. "
                    f"Leave it out, or use --recipe {' or '.join(recipes)}."
                )
        if self.sampler == "independence" and self.engine != "batch":
            raise ValueError(
                "--sampler independence warms up with thousands of gradients, which would take "
                "AMICI hours. Leave it out, or use --engine batch."
            )
        return self

    @classmethod
    def of(cls, arguments: Mapping[str, object]) -> Self:
        """From a command's arguments, of which any others are ignored."""
        given = {k: v for k, v in arguments.items() if k in cls.model_fields and v is not None}
        return validate(cls, given, "These options")

    @property
    def is_trial(self) -> bool:
        """So few draws only show that everything works."""
        return self.max_draws is not None and self.max_draws <= TRIAL_DRAWS

    def completed(self, cores: int, *, has_walk: bool = True) -> Self:
        """A walk's data can be fitted a window at a time. Without one, more starts get lost."""
        defaults: dict[str, object]
        if self.recipe == "appendix":
            defaults = {"chains": 8, "evaluations": 10_000, "iterations": 35_000}
        elif self.recipe == "draft":
            defaults = {"chains": 8, "iterations": 60_000}
        elif self.engine == "batch":
            defaults = {"sampler": "hmc", "chains": 16, "starts": 8, "max_minutes": 20.0}
        else:
            # AMICI's gradient costs some eighty simulations, too many for HMC.
            defaults = {"sampler": "adaptive-metropolis", "chains": max(4, cores), "starts": 4}
            defaults["max_minutes"] = 40.0
        if "starts" in defaults and not has_walk:
            defaults["starts"] = 40
        return self.model_copy(update=defaults | self.model_dump(exclude_none=True))


def has_larger_budget(asked: Options, used: Options) -> bool:
    """Whether what is asked for now could get further than a calibration that was made."""
    ours = asked.completed(1)
    pairs = [(getattr(ours, name), getattr(used, name)) for name in BUDGETS]
    return any(old and (new is None or new > old) for new, old in pairs)
