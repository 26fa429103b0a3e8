"""Feeding an engine's lanes from several searches or chains that each ask for one point."""

from collections.abc import Callable, Sequence
from typing import Any

from greenlet import getcurrent, greenlet


def share_lanes[Q, A, R](
    clients: Sequence[Callable[[Callable[[Q], A]], R]], answer_all: Callable[[list[Q]], Sequence[A]]
) -> list[R]:
    """Run each client with a function that asks one question, and answer them all in batches.

    The clients are coroutines that take turns in a fixed order, so even a library that draws from
    NumPy's global generator gives the same result every time.
    """
    ask = getcurrent().switch
    # What a client last passed back: its question, or its result once it has ended.
    latest: dict[greenlet, Any] = {}
    for coroutine in map(greenlet, clients):
        latest[coroutine] = coroutine.switch(ask)
    while waiting := [coroutine for coroutine in latest if not coroutine.dead]:
        answers = answer_all([latest[coroutine] for coroutine in waiting])
        for coroutine, answer in zip(waiting, answers, strict=True):
            latest[coroutine] = coroutine.switch(answer)
    return list(latest.values())
