"""TOML files as typed objects, with errors that give the file, the key and a remedy."""

import tomllib
import typing
from typing import Any

import pydantic
import tomli_w

from .errors import EpistrataError, raise_problems, suggest
from .storage import decode


class Section(pydantic.BaseModel):
    """A TOML table. Unknown keys are refused, so a misspelling cannot pass unnoticed."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _truth_is_no_number(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        wants_truth = cls.model_fields[info.field_name or ""].annotation is bool
        return str(value).lower() if isinstance(value, bool) and not wants_truth else value

    def to_toml(self) -> bytes:
        return tomli_w.dumps(self.model_dump(exclude_none=True, by_alias=True)).encode()


def parse_toml(content: bytes, source: str, *, newest_format: int = 1) -> dict[str, Any]:
    try:
        table = tomllib.loads(decode(content))
    except tomllib.TOMLDecodeError as error:
        raise EpistrataError(
            f"{source} is not valid TOML: {error}. "
            'Write each line as key = value, with text in "straight quotes" and a decimal point.'
        ) from error
    check_format(table.get("format", 1), source, newest_format)
    return table


def check_format(version: object, source: str, newest: int) -> None:
    if version not in range(1, newest + 1):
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
