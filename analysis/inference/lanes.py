"""Feeding an engine's lanes from several searches or chains that each ask for one point."""

import threading
from collections.abc import Callable, Sequence
from typing import Any


def share_lanes[Q, A, R](
    clients: Sequence[Callable[[Callable[[Q], A]], R]], answer_all: Callable[[list[Q]], Sequence[A]]
) -> list[R]:
    """Run each client with a function that asks one question, and answer them all in batches.

    The clients take turns in a fixed order, so even a library that draws from NumPy's global
    generator gives the same result every time.
    """
    ring = _Ring(len(clients), answer_all)
    threads = [
        threading.Thread(target=ring.serve, args=(seat, client), daemon=True)
        for seat, client in enumerate(clients)
    ]
    for thread in threads:
        thread.start()
    ring.turns[0].release()
    try:
        for thread in threads:
            thread.join()
    except BaseException as interruption:
        ring.failure = interruption
    if ring.failure:
        raise ring.failure
    return [ring.results[seat] for seat in range(len(clients))]


class _Ring:
    def __init__(self, seats: int, answer_all: Callable[[list[Any]], Sequence[Any]]) -> None:
        self.turns = [threading.Lock() for _ in range(seats)]
        for turn in self.turns:
            turn.acquire()
        self.results: dict[int, Any] = {}
        self.failure: BaseException | None = None
        self._answer_all = answer_all
        self._seated = list(range(seats))
        self._questions: dict[int, Any] = {}
        self._answers: dict[int, Any] = {}

    def serve(self, seat: int, client: Callable[[Callable[[Any], Any]], Any]) -> None:
        def ask(question: Any) -> Any:
            self._questions[seat] = question
            self._pass_on(seat)
            self.turns[seat].acquire()
            if self.failure:
                raise RuntimeError("Another chain failed.")
            return self._answers[seat]

        self.turns[seat].acquire()
        try:
            self.results[seat] = client(ask)
        except BaseException as error:
            self.failure = self.failure or error
        self._seated.remove(seat)
        if self._seated:
            self._pass_on(seat)

    def _pass_on(self, seat: int) -> None:
        following = next((other for other in self._seated if other > seat), None)
        if following is None:
            following = self._seated[0]
            try:
                answers = self._answer_all([self._questions[s] for s in self._seated])
                self._answers = dict(zip(self._seated, answers, strict=True))
            except BaseException as error:
                self.failure = self.failure or error
        self.turns[following].release()
