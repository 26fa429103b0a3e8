"""Where work runs: a pool of processes with progress bars, or this process alone."""

import functools
import importlib
import itertools
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, BrokenExecutor, wait
from contextlib import contextmanager
from typing import Any, Self

import loky
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from epistrata.base.errors import EpistrataError

_REPORT_SECONDS = 0.2
_MOST_CORES = 256
_FOR_CALIBRATING = (".engines.batch.engine", ".problem.posterior", ".inference.sampling", "mici")
FOR_SIMULATING = (
    ".engines.batch.engine",
    ".outcomes.projection",
    ".outcomes.details",
    "scipy.special",
)
# Each worker has a core to itself, and its matrices are small.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Importing AMICI takes 300 MB, which loky would take for a leak and answer with a restart.
_WORKER_ENVIRONMENT = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}


class _Ticker:
    """Collects a task's progress, and passes it on a few times a second."""

    def __init__(self) -> None:
        self.send: Callable[[int], None] = lambda _: None
        self._unsent, self._due = 0, 0.0

    def __call__(self, count: int = 1) -> None:
        self._unsent += count
        if time.monotonic() > self._due:
            self.flush()

    def flush(self) -> None:
        self.send(self._unsent)
        self._unsent, self._due = 0, time.monotonic() + _REPORT_SECONDS


tick = _Ticker()
"""Called by a task to move its progress bar."""


def core_count(cores: int | None) -> int:
    if cores is not None and not 1 <= cores <= _MOST_CORES:
        raise EpistrataError(f"--cores must be from 1 to {_MOST_CORES}, not {cores}.")
    return cores or loky.cpu_count()


def error_console(quiet: bool) -> Console:
    return Console(stderr=True, quiet=quiet, markup=False, highlight=False, emoji=False)


class Shared[T]:
    """A large object that many tasks need. A worker unpickles it once, and keeps what it caches."""

    def __init__(self, value: T) -> None:
        self.value = value

    @functools.cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps(self.value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle_shared, (self._pickled,)

    def task[R](self, function: Callable[..., R], *arguments: object) -> Callable[[], R]:
        """It calls the function with the object, and then the arguments."""
        return functools.partial(self._apply, function, *arguments)

    def _apply[R](self, function: Callable[..., R], *arguments: object) -> R:
        return function(self.value, *arguments)


@functools.lru_cache(maxsize=2)
def _unpickle_shared(pickled: bytes) -> Shared[Any]:
    return Shared(pickle.loads(pickled))


class Workers:
    """It runs tasks, which are functions with no arguments, and shows their progress."""

    def __init__(
        self,
        cores: int | None = None,
        *,
        quiet: bool = False,
        preload: Sequence[str] = _FOR_CALIBRATING,
    ) -> None:
        """The workers import the modules in `preload` as they start."""
        self.cores, self._console = core_count(cores), error_console(quiet)
        self._pool: Any = None
        self._showing_bar = False
        self.import_when_idle: list[str] = []
        """Modules that this process will need later. It imports them while a core is free."""
        if self.cores > 1:
            # Killed workers leave semaphores, which a tracker process removes with a warning.
            quiet_tracker = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"]
            os.environ["PYTHONWARNINGS"] = ",".join(dict.fromkeys(filter(None, quiet_tracker)))
            self._ticks = loky.backend.get_context().SimpleQueue()
            self._pool = loky.ProcessPoolExecutor(
                self.cores,
                initializer=_start,
                initargs=(self._ticks, os.getpid(), preload),
                env=_WORKER_ENVIRONMENT,
            )
            self._pool.submit(int)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)
            self._ticks.close()

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def call[R](self, task: Callable[[], R]) -> R:
        """One short task, on a worker because that has the libraries loaded."""
        return self.call_all([task])[0]

    def run[R](
        self,
        label: str,
        tasks: Iterable[Callable[[], R]],
        ticks: int,
        meanwhile: Callable[[], object] = object,
    ) -> list[R]:
        """The tasks' results, in order. Together they call `tick` up to `ticks` times.

        This process does `meanwhile` before it waits for them.
        """
        with self.bar(label, ticks) as advance:
            return self.call_all(tasks, advance, meanwhile)

    def call_all[R](
        self,
        tasks: Iterable[Callable[[], R]],
        advance: Callable[[int], None] = lambda _: None,
        meanwhile: Callable[[], object] = object,
    ) -> list[R]:
        """The tasks' results, in order. Their ticks go to `advance`."""
        if not self._pool:
            meanwhile()
            # This may itself be a task of other workers, whose bar must stay its own.
            outer, tick.send = tick.send, advance
            try:
                return [_perform(task) for task in tasks]
            finally:
                tick.send = outer
        try:
            submitted = (self._pool.submit(_perform, task) for task in tasks)
            # One core is left to this process until it has done its part.
            futures = list(itertools.islice(submitted, self.cores - 1))
            meanwhile()
            futures += submitted
            return self._gather(futures, advance)
        except BrokenExecutor as error:
            raise EpistrataError(
                "A worker process died, perhaps for lack of memory. "
                "Run the command again, with fewer --cores if it recurs."
            ) from error

    def _gather(self, futures: list[Any], advance: Callable[[int], None]) -> list[Any]:
        while True:
            done, waiting = wait(futures, _REPORT_SECONDS, FIRST_EXCEPTION)
            while not self._ticks.empty():
                advance(self._ticks.get())
            for future in done:
                future.result()
            if not waiting:
                return [future.result() for future in futures]
            if self.import_when_idle and len(futures) < self.cores:
                importlib.import_module(self.import_when_idle.pop())

    @contextmanager
    def bar(self, label: str, ticks: int | None) -> Iterator[Callable[[int], None]]:
        """Work of unknown length counts its ticks, and fills its bar when it ends."""
        if self._showing_bar:
            # A step within longer work has no bar of its own.
            yield lambda _: None
            return
        columns = (
            TextColumn("{task.description:<26}", markup=False),
            BarColumn(28),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
        )
        with Progress(*columns, console=self._console, refresh_per_second=4) as progress:
            bar = progress.add_task(label, total=ticks)
            self._showing_bar = True
            try:
                yield lambda count: progress.advance(bar, count)
            finally:
                self._showing_bar = False
            progress.update(bar, total=ticks or progress.tasks[0].completed)


def _exit_without(parent: int) -> None:
    """A parent that is killed cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(_REPORT_SECONDS)
    os._exit(1)


def _start(ticks: Any, parent: int, preload: Sequence[str]) -> None:
    threading.Thread(target=_exit_without, args=(parent,), daemon=True).start()
    # Ctrl-C is the parent's to handle: it stops the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tick.send = ticks.put
    # The parent is still preparing their work, so this costs no time.
    for module in preload:
        importlib.import_module(module, __package__)


def _perform[R](task: Callable[[], R]) -> R:
    try:
        return task()
    finally:
        tick.flush()
