"""Draws of a user's own NumPyro model as a `Fit`, for status, plots and advice.

The library sees only the draws. It does not know the model's transition, likelihood or priors, so
whatever needs one of those is refused, and never answered from the built-in model.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from sspm_lib.data import Stock
from sspm_lib.errors import InputError
from sspm_lib.model.options import OPTIONS, Options
from sspm_lib.model.priors import Priors
from sspm_lib.runtime import float64
from sspm_lib.statespace.result import Fit, finite, interval

if TYPE_CHECKING:
    from numpyro.infer import MCMC

Production: TypeAlias = Callable[[np.ndarray, Mapping[str, np.ndarray]], ArrayLike]
"""A future year's surplus production, from biomass and the sites, each with a row for each draw."""

_REQUIRED = ("biomass", "K", "b_msy", "f_msy", "sigma_p")
_STATUS = ("msy", "b_msy", "f_msy", "depletion", "b_over_bmsy", "f_over_fmsy")
_MOST_SHOWN = 8  # A site with more values than this, such as a path, is left out of summaries.
_FEWEST_DRAWS = 10  # In each chain, for R-hat and ESS.
# No stock stays this many times below K, or rises this far above it, or yields this many times its
# biomass in a typical year. Beyond these, the sites are in different units.
_ABSURD_SIZE, _ABSURD_HARVEST = 50, 5
_SAME_MSY = 0.01  # A production at B_MSY that is this close to MSY is taken to be MSY.


def from_numpyro(
    mcmc: "MCMC | Mapping[str, ArrayLike]", stock: Stock, *, production: Production | None = None
) -> "OwnFit":
    """Turn a finished run of your own NumPyro model into a `Fit`.

    Args:
        mcmc: The run. Its model must have these sites, sampled or deterministic: `biomass`, at the
            start of each of `stock.biomass_years` and in the unit of catch; the unfished biomass
            `K`; `b_msy`; `f_msy`, as catch over biomass; and the log sd of the process noise,
            `sigma_p`. A site `catch`, over `stock.years`, replaces the reported catch.
            From another sampler, give a mapping of these and of `diverging`, each with shape
            (chains, draws, ...).
        stock: The data that the model was fitted to.
        production: `production(biomass, sites)` is the surplus production of a year after the
            data. `biomass` has shape (draws,), and `sites` holds every site with the chains joined.
            Projections and advice need it.
    """
    if not isinstance(stock, Stock):
        raise InputError("Give NumPyro's MCMC and then the Stock: from_numpyro(mcmc, stock).")
    sites = _sites_of(mcmc)
    _check_sites(sites, stock)
    statistics = {"divergences": sites.pop("diverging").astype(int)}
    priors = cast(Priors, _UnknownPriors())
    draws = _status_draws(sites, stock)
    fit = OwnFit(stock, priors, draws, statistics, (), 0, sites=sites, production=production)
    if production is not None:
        fit.grown(fit.flat("b_msy"))  # A faulty function is refused here, where it enters.
    return fit


def _sites_of(mcmc: "MCMC | Mapping[str, ArrayLike]") -> dict[str, np.ndarray]:
    """The draws of each site, and `diverging`, all with shape (chains, draws, ...)."""
    from numpyro.infer import MCMC

    given = mcmc
    if isinstance(mcmc, MCMC):
        if mcmc.last_state is None:
            raise InputError("The MCMC has no draws yet. Call mcmc.run(key, ...) first.")
        given = dict(mcmc.get_samples(group_by_chain=True))
        never = np.zeros(next(iter(given.values())).shape[:2])  # If it is not Hamiltonian.
        given["diverging"] = mcmc.get_extra_fields(group_by_chain=True).get("diverging", never)
    if not (isinstance(given, Mapping) and "diverging" in given):
        raise InputError(
            "Give NumPyro's MCMC, or a mapping with the draws of each site and of 'diverging'."
        )
    sites = {name: np.array(values, dtype=float) for name, values in given.items()}
    layout = sites["diverging"].shape
    if len(layout) != 2 or any(values.shape[:2] != layout for values in sites.values()):
        raise InputError("All draws must have the shape (chains, draws, ...). Group them by chain.")
    return sites


def _check_sites(sites: Mapping[str, np.ndarray], stock: Stock) -> None:
    if missing := [name for name in _REQUIRED if name not in sites]:
        raise InputError(
            f"The model has no site named {', '.join(missing)}. Record each in the model, "
            f"as numpyro.deterministic({missing[0]!r}, ...), and run it again."
        )
    if (draws := sites["K"].shape[1]) < _FEWEST_DRAWS:
        raise InputError(f"Each chain has {draws} draws. Make at least {_FEWEST_DRAWS}.")
    years = {"biomass": stock.biomass_years, "catch": stock.years}
    for name in [name for name in (*_REQUIRED, "catch") if name in sites]:
        shape, wanted = sites[name].shape[2:], years.get(name)
        if wanted is None and shape:
            raise InputError(
                f"The site {name!r} has shape {shape}. Record one number: that of the years "
                "to which status and advice should refer."
            )
        if wanted is not None and shape != wanted.shape:
            raise InputError(
                f"The site {name!r} has shape {shape}. Record {len(wanted)} values, one for each "
                f"year from {wanted[0]} to {wanted[-1]}."
            )
        allowed = sites[name] >= 0 if name in ("catch", "sigma_p") else sites[name] > 0
        if not (allowed & np.isfinite(sites[name])).all():
            raise InputError(
                f"The site {name!r} is not always positive and finite. Record the quantity itself, "
                "not its logarithm."
            )
    _check_units(sites, stock)


