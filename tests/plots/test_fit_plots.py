from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from sspm_lib import InputError, Priors, plots
from sspm_lib.advice import kobe_table, project
from sspm_lib.statespace import Retrospective, check, peel, trajectory
from tests.made_up import fit_of, passed, stock_of

pytestmark = pytest.mark.filterwarnings("error")
AWKWARD = r"_cost $\oops{$ [a]"


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def fitted(stock, **values):
    random = np.random.default_rng(0)
    spread = np.exp(0.1 * random.standard_normal((200, len(stock.biomass_years))))
    values = {"K": 100 * spread[:, 0], "sigma_p": 0.1 * spread[:, 1]} | values
    return fit_of(stock, 60 * spread, size=200, **values)


def every_plot(fit):
    checks, path, name = check(fit), trajectory(fit), next(iter(fit.stock.indices))
    axes = iter(plt.subplots(3, 4)[1].flat)
    drawn = [
        plots.catch(fit.stock, ax=next(axes)),
        plots.indices(fit.stock, ax=next(axes)),
        plots.index_fit(checks, name, ax=next(axes)),
        plots.residuals(checks, name, ax=next(axes)),
        plots.deviations(checks, ax=next(axes)),
        plots.prior_posterior(checks, "K", ax=next(axes)),
        plots.prior_posterior(checks, f"q[{name}]", ax=next(axes)),
        plots.history(path, ax=next(axes)),
        plots.history(path, "f_over_fmsy", ax=next(axes)),
        plots.kobe(fit, ax=next(axes)),
        plots.projections({name: project(fit, catch=3)}, past=path, ax=next(axes)),
        plots.kobe_matrix(kobe_table(fit, years=2), unit=fit.stock.unit, ax=next(axes)),
    ]
    drawn[0].figure.canvas.draw()
    return drawn


def test_users_names_stay_text_in_every_plot():
    stock = stock_of([5, 0, 5, 5, 5, 5, 0], **{AWKWARD: [60, 55, np.nan, 65, 58, 62, 61]})
    stock = replace(stock, unit="$x^$")
    retro = Retrospective(fitted(stock), tuple(passed(fitted(one)) for one in peel(stock, 2)))
    drawn = every_plot(retro.full)
    for ax in (drawn[1], drawn[10]):
        [entry] = ax.get_legend().get_texts()
        assert entry.get_text().strip().replace(r"\$", "$") == AWKWARD
    for ax in (plots.peels(retro, "f_over_fmsy"), plots.hindcast(retro, AWKWARD)):
        ax.figure.canvas.draw()
        assert " = " in ax.get_legend().get_title().get_text()


def test_two_years_one_observation_and_no_growth_still_plot_with_labelled_axes():
    stock = stock_of([5, 3], survey=[np.nan, 60])
    with np.errstate(divide="ignore"):
        fit = fitted(stock, r=0, sigma_p=0, priors=Priors(r=0, sigma_p=0))
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in every_plot(fit))


def test_the_kobe_plot_draws_the_path_and_the_probabilities_of_the_fit():
    ax = plots.kobe(fit_of(stock_of([8, 12], survey=[1, 1]), [80, 40, 30]))
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[1.6, 0.5], [0.8, 1.5]]))
    assert "Both: 100%" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_an_unknown_index_or_quantity_is_refused_with_the_choices():
    fit = fitted(stock_of([5, 3], survey=[50, 60]))
    with pytest.raises(InputError, match="Choose from survey"):
        plots.residuals(check(fit), "cpue")
    with pytest.raises(InputError, match="Choose from biomass"):
        plots.history(trajectory(fit), "weight")
