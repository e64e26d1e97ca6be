"""Stocks and posteriors written down by hand, so that what is read from a fit can be worked out."""

import numpy as np

from sspm_lib import Fit, Priors, Stock
from sspm_lib.inference.convergence import Diagnostics
from sspm_lib.production import PellaTomlinson


def stock_of(catch, se=None, **indices):
    return Stock("made up", 2000 + np.arange(len(catch)), catch, indices, se or {})


def fit_of(stock, biomass, *, size=40, priors=None, **values):
    """Four chains with `size` draws in all. Each value is a constant, or has a row a draw."""
    defaults = {"r": 0.4, "K": 100, "phi": 1, "sigma_p": 0, "gamma": 2, "q": 1, "sigma_o": 0.1}
    count = len(stock.indices)
    tails = {"biomass": (len(stock.biomass_years),), "q": (count,), "sigma_o": (count,)}
    draws = {}
    for name, value in (defaults | values | {"biomass": biomass}).items():
        tail = tails.get(name, ())
        draws[name] = np.broadcast_to(value, (size, *tail)).reshape(4, -1, *tail).astype(float)
    points = PellaTomlinson(draws["r"], draws["K"], draws["gamma"]).reference_points()
    draws |= {name: np.asarray(getattr(points, name)) for name in ("msy", "b_msy", "f_msy")}
    last = draws["biomass"][..., -2]
    draws["depletion"], draws["b_over_bmsy"] = last / draws["K"], last / draws["b_msy"]
    draws["f_over_fmsy"] = stock.catch[-1] / last / draws["f_msy"]
    return Fit(stock, priors or Priors(), draws, {"divergences": np.zeros((4, size // 4))}, (), 0)


def passed(one):
    """Made-up draws never move, so they are given the verdict of a sound sampler."""
    vars(one)["diagnostics"] = Diagnostics(True, 1.0, 1000.0, 0, "The sampler passed.")
    return one


def standing_at(biomass, size=4, **values):
    """A short fit that ends at this biomass, or at one a draw, ready to be projected."""
    stock = stock_of([5, 5], survey=[1, 1])
    return fit_of(stock, np.reshape(biomass, (-1, 1)), size=size, **values)