def _check_units(sites: Mapping[str, np.ndarray], stock: Stock) -> None:
    """B / K in place of B is an easy slip, and would make every ratio wrong."""
    ratios = {
        "The largest biomass": np.median(sites["biomass"].max(axis=-1) / sites["K"]),
        "b_msy": np.median(sites["b_msy"] / sites["K"]),
    }
    cure = "Record biomass, K and b_msy in the unit of the stock's catch."
    for name, ratio in ratios.items():
        if not 1 / _ABSURD_SIZE < ratio < _ABSURD_SIZE:
            raise InputError(f"{name} is {ratio:.3g} times K. {cure}")
    harvest_rate = np.median(sites.get("catch", stock.catch) / sites["biomass"][..., :-1])
    if harvest_rate > _ABSURD_HARVEST:
        raise InputError(f"A typical catch is {harvest_rate:.3g} times the biomass. {cure}")


def _status_draws(sites: Mapping[str, np.ndarray], stock: Stock) -> dict[str, np.ndarray]:
    """The sites whose meaning is documented, and the status of the last catch year."""
    draws = {name: sites[name] for name in (*_REQUIRED, "catch") if name in sites}
    biomass, catch = draws["biomass"][..., -2], draws.get("catch", stock.catch)[..., -1]
    draws["msy"] = draws["f_msy"] * draws["b_msy"]
    draws["depletion"] = biomass / draws["K"]
    draws["b_over_bmsy"] = biomass / draws["b_msy"]
    draws["f_over_fmsy"] = catch / biomass / draws["f_msy"]
    return draws


def _refuse(part: str, cure: str) -> NoReturn:
    raise InputError(
        f"This fit is of your own NumPyro model, and the library does not know its {part}. {cure}"
    )


class _UnknownPriors:
    """Stands for `Fit.priors`. It has none of the built-in options, and refuses all else."""

    options = Options()

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in OPTIONS:
            return getattr(self.options, name)
        _refuse(
            "priors",
            "So it cannot refit, report or save it. Run your model on each peel yourself, and keep "
            "the draws with arviz.from_numpyro(mcmc).to_netcdf(path).",
        )

    def __repr__(self) -> str:
        return "The priors of your own NumPyro model"


@dataclass(frozen=True, eq=False, repr=False)
class OwnFit(Fit):
    """The posterior of a user's own model. `from_numpyro` makes one.

    Attributes:
        draws: The sites that `from_numpyro` names, with msy and the last catch year's status.
        sites: Every site of the model, with shape (chains, draws, ...). They are kept apart from
            `draws`, where a name such as `rho` would be taken for the built-in model's.
        production: The surplus production of a future year, if it was given.
    """

    sites: Mapping[str, np.ndarray] = field(default_factory=dict)
    production: Production | None = None

    def _scalars(self) -> dict[str, np.ndarray]:
        scalars = {}
        for name, values in self.sites.items():
            places = [*np.ndindex(values.shape[2:])]
            for place in places if len(places) <= _MOST_SHOWN else ():
                label = f"{name}[{', '.join(map(str, place))}]" if place else name
                scalars[label] = values[:, :, *place]
        return scalars | {name: self.draws[name] for name in _STATUS}

    def grown(self, biomass: np.ndarray) -> np.ndarray:
        """B + P(B) by the user's `production`, from one biomass for each draw of `flat`."""
        if self.production is None:
            _refuse("transition", "To project it, give from_numpyro a production function.")
        sites = {name: values.reshape(-1, *values.shape[2:]) for name, values in self.sites.items()}
        with float64():
            surplus = np.asarray(self.production(biomass, sites), dtype=float)
        if surplus.shape != biomass.shape or not np.isfinite(surplus).all():
            raise InputError("production must return one finite number for each biomass.")
        return biomass + surplus

    def survivors(self) -> NoReturn:
        """Refused: it needs the transition of each past year."""
        _refuse(
            "transition in past years",
            "So it cannot check, report or save it. Look at the site of deviations that "
            "guided_path records, and at numpyro.infer.Predictive.",
        )

    def log_likelihood(self) -> NoReturn:
        """Refused, and with it `idata` and `loo`."""
        _refuse("likelihood", "Use arviz.from_numpyro(mcmc), and then arviz.loo.")

    @property
    def notes(self) -> list[str]:
        """What a user should know about the projections of this fit."""
        if self.production is None:
            return []
        notes = [
            "Projections add your production, remove the catch, and then apply independent "
            "log-normal noise with sd sigma_p. They carry on nothing else of your model."
        ]
        b_msy = self.flat("b_msy")
        ratio = np.median((self.grown(b_msy) - b_msy) / self.flat("msy"))
        if abs(ratio - 1) > _SAME_MSY:
            notes.append(
                f"At B_MSY your production is {ratio:.2f} times f_msy × b_msy, so the projections "
                "and the reference points assume different productivity."
            )
        return notes

    def _check_warnings(self) -> list[str]:
        return ["This fit is of your own model, so the library has not checked its residuals."]

    def to_dict(self) -> dict[str, Any]:
        """The estimates, status and verdict as plain numbers."""
        verdict = self.diagnostics
        return {
            "format": 1,
            "stock": self.stock.name,
            "estimates": {name: interval(draws) for name, draws in self._scalars().items()},
            "indices": {},
            "status": self.status,
            "no_full_assessment": "It was checked only on the built-in model.",
            "diagnostics": vars(verdict) | {n: finite(verdict[n]) for n in ("r_hat", "ess")},
            "cautions": [*self.cautions],
            "notes": [*dict.fromkeys([*self.cautions, *self.stock.notes])],
        }
