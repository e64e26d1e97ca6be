"""Serve chains: on the CPU's cores one after another, or side by side on accelerators."""

import threading
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from sspm_lib import programs
from sspm_lib.inference.chains import Chains, Work
from sspm_lib.inference.kernel import Density, Request, kernel
from sspm_lib.inference.settings import Sampler
from sspm_lib.runtime import across_devices, announce_batch, batch_pays, cores, float64

_PROGRAMS: dict[Any, Any] = {}
_COMPILING = threading.Lock()

Server = Callable[[list[Request]], tuple[list[Any], float, float]]
"""It gives the answers, the gradients spent on idle lanes, and the seconds without compiling."""


class Job(NamedTuple):
    """Work on some chains. Past the time limit, or past hope, it gets a `TimeoutError`."""

    chains: Chains
    work: Work


Waiting = dict[Job, list[Request]]
"""Jobs that have begun, and the requests that each needs answered next."""


def run(jobs: Sequence[Job], density: Density, sampler: Sampler) -> None:
    """Do the jobs. Each call to JAX is brief, so that a time limit or a Ctrl-C acts at once.

    Unless `sampler.batched` says otherwise, jobs that share a program run side by side for as long
    as their unfinished chains are enough to pay. The CPU does all the rest.
    """
    threads, stop = sampler.threads or cores(), threading.Event()
    outer, inner = ThreadPoolExecutor(threads), ThreadPoolExecutor(threads)
    groups: dict[Any, list[Job]] = {}
    for job in jobs:
        groups.setdefault(_kind(job.chains, density), []).append(job)
    begun: Waiting = {}

    def batched(group: Collection[Job]) -> bool:
        return batch_pays(_count(group)) if sampler.batched is None else sampler.batched

    def together(group: list[Job]) -> Waiting:
        serve = _side_by_side(group, density)
        waiting = {job: next(job.work) for job in group}
        while waiting and batched(waiting) and not stop.is_set():
            _advance(waiting, serve, sampler.time_limit)
        return waiting

    def alone(job: Job) -> None:
        # Many jobs take a thread each. A few share out their chains.
        share: Any = inner.map if threads > 1 and len(left) < 2 * threads else map
        serve = _in_turn(job, density, share)
        waiting = {job: begun.pop(job) if job in begun else next(job.work)}
        while waiting and not stop.is_set():
            _advance(waiting, serve, sampler.time_limit)

    try:
        batches = [group for group in groups.values() if batched(group)]
        for group in batches:
            begun |= outer.submit(together, group).result()
        finished = {job for group in batches for job in group} - begun.keys()
        left = [job for job in jobs if job not in finished]
        [*outer.map(alone, left)]
    finally:
        stop.set()
        for pool in (outer, inner):  # A Ctrl-C must not wait for a thread that is compiling.
            pool.shutdown(wait=False, cancel_futures=True)


def _count(jobs: Collection[Job]) -> int:
    return sum(len(job.chains.streams) for job in jobs)


def _advance(waiting: Waiting, serve: Server, limit: float | None) -> None:
    """Answer every request once, and put each job's next ones in their place."""
    answers, idle, seconds = serve([one for requests in waiting.values() for one in requests])
    each = iter(answers)
    for job, requests in [*waiting.items()]:
        own = [next(each) for _ in requests]
        job.chains.seconds += seconds * len(own) / len(answers)
        job.chains.gradients += sum(used[1] + idle / len(answers) for _, _, used in own)
        try:
            late = limit is not None and job.chains.seconds >= limit and job.chains.has_draws
            late |= job.chains.hopeless()
            waiting[job] = job.work.throw(TimeoutError()) if late else job.work.send(own)
        except StopIteration:
            del waiting[job]


def _kind(chains: Chains, density: Density) -> Any:
    leaves, structure = jax.tree.flatten(chains.constants)
    return density, structure, tuple(map(np.shape, leaves))


def program_for(key: Any, build: Callable[[], Any]) -> Any:
    """The program of this kind, which is built once in a process."""
    if key not in _PROGRAMS:
        with _COMPILING:
            _PROGRAMS[key] = _PROGRAMS.get(key) or build()
    return _PROGRAMS[key]


def _in_turn(job: Job, density: Density, share: Any) -> Server:
    chains = job.chains
    # A job that began in a batch keeps the batch's shorter rounds.
    kind, name = (*_kind(chains, density), chains.rows), chains.target.name

    def serve(requests: list[Request]) -> tuple[list[Any], float, float]:
        program = program_for(
            kind, lambda: programs.compiled(kernel(density, chains.constants), (requests[0],), name)
        )

        def answer(request: Request) -> list[np.ndarray]:
            with float64():
                return [*map(np.asarray, program(request))]

        began = time.perf_counter()
        return [*share(answer, requests)], 0.0, time.perf_counter() - began

    return serve


def _side_by_side(group: list[Job], density: Density) -> Server:
    chains, lanes = group[0].chains, _count(group)
    kind = _kind(chains, density)
    announce_batch(lanes, "chains")
    for job in group:  # Short rounds, since a lane that has finished is idle for the rest of one.
        job.chains.rows, job.chains.ticks = 128, 512

    def serve(requests: list[Request]) -> tuple[list[Any], float, float]:
        nonlocal lanes
        # Each number of lanes compiles anew, so it follows the work down only in large steps.
        while len(chains.streams) <= lanes // 3 >= len(requests):
            lanes //= 3
        idle = requests[0]._replace(settings=0 * requests[0].settings)
        batch = Request(
            *map(np.array, zip(*requests, *[idle] * (lanes - len(requests)), strict=True))
        )

        def build() -> Any:
            lane = kernel(density, chains.constants)
            program = across_devices(lambda rows, _: jax.vmap(lane)(rows))
            program(batch._replace(settings=0 * batch.settings), None)
            return program

        program, began = program_for((kind, lanes), build), time.perf_counter()
        states, rows, used = program(batch, None)
        answers = [*zip(states, rows, used, strict=True)][: len(requests)]
        return answers, float(np.sum(used[:, 1].max() - used[:, 1])), time.perf_counter() - began

    return serve
