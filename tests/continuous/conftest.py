import pytest

import sspm_lib
from benchmarks.continuous import late_hake


@pytest.fixture(scope="session")
def spict_fit():
    stock = sspm_lib.load("albacore")
    return sspm_lib.fit(stock, sspm_lib.preset("spict", stock))


@pytest.fixture(scope="session")
def late_hake_fit():
    return sspm_lib.fit(*late_hake())
