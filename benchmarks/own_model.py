"""A reader's own NumPyro model: what guided coordinates save, and its calibration.

python benchmarks/own_model.py speed [--stocks albacore hake] [--chains 4]
python benchmarks/own_model.py calibration [--replicates 100]

The model is that of docs/own_model.md, run as printed. The exit code is 1 if a guided fit diverges,
or if calibration fails.
"""

import argparse
import re
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from numpyro.infer import MCMC, NUTS, init_to_value

import sspm_lib
from sspm_lib.inference.convergence import mixing
from sspm_lib.statespace import guided_path, recover

MANUAL = Path(__file__).parents[1] / "docs" / "own_model.md"
JUDGED = ("r", "K", "effect", "sigma_p", "sigma_o")


def manual_model(path: Callable[..., Array] = guided_path) -> Callable[..., None]:
    """The manual's model, in which `path` stands for `guided_path`."""
    code = re.findall("```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)[0]
    names: dict[str, Any] = {}
    exec(code, names)
    names["guided_path"] = path
    return names["model"]


def centred_path(
    name: str,
    transition: Callable[..., Array],
    first: Array,
    sigma_p: Array,
    inputs: Sequence[Array],
    *,
    first_sd: float,
    **_: object,
) -> Array:
    """The same density, sampled in the states themselves."""
    flat = dist.ImproperUniform(dist.constraints.real_vector, (), (len(inputs[0]) + 1,))
    x = numpyro.sample(name, flat)
    numpyro.factor("first", dist.Normal(first, first_sd).log_prob(x[0]))
    mean = jax.vmap(transition)(x[:-1], *inputs)
    numpyro.factor("process", dist.Normal(mean, sigma_p).log_prob(x[1:]).sum())
    return x


def arguments(stock: sspm_lib.Stock) -> dict[str, np.ndarray]:
    """The stock's data, with the manual's made-up covariate."""
    return {
        "catch": stock.catch,
        "temperature": np.sin(stock.years / 2),
        "log_index": np.log(stock.index_table[0][0]),
    }


@partial(jax.jit, static_argnames="path")
def chain(key: Array, data: dict[str, Array], path: Callable[..., Array]) -> tuple[Array, ...]:
    """Plain NUTS from the manual's start: its draws, and the gradients and divergences in them."""
    level = jnp.nanmax(data["log_index"])
    start = {"r": 0.3, "K": 8 * data["catch"].max(), "effect": 0.0}
    start |= {"sigma_p": 0.08, "sigma_o": 0.2, "level": level}
    if path is centred_path:  # It starts on the index, as the guided form does by itself.
        states = data["log_index"] - level
        start["x"] = jnp.nan_to_num(states, nan=jnp.nanmean(states))
    strategy = init_to_value(values=start)
    kernel = NUTS(manual_model(path), target_accept_prob=0.95, init_strategy=strategy)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=1000, progress_bar=False)
    mcmc.run(key, **data, extra_fields=("num_steps",))
    draws, counts = mcmc.get_samples(), mcmc.get_extra_fields()
    judged = jnp.stack([draws[name] for name in JUDGED], axis=-1)
    return judged, counts["num_steps"].sum(), counts["diverging"].sum()


def speed(stocks: Sequence[str], chains: int, seed: int) -> bool:
    """Print the gradients after warm-up for each effective draw of the slowest parameter."""
    sound, cost = True, {}
    for form, path in (("guided", guided_path), ("centred", centred_path)):
        for name in stocks:
            data = arguments(sspm_lib.load(name))
            runs = [
                chain(key, data, path) for key in jax.random.split(jax.random.key(seed), chains)
            ]
            draws, gradients, divergences = map(np.array, zip(*runs, strict=True))
            r_hat, bulk, _ = mixing(draws)
            cost[name, form] = gradients.sum() / bulk.min()
            print(
                f"{name}, {form}: {cost[name, form]:,.0f} gradients an effective draw, "
                f"{divergences.sum()} divergences, R-hat up to {r_hat.max():.3f}"
            )
            sound &= form == "centred" or not divergences.any()
    for name in stocks:
        print(f"{name}: ratio {cost[name, 'centred'] / cost[name, 'guided']:.1f}")
    return sound


def calibration(replicates: int, seed: int) -> bool:
    def no_crash(data: dict[str, np.ndarray]) -> bool:
        return np.nanmax(data["log_index"]) - np.nanmin(data["log_index"]) < np.log(20)

    began, data = time.process_time(), arguments(sspm_lib.load("albacore"))
    sampler = sspm_lib.Sampler(chains=1, warmup=250, draws=400, acceptance=0.95)
    study = recover(
        manual_model(),
        arguments=data,
        replicates=replicates,
        keep=no_crash,
        seed=seed,
        sampler=sampler,
        progress=True,
    )
    print(study, study.coverage().round(3), study.calibration(), sep="\n")
    print(f"{np.count_nonzero(study.divergences)} fits had a divergence.")
    print(f"{time.process_time() - began:.0f} CPU s, with compilation.")
    return study.calibration().ok and study.coverage()["ok"].all()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["speed", "calibration"])
    parser.add_argument("--stocks", nargs="+", default=["albacore", "hake"])
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--replicates", type=int, default=100)
    args = parser.parse_args()
    numpyro.enable_x64()
    if args.task == "speed":
        return 0 if speed(args.stocks, args.chains, args.seed) else 1
    return 0 if calibration(args.replicates, args.seed) else 1


if __name__ == "__main__":
    sys.exit(main())
