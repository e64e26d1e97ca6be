"""Pacific saury by the NPFC's model, written in NumPyro with the library's public calls alone.

python benchmarks/saury.py FOLDER

FOLDER holds saury.csv: the NPFC's catch in tonnes, its CPUE series, and its survey in kilotonnes.
The model is base case 2 of the sixth meeting of its saury committee (2020, Annex G). That sets the
priors of the survey's q and of the hyperstability b. Each member chose the others, and so do we.
"""

import argparse
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from jax import Array
from numpyro.infer import MCMC, NUTS, init_to_value

from sspm_lib import Stock
from sspm_lib.statespace import from_numpyro, guided_path, trajectory

SURVEY = "survey_JPN"
FLEETS = ["CPUE_JPN_late", "CPUE_KOR", "CPUE_RUS", "CPUE_CT", "CPUE_CHN"]
LAST_CPUE = 2018
# The medians of China, Japan and Chinese Taipei.
MEMBERS = {
    "MSY (kt)": (548, 441, 416),
    "K (kt)": (6890, 2060, 2513),
    "B/B_MSY, 2019": (0.82, 0.56, 0.64),
    "F/F_MSY, 2018": (0.80, 1.40, 1.55),
}


def read_saury(folder: Path) -> Stock:
    """The catch in kilotonnes, with the survey as the first index."""
    table = pd.read_csv(folder / "saury.csv", index_col="year")
    table.loc[table.index > LAST_CPUE, FLEETS] = np.nan
    indices = {name: table[name].to_numpy() for name in (SURVEY, *FLEETS)}
    catch = table["catch_mton"].to_numpy() / 1000
    return Stock("saury", table.index.to_numpy(), catch, indices, unit="kt")


def model(catch: np.ndarray, log_index: np.ndarray) -> None:
    r = numpyro.sample("r", dist.LogNormal(np.log(0.8), 0.5))  # Saury live for two years.
    K = numpyro.sample("K", dist.LogNormal(np.log(8 * catch.max()), 1.0))  # Our usual default.
    z = numpyro.sample("z", dist.LogNormal(0.0, 0.5))
    sigma_p = numpyro.sample("sigma_p", dist.LogNormal(np.log(0.15), 0.5))
    sigma = numpyro.sample("sigma", dist.LogNormal(np.log(0.2), 0.6))
    q = numpyro.sample("q", dist.Uniform(0, 1))
    b = numpyro.sample("b", dist.Uniform(0, 1))
    # Each fleet's log CPUE at K, about its own mean.
    level = numpyro.sample("level", dist.Normal(0.7, 2.0).expand([len(FLEETS)]))

    intercept = jnp.append(jnp.log(q * K), level + np.nanmean(log_index[1:], axis=1))[:, None]
    power = jnp.append(1.0, jnp.full(len(FLEETS), b))[:, None]
    sd = sigma * np.sqrt([1] + [5] * len(FLEETS))[:, None]
    seen, log_index = np.isfinite(log_index), np.nan_to_num(log_index)

    def transition(x: Array, catch: Array) -> Array:
        left = jnp.exp(x) * (1 + r * (1 - jnp.exp(z * x))) - catch / K
        return jnp.log(jnp.maximum(left, 0.001))

    x = guided_path(
        "x",
        transition,
        first=np.log(0.6),  # It was fished before 1980.
        first_sd=0.4,
        sigma_p=sigma_p,
        inputs=(catch,),
        observed=(log_index - intercept) / power,
        observed_sd=sd / power,
        mask=seen,
    )
    numpyro.sample("log_index", dist.Normal(intercept + power * x, sd).mask(seen), obs=log_index)
    numpyro.deterministic("biomass", K * jnp.exp(x))
    numpyro.deterministic("b_msy", K * (1 + z) ** (-1 / z))
    numpyro.deterministic("f_msy", r * z / (1 + z))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    numpyro.enable_x64()

    stock = read_saury(args.folder)
    start = {"r": 0.8, "K": 4000.0, "z": 1.0, "sigma_p": 0.15, "sigma": 0.2}
    start |= {"q": 0.3, "b": 0.7}
    strategy = init_to_value(values=start | {"level": np.full(len(FLEETS), 0.5)})
    parameters = [(*start, "level")]
    kernel = NUTS(model, target_accept_prob=0.95, init_strategy=strategy, dense_mass=parameters)
    mcmc = MCMC(
        kernel,
        num_warmup=600,
        num_samples=1500,
        num_chains=args.chains,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(args.seed), stock.catch, np.log(stock.index_table[0]))

    result = from_numpyro(mcmc, stock)
    fishing = trajectory(result).f_over_fmsy[:, LAST_CPUE - stock.years[0]]
    ours = result.draws["msy"], result.draws["K"], result.draws["b_over_bmsy"], fishing
    print(result.diagnostics)
    for (name, theirs), draws in zip(MEMBERS.items(), ours, strict=True):
        median, lower, upper = np.quantile(draws, [0.5, 0.05, 0.95])
        where = "within" if min(theirs) <= median <= max(theirs) else "outside"
        print(
            f"{name}: {median:.4g} (90%: {lower:.4g} to {upper:.4g}), "
            f"{where} the members' {min(theirs):g} to {max(theirs):g}"
        )
    return 0 if result.diagnostics.ok else 1


if __name__ == "__main__":
    sys.exit(main())
