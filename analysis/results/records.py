"""What a results folder records of a calibration."""

import math
from typing import Annotated, Any

from pydantic import Field, computed_field

from epistrata.base.documents import Section
from epistrata.base.storage import digests
from epistrata.generator.derive.assumptions import assumptions
from epistrata.generator.derive.coverage import thin_data
from epistrata.generator.derive.specification import FitSpec
from epistrata.generator.importing.evidence import missing_sources
from epistrata.generator.settings.loading import overridden_settings
from epistrata.generator.settings.schema import Settings

from ..convergence import Convergence
from ..options import Options
from .fit_checks import FitChecks
from .schools import Standing, standing

RECORD_FORMAT = 3
# Results may come from anyone, so a name that becomes a path must stay inside their folder.
_FileName = Annotated[str, Field(pattern=r"^[^./\\][^/\\]*$")]
MOST_DISAGREEMENT = 0.01


class Search(Section):
    """Where the searches ended."""

    log_density: float
    ends: list[float]
    starts_at_best: int
    mode_shares: list[float]
    """Of the draws."""


class CrossCheck(Section):
    """The worst disagreement between AMICI and the batch engine, and where it was."""

    largest_disagreement: float
    """As a share of that curve's peak."""
    output: str
    scenario: str
    parameter_sets: int

    @property
    def passed(self) -> bool:
        return self.largest_disagreement <= MOST_DISAGREEMENT


class CalibrationRecord(Section):
    """The part that `run.json` and `fit.json` share."""

    format: int = RECORD_FORMAT
    options: Options
    optimum: dict[str, float]
    search: Search
    sampling: Convergence
    solver: str
    """The method that simulated the draws."""
    amici_check: CrossCheck | None = None
    seconds: dict[str, float] = Field(default_factory=dict)
    versions: dict[str, str]
    code_sha256: str | None = None
    """Of the code that calibrated. The first two releases did not record it."""
    remarks: list[str] = Field(default_factory=list)
    """On how an earlier release made the draws."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def trial(self) -> bool:
        return self.options.is_trial

    @computed_field  # type: ignore[prop-decorator]
    @property
    def warnings(self) -> list[str]:
        """Every reason for reading the numbers with care, the gravest first."""
        found = []
        if self.amici_check and not self.amici_check.passed:
            found.append("AMICI does not confirm these results. Do not use them.")
        if self.trial:
            found.append(f"This is only a trial, of {self.sampling.draws_per_chain} draws a chain.")
        r_hat = f"(R-hat up to {self.sampling.worst_r_hat:.3f})"
        if self.sampling.status == "unconverged":
            found.append(f"The chains have not converged {r_hat}. Do not rely on these numbers.")
        elif self.sampling.status == "usable":
            found.append(f"The chains are only usable {r_hat}, so the intervals are rough.")
        return found + self.data_warnings

    @property
    def data_warnings(self) -> list[str]:
        """Those that concern the data and the fit, and not the calculation."""
        return []

    @property
    def verdict(self) -> str:
        """The status as people are shown it."""
        return self.sampling.status + ", a trial" * self.trial

    @property
    def has_failed(self) -> bool:
        """A trial is not meant to converge."""
        return self.sampling.status == "unconverged" and not self.trial

    @property
    def divergences(self) -> int | None:
        """Only a Hamiltonian trajectory can diverge."""
        return self.sampling.divergences or (0 if self.options.sampler in ("hmc", "nuts") else None)

    @property
    def remedy(self) -> str:
        """What to try if the chains have not converged."""
        convergence, options = self.sampling, self.options
        if options.recipe != "default":
            return "Leave out --recipe, or give it more --iterations."
        if not convergence.solver_accurate:
            cause = "Time ran out just as the solver proved too coarse for these draws."
        elif convergence.too_divergent:
            cause = "Too many trajectories diverged, which a longer warm-up often mends."
        else:
            cause = f"{convergence.slowest} mixes most slowly."
        factor = math.ceil(min(2 * max(convergence.shortfall, 1), 8))
        if options.max_draws and convergence.draws_per_chain >= options.max_draws:
            return f"{cause} Run again with --max-draws {max(factor * options.max_draws, 400)}."
        minutes = max(factor * (options.max_minutes or 0), 10)
        other = (
            "--sampler hmc"
            if options.sampler != "hmc" and options.engine == "batch"
            else "another --seed"
        )
        return (
            f"{cause} Run again with --max-minutes {minutes:g}, or try {other} and more --starts."
        )


class FitRecord(CalibrationRecord):
    """What `fit.json` holds."""

    problem: str


class Mode(Section):
    """One of several modes of the posterior."""

    share: float
    medians: dict[str, float]
    """Of the parameters that set the modes apart."""
    effects: dict[str, dict[str, float]]
    """The quantiles of the closures' relative effect on each outcome."""


