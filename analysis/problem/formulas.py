"""PEtab's formulas, within limits. SymPy works out every number that it meets, however large."""

import functools
import itertools
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from epistrata.base.limits import MOST_DIGITS

MOST_CHARACTERS, MOST_OPERATIONS = 100_000, 1_000
MOST_BRACKETS, MOST_NESTED_OPERATIONS = 30, 100

_LONG_NUMBER = re.compile(rf"(?<![\w.])(?:[\d.]{{{MOST_DIGITS + 1}}}|[\d.]++[eE][-+]?+\d{{4}})")


@contextmanager
def room_to_recurse() -> Iterator[None]:
    """Parsers take a few calls for each operation. Python keeps those off the C stack."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, 20 * MOST_OPERATIONS))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


@functools.lru_cache(maxsize=10_000)
def parse_formula(text: str) -> Any:
    """A SymPy expression, or a `ValueError` that says why not."""
    from petab.v1.math import sympify as grammar

    shown = f'the formula "{text[:60]}{"..." * (len(text) > 60)}"'
    depths = itertools.accumulate((c == "(") - (c == ")") for c in text[:MOST_CHARACTERS])
    for is_past, fault in (
        (len(text) > MOST_CHARACTERS, f"{MOST_CHARACTERS:,} characters"),
        (
            len(re.findall(r"[-+*/^,<>=!&|]", text)) > MOST_OPERATIONS,
            f"{MOST_OPERATIONS:,} operations",
        ),
        (max(depths, default=0) > MOST_BRACKETS, f"{MOST_BRACKETS} levels of brackets"),
        (_LONG_NUMBER.search(text), f"{MOST_DIGITS} digits in a number, or 3 in its exponent"),
    ):
        if is_past:
            raise ValueError(f"{shown} has over {fault}, which is the limit")

    class Visitor(grammar.MathVisitorSympy):
        """It stops at the first result that no computer's numbers could hold."""

        def visit(self, tree: Any) -> Any:
            result = super().visit(tree)
            for own in (result, *result.args) if hasattr(result, "args") else ():
                if own.is_Number and own.is_finite and abs(own) > sys.float_info.max:
                    raise ValueError("it reaches a number over 1e308, which is the limit")
            return result

    lexer = grammar.PetabMathExprLexer(grammar.InputStream(text))
    parser = grammar.PetabMathExprParser(grammar.CommonTokenStream(lexer))
    for reader in (lexer, parser):
        reader.removeErrorListeners()
        reader.addErrorListener(grammar.MathErrorListener())
    try:
        formula = grammar.bool2num(Visitor().visit(parser.petabExpression()))
    except (ArithmeticError, AssertionError, TypeError, ValueError) as error:
        raise ValueError(f"{shown} cannot be read: {error}") from error
    if _depth(formula) > MOST_NESTED_OPERATIONS:
        raise ValueError(
            f"{shown} nests over {MOST_NESTED_OPERATIONS} operations, which is the limit"
        )
    return formula


def as_text(formula: Any) -> str:
    """In words that SBML has too, which `sign` is not."""
    import sympy
    from petab.v2.math import petab_math_str

    plain = formula.replace(
        sympy.sign, lambda x: sympy.Piecewise((1, x > 0), (-1, x < 0), (0, True))
    )
    return str(petab_math_str(plain))


def _depth(formula: Any) -> int:
    return 1 + max(map(_depth, formula.args), default=0)
