"""Run every downloadable notebook under nbval, and store its outputs for the site."""

import hashlib
import json
import os
import subprocess
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

# This builds Matplotlib's font cache now, since the first lecture would announce that it does.
import matplotlib.font_manager  # noqa: F401
import nbformat
from nbformat import NotebookNode

from booktools.lecture import ROOT, code_cells, kernel_environment, seed_shift
from booktools.notebook import notebook, open_book
from booktools.prose import Book


@cache
def _library(root: Path) -> str:
    """A hash of all that outputs depend on besides the lecture: library, pins and Python."""
    digest = hashlib.sha256(str(sys.version_info[:2]).encode())
    for path in sorted([*(root / "sspm_lib").rglob("*"), root / "constraints.txt"]):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def _store(root: Path) -> Path:
    """Each shift of the seeds has its own folder, so that none displaces another's outputs."""
    return root / "_build" / "outputs" / f"shift-{seed_shift()}"


def stored(root: Path, page: NotebookNode) -> Path:
    """Where the outputs of this page's code are kept. Prose and captions do not move it."""
    cells = [(cell.source, cell.metadata.get("tags")) for cell in code_cells(page)]
    key = hashlib.sha256(json.dumps([_library(root), cells]).encode()).hexdigest()
    return _store(root) / f"{key}.json"


def lectures(book: Book) -> list[str]:
    """The names of the pages that have code."""
    return [name for name, page in book.pages.items() if code_cells(page)]


def execute(root: Path, book: Book, names: Iterable[str]) -> bool:
    """Run the named notebooks, JOBS at a time, each in an empty folder. True if all pass."""
    store = _store(root)
    store.mkdir(parents=True, exist_ok=True)
    for stale in set(store.glob("*.json")) - {stored(root, x) for x in book.pages.values()}:
        stale.unlink()
    with TemporaryDirectory(dir=store.parent) as scratch:
        paths = {name: Path(scratch, name, f"{Path(name).name}.ipynb") for name in names}
        if not paths:
            return True
        for name, path in paths.items():
            path.parent.mkdir(parents=True)
            nbformat.write(notebook(book, name), path)
        jobs = min(int(os.environ.get("JOBS", "2")), len(paths))
        command = [sys.executable, "-m", "pytest", "-q", "--nbval-lax", "--nbval-current-env"]
        command += ["-p", "booktools.record", "-p", "no:cacheprovider", f"--rootdir={scratch}"]
        command += ["-n", str(jobs if jobs > 1 else 0), "--dist=loadfile", "--durations=10"]
        # The opening lectures are the quickest. They go last, so that no core is long idle.
        command += ["--no-loadscope-reorder", *map(str, reversed(paths.values()))]
        try:
            return subprocess.call(command, cwd=ROOT, env=kernel_environment()) == 0
        finally:
            for name, path in paths.items():
                if (outputs := path.with_suffix(".outputs")).exists():
                    outputs.replace(stored(root, book.pages[name]))


if __name__ == "__main__":
    whole = open_book(ROOT)
    sys.exit(0 if execute(ROOT, whole, lectures(whole)) else 1)
