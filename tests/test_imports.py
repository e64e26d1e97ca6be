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
    "app": 10,
    "app.reading": 10,
    "app.storage": 11,
    "app.configuration": 12,
    "app.report": 12,
    "app.studies": 13,
    "app.cli": 14,
}
BARRED = {
    ("data", "runtime"),
    ("app.reading", "runtime"),
    ("inference", "data"),
    ("inference", "production"),
}
STATE_SPACE = ("model", "inference", "continuous", "statespace", "checks", "advice")
BARRED |= {("bias", part) for part in STATE_SPACE}
OWN_CHECKS = ("statespace", "result"), "checks"  # A fit runs them, to give its own cautions.
HOMES = {name: home for home, names in sspm_lib._HOMES.items() for name in names.split()}


def part_of(path):
    """The package of a path within the library. Each package of the application counts alone."""
    return ".".join(path.split(".")[: 2 if path.startswith("app.") else 1])


def imported_parts(source, package):
    """The parts of the library that a module imports anywhere, even inside a function."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    paths = {name.removeprefix("sspm_lib.") for name in names if name.startswith("sspm_lib.")}
    return {part_of(HOMES.get(path, path)) for path in paths} - {"__version__"}


def test_every_way_of_writing_an_import_is_seen():
    source = (
        "import sspm_lib.app.cli\nfrom ..plots import fan\ndef f():\n from sspm_lib import Stock"
    )
    assert imported_parts(source, "sspm_lib.bias") == {"app.cli", "plots", "data"}


# These only export released names, each on its first use.
FRONTS = {*LIBRARY.glob("__*__.py"), *(LIBRARY / p / "__init__.py" for p in ("data", "statespace"))}


def test_imports_run_one_way():
    wrong = []
    for path in sorted(set(LIBRARY.rglob("*.py")) - FRONTS):
        parts = path.relative_to(LIBRARY).with_suffix("").parts
        package = ".".join(["sspm_lib", *parts[:-1]])
        own = part_of(".".join(parts).removesuffix(".__init__"))
        for other in imported_parts(path.read_text(encoding="utf-8"), package) - {own}:
            upward = RANK[other] >= RANK[own] and (parts, other) != OWN_CHECKS
            if upward or (own, other) in BARRED:
                wrong.append(f"{'/'.join(parts)} imports {other}")
    assert not wrong


@pytest.mark.parametrize(
    "code",
    [
        "import sspm_lib; sspm_lib.load('hake')",
        "from sspm_lib.data import *",
        "import sspm_lib.app.cli.command",
    ],
)
def test_reading_data_loads_no_jax(code):
    script = f"{code}; import sys; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_settings_are_read_without_the_command_line():
    modules = "sspm_lib.app.configuration.batch_input, sspm_lib.app.studies.configured"
    script = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"argparse", "sspm_lib.app.cli"} & {*loaded}


def test_what_a_command_prints_with_loads_no_heavy_library():
    modules = "sspm_lib.app.cli.command, sspm_lib.app.report.phrases, sspm_lib.app.storage.formats"
    script = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pandas", "scipy", "matplotlib", "jinja2", "xarray", "arviz", "h5py"} & {*loaded}


@pytest.mark.parametrize("path", sorted(LIBRARY.rglob("__init__.py")), ids=lambda p: p.parent.name)
def test_every_public_name_exists(path):
    package = import_module(".".join(path.parent.relative_to(LIBRARY.parent).parts))
    assert [name for name in getattr(package, "__all__", []) if not hasattr(package, name)] == []


def test_each_package_is_an_attribute_after_a_plain_import():
    script = "import sspm_lib as s; s.advice.advise, s.plots.kobe, s.production.Fox, s.bias.misfit"
    subprocess.check_call([sys.executable, "-c", script])


def test_a_released_path_leads_to_the_very_module_that_moved():
    for old, new in [
        ("cli.main", "cli.command"),
        ("data.reader", "reading.reader"),
        ("cli.rows", "configuration.rows"),
    ]:
        assert import_module(f"sspm_lib.{old}") is import_module(f"sspm_lib.app.{new}")
    with pytest.raises(ModuleNotFoundError):
        import_module("sspm_lib.storage.nothing")
