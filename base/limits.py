"""How large and how deep a document may be. Past that its parser would hang or crash."""

import json
import re
from typing import Any

from .errors import EpistrataError

MOST_TOML_BYTES, MOST_YAML_BYTES = 2**21, 2**18
MOST_LEVELS = 32
MOST_VALUES = 2_000_000
MOST_DIGITS = 100

# Python's parser of TOML takes a time that grows with the square of a key's parts.
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MOST_LEVELS}}}"""
)


def past_limit(source: str, fault: str) -> EpistrataError:
    return EpistrataError(
        f"{source} {fault}, which is the limit. Check that it is the right file, or simplify it."
    )


def check_size(content: bytes, most: int, source: str) -> None:
    if len(content) > most:
        raise past_limit(source, f"has over {most:,} bytes")


def check_dotted_keys(toml: str, source: str) -> None:
    if _LONG_KEY.search(toml):
        raise too_deep(source)


def too_deep(source: str) -> EpistrataError:
    return past_limit(source, f"nests more than {MOST_LEVELS} levels deep")


def too_long_a_number(source: str) -> EpistrataError:
    return past_limit(source, f"has a number of over {MOST_DIGITS} digits")


def within_limits[T](document: T, source: str) -> T:
    """A value that YAML's aliases repeat counts each time."""
    level: list[Any] = [document]
    count, largest = 0, 10**MOST_DIGITS
    for _ in range(MOST_LEVELS + 1):
        if any(type(value) is int and abs(value) >= largest for value in level):
            raise too_long_a_number(source)
        parents = [v.values() if type(v) is dict else v for v in level if type(v) in (dict, list)]
        if (count := count + sum(map(len, parents))) > MOST_VALUES:
            raise past_limit(source, f"has over {MOST_VALUES:,} values")
        if not (level := [value for parent in parents for value in parent]):
            return document
    raise too_deep(source)


def parse_json(content: bytes, source: str) -> dict[str, Any]:
    """It raises `ValueError` for anything but a JSON object."""

    def integer(digits: str) -> int:
        if len(digits) > MOST_DIGITS:
            raise too_long_a_number(source)
        return int(digits)

    try:
        table = json.loads(content, parse_int=integer)
    except RecursionError:
        raise too_deep(source) from None
    if not isinstance(table, dict):
        raise ValueError("it is no JSON object")
    return within_limits(table, source)
