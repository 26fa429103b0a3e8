"""TOML files as typed objects, with errors that give the file, the key and a remedy."""

import re
import tomllib
import typing
from datetime import date
from typing import Annotated, Any

import pydantic
import tomli_w

from . import limits
from .cells import Date, Spelling
from .errors import EpistrataError, raise_problems, suggest
from .storage import decode


def _one_line(text: str) -> str:
    if re.search(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]", text):
        raise ValueError("holds a line break or control character. Write one plain line.")
    return text


Label = Annotated[
    str, pydantic.Field(min_length=1, max_length=100), pydantic.AfterValidator(_one_line)
]
"""A user's name for something. It is shown, and never becomes an id, a path or code."""


class Section(pydantic.BaseModel):
    """A TOML table. Unknown keys are refused, so a misspelling cannot pass unnoticed."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _without_computed(cls, table: Any) -> Any:
        """Computed fields are stored for other readers, and follow from the rest."""
        if not isinstance(table, dict):
            return table
        return {key: value for key, value in table.items() if key not in cls.model_computed_fields}

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _as_people_write(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        kinds = (annotation, *typing.get_args(annotation))
        if isinstance(value, bool) and bool not in kinds:
            # Otherwise it would pass for the number 1.
            return str(value).lower()
        if isinstance(value, str) and typing.Literal in map(typing.get_origin, kinds):
            return value.strip().lower()
        if date in kinds:
            return list(map(_date, value)) if isinstance(value, list) else _date(value)
        return value

    def to_toml(self, *, only_given: bool = False) -> bytes:
        table = self.model_dump(exclude_none=True, exclude_unset=only_given, by_alias=True)
        return tomli_w.dumps(table).encode()


def _date(value: Any) -> Any:
    def refuse(_: int, message: str, *flags: str) -> None:
        raise ValueError(message)

    if isinstance(value, str | int):
        return Date().parse({1: str(value).strip()}, Spelling(), refuse)[1]
    return value


def parse_toml(
    content: bytes, source: str, *, keys_are_ids: bool = False, newest: int = 1
) -> dict[str, Any]:
    """Keys are put in lower case, unless some of them are a model's ids."""
    limits.check_size(content, limits.MOST_TOML_BYTES, source)
    limits.check_dotted_keys(text := decode(content).replace("\xa0", " "), source)
    try:
        table = limits.within_limits(tomllib.loads(text), source)
    except RecursionError:
        raise limits.too_deep(source) from None
    except tomllib.TOMLDecodeError as error:
        raise EpistrataError(
            f"{source} is not valid TOML: {error}. Write each line as key = value, with text in "
            '"straight quotes", numbers like 0.5 and dates like 2021-04-03.'
        ) from error
    except ValueError:
        raise limits.too_long_a_number(source) from None
    if not content.strip():
        raise EpistrataError(f"{source} is empty. If that is meant, give it the line format = 1.")
    table = table if keys_are_ids else _lower_keys(table, source)
    check_format(table.get("format", 1), source, newest)
    return table


def _lower_keys(value: Any, source: str) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, source) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, item in value.items():
        if (plain := key.strip().lower()) in lowered:
            raise EpistrataError(f"{source}: {plain} is given twice. Keep one.")
        lowered[plain] = _lower_keys(item, source)
    return lowered


def check_format(version: object, source: str, newest: int) -> None:
    if str(version) not in map(str, range(1, newest + 1)):
        raise EpistrataError(
            f"{source} has format {version!r}, and this epistrata reads formats up to {newest}. "
            "Upgrade epistrata, or correct the number."
        )


def validate[S: Section](section: type[S], table: dict[str, Any], source: str) -> S:
    try:
        return section.model_validate(table)
    except pydantic.ValidationError as error:
        raise_problems(f"{source} cannot be used", [_explain(section, e) for e in error.errors()])
        raise


def _explain(root: type[Section], fault: Any) -> str:
    # Tags of union members stand in brackets; they are not keys of the file.
    path = [part for part in fault["loc"] if not str(part).startswith("[")]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in path)
    message = fault["msg"].removeprefix("Value error, ")
    match fault["type"]:
        case "extra_forbidden":
            return f"{key}: unknown key. {suggest(path[-1], _keys_at(root, path[:-1]))}"
        case "missing":
            return f"{key}: missing. Add it."
        case "literal_error":
            choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            given = str(fault["input"])
            return f'{key}: "{given}" is not allowed. {suggest(given, choices)}'
        case "value_error":
            return f"{key}: {message}" if key else message
        case _:
            return f"{key}: {message[0].lower()}{message[1:]}, not {fault['input']!r}."


def _keys_at(section: type[Section], path: list[str | int]) -> list[str]:
    for part in path:
        fields = {field.alias or name: field for name, field in section.model_fields.items()}
        if part in fields:
            section = _section_in(fields[str(part)].annotation) or section
    return [field.alias or name for name, field in section.model_fields.items()]


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)
