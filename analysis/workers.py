"""Where work runs: processes or threads, with progress bars."""

import functools
import gc
import importlib
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_EXCEPTION,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from typing import Any, Self

import loky
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from epistrata.base.errors import EpistrataError

_REPORT_SECONDS = 0.2
_MOST_CORES = 256
_FOR_CALIBRATING = (".engines.batch.engine", ".problem.posterior", ".inference.sampling")
# Each worker has a core to itself, and its matrices are small.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Importing AMICI takes 300 MB, which loky would take for a leak and answer with a restart.
_WORKER_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}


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
        """Processes start at once if they have modules to `preload`, and else when needed."""
        self.cores, self._console = core_count(cores), error_console(quiet)
        self._preload, self._showing_bar = preload, False
        if self.cores > 1 and preload:
            self._pool.submit(int)

    @functools.cached_property
    def _pool(self) -> Any:
        self._ticks = loky.backend.get_context().SimpleQueue()
        return _process_pool(self.cores, self._ticks, self._preload)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if "_pool" in vars(self):
            self._pool.shutdown(kill_workers=True)
            self._ticks.close()

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def call[R](self, task: Callable[[], R]) -> R:
        """One short task, on a worker because that has the libraries loaded."""
        return self.call_all([task])[0]

    def run[R](
        self, label: str, tasks: Iterable[Callable[[], R]], ticks: int, *, threads: bool = False
    ) -> list[R]:
        """The tasks' results, in order. Together they call `tick` up to `ticks` times.

        `threads` are for tasks that spend their time in C. They have nothing to start or to copy.
        """
        with self.bar(label, ticks) as advance:
            return self.call_all(tasks, advance, threads=threads)

    def call_all[R](
        self,
        tasks: Iterable[Callable[[], R]],
        advance: Callable[[int], None] = lambda _: None,
        *,
        threads: bool = False,
    ) -> list[R]:
        """The tasks' results, in order. Their ticks go to `advance`."""
        if self.cores == 1 or threads:
            # This may itself be a task of other workers, whose bar must stay its own.
            outer, tick.send = tick.send, advance
            try:
                if self.cores == 1:
                    return [_perform(task) for task in tasks]
                with ThreadPoolExecutor(self.cores) as pool, threadpool_limits(1):
                    return list(pool.map(_perform, tasks))
            finally:
                tick.send = outer
        try:
            futures = [self._pool.submit(_perform, task) for task in tasks]
            while True:
                done, waiting = wait(futures, _REPORT_SECONDS, FIRST_EXCEPTION)
                while not self._ticks.empty():
                    advance(self._ticks.get())
                for future in done:
                    future.result()
                if not waiting:
                    return [future.result() for future in futures]
        except BrokenExecutor as error:
            raise EpistrataError(
                "A worker process died, perhaps for lack of memory. "
                "Run the command again, with fewer --cores if it recurs."
            ) from error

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


class OwnProcesses(Executor):
    """It starts a process for each task, which so leaves no memory behind and may crash alone."""

    def __init__(self) -> None:
        self._pools: dict[Future[Any], Any] = {}

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        for ended in [future for future in self._pools if future.done()]:
            self._pools.pop(ended).shutdown(kill_workers=True)
        pool = _process_pool(1)
        self._pools[future := pool.submit(task, *arguments, **options)] = pool
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for pool in self._pools.values():
            pool.shutdown(kill_workers=True)


def _process_pool(size: int, ticks: Any = None, preload: Sequence[str] = ()) -> Any:
    """Its processes talk through pipes, so no port is open."""
    # Killed workers leave semaphores, which a tracker process removes with a warning.
    quiet_tracker = [*os.environ.get("PYTHONWARNINGS", "").split(","), "ignore:resource_tracker"]
    os.environ["PYTHONWARNINGS"] = ",".join(dict.fromkeys(filter(None, quiet_tracker)))
    return loky.ProcessPoolExecutor(
        size, initializer=_start, initargs=(ticks, os.getpid(), preload), env=_WORKER_ENVIRONMENT
    )


def _exit_without(parent: int) -> None:
    """A parent that is killed cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(_REPORT_SECONDS)
    os._exit(1)


def _start(ticks: Any, parent: int, preload: Sequence[str]) -> None:
    threading.Thread(target=_exit_without, args=(parent,), daemon=True).start()
    # Ctrl-C is the parent's to handle: it stops the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Loading the libraries would otherwise spend a sixth of its time looking for garbage.
    gc.set_threshold(50_000)
    if ticks:
        tick.send = ticks.put
    # The parent is still preparing their work, so this costs no time.
    for module in preload:
        importlib.import_module(module, __package__)


def _perform[R](task: Callable[[], R]) -> R:
    try:
        return task()
    finally:
        tick.flush()
