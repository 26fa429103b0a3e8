"""`likelihood.toml`: the parts of the exact likelihood that PEtab cannot state."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from epistrata.base.documents import Section

from ..settings.quantities import Fraction, Gamma, Positive

LIKELIHOOD_FILE, LIKELIHOOD_FORMAT = "likelihood.toml", 3


class Convolution(Section):
    """The trailing mean of delayed daily counts of a flow in the model."""

    flow: str
    delay: Gamma
    mean_over_days: int = Field(ge=1)


class Span(Section):
    """A quantity of the model over the `days` that each measurement has, around its time."""

    quantity: str
    adds_up: bool = False
    """It is a flow, whose total is counted. Otherwise its mean is measured."""


class Persistence(Section):
    """A first-order autoregression of the errors, whose surprises follow Student's t."""

    sd: str | Positive
    """Of what is new in each period. This and the next are numbers or parameters' ids."""
    correlation: str | Annotated[float, Field(gt=0, lt=1)]
    period: Positive
    degrees_of_freedom: Positive | None = None
    """Without them the surprises are normal."""
    known_sd: str | None = None
    """A further independent error of each measurement, such as that of its sample."""
    smoothing: str | None = None
    """The errors are smoothed exponentially, with a mean lag of so many periods."""


class ExactNoise(Section):
    """The distribution of one observable's measurements."""

    distribution: Literal[
        "normal",
        "truncated-normal",
        "logit-normal",
        "negative-binomial",
        "binomial",
        "persistent",
        "persistent-counts",
        "persistent-shares",
    ]
    size: str | Positive | None = None
    """A number or a formula: the negative binomial's r, the number tested, or the standard
    deviation of independent errors on the distribution's own scale."""
    combine: Literal["sum", "mean"] = "sum"
    convolution: Convolution | None = None
    span: Span | None = None
    """Either takes the place of the observable's formula, which can only come close."""
    persistence: Persistence | None = None
    parts: tuple[str, ...] | None = None
    """Further observables of the tables, whose measurements belong to this one's series."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.distribution.startswith("persistent") != bool(self.persistence):
            raise ValueError("a persistent distribution needs persistence, and no other takes it.")
        return self


class Limit(Section):
    """Parameters that take a quantity of the model above `maximum` at `time` are rejected."""

    quantity: str
    time: float = Field(ge=0)
    maximum: Fraction


class Cut(Section):
    """These parameters learn from no observables but those that they are `informed_by`."""

    parameters: Annotated[tuple[str, ...], Field(min_length=1)]
    informed_by: tuple[str, ...] = ()
    held: tuple[str, ...] = ()
    """Those that the parameter table fixes for other tools. They take the priors in its rows.
    The others are cut only if the rest of the data would lower them."""


class ExactLikelihood(Section):
    """What `likelihood.toml` holds."""

    format: int = LIKELIHOOD_FORMAT
    observables: dict[str, ExactNoise] = Field(default_factory=dict)
    limits: tuple[Limit, ...] = ()
    cut: Cut | None = None
