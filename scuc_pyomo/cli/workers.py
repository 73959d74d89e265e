"""Executors for the command line, which stop as soon as their block is left."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import wait
from typing import Any

from scuc_pyomo.cli.console import tell
from scuc_pyomo.errors import InputError, require_whole

_MOST_WORKERS = 256
_MOST_ON_WINDOWS = 61
_CONNECT_SECONDS = 10


@contextmanager
def executor_for(workers: int, scheduler: str | None) -> Iterator[Executor | None]:
    """Yield a Dask cluster's executor, a pool of processes, or None for this process alone."""
    require_whole("workers", workers, 1, _MOST_WORKERS)
    if scheduler is not None and workers > 1:
        raise InputError("give either --workers or --scheduler: a cluster has its own workers")
    if sys.platform == "win32" and workers > _MOST_ON_WINDOWS:
        tell(f"warning: using {_MOST_ON_WINDOWS} workers, the most that Windows allows")
        workers = _MOST_ON_WINDOWS
    if scheduler is not None:
        with _client(scheduler) as client:
            yield client.get_executor(pure=False)
    elif workers > 1:
        with _pool(workers) as pool:
            yield pool
    else:
        yield None


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        command = 'pip install "dask[distributed]>=2024.8"'
        raise InputError(f"--scheduler needs Dask: run {command}") from None
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://host:8786")
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    # A fork of a process in which HiGHS has run can hang.
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, initializer=_follow, initargs=(lifeline,))
    try:
        yield pool
    except BaseException:
        held.close()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        held.close()
        lifeline.close()


def _follow(lifeline: Any) -> None:
    """Make a worker leave Ctrl-C to its parent, and end when the parent lets go or dies."""

    def watch() -> None:
        wait([lifeline])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
