"""The one exception that users are meant to see, and help with wording it."""

import difflib
from collections.abc import Iterable, Sequence

_PROBLEMS_SHOWN = 30


class EpistrataError(Exception):
    """A fault that the user can mend. The message says what, where and what to do."""


def raise_problems(heading: str, problems: Sequence[str]) -> None:
    """Raise one error that lists the problems, if there are any."""
    if not problems:
        return
    lines = [f"  {problem}" for problem in problems[:_PROBLEMS_SHOWN]]
    if len(problems) > _PROBLEMS_SHOWN:
        lines.append(f"  ... and {len(problems) - _PROBLEMS_SHOWN} more.")
    raise EpistrataError("\n".join([f"{heading}:", *lines]))


def suggest(word: str, choices: Iterable[str]) -> str:
    """Name the nearest valid choice, or list the choices when none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f'Did you mean "{by_folded[nearest[0]]}"?'
    return f"Choose from: {', '.join(by_folded.values())}."
