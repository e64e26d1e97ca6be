"""A pytest plugin that checks what nbval's cells display, and keeps it for the site."""

import json
import os
from collections.abc import Generator
from importlib.metadata import version
from typing import Any

import nbformat
import pytest

from booktools.charts import draw_stills
from booktools.lecture import code_cells, faults


def pytest_configure(config: pytest.Config) -> None:
    """Settings that this worker's kernels inherit, to spend less time compiling and waiting."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if config.getoption("numprocesses") and not worker:
        return
    # Lectures compile many of the same programs. JAX's cache has no lock, so it serves one worker.
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(config.rootpath / f"compiled-{worker}")
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    if version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it does not know.
        quick = "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"
        os.environ.setdefault("XLA_FLAGS", quick)
    # Threads would only wait for the core that another lecture has, so each keeps to its own.
    if worker and hasattr(os, "sched_setaffinity"):
        cores, workers = sorted(os.sched_getaffinity(0)), os.environ["PYTEST_XDIST_WORKER_COUNT"]
        os.sched_setaffinity(0, cores[int(worker[2:]) :: int(workers)] or cores)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: Any) -> Generator[None, None, None]:
    """Once every cell of a notebook has passed, write their outputs beside it."""
    yield
    item.cell.outputs = nbformat.from_dict(item.test_outputs)
    draw_stills(item.cell)
    for fault in faults(item.cell):
        item.raise_cell_error(f"This cell {fault}")
    item.cell.execution_count = item.cell_num + 1
    cells = code_cells(item.parent.nb)
    if all(cell.execution_count for cell in cells):
        # The first cell installs the library, and is not on the page.
        outputs = [cell.outputs for cell in cells[1:]]
        item.path.with_suffix(".outputs").write_text(json.dumps(outputs), encoding="utf-8")
