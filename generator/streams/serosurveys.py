"""Serosurveys: the share who have ever been infected."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from epistrata.base.cells import Choice, Column, Number

from ..derive.specification import FitSpec
from ..derive.surveys import Survey
from ..formats.likelihood import ExactNoise
from ..formats.observable import Observable, Row
from ..formats.sbml import SbmlWriter, number
from ..inputs.observations import Stream, fraction
from ..model import names
from ..settings.scenario import OBSERVED

_SEROCONVERSION_DAYS = 14


def observe(table: str, model: SbmlWriter, spec: FitSpec) -> Iterator[Observable | str]:
    yield from spec.surveys_left_out.get(table, ())
    for n, survey in enumerate(spec.surveys, start=1):
        if survey.table == table:
            yield _observable(model, spec, n, survey)


def _observable(model: SbmlWriter, spec: FitSpec, n: int, survey: Survey) -> Observable:
    share, kind = names.surveyed(n), spec.settings.likelihood.serosurvey
    name, label = model.rules[share].name, f"Share ever infected, survey {n}"
    if survey.sensitivity * survey.specificity < 1:
        false = round(1 - survey.specificity, 9)
        positive = f"{number(false)} + {number(round(survey.sensitivity - false, 9))} * {share}"
        name = label = f"Share who test positive in survey {n}"
        share = model.rule(f"positive_in_survey_{n}", name, positive)
    prevalence, sd = survey.prevalence, number(survey.sd)
    noise = ExactNoise(distribution="truncated-normal")
    if kind == "binomial":
        prevalence = round(prevalence * survey.tested) / survey.tested
        sd = f"sqrt({share} * (1 - {share}) / {survey.tested})"
        noise = ExactNoise(distribution="binomial", size=survey.tested)
    table = [Row(OBSERVED, survey.day, prevalence)]
    plain = Observable(f"seroprevalence_{n}", name, table, share, sd, noise, label)
    return _on_logit_scale(plain, survey) if kind == "logit-normal" else plain


def _on_logit_scale(observable: Observable, survey: Survey) -> Observable:
    """Half a person more on each side gives a survey that found nobody a logit."""
    share = (survey.prevalence * survey.tested + 0.5) / (survey.tested + 1)
    sd = math.hypot(survey.sd, (survey.tested * share * (1 - share)) ** -0.5)
    return replace(
        observable,
        table=[Row(OBSERVED, max(survey.day - _SEROCONVERSION_DAYS, 0), round(share, 9))],
        sd=f"{sd * share * (1 - share):.4g}",
        noise=ExactNoise(distribution="logit-normal", size=round(sd, 4)),
    )


STREAM = Stream(
    about="Serosurveys, from the first day of sampling to the last.",
    title="share with antibodies",
    kind="survey",
    columns={
        "prevalence": fraction("the share with antibodies", blank_allowed=True),
        "tested": Number(1, count=True, blank_allowed=True, about="people"),
        "risk_of_bias": Choice(("low", "moderate", "high"), about="low, moderate or high"),
        "sensitivity": fraction("of the test, unless the share allows for it", optional=True),
        "specificity": fraction("the same", optional=True),
        "blood_donors": Choice(("yes", "no"), optional=True, about="yes if they were the sample"),
        "doubt": Column(optional=True, about="why it may not measure the place's infections"),
    },
    observe=partial(observe, "serosurveys"),
    signal=0.01,
    observables="seroprevalence",
    check="surveys",
    usual_days=0,
)
