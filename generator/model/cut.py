"""The parameters that keep their priors, because a place's data would mislead about them."""

from collections.abc import Iterable, Mapping

from ..derive.completeness import completeness
from ..derive.specification import FitSpec
from ..formats.likelihood import Cut
from ..formats.observable import Observable
from ..formats.sbml import SbmlWriter
from ..settings.quantities import Prior


def describe_cut(
    model: SbmlWriter, spec: FitSpec, observed: Mapping[str, Iterable[Observable | str]]
) -> Cut | None:
    """An error in the school calendar looks like schools that matter little. And an epidemic
    that runs out of people explains the end of any wave, so the fit would infect too many.
    """
    streams, asked = spec.country.streams, spec.settings.likelihood.cut or ()
    schools, fatality = [], []
    if spec.assumes_schools:
        schools = ["school_multiplier", "secondary_over_primary"]
        # Infections by age tell the children's susceptibility, whatever the calendar is worth.
        schools += [level.own("susceptibility") for level in spec.levels if not spec.shows_children]
    counts_infections = any(
        streams[k].of_infections and streams[k].kind == "share" for k in observed
    )
    if "fatality" in asked and not counts_infections and spec.settings.observation:
        # Excess deaths that did not go into its prior measure the completeness.
        is_measured = "excess_deaths" in observed and completeness(spec).months.empty
        fatality = ["ifr_multiplier", *["completeness"] * (not is_measured)]
    free = {id_ for id_, entry in model.quantities.items() if isinstance(entry.value, Prior)}
    surveys = [own for name in observed if streams[name].kind == "survey" for own in observed[name]]
    if not (parameters := tuple(id_ for id_ in (*schools, *fatality) if id_ in free)):
        return None
    return Cut(
        parameters=parameters,
        held=tuple(id_ for id_ in schools if id_ in free),
        informed_by=tuple(own.id for own in surveys if isinstance(own, Observable)),
    )
