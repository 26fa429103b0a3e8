"""Whether stored work is the work that is asked for now."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from epistrata.base.cache import code_digest
from epistrata.base.storage import digests
from epistrata.generator.importing.evidence import BACKGROUND
from epistrata.generator.inputs.country import FACTS_FILE
from epistrata.generator.reading.country import parse_facts
from epistrata.generator.settings.schema import Settings
from epistrata.generator.settings.streams import STREAM_NAMES

from ..options import BUDGETS, Options
from ..problem.loading import Problem

# A change to these packages cannot change a posterior, given the same inputs.
_NO_PART_IN_A_FIT = (
    *("cli", "companions", "doctor.py", "exchange", "explorer", "importing"),
    *("library", "planning", "report", "results", "world"),
)


def calibration_code() -> str:
    """Checksum of the code of the model, the likelihood, the solvers and the samplers."""
    return code_digest(*_NO_PART_IN_A_FIT)


@dataclass(frozen=True)
class Fingerprint:
    """All that decides a calibration, apart from how long it may run."""

    problem: str
    """Checksum of the model and the data."""
    options: Options
    code: str = field(default_factory=calibration_code)

    @classmethod
    def of(cls, problem: Problem, options: Options, also: object = None) -> Self:
        """`also` is anything else on which the stored work depends."""
        priors = [np.asarray(value).tolist() for value in vars(problem.parameters).values()]
        measured = [problem.experiments[name] for name in problem.likelihood.times]
        parts = problem.model, problem.measurements, measured, problem.fixed, problem.exact, priors
        return cls(_checksum([parts, also]), _without_budget(options))

    @classmethod
    def of_inputs(cls, inputs: Mapping[str, bytes], settings: Settings, options: Options) -> Self:
        """It generates nothing. Tables that are not fitted and versions of formats do not count."""
        unused = {*STREAM_NAMES, *BACKGROUND, "country"} - {*settings.fitted, "variants"}
        unused |= set() if settings.vaccine.first_dose else {"first_doses"}
        tables = {k: v for k, v in inputs.items() if k.lower().partition(".")[0] not in unused}
        documents = parse_facts(inputs[FACTS_FILE], FACTS_FILE), settings
        stated = [document.model_dump(exclude={"format"}) for document in documents]
        return cls(_checksum([digests(tables), stated]), _without_budget(options))

    @property
    def key(self) -> str:
        return _checksum(self)


def _without_budget(options: Options) -> Options:
    return options.model_copy(update=dict.fromkeys(BUDGETS))


def _checksum(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
