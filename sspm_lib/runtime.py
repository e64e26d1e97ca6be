"""Where and how JAX computes for us, without disturbing what else it does in the process."""

import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any

# Unless the user says otherwise, take a GPU's memory as needed, so that others can share it.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax
import jax.experimental
import jax.extend.core
import numpy as np
from jax.sharding import Mesh, PartitionSpec

# Colab has JAX 0.7, which keeps these two elsewhere.
enable_x64: Any = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]
_subjaxprs: Any = getattr(jax.extend.core, "subjaxprs", None) or vars(jax.core)["subjaxprs"]

# The smallest batch that goes to an accelerator, in chains or design points for each CPU core.
# A year's step depends on the last, so a GPU launches kernels for each year of each gradient: about
# ten, at 5 µs each, however few the chains. A core takes 0.4 µs for one chain's year. The two meet
# near this ratio, which is an estimate: benchmarks/accelerator.py measures it on a given machine.
BATCH_PER_CORE = 128

# XLA cannot fuse the operations whose names start so, nor a sum of this many numbers or more.
_UNFUSIBLE = ("scatter", "sort", "top_k", "fft", "cholesky", "triangular", "lu", "qr", "eig", "svd")
_LARGE_SUM = 4096

_WITHIN_FLOAT64 = ContextVar("ours", default=False)
_LOG = logging.getLogger(__name__)


@contextmanager
def float64() -> Iterator[None]:
    """Compute in 64-bit floats here, in this thread, and leave the user's setting as it is."""
    token = _WITHIN_FLOAT64.set(True)
    try:
        with enable_x64(True):
            yield
    finally:
        _WITHIN_FLOAT64.reset(token)


@contextmanager
def on_cpu() -> Iterator[None]:
    """Compute in 64-bit floats on the CPU, for work that is too small for an accelerator."""
    with float64(), jax.default_device(cpu()) if on_accelerator() else nullcontext():
        yield


def turn_on_float64() -> None:
    """Turn 64-bit floats on for the user, once and for all. Within `float64`, do nothing."""
    if not _WITHIN_FLOAT64.get():
        _turn_on_once()


def require_float64() -> None:
    """For code that hands JAX arrays to the user: turn 64-bit floats on, or warn that they are off.

    They stay off if the user turned them off, and under `jit`, whose program a change would break.
    """
    if _WITHIN_FLOAT64.get() or jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        return
    under_jit = isinstance(jax.lax.add(0, 0), jax.core.Tracer)
    if not under_jit:
        _turn_on_once()
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        warnings.warn(
            "JAX's 64-bit floats are off, so this result may be wrong. Turn them on with "
            'jax.config.update("jax_enable_x64", True), or within `with jax.enable_x64(True):`.',
            RuntimeWarning,
            stacklevel=3,
        )


@cache
def _turn_on_once() -> None:
    jax.config.update("jax_enable_x64", True)


def device() -> str:
    """The device that large batches run on, such as "cpu" or "gpu (Tesla T4)"."""
    return _name(jax.devices()[0])


def _name(found: Any) -> str:
    return "cpu" if found.platform == "cpu" else f"{found.platform} ({found.device_kind})"


def cpu() -> Any:
    """The CPU, unless the user has hidden it from JAX."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def cores() -> int:
    """The number of CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_accelerator() -> bool:
    """Whether JAX has found a GPU or a TPU."""
    return jax.default_backend() != "cpu"


def smallest_batch() -> int:
    """The fewest chains, or design points, for which an accelerator may beat this CPU."""
    return BATCH_PER_CORE * cores()


def batch_pays(count: int) -> bool:
    """Whether so many chains, or design points, should run side by side on an accelerator."""
    return count >= smallest_batch() and on_accelerator()


def select_device() -> None:
    """Keep a notebook's own JAX code on the CPU, and print where its work runs.

    Large batches still go to an accelerator, and each size of batch prints a line when it does.
    """
    host = cpu()
    if on_accelerator():
        jax.config.update("jax_default_device", host)
    print(f"Running on: {_name(host)}")
    _LOG.handlers = [logging.StreamHandler(sys.stdout)]
    _LOG.propagate = False
    _LOG.setLevel(logging.INFO)
    announce_batch.cache_clear()


@cache
def announce_batch(count: int, unit: str) -> None:
    """Log, once for each size, that `count` of `unit`, such as "chains", run side by side."""
    _LOG.info("Running on: %s, for a batch of %d %s", device(), count, unit)


def across_devices(batch: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Compile `batch(rows, shared)` as one program in which each device takes its share of rows.

    The rows run along the first axis of every leaf of `rows`, and of the NumPy result.
    """
    mesh = Mesh(np.array(jax.local_devices()), "rows")
    split = PartitionSpec("rows")
    specs = (split, PartitionSpec())
    program = jax.jit(
        jax.shard_map(batch, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    )

    def call(rows: Any, shared: Any) -> Any:
        count = len(jax.tree.leaves(rows)[0])
        # The first rows are repeated, until the devices have equal shares.
        padded = np.arange(count + -count % mesh.size) % count
        with float64(), jax.default_device(mesh.devices[0]):
            results = program(jax.tree.map(lambda leaf: np.asarray(leaf)[padded], rows), shared)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], results)

    return call


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have XLA compile `function`, loops and all, into one CPU kernel. Use it inside `jit`.

    XLA otherwise schedules each small operation of a loop separately, which costs more
    than the arithmetic. It cannot fuse a scatter, a sort, a large sum or a LAPACK call,
    so a function that holds one is left alone, as is every function when SSPM_FUSE is 0.
    """
    if os.environ.get("SSPM_FUSE") == "0":
        return function
    try:
        from jax.experimental.xla_metadata import set_xla_metadata
    except ImportError:
        return function
    inner = jax.jit(function)

    def call(*args: Any) -> Any:
        if not _fusible(inner.trace(*args).jaxpr.jaxpr):
            return inner(*args)
        return set_xla_metadata(inner(*args), xla_cpu_small_call="true", inlineable="false")

    return call


def _fusible(jaxpr: Any) -> bool:
    """Whether XLA can fuse every operation of a traced program, and of those within it."""
    for step in jaxpr.eqns:
        name = step.primitive.name
        large_sum = name.startswith("reduce") and step.invars[0].aval.size >= _LARGE_SUM
        if name.startswith(_UNFUSIBLE) or "callback" in name or large_sum:
            return False
    return all(_fusible(inner) for inner in _subjaxprs(jaxpr))