class RunRecord(CalibrationRecord):
    """What `run.json` holds."""

    country: str
    synthetic: bool
    preset: str
    analysis: str
    seed: int
    modes: list[Mode] = Field(default_factory=list)
    """Heaviest first, if there is more than one."""
    fit: FitChecks | None = None
    schools_cut: bool = False
    """Whether a cut kept the priors of schools and children."""
    placebo_leads: list[float] = Field(default_factory=list)
    """Of the real calendar over the early and the late one, in log marginal likelihood."""
    thin_data: str = ""
    """What the headline adds if deaths are known for little of the time."""
    input_warnings: tuple[str, ...] = ()
    missing_sources: list[str] = Field(default_factory=list)
    """A sentence for each source that the fit went without."""
    assumptions: list[str] = Field(default_factory=list)
    overridden: list[str] = Field(default_factory=list)
    """The settings that differed from the preset."""
    reaction: float | None = None
    """The country's own elasticity, if it can be estimated."""
    outcome_draws: int
    single_precision: bool = True
    """Whether scenarios are first tried in it."""
    answered: list[str] = Field(default_factory=list)
    """The user's scenarios that the tables hold, the latest last."""
    frontiers: dict[_FileName, list[dict[str, Any]]] = Field(default_factory=dict)
    """The rows of each."""
    input_sha256: dict[_FileName, str]
    problem_sha256: dict[_FileName, str] = Field(default_factory=dict)
    equations_sha256: str = ""
    """Of the SBML that `specification.json` last gave."""
    settings: dict[str, Any]

    @property
    def asked(self) -> Settings:
        return Settings.model_validate(self.settings)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def schools(self) -> Standing:
        return standing(self.asked, self.placebo_leads, was_cut=self.schools_cut)[0]

    @property
    def schools_note(self) -> str:
        return standing(self.asked, self.placebo_leads, was_cut=self.schools_cut)[1]

    @property
    def data_warnings(self) -> list[str]:
        return [
            *filter(None, [self.thin_data]),
            *self.missing_sources,
            *(f"Check: {warning}" for warning in self.input_warnings),
            *(f"Poor fit: {warning}" for warning in (self.fit.warnings if self.fit else ())),
        ]


def facts_of(spec: FitSpec) -> dict[str, Any]:
    """The fields of a `RunRecord` that follow from the inputs and the settings."""
    country, settings = spec.country, spec.asked
    return {
        "country": country.label,
        "synthetic": country.facts.synthetic,
        "preset": settings.preset,
        "analysis": settings.analysis,
        "schools_cut": spec.assumes_schools,
        "thin_data": thin_data(spec),
        "input_warnings": country.warnings,
        "missing_sources": missing_sources(country),
        "assumptions": assumptions(spec),
        "overridden": overridden_settings(settings),
        "reaction": spec.reaction,
        "input_sha256": digests(country.files),
        "settings": settings.model_dump(mode="json", exclude_none=True),
    }
