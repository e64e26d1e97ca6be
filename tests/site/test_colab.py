"""Downloaded notebooks run from first cell to last, with Colab's packages already imported."""

import json
import os
import re
import shutil
import subprocess

import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

from booktools.lecture import ROOT
from booktools.notebook import notebook, open_book

pytestmark = pytest.mark.colab

PACKAGES = ROOT / "tests/site/colab.txt"
# Between them, these use the curves, a chart and the sampler.
LECTURES = os.environ.get("LECTURES", "schaefer albacore").split()
ALREADY_IMPORTED = "import matplotlib.pyplot, numpy, pandas"


@pytest.fixture(scope="module")
def colab(tmp_path_factory):
    """An environment with Colab's packages, and none of ours. It holds a kernel named colab."""
    python = shutil.which(os.environ.get("COLAB_PYTHON", "python3.13"))
    assert python, "Put python3.13 on the PATH, or give its path in COLAB_PYTHON."
    home = tmp_path_factory.mktemp("colab")
    subprocess.run([python, "-m", "venv", home], check=True)
    subprocess.run([home / "bin/pip", "install", "--quiet", "-r", PACKAGES], check=True)
    kernel = ["ipykernel", "install", "--sys-prefix", "--name", "colab"]
    subprocess.run([home / "bin/python", "-m", *kernel], check=True)
    return home


@pytest.mark.parametrize("name", LECTURES)
def test_run_all_passes_and_keeps_colabs_versions(name, colab, library_site, tmp_path, monkeypatch):
    monkeypatch.setenv("SITE_URL", library_site[0])
    monkeypatch.setenv("JUPYTER_PATH", str(colab / "share/jupyter"))
    monkeypatch.setenv("PATH", str(colab / "bin"), prepend=os.pathsep)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    downloaded = notebook(open_book(ROOT), f"lectures/{name}")
    last = "import sspm_lib, sys; assert sspm_lib.__file__.startswith(sys.prefix)"
    downloaded.cells = [new_code_cell(ALREADY_IMPORTED), *downloaded.cells, new_code_cell(last)]
    NotebookClient(downloaded, kernel_name="colab", timeout=1200).execute(cwd=tmp_path)

    listed = subprocess.check_output([colab / "bin/pip", "list", "--format=json"])
    installed = {package["name"]: package["version"] for package in json.loads(listed)}
    wanted = dict(re.findall(r"(?m)^(\w+)==(\S+)", PACKAGES.read_text()))
    assert {package: installed[package] for package in wanted} == wanted
