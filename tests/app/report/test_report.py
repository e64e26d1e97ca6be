import base64
import csv
import re
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib as mpl
import numpy as np
import pytest

import sspm_lib

NAME = '=1+1 ../a/b <script>alert("x")</script> $\\bad{$ 鱈'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text


def test_a_hostile_name_stays_text_and_inside_the_folder(renamed, tmp_path):
    style = dict(mpl.rcParams)
    sspm_lib.save(renamed(NAME), out := tmp_path / "out")
    assert [*tmp_path.iterdir()] == [out] and all(path.is_file() for path in out.iterdir())
    assert dict(mpl.rcParams) == style

    page = Page(out / "report.html")
    assert NAME in page.text and "cannot be drawn" not in page.text and "<sub>" not in page.text
    assert "script" not in dict(page.tags)
    for _, attributes in page.tags:
        assert attributes.get("href", "#").startswith(("#", "data:"))
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert len(images) > 15 and all(image["alt"] for image in images)
    for image in images:
        drawing = base64.b64decode(image["src"].removeprefix("data:image/svg+xml;base64,"))
        assert b"<svg" in drawing and b"<script" not in drawing

    cells = []
    for table in out.glob("*.csv"):
        with table.open(encoding="utf-8-sig", newline="") as file:
            cells += [cell for row in csv.reader(file) for cell in row]
    assert f"'{NAME}" in cells and not any(re.match(r"[=+@]|-\D", cell) for cell in cells)


def test_a_fit_that_left_the_range_of_numbers_is_still_saved(albacore_fit, tmp_path):
    draws = {name: np.full_like(values, np.nan) for name, values in albacore_fit.draws.items()}
    sspm_lib.save(replace(albacore_fit, draws=draws), tmp_path)
    text = Page(tmp_path / "report.html").text
    assert "FAILED" in text and "likely" not in text
    assert np.isnan(sspm_lib.open_fit(tmp_path).draws["r"]).all()


def test_only_results_can_be_saved(albacore_fit, tmp_path):
    with pytest.raises(sspm_lib.InputError, match="Give a fit"):
        sspm_lib.save(tmp_path, albacore_fit)
