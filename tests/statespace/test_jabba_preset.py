from dataclasses import replace

import numpy as np

import sspm_lib
from sspm_lib import preset


def test_jabba_adds_the_same_small_error_with_or_without_standard_errors():
    """A run of JABBA without standard errors shows this, though its signature says 0.1."""
    hake = sspm_lib.load("hake")
    with_errors = replace(hake, se={"cpue": np.full(len(hake.biomass_years), 0.2)})
    assert preset("jabba", hake).extra_se == preset("jabba", with_errors).extra_se == 0.001
    assert preset("jabba", hake, extra_se=0.1).extra_se == 0.1
