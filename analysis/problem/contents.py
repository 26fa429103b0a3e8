"""What a problem's YAML file lists."""

from typing import Any

import yaml

from epistrata.base import limits
from epistrata.base.errors import EpistrataError
from epistrata.base.storage import decode
from epistrata.generator.formats.petab_2 import KINDS

from .sources import ProblemFiles


def read_contents(files: ProblemFiles) -> tuple[int, str, dict[str, list[str]]]:
    """The version, the model's file, and the files of each kind of table."""
    try:
        given = _parse_yaml(files.read(files.yaml), files.label)
        if (version := given["format_version"].split(".")[0]) == "1":
            (own, *others) = given["problems"]
            models, given = own["sbml_files"], own | {"parameter_files": given["parameter_file"]}
            models = _as_list(models) + others
        elif version == "2":
            _refuse_other_languages(given, files.label)
            models = [own["location"] for own in given["model_files"].values()]
        else:
            raise EpistrataError(f"{files.label} has a format_version other than PEtab's 1 and 2.")
        kinds = KINDS[:4] if version == "1" else KINDS
        names = {kind: _as_list(given.get(f"{kind}_files") or []) for kind in kinds}
    except (AttributeError, TypeError, ValueError) as error:
        raise EpistrataError(
            f"{files.label} does not list a format_version and files in the way that PEtab does. "
            "Compare it with one that `epistrata generate` writes."
        ) from error
    except (yaml.YAMLError, KeyError) as error:
        cause = (
            f"It lacks {error}." if isinstance(error, KeyError) else " ".join(str(error).split())
        )
        raise EpistrataError(f"{files.label} cannot be read as a PEtab problem. {cause}") from error
    if len(models) != 1:
        raise EpistrataError(
            f"{files.label} has {len(models)} models, and problems with several models cannot be "
            "fitted. Give it one."
        )
    needed = ("parameter", "observable", "measurement", *["condition"] * (version == "1"))
    if missing := [f"{kind} table" for kind in needed if not names[kind]]:
        raise EpistrataError(f"{files.label} names no {' and no '.join(missing)}.")
    return int(version), str(models[0]), names


def _parse_yaml(content: bytes, label: str) -> Any:
    limits.check_size(content, limits.MOST_YAML_BYTES, label)
    text, depth = decode(content), 0
    for event in yaml.parse(text, yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > limits.MOST_LEVELS:
            raise limits.too_deep(label)
    # This loader makes only text, lists and tables, and does not copy what an alias names.
    return limits.within_limits(yaml.load(text, yaml.BaseLoader), label)


def _as_list(names: Any) -> list[str]:
    return [names] if isinstance(names, str) else [name.strip() for name in names]


def _refuse_other_languages(given: Any, label: str) -> None:
    for own in given["model_files"].values():
        if own["language"].lower() != "sbml":
            raise EpistrataError(f"{label} has a model in {own['language']}. It must be SBML.")
    for name, own in (given.get("extensions") or {}).items():
        if own.get("required", "true").lower() != "false":
            raise EpistrataError(f'{label} needs the extension "{name}", which is not supported.')
