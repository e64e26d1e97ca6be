"""A downloaded notebook installs what it needs, and the Colab button leads to a published copy."""

import importlib.util
import os
import re
import shutil
import subprocess
import tomllib
import venv
import zipfile

import pytest
import yaml
from packaging.requirements import Requirement

from booktools.extension import offer
from booktools.lecture import ROOT
from booktools.notebook import COLAB, PINS, WHEEL, notebook, open_book
from sspm_lib import __version__

pytestmark = pytest.mark.skipif(os.name == "nt", reason="It uses bash, and POSIX's bin folder.")

PINNED_ALTAIR = re.search(r"(?m)^altair==(\S+)", (ROOT / PINS).read_text("utf-8"))[1]
USE = """
import importlib.metadata, sspm_lib
assert sspm_lib.__file__.startswith(sys.prefix)
print("altair", importlib.metadata.version("altair"))
"""


def empty_wheel(folder, name, version, needs=()):
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        info = f"{name}-{version}.dist-info"
        wheel.writestr(f"{name}.py", "")
        fields = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
        fields += [f"Requires-Dist: {one}" for one in needs]
        wheel.writestr(f"{info}/METADATA", "\n".join(fields))
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true")
        wheel.writestr(f"{info}/RECORD", "")


@pytest.fixture
def run_cell(tmp_path, monkeypatch):
    """Runs the first cell of a lecture with a chart, in an environment that lacks even pip.

    Its pip takes no dependencies, and knows of no packages but two empty versions of Altair.
    """
    venv.create(tmp_path / "env", symlinks=True)
    (index := tmp_path / "index").mkdir()
    for version in (PINNED_ALTAIR, "999"):
        empty_wheel(index, "altair", version)
    pip = {"CONFIG_FILE": os.devnull, "NO_INDEX": "1", "NO_DEPS": "1", "FIND_LINKS": str(index)}
    settings = {f"PIP_{name}": value for name, value in pip.items()} | {"PIP_NO_CACHE_DIR": "1"}

    def run(site_url):
        monkeypatch.setenv("SITE_URL", site_url)
        cell = notebook(open_book(ROOT), "lectures/schaefer").cells[0].source
        command = [tmp_path / "env/bin/python", "-c", cell + USE]
        return subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True)

    return run


def test_the_cell_installs_the_sites_wheel_and_pins_once(run_cell, library_site):
    address, _ = library_site
    failed = run_cell(f"{address}/elsewhere")
    assert failed.returncode and "404" in failed.stderr.partition(" failed:\n")[2]

    first = run_cell(address)
    assert first.returncode == 0, first.stderr
    assert first.stdout.startswith("Installing sspm_lib, altair.")
    assert first.stdout.endswith(f"altair {PINNED_ALTAIR}\n")
    assert run_cell(f"{address}/elsewhere").stdout == f"altair {PINNED_ALTAIR}\n"


def test_an_environment_in_use_is_not_held_to_the_pins(run_cell, library_site, tmp_path):
    (tmp_path / "numpy.py").touch()
    assert run_cell(library_site[0]).stdout.endswith("altair 999\n")


def test_without_an_address_the_cell_asks_for_the_wheel(run_cell, library_site, tmp_path):
    assert f"ModuleNotFoundError: This notebook needs {WHEEL}. Download" in run_cell("").stderr
    shutil.copy(library_site[1] / "_static" / WHEEL, tmp_path)
    done = run_cell("")
    assert done.returncode == 0, done.stderr


