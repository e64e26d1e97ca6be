"""The notebook that a lecture offers for download."""

import json
import os
import re
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from booktools.lecture import code_cells, pages
from booktools.prose import Book, Prose, figure_options
from sspm_lib import __version__

WHEEL = f"sspm_lib-{__version__}-py3-none-any.whl"
PINS = "constraints.txt"
COLAB = "https://colab.research.google.com"

# What some lectures import, and the library does not bring.
EXTRAS = ("altair", "optax")

_INSTALL = """\
# This cell installs what the lecture needs, if it is missing.
import importlib.metadata
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile

wheel = "{wheel}"
pins = "{pins}"
needs = {needs}


def versions_to_keep():
    # Packages that this kernel has imported, and JAX, which a GPU's plugin must match.
    owners = importlib.metadata.packages_distributions()
    modules = {{name.partition(".")[0] for name in [*sys.modules, "jax", "jaxlib"]}}
    names = {{name for module in modules for name in owners.get(module, []) if name}}
    versions = {{name: importlib.metadata.version(name) for name in sorted(names)}}
    # pip refuses a version that is not standard, as some of a system's are.
    standard = re.compile(r"[0-9.]+((a|b|rc|post|dev)[0-9.]+)*([+].+)?")
    return [f"{{name}}=={{at}}" for name, at in versions.items() if standard.fullmatch(at)]


def python_m(*words):
    done = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)
    if "ResolutionImpossible" in done.stderr:
        raise RuntimeError(
            f"{{done.stdout[-2000:]}}\\nThe lecture needs another version of a package that is in "
            f"use, so nothing was changed. Run `%pip install {{' '.join(wanted)}}` in a new cell, "
            "upgrade any GPU plugin of JAX to match, and restart the kernel."
        )
    if done.returncode:
        raise RuntimeError(f"python -m {{' '.join(words)}} failed:\\n{{done.stderr}}")


missing = [name for name in needs if not importlib.util.find_spec(name)]
if "sspm_lib" in missing and not ("://" in wheel or os.path.exists(wheel)):
    raise ModuleNotFoundError(
        f"This notebook needs {{wheel}}. Download the library from the top of the lecture's "
        "page, put it beside this notebook (on Colab, under Files), and run this cell again."
    )
if missing:
    print(f"Installing {{', '.join(missing)}}. This may take a few minutes.", flush=True)
    wanted = [wheel if name == "sspm_lib" else name for name in missing]
    colab_gpu = "google.colab" in sys.modules and shutil.which("nvidia-smi")
    if colab_gpu and not importlib.util.find_spec("jax_plugins"):
        wanted += ["jax[cuda12]"]
    if not importlib.util.find_spec("pip"):
        python_m("ensurepip")
    with tempfile.TemporaryDirectory() as folder:
        # A new environment gets the versions that made the site. One in use keeps its own.
        if not pins or sys.version_info >= (3, 14) or importlib.util.find_spec("numpy"):
            pins = os.path.join(folder, "keep.txt")
            with open(pins, "w") as file:
                file.write("\\n".join(versions_to_keep()))
        python_m("pip", "install", *wanted, "--constraint", pins)
    importlib.invalidate_caches()
    print("Done.")"""

_CHECK = "# This checks the text above. It may fail once you change the lecture's settings.\n"


def open_book(root: Path) -> Book:
    """The book in `root`. SITE_URL, if set, is the address at which it will be published."""
    url = os.environ.get("SITE_URL", "")
    if url and not re.fullmatch(r'https?://[^\s"]+', url):
        raise ValueError(f"SITE_URL is {url!r}. Give a whole address, as https://example.org/book.")
    return Book(pages(root), root / "lectures" / "references.bib", url)


def notebook(book: Book, name: str) -> NotebookNode:
    """A page as a notebook without outputs: one cell that installs, then all of the page's."""
    prose, page = Prose(book, name), book.pages[name]
    cells = [_installer(book, page)]
    for cell in page.cells:
        if cell.cell_type == "code":
            cells.append(_code(cell))
            figure = figure_options(cell)
            label = f"**{prose.name_of(figure['name'])}.** " if "name" in figure else ""
            text = label + prose.convert(figure.get("caption", ""))
        else:
            text = prose.convert(cell.source)
        if text:
            cells.append(new_markdown_cell(text))
    if prose.cited:
        cells.append(new_markdown_cell(f"## References\n\n{prose.references()}"))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    return new_notebook(cells=cells, metadata={"kernelspec": page.metadata.kernelspec})


def colab_address(name: str) -> str | None:
    """Where Colab opens a page's notebook, if NOTEBOOKS_URL names a copy of them on GitHub."""
    if not (folder := os.environ.get("NOTEBOOKS_URL")):
        return None
    found = re.fullmatch(r"https://github\.com/([\w.-]+/[\w.-]+)/tree/([\w./-]+?)/?", folder)
    if not found:
        raise ValueError(
            f"NOTEBOOKS_URL is {folder!r}, where Colab cannot open a notebook. "
            "Give a branch on GitHub, as https://github.com/OWNER/REPOSITORY/tree/BRANCH."
        )
    return f"{COLAB}/github/{found[1]}/blob/{found[2]}/{name}.ipynb"


def _installer(book: Book, page: NotebookNode) -> NotebookNode:
    code = "\n".join(cell.source for cell in code_cells(page))
    extras = [x for x in EXTRAS if re.search(rf"(?m)^\s*(?:import|from) {x}\b", code)]
    folder = book.url and f"{book.url}/_static/"
    wheel, pins, needs = folder + WHEEL, folder and folder + PINS, json.dumps(["sspm_lib", *extras])
    return new_code_cell(_INSTALL.format(wheel=wheel, pins=pins, needs=needs))


def _code(cell: NotebookNode) -> NotebookNode:
    code = new_code_cell(cell.source, metadata=dict(cell.metadata))
    if "remove-cell" in cell.metadata.get("tags", []) and "assert" in cell.source:
        code.source = _CHECK + cell.source
        code.metadata["jupyter"] = {"source_hidden": True}
    return code
