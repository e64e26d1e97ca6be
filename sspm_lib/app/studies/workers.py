"""Run tasks on any executor, and outlive a killed process or a lost Dask cluster."""

import logging
import math
import threading
import time
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from sspm_lib.errors import InputError

PATIENCE = 30  # Seconds that a Dask cluster may go without a worker, or without answering.
_LOST = "The Dask cluster was lost. Start it again, and run the batch again to carry on."


def outcomes(tasks: Mapping[Any, tuple], executor: Executor) -> Generator:
    """Each task's name and its result or error, as it ends. A task is a function and arguments."""
    names: dict[Future, Any] = {}
    ended: SimpleQueue[Future] = SimpleQueue()
    dask = type(executor).__module__.startswith("distributed.")
    client = getattr(executor, "_client", None) if dask else None
    is_process_pool = isinstance(executor, ProcessPoolExecutor)
    replacement = None

    def start(name: Any, place: Executor) -> None:
        try:
            future = place.submit(*tasks[name])
        except Exception as error:  # The executor has broken already.
            future = Future()
            future.set_exception(error)
        names[future] = name
        future.add_done_callback(ended.put)

    try:
        for name in tasks:
            start(name, executor)
        while names:
            try:
                future = ended.get(timeout=1)
            except Empty:
                fault = _fault(client, ended) if client else None
                if fault:
                    yield from ((name, InputError(fault)) for name in names.values())
                    return
                continue
            name = names.pop(future)
            error = InputError("Cancelled.") if future.cancelled() else future.exception()
            if client and error and (future.cancelled() or client.status != "running"):
                yield name, InputError(_LOST)
            elif isinstance(error, BrokenProcessPool) and is_process_pool:
                replacement = replacement or _Replacement(executor)
                start(name, replacement)
            else:
                yield name, error or future.result()
    finally:
        # Dask asks its scheduler about each, and that may never answer.
        cancelling = threading.Thread(target=lambda: [f.cancel() for f in names], daemon=True)
        cancelling.start()
        cancelling.join(0.5)


def _fault(client: Any, ended: SimpleQueue) -> str | None:
    """Why a cluster can do no more, if it stays so for PATIENCE seconds and no task ends."""
    deadline = math.inf
    fault = None
    while ended.empty():
        try:
            if client.nthreads(callback_timeout=5):
                return None
            fault = "The Dask cluster has no workers. Start one, and run the batch again."
        except Exception:
            fault = _LOST
        if time.monotonic() > deadline:
            return fault
        if deadline == math.inf:
            deadline = time.monotonic() + PATIENCE
            logging.getLogger(__name__).warning(
                f"Dask has no workers, or does not answer. Waiting up to {PATIENCE} seconds."
            )
        time.sleep(0.5)
    return None


class _Replacement(ThreadPoolExecutor):
    """Takes over from a broken process pool, which has ended its other workers too.

    Each new process has a pool to itself, so that from now on a death costs one task one try.
    """

    def __init__(self, broken: Any) -> None:
        super().__init__(broken._max_workers)
        self._settings = (1, broken._mp_context, broken._initializer, broken._initargs)
        self._own = threading.local()

    def submit(self, function: Callable, /, *args: Any) -> Future:  # type: ignore[override]
        return super().submit(self._run, function, *args)

    def _run(self, *task: Any) -> Any:
        for _ in range(2):
            if not hasattr(self._own, "pool"):
                self._own.pool = ProcessPoolExecutor(*self._settings)
            with suppress(BrokenProcessPool):
                return self._own.pool.submit(*task).result()
            del self._own.pool
        raise InputError("Two new processes died on this stock. If memory ran out, use fewer.")
