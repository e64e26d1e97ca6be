"""The recipe of docs/contributing.md for a new option, applied to a copy of the library."""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sspm_lib
from sspm_lib.model.options import OPTIONS
from sspm_lib.model.priors import names

ROOT = Path(__file__).parents[2]
USES = """
import json, sys
from contextlib import redirect_stdout
import pandas as pd
import sspm_lib
from sspm_lib.app.cli.command import main

sspm_lib.load("albacore").to_frame().assign(stock="a").to_csv("a.csv")
open("a.toml", "w").write('sources = ["a.csv"]\\ndiscards = 0.5')
open("priors.csv", "w").write("stock,discards\\na,0.5")
with redirect_stdout(sys.stderr):
    main("fit a.csv --discards 0.5 --out fit".split())
    main("batch a.csv --priors priors.csv --out batch".split())
with open("config.json", "w") as file, redirect_stdout(file):
    main("fit --config a.toml --json".split())
opened = sspm_lib.open_fit("fit")
found = {
    "flag": opened.to_dict()["estimates"]["msy"]["median"],
    "config": json.load(open("config.json"))["estimates"]["msy"]["median"],
    "batch": pd.read_csv("batch/summary.csv").msy[0],
    "saved": opened.priors.discards,
    "removed": opened.draws["catch"][0, 0, -1] / opened.stock.catch[-1],
    "refusals": [main(f"fit a.csv --discards {bad}".split()) for bad in ("3", "0.5 --steps 4")],
}
print(json.dumps(found))
"""


def apply_recipe(library):
    section = (ROOT / "docs/contributing.md").read_text(encoding="utf-8").split("## Add an option")
    patch = re.search("```diff\n(.*?)```", section[1], re.DOTALL)[1]
    changes = [part.splitlines() for part in patch.split("--- sspm_lib/")[1:]]
    for name, *lines in changes:
        before, after = ("\n".join(row[1:] for row in lines if row[:1] != sign) for sign in "+-")
        text = (library / name).read_text(encoding="utf-8")
        assert text.count(before) == 1
        (library / name).write_text(text.replace(before, after), encoding="utf-8")
    return len(changes)


def test_an_option_in_two_files_reaches_flag_config_batch_saving_and_report(tmp_path, albacore_fit):
    shutil.copytree(ROOT / "sspm_lib", tmp_path / "sspm_lib")
    assert apply_recipe(tmp_path / "sspm_lib") == 2
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", USES], cwd=tmp_path, env=environment)
    found = json.loads(printed)

    # Half as much catch again, with the same index, means half as much MSY again.
    usual = albacore_fit.to_dict()["estimates"]["msy"]["median"]
    assert found["flag"] == pytest.approx(1.5 * usual, rel=0.05)
    assert found["config"] == found["flag"] == pytest.approx(found["batch"])
    assert (found["saved"], found["removed"]) == pytest.approx((0.5, 1.5))
    assert found["refusals"] == [2, 2]
    assert "discards add 50%" in (tmp_path / "fit/report.html").read_text(encoding="utf-8")


def test_the_help_of_priors_shows_every_keyword():
    keywords = inspect.signature(sspm_lib.Priors).parameters
    for name in (*names(), *OPTIONS):
        assert name in keywords and f"\n    {name}: " in sspm_lib.Priors.__doc__
