"""The software that a result came from."""

import hashlib
import platform
from importlib.metadata import version
from pathlib import Path

from sspm_lib import __version__
from sspm_lib.runtime import device

_LIBRARIES = ("jax", "jaxlib", "numpyro", "numpy", "scipy", "equinox")


def _fingerprint(root: Path) -> str:
    """A hash of every file's name and content, whichever line endings the system gave it."""
    digest = hashlib.sha256()
    for name in sorted(file.relative_to(root).as_posix() for file in root.rglob("[!.]*")):
        if "__pycache__" not in name and (root / name).is_file():
            digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


# An install from a repository can change while its version number does not.
CODE = _fingerprint(Path(__file__).parents[2])


def versions() -> dict[str, str]:
    """The software and the machine on which the exact draws depend."""
    libraries = {name: version(name) for name in _LIBRARIES}
    machine = {"python": platform.python_version(), "device": _devices()}
    return {"sspm-lib": __version__} | libraries | machine


def _devices() -> str:
    """What the machine has. Most fits run on the CPU even beside an accelerator."""
    processor = f"{platform.machine()} cpu"
    accelerator = device()
    return processor if accelerator == "cpu" else f"{processor}, with {accelerator} available"