def test_the_cell_replaces_nothing_that_is_in_use(tmp_path, monkeypatch):
    """The newest Altair here needs a newer NumPy, and the one before it a newer JAX."""
    monkeypatch.delenv("SITE_URL", raising=False)
    cell = notebook(open_book(ROOT), "lectures/schaefer").cells[0].source
    venv.create(tmp_path / "env", symlinks=True)
    [packages] = tmp_path.glob("env/lib/*/site-packages")
    (index := tmp_path / "index").mkdir()
    for name in ("numpy", "jax"):
        empty_wheel(index, name, "1")
        empty_wheel(index, name, "2")
    empty_wheel(tmp_path, "from_the_system", "1ubuntu2")
    for wheel in [*index.glob("*-1-*"), *tmp_path.glob("*.whl")]:
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(packages)
            [record] = [name for name in archive.namelist() if name.endswith("RECORD")]
            (packages / record).write_text(",,\n".join(archive.namelist()) + ",,\n")
    (packages / "pip").symlink_to(importlib.util.find_spec("pip").submodule_search_locations[0])
    empty_wheel(index, "altair", "3", needs=["numpy>=2"])
    empty_wheel(index, "altair", "2", needs=["jax>=2"])
    empty_wheel(tmp_path, "sspm_lib", __version__)

    def run():
        versions = "print(*map(importlib.metadata.version, ['numpy', 'jax', 'altair']))"
        script = f"import numpy, from_the_system\n{cell}\n{versions}"
        pip = {"PIP_CONFIG_FILE": os.devnull, "PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(index)}
        command = [tmp_path / "env/bin/python", "-c", script]
        return subprocess.run(command, cwd=tmp_path, env=pip, capture_output=True, text=True)

    assert f"nothing was changed. Run `%pip install {WHEEL} altair`" in run().stderr
    empty_wheel(index, "altair", "1", needs=["numpy", "jax"])
    done = run()
    assert done.stdout.endswith("Done.\n1 1 1\n"), done.stderr


def test_the_library_accepts_colabs_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    ranges = {need.name: need.specifier for need in map(Requirement, project["dependencies"])}
    colab = dict(re.findall(r"(?m)^(\w+)==(\S+)", (ROOT / "tests/site/colab.txt").read_text()))
    assert {"numpy", "jax", "pandas"} <= colab.keys() & ranges.keys()
    assert [name for name in colab.keys() & ranges.keys() if colab[name] not in ranges[name]] == []


def test_the_workflow_pushes_a_notebook_to_where_its_button_points(tmp_path, monkeypatch):
    jobs = yaml.safe_load((ROOT / ".github/workflows/site.yml").read_text("utf-8"))["jobs"]
    folder = jobs["check"]["env"]["NOTEBOOKS_URL"].replace("${{ github.repository }}", "our/book")
    monkeypatch.setenv("SITE_URL", "https://example.org/book")
    monkeypatch.setenv("NOTEBOOKS_URL", folder)
    button = rf'href="{COLAB}/github/our/book/blob/([^/]+)/([^"]+)">Open in Colab<'
    branch, path = re.search(button, offer("lectures/cod")).groups()

    def shell(script):
        settings = {"PATH": os.environ["PATH"], "RUNNER_TEMP": str(tmp_path)}
        command = ["bash", "-ec", script]
        return subprocess.check_output(command, cwd=tmp_path, env=settings, text=True)

    shell("git init --bare origin; mkdir -p sources/lectures; touch sources/lectures/cod.md")
    for edition in ("first", "second"):
        (tmp_path / "sources/lectures/cod.ipynb").write_text(edition)
        shell(f"git clone origin {edition}; cd {edition}\n{jobs['notebooks']['steps'][-1]['run']}")
        assert shell(f"git -C origin show {branch}:{path}") == edition
    assert shell(f"git -C origin ls-tree -r --name-only {branch}").split() == [path]


def test_a_page_promises_no_more_of_colab_than_the_build_can_keep(monkeypatch):
    monkeypatch.delenv("NOTEBOOKS_URL", raising=False)
    monkeypatch.delenv("SITE_URL", raising=False)
    assert "Colab" not in offer("lectures/cod")
    monkeypatch.setenv("SITE_URL", "https://example.org/book")
    assert re.search(f'href="{COLAB}">Open in Colab.*upload', offer("lectures/cod"))
    monkeypatch.setenv("NOTEBOOKS_URL", "https://example.org/book/_sources")
    with pytest.raises(ValueError, match="Give a branch on GitHub"):
        offer("lectures/cod")
    monkeypatch.setenv("SITE_URL", "example.org/book")
    with pytest.raises(ValueError, match="Give a whole address"):
        open_book(ROOT)
