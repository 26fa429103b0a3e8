"""Whether a run has estimated how much the virus spread at school, or has assumed it."""

from typing import Literal

from epistrata.generator.settings.quantities import Prior
from epistrata.generator.settings.schema import Settings

type Standing = Literal["estimated", "assumed", "unconfirmed"]

# In log marginal likelihood: "strong" evidence on the scale of Kass and Raftery (1995).
CLEAR_LEAD = 3
_SUBJECT = "How much the virus spread at school"


def is_fitted(settings: Settings) -> bool:
    """The paper's narrow range for the multiplier is an assumption, and so is a number."""
    prior = settings.parameters.school_multiplier
    return isinstance(prior, Prior) and prior.upper > 2 * prior.lower


def standing(settings: Settings, leads: list[float], *, was_cut: bool) -> tuple[Standing, str]:
    """With a sentence that says why. `leads` are those of the real calendar over its placebos."""
    if not is_fitted(settings):
        return "assumed", f"{_SUBJECT} is assumed, and not estimated."
    if was_cut and not leads:
        return "assumed", f"{_SUBJECT} is assumed, since there are no infections by age to tell."
    if not leads:
        return "unconfirmed", f"{_SUBJECT} was fitted, but no placebo calendar has checked that."
    if min(leads) >= CLEAR_LEAD:
        why = "the real school calendar fits clearly better than one three weeks early or late"
        return "estimated", f"{_SUBJECT} is estimated from the data: {why}."
    why = "the real school calendar fits no better than one that is three weeks out"
    if was_cut:
        return "assumed", f"{_SUBJECT} is assumed, since {why}."
    return "unconfirmed", f"{_SUBJECT} was fitted, but that is no estimate, since {why}."
