"""Compiled CPU programs, kept on disk so that a later run neither traces nor compiles them.

The cache is our own, and JAX's is left to the user. It is bounded, and a damaged entry is
compiled again. Its programs are run as found, so a folder that others can write is not used.
"""

import hashlib
import os
import pickle
import platform
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from sspm_lib.runtime import cpu, enable_x64, fused

# Beyond this size, the cache drops the programs that were used longest ago.
MOST_BYTES = 64 * 2**20
# An entry is the SHA-256 digest of a pickled program, and then that program.
_DIGEST_BYTES = 32
# Higher levels of optimisation take longer to compile, and run no faster.
_COMPILER_OPTIONS: Any = {"xla_backend_optimization_level": 1}


def compiled(function: Callable[..., Any], arguments: tuple[Any, ...], name: str | None) -> Any:
    """Fuse and compile a function for the CPU, or load the program that an earlier run compiled.

    Args:
        function: A function that JAX can trace.
        arguments: Examples of its arguments, whose shapes and types the program is fixed to.
        name: Tells apart all functions that our own source and those shapes do not. With None,
            nothing is kept on disk.

    Returns:
        The program. Call it as you would `function`, with 64-bit floats on.
    """
    device = cpu()
    folder = _folder() if name and device.platform == "cpu" else None
    shapes = [(np.shape(leaf), np.result_type(leaf)) for leaf in jax.tree.leaves(arguments)]
    switches = [os.environ.get(switch) for switch in ("XLA_FLAGS", "SSPM_FUSE")]
    key = hashlib.sha256(repr((name, shapes, switches, _environment())).encode()).hexdigest()
    if folder:
        with suppress(Exception):  # Whatever is wrong with the entry, a new one replaces it.
            return _load(folder / f"{key}.program", device)
    with enable_x64(True), jax.default_device(device):
        whole = fused(function) if device.platform == "cpu" else function
        program = jax.jit(whole).lower(*arguments).compile(_COMPILER_OPTIONS)
    if folder:
        with suppress(Exception):  # A full disk, or a JAX that cannot serialise, costs only time.
            _store(folder / f"{key}.program", program, device, arguments)
    return program


@cache
def _environment() -> tuple[Any, ...]:
    """All else that a program depends on: our source, JAX, and the processor."""
    root = Path(__file__).parent
    folders = (".", "production", "model", "inference", "continuous", "statespace")
    files = [file for folder in folders for file in (root / folder).glob("*.py")]
    source = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()
    features = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        features = next(line for line in lines if line.startswith(("flags", "Features")))
    return source, jax.__version__, jaxlib.__version__, sys.version, platform.machine(), features


def _folder() -> Path | None:
    """The cache's folder, or None if it cannot be made or others can write to it."""
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sspm"
        for folder in (home, home / "programs"):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            found = folder.stat()
            if os.name == "posix" and (found.st_uid != os.getuid() or found.st_mode & 0o022):
                warnings.warn(
                    f"Others can write to {folder}, so compiled programs are not kept there, and "
                    "each run compiles anew. Delete it, or point XDG_CACHE_HOME at your own.",
                    stacklevel=2,
                )
                return None
    except (OSError, RuntimeError):
        return None
    return folder


def _load(file: Path, device: Any) -> Any:
    entry = file.read_bytes()
    digest, content = entry[:_DIGEST_BYTES], entry[_DIGEST_BYTES:]
    if hashlib.sha256(content).digest() != digest:
        raise ValueError("The entry is damaged.")
    with suppress(OSError):
        file.touch()  # Marks it as lately used.
    return _restored(content, device)


def _restored(content: bytes, device: Any) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    with enable_x64(True):
        code, inputs, outputs = pickle.loads(content)
        return deserialize_and_load(code, inputs, outputs, device.client, [device])


def _store(file: Path, program: Any, device: Any, arguments: tuple[Any, ...]) -> None:
    from jax.experimental.serialize_executable import serialize

    content = pickle.dumps(serialize(program))
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        # A program that came from JAX's cache is written without its code, and fails only when run.
        with enable_x64(True):
            jax.block_until_ready(_restored(content, device)(*arguments))
    with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as draft:
        draft.write(hashlib.sha256(content).digest() + content)
    os.replace(draft.name, file)
    _trim(file.parent)


def _trim(folder: Path) -> None:
    """Keep the programs that were used last, as many as fit in `MOST_BYTES`."""
    total = 0
    for entry in sorted(folder.iterdir(), key=lambda entry: -entry.stat().st_mtime):
        total += entry.stat().st_size
        if total > MOST_BYTES:
            entry.unlink()
