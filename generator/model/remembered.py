"""A problem's files from the cache, for all scenarios that differ only in their conditions."""

from epistrata.base.cache import remembered
from epistrata.base.storage import digests

from ..derive.conditions import conditions, scenario_parameters
from ..derive.specification import ModelSpec
from ..formats.petab import CONDITIONS_FILE, condition_table


def remembered_files(spec: ModelSpec) -> dict[str, bytes]:
    """The same as `problem_files`, which with its imports takes over a second."""

    def generate() -> dict[str, bytes]:
        from .problem import problem_files

        return problem_files(spec)

    country = digests(spec.country.files), spec.country.first_status_holds
    moved_doses = [
        scenario.model_dump_json() for scenario in spec.scenarios if scenario.moves_doses
    ]
    parts = bool(spec.scenarios), list(scenario_parameters(spec, None)), moved_doses
    files = remembered(["problem", country, spec.settings.model_dump_json(), parts], generate)
    return files | {CONDITIONS_FILE: condition_table(conditions(spec))}
