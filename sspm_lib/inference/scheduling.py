"""Serve the requests of chains: on the CPU's cores in turn, or side by side on accelerators.

Side by side, one vectorised call answers a batch of requests, each in a *lane* of its own.
"""

import threading
import time
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from sspm_lib import programs
from sspm_lib.inference.chains import Chains, Work
from sspm_lib.inference.kernel import Answer, Density, Request, kernel
from sspm_lib.inference.settings import Sampler
from sspm_lib.runtime import across_devices, announce_batch, batch_pays, cores, float64

# A batch has short rounds, since a lane that has finished is idle for the rest of one.
_BATCH_ITERATIONS = 128
_BATCH_GRADIENTS = 512
_LANE_RATIO = 3  # Each number of lanes compiles anew, so it falls only by this factor at a time.

_PROGRAMS: dict[Hashable, Any] = {}
_COMPILING = threading.Lock()

Program = TypeVar("Program")


class Served(NamedTuple):
    """The outcome of one round of requests."""

    answers: list[Answer]
    idle_gradients: float  # Those that lanes spent while they waited for the slowest.
    seconds: float  # Without any compiling.


Server = Callable[[list[Request]], Served]


class Job(NamedTuple):
    """Work on some chains. Past the time limit, or if they are hopeless, it gets `TimeoutError`."""

    chains: Chains
    work: Work


Waiting = dict[Job, list[Request]]
"""Jobs that have begun, and the requests that each needs answered next."""


def run(jobs: Sequence[Job], density: Density, sampler: Sampler) -> None:
    """Do the jobs. Each call to JAX is brief, so that a time limit or a Ctrl-C acts at once.

    Unless `sampler.batched` says otherwise, jobs that share a program run side by side for as long
    as their unfinished chains are enough to pay. The CPU does all the rest.

    Args:
        jobs: The work. Its draws are left in each job's `chains`.
        density: The log density of every job's target.
        sampler: Only its `threads`, `batched` and `time_limit` matter here.
    """
    threads = sampler.threads or cores()
    job_pool = ThreadPoolExecutor(threads)
    chain_pool = ThreadPoolExecutor(threads)
    stop = threading.Event()
    groups: dict[Hashable, list[Job]] = {}
    for job in jobs:
        groups.setdefault(_kind(job.chains, density), []).append(job)
    begun: Waiting = {}  # What the batches leave for the CPU to finish.

    def batched(group: Collection[Job]) -> bool:
        return batch_pays(_count(group)) if sampler.batched is None else sampler.batched

    def run_batch(group: list[Job]) -> Waiting:
        serve = _side_by_side(group, density)
        waiting = {job: next(job.work) for job in group}
        while waiting and batched(waiting) and not stop.is_set():
            _advance(waiting, serve, sampler.time_limit)
        return waiting

    def run_alone(job: Job) -> None:
        # Many jobs take a thread each. A few share out their chains.
        few = threads > 1 and len(unfinished) < 2 * threads
        serve = _in_turn(job, density, chain_pool.map if few else map)
        waiting = {job: begun.pop(job) if job in begun else next(job.work)}
        while waiting and not stop.is_set():
            _advance(waiting, serve, sampler.time_limit)

    try:
        batches = [group for group in groups.values() if batched(group)]
        for group in batches:
            begun |= job_pool.submit(run_batch, group).result()
        finished = {job for group in batches for job in group} - begun.keys()
        unfinished = [job for job in jobs if job not in finished]
        list(job_pool.map(run_alone, unfinished))  # Waits for them, and raises what they raise.
    finally:
        stop.set()
        for pool in (job_pool, chain_pool):  # A Ctrl-C must not wait for a thread that compiles.
            pool.shutdown(wait=False, cancel_futures=True)


def _count(jobs: Collection[Job]) -> int:
    """The number of chains in all the jobs."""
    return sum(len(job.chains.streams) for job in jobs)


def _advance(waiting: Waiting, serve: Server, time_limit: float | None) -> None:
    """Answer every request once, and put each job's next ones in their place."""
    answers, idle, seconds = serve([one for requests in waiting.values() for one in requests])
    unread = iter(answers)
    for job, requests in list(waiting.items()):
        chains = job.chains
        own = [next(unread) for _ in requests]
        chains.seconds += seconds * len(own) / len(answers)
        chains.gradients += sum(ticks + idle / len(answers) for _, _, (_, ticks) in own)
        late = time_limit is not None and chains.seconds >= time_limit and chains.has_draws
        try:
            if chains.hopeless() or late:
                waiting[job] = job.work.throw(TimeoutError())
            else:
                waiting[job] = job.work.send(own)
        except StopIteration:
            del waiting[job]


def _kind(chains: Chains, density: Density) -> tuple[Hashable, ...]:
    """A key that is equal for all chains that one compiled kernel can serve."""
    leaves, structure = jax.tree.flatten(chains.constants)
    return density, structure, tuple(np.shape(leaf) for leaf in leaves)


def program_for(key: Hashable, build: Callable[[], Program]) -> Program:
    """The program for `key`, which `build` makes only the first time that a process needs it."""
    if key not in _PROGRAMS:
        with _COMPILING:
            _PROGRAMS[key] = _PROGRAMS.get(key) or build()
    return _PROGRAMS[key]


def _in_turn(job: Job, density: Density, map_over: Callable[..., Iterable[Answer]]) -> Server:
    """A server on the CPU, which makes a call for each request by way of `map_over`."""
    chains = job.chains
    kind = (*_kind(chains, density), chains.rows)  # A job from a batch keeps its shorter rounds.
    name = chains.target.name

    def serve(requests: list[Request]) -> Served:
        def build() -> Callable[[Request], tuple[jax.Array, ...]]:
            return programs.compiled(kernel(density, chains.constants), (requests[0],), name)

        program = program_for(kind, build)

        def answer(request: Request) -> Answer:
            with float64():
                return Answer(*map(np.asarray, program(request)))

        began = time.perf_counter()
        answers = list(map_over(answer, requests))
        return Served(answers, 0.0, time.perf_counter() - began)

    return serve


def _side_by_side(group: list[Job], density: Density) -> Server:
    """A server on all devices, which makes one call for the requests of all the jobs."""
    chains = group[0].chains
    kind = _kind(chains, density)
    lanes = _count(group)
    announce_batch(lanes, "chains")
    for job in group:
        job.chains.rows = _BATCH_ITERATIONS
        job.chains.ticks = _BATCH_GRADIENTS

    def serve(requests: list[Request]) -> Served:
        nonlocal lanes
        while lanes // _LANE_RATIO >= max(len(chains.streams), len(requests)):
            lanes //= _LANE_RATIO
        padded = requests + [_idle(requests[0])] * (lanes - len(requests))
        batch = Request(*(np.array(field) for field in zip(*padded, strict=True)))

        def build() -> Callable[..., Any]:
            lane = kernel(density, chains.constants)
            program = across_devices(lambda rows, _: jax.vmap(lane)(rows))
            program(_idle(batch), None)  # It compiles here, and not while the clock runs.
            return program

        program = program_for((kind, lanes), build)
        began = time.perf_counter()
        states, rows, used = program(batch, None)
        answers = [Answer(*lane) for lane in zip(states, rows, used, strict=True)]
        ticks = used[:, 1]
        idle = float(np.sum(ticks.max() - ticks))
        return Served(answers[: len(requests)], idle, time.perf_counter() - began)

    return serve


def _idle(request: Request) -> Request:
    """A request of the same shape that asks for no iteration."""
    return request._replace(settings=0 * request.settings)
