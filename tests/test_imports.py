import ast
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sspm_lib

LIBRARY = Path(sspm_lib.__file__).parent
# A part may import only those of a lower rank.
RANK = {
    "errors": 0,
    "moved": 0,
    "runtime": 0,
    "programs": 1,
    "data": 1,
    "production": 2,
    "model": 3,
    "inference": 3,
    "continuous": 4,
    "statespace": 5,
    "checks": 6,
    "advice": 7,
    "bias": 8,
    "plots": 9,
    "storage": 10,
    "report": 11,
    "studies": 12,
    "cli": 13,
}
BARRED = {("data", "runtime"), ("inference", "data"), ("inference", "production")}
STATE_SPACE = ("model", "inference", "continuous", "statespace", "checks", "advice")
BARRED |= {("bias", part) for part in STATE_SPACE}
OWN_CHECKS = ("statespace", "result"), "checks"  # A fit runs them, to give its own cautions.
HOMES = {name: home for home, names in sspm_lib._HOMES.items() for name in names.split()}


def imported_parts(source, package):
    """The parts of the library that a module imports anywhere, even inside a function."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    seconds = {name.split(".")[1] for name in names if name.startswith("sspm_lib.")}
    return {HOMES.get(name, name).split(".")[0] for name in seconds} - {"__version__"}


def test_every_way_of_writing_an_import_is_seen():
    source = "import sspm_lib.cli\nfrom ..plots import fan\ndef f():\n from sspm_lib import Stock"
    assert imported_parts(source, "sspm_lib.bias") == {"cli", "plots", "data"}


# These only export released names, each on its first use.
FRONTS = {*LIBRARY.glob("__*__.py"), LIBRARY / "statespace" / "__init__.py"}


def test_imports_run_one_way():
    wrong = []
    for path in sorted(set(LIBRARY.rglob("*.py")) - FRONTS):
        parts = path.relative_to(LIBRARY).with_suffix("").parts
        package = ".".join(["sspm_lib", *parts[:-1]])
        for other in imported_parts(path.read_text(encoding="utf-8"), package) - {parts[0]}:
            upward = RANK[other] >= RANK[parts[0]] and (parts, other) != OWN_CHECKS
            if upward or (parts[0], other) in BARRED:
                wrong.append(f"{'/'.join(parts)} imports {other}")
    assert not wrong


@pytest.mark.parametrize(
    "code",
    [
        "import sspm_lib; sspm_lib.load('hake')",
        "from sspm_lib.data import *",
        "import sspm_lib.cli.main",
    ],
)
def test_reading_data_loads_no_jax(code):
    script = f"{code}; import sys; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_what_a_command_prints_with_loads_no_heavy_library():
    modules = "sspm_lib.cli.main, sspm_lib.report.phrases, sspm_lib.storage.formats"
    script = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pandas", "scipy", "matplotlib", "jinja2", "xarray", "arviz", "h5py"} & {*loaded}


@pytest.mark.parametrize("path", sorted(LIBRARY.rglob("__init__.py")), ids=lambda p: p.parent.name)
def test_every_public_name_exists(path):
    package = import_module(".".join(path.parent.relative_to(LIBRARY.parent).parts))
    assert [name for name in getattr(package, "__all__", []) if not hasattr(package, name)] == []
