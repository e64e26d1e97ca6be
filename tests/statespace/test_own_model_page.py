"""The code of docs/own_model.md, run as printed but for the size of its calibration."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot as plt
from numpyro.handlers import seed, trace

MANUAL = Path(__file__).parents[2] / "docs" / "own_model.md"
CODE = "\n".join(re.findall("```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL))


@pytest.fixture(scope="module")
def page():
    small = "replicates=4, sampler=sspm_lib.Sampler(chains=1, warmup=150, draws=150)"
    assert CODE.count("replicates=200") == 1
    names = {}
    exec(CODE.replace("replicates=200", small), names)
    plt.close("all")
    return names


def test_a_short_covariate_model_fits_albacore_under_plain_nuts(page):
    assert len(re.search(r"def model\(.*\n(?:(?: .*)?\n)*", CODE)[0].strip().splitlines()) <= 30
    verdict = page["result"].diagnostics
    assert verdict.divergences == 0 and verdict.r_hat < 1.02 and verdict.ess > 200


def test_a_covariate_that_is_made_up_leaves_the_built_in_answer(page, albacore_fit):
    own = page["result"]
    for name in ("msy", "depletion"):
        assert np.median(own.draws[name]) == pytest.approx(
            np.median(albacore_fit.draws[name]), rel=0.1
        )
    assert own.summary().loc["effect", "lower"] < 0 < own.summary().loc["effect", "upper"]


def test_each_replicate_of_its_calibration_finds_its_own_level(page):
    study = page["study"]
    assert (study.contraction["level"] > 0.95).all() and (study.z_score["level"].abs() < 4).all()


def test_the_hierarchy_gives_each_stock_its_own_r(page):
    stocks = [page["sspm_lib"].load(name).between(last=1972) for name in ("albacore", "hake")]
    sites = trace(seed(page["hierarchy"], 0)).get_trace(stocks)
    assert sites["albacore/r"]["fn"].loc == sites["hake/r"]["fn"].loc == sites["log_r"]["value"]
