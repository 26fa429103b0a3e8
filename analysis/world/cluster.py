"""Handing jobs to Dask: to a cluster on this machine, or to any scheduler."""

import itertools
import logging
import signal
import threading
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version

import dask.config
import distributed

from epistrata.base.errors import EpistrataError

from .isolation import Failure, run_isolated
from .jobs import Job

_CONNECT_SECONDS, _POLL_SECONDS = 10, 1
_LOOPBACK = "127.0.0.1"
# Jobs waiting beyond the workers' threads: few, to bound memory, but enough for a cluster to grow.
_QUEUED = 4
# By default, Dask's watch on itself takes a seventh of a core.
_LITTLE_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def connect(scheduler: str | None, cores: int) -> Iterator[distributed.Client]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        stack.enter_context(dask.config.set(_LITTLE_MONITORING))
        if scheduler is None:
            scheduler = stack.enter_context(_local_cluster(cores)).scheduler_address
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, RuntimeError, ValueError) as error:
            raise EpistrataError(
                f"No Dask scheduler answers at {scheduler} ({error}). Give its address, such as "
                "tcp://HOST:8786, or leave --scheduler out to work on this machine."
            ) from error
        yield stack.enter_context(client)


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """Only the main thread may choose what a signal does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _local_cluster(cores: int) -> distributed.LocalCluster:
    # Ctrl-C is this process's to handle, and workers inherit what it ignores.
    with _ignoring_interrupts():
        return distributed.LocalCluster(
            n_workers=cores,
            threads_per_worker=1,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            host=_LOOPBACK,
            # Dask serves HTTP even with no dashboard, by default on every interface.
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
        )


def run_jobs(
    client: distributed.Client,
    jobs: Iterable[Job],
    on_threads: Callable[[int], None],
    *,
    may_grow: bool,
) -> Iterator[tuple[Job, Failure | None]]:
    """Jobs as they end. They are taken from `jobs` only as workers near being free."""
    waiting, ranks = iter(jobs), itertools.count(step=-1)
    running: dict[distributed.Future, Job] = {}
    while True:
        try:
            threads = sum(client.nthreads().values())
        except (OSError, RuntimeError) as error:
            raise _scheduler_lost() from error
        on_threads(threads)
        # Dask can leave a waiting job behind a slow one for minutes, while another worker idles.
        most = 2 * threads + _QUEUED if may_grow else max(threads, 1)
        while len(running) < most and (job := next(waiting, None)):
            key = f"{job.code}_{job.settings.analysis}-{uuid.uuid4().hex}"
            running[
                client.submit(
                    run_isolated, job, version("epistrata"), key=key, priority=next(ranks)
                )
            ] = job
        if not running:
            return
        with suppress(TimeoutError, CancelledError):
            distributed.wait(list(running), _POLL_SECONDS, "FIRST_COMPLETED")
        for future in [future for future in running if future.done()]:
            yield running.pop(future), _outcome(future)


def _outcome(future: distributed.Future) -> Failure | None:
    try:
        return future.result()
    except distributed.KilledWorker:
        return Failure("Each worker that took it was lost. Check their memory and time limits.")
    except CancelledError as error:
        raise _scheduler_lost() from error
    except Exception as error:
        message = f"A worker could not start a run ({error}). Is epistrata installed there?"
        return Failure(message, stops_all=True)


def _scheduler_lost() -> EpistrataError:
    return EpistrataError(
        "The Dask scheduler was lost. Finished runs are kept: run the same command to carry on."
    )
