"""NumPyro's and BlackJAX's NUTS on our own density, against our sampler, once all are compiled.

    python benchmarks/samplers.py [STOCKS.csv] [--stocks 6]

The stocks are a random draw from that table, or else from the bundled long histories. All three
samplers get the guided coordinates, so this measures the sampler alone. It needs `blackjax`.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpyro.infer.hmc import hmc

import sspm_lib
from sspm_lib.data import official_stocks, read_stocks
from sspm_lib.inference.convergence import mixing
from sspm_lib.model.density import evaluate
from sspm_lib.model.problem import Problem, prepare
from sspm_lib.runtime import fused

CHAINS, WARMUP, DRAWS, ACCEPTANCE = 4, 500, 1000, 0.9
NAMES = ("r", "K", "sigma_p")
Chain = Callable[[Problem, Array, Array], tuple[Array, Array]]
"""From a problem, a start and a key to a chain's positions, and whether each diverged."""


def log_density(problem: Problem, position: Array) -> Array:
    """Padding and fixed parameters are standard normals here, since these samplers move all."""
    idle = (1 - problem.moving) * position
    return evaluate(problem, problem.moving * position)[0] - jnp.sum(idle**2) / 2


def numpyro_chain(problem: Problem, start: Array, key: Array) -> tuple[Array, Array]:
    """With a dense mass matrix for the parameters, as ours has."""

    def joined(parts: dict[str, Array]) -> Array:
        return jnp.concatenate([parts["parameters"], parts["path"]])

    begin, advance = hmc(lambda parts: -log_density(problem, joined(parts)))
    parts = {"parameters": start[: problem.leading], "path": start[problem.leading :]}
    state = begin(
        parts, WARMUP, dense_mass=[("parameters",)], target_accept_prob=ACCEPTANCE, rng_key=key
    )

    def step(state: object, _: None) -> tuple[object, tuple[Array, Array]]:
        moved = advance(state)
        return moved, (joined(moved.z), moved.diverging)

    positions, diverged = jax.lax.scan(step, state, length=WARMUP + DRAWS)[1]
    return positions[WARMUP:], diverged[WARMUP:]


def blackjax_chain(problem: Problem, start: Array, key: Array) -> tuple[Array, Array]:
    """With a diagonal mass matrix, since its adaptation has no blocks."""
    target = partial(log_density, problem)
    warmup = blackjax.window_adaptation(blackjax.nuts, target, target_acceptance_rate=ACCEPTANCE)
    first, later = jax.random.split(key)
    (state, settings), _ = warmup.run(first, start, WARMUP)
    advance = blackjax.nuts(target, **settings).step

    def step(state: object, key: Array) -> tuple[object, tuple[Array, Array]]:
        moved, info = advance(key, state)
        return moved, (moved.position, info.is_divergent)

    return jax.lax.scan(step, state, jax.random.split(later, DRAWS))[1]


def theirs(chain: Chain, stock: sspm_lib.Stock) -> tuple[np.ndarray, int, float]:
    """The draws of `NAMES`, up to a monotone map; the divergences; and the CPU seconds."""
    problem = prepare(stock, sspm_lib.Priors())
    starts = problem.starts(np.random.default_rng(0), CHAINS)
    program = chain.lower(problem, starts[0], jax.random.key(0)).compile()  # type: ignore[attr-defined]
    began = time.process_time()
    runs = [program(problem, start, jax.random.key(n)) for n, start in enumerate(starts)]
    positions, diverged = (np.array(part) for part in zip(*runs, strict=True))
    places = [problem.slots.index(name) for name in NAMES]
    return positions[..., places], int(diverged.sum()), time.process_time() - began


def ours(stock: sspm_lib.Stock) -> tuple[np.ndarray, int, float]:
    sspm_lib.fit(stock, sampler=sspm_lib.Sampler(warmup=20, draws=20, retries=0))
    began = time.process_time()
    fit = sspm_lib.fit(stock, sampler=sspm_lib.Sampler(retries=0))
    draws = np.stack([fit.draws[name] for name in NAMES], axis=-1)
    return draws, fit.diagnostics.divergences, time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", nargs="?")
    parser.add_argument("--stocks", type=int, default=6)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    every = [*read_stocks(args.table).values()] if args.table else official_stocks()
    usable = [stock for stock in every if isinstance(stock, sspm_lib.Stock)]
    samplers: dict[str, Callable[[sspm_lib.Stock], tuple[np.ndarray, int, float]]] = {
        "Ours": ours,
        "NumPyro": partial(theirs, jax.jit(fused(numpyro_chain))),
        "BlackJAX": partial(theirs, jax.jit(fused(blackjax_chain))),
    }
    rows = []
    for place in np.random.default_rng(0).choice(len(usable), args.stocks, replace=False):
        for name, sample in samplers.items():
            draws, divergences, seconds = sample(usable[place])
            r_hat, ess, _ = mixing(draws)
            passed = r_hat.max() < 1.01 and ess.min() > 400 and not divergences
            rows.append((usable[place].name, name, ess.min() / seconds, divergences, passed))
            print(*rows[-1], flush=True)
    table = pd.DataFrame(rows, columns=["stock", "sampler", "rate", "divergences", "passed"])
    by_sampler = table.groupby("sampler", sort=False)
    summary = by_sampler[["divergences", "passed"]].sum()
    summary["ESS per CPU s"] = by_sampler["rate"].agg(lambda rates: np.exp(np.log(rates).mean()))
    print(summary.round())


if __name__ == "__main__":
    main()
