"""Where and how JAX computes for us, without disturbing what else it does in the process."""

import os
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

_OURS = ContextVar("ours", default=False)


@contextmanager
def float64() -> Iterator[None]:
    """Compute in 64-bit floats here, in this thread, and leave the user's setting as it is."""
    token = _OURS.set(True)
    try:
        with enable_x64(True):
            yield
    finally:
        _OURS.reset(token)


@contextmanager
def on_cpu() -> Iterator[None]:
    """Compute in 64-bit floats on the CPU, for work that is too small for an accelerator."""
    with float64(), jax.default_device(cpu()) if on_accelerator() else nullcontext():
        yield


def turn_on_float64() -> None:
    """Turn 64-bit floats on for the user, once and for all. Within `float64`, do nothing."""
    if not _OURS.get():
        _turn_on_once()


def require_float64() -> None:
    """For code that hands JAX arrays to the user: turn 64-bit floats on, or warn that they are off.

    They stay off if the user turned them off, and under `jit`, whose program a change would break.
    """
    if _OURS.get() or jax.config.jax_enable_x64:  # type: ignore[attr-defined]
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
    """The device that JAX computes on, such as "cpu" or "gpu (Tesla T4)"."""
    first = jax.devices()[0]
    return "cpu" if first.platform == "cpu" else f"{first.platform} ({first.device_kind})"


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
    """Whether batches should run side by side, as suits a GPU, and not one after another."""
    return jax.default_backend() != "cpu"


def across_devices(batch: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Compile `batch(rows, shared)` as one program in which each device takes its share of rows.

    The rows run along the first axis of every leaf of `rows`, and of the NumPy result.
    """
    mesh, split = Mesh(np.array(jax.local_devices()), "rows"), PartitionSpec("rows")
    specs = (split, PartitionSpec())
    program = jax.jit(
        jax.shard_map(batch, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    )

    def call(rows: Any, shared: Any) -> Any:
        count = len(jax.tree.leaves(rows)[0])
        padded = np.arange(count + -count % mesh.size) % count
        with float64():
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
    barred = ("scatter", "sort", "top_k", "fft", "cholesky", "triangular", "lu", "qr", "eig", "svd")
    for step in jaxpr.eqns:
        name = step.primitive.name
        large_sum = name.startswith("reduce") and step.invars[0].aval.size >= 4096
        if name.startswith(barred) or "callback" in name or large_sum:
            return False
    return all(_fusible(inner) for inner in _subjaxprs(jaxpr))
