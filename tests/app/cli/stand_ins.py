"""What a fit would compute, found without compiling or sampling anything."""

import time
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
from scipy import special

from sspm_lib.continuous.diffusion import Diffusion
from sspm_lib.inference import nuts
from sspm_lib.inference.laplace import Optimum
from sspm_lib.model import density
from sspm_lib.statespace import biology, fitting, laplace_fit, no_index
from sspm_lib.statespace.continuous_fit import in_units, mirrored

STATUS = ("msy", "b_msy", "f_msy", "b_over_bmsy", "f_over_fmsy")


def point(model, seed):
    """A fixed position, at which B / K is about a half."""
    position = 0.3 * np.random.default_rng(seed).standard_normal(model.moving.size)
    model.parts(position)[1][:] -= 0.7
    return position * model.moving


def evaluated(model, seed):
    """The terms of the log density at a fixed point, and what that point stands for.

    No guide is used, since it may follow a setting that the density itself has lost.
    """
    position = point(model, seed)
    if not isinstance(model, Diffusion):
        height, values = density.evaluate(replace(model, parameterisation="centred"), position)
        return np.array([height]), np.asarray(values)
    own, path = model.parts(position)
    scaled, log_prior = map(np.asarray, model.parameters(own))
    terms = jax.tree.leaves([model.chain(scaled), log_prior])
    return np.concatenate(terms, axis=None), np.append(scaled, path)


def posterior(stock, priors):
    """The years, the change in log density between two points, and the status at one of them."""
    model = fitting._laid_out(stock, priors, "guided", "sampled", 0)
    here, values = evaluated(model, 0)
    if isinstance(model, Diffusion):
        draws = in_units(stock, priors, model, *model.parts(values[None]))
    else:
        here = here - evaluated(model, 1)[0]
        draws = fitting._in_units(stock, priors, "sampled", model, values[None])
    found = np.concatenate([stock.years, here, *(draws[name] for name in STATUS)])
    assert np.isfinite(found).all()
    return found


def in_numpy(patch):
    """Run the density's own code in NumPy, since JAX would compile each operation for each size."""

    def shifted(values, first, widths):
        assert widths == [(1, -1, 0)]
        return np.append(first, values[:-1])

    nn = SimpleNamespace(sigmoid=special.expit, log_sigmoid=special.log_expit)
    nn.softplus = lambda x: np.logaddexp(0, x)
    patch.setattr(density, "jnp", np)
    patch.setattr(density, "jax", SimpleNamespace(nn=nn))
    patch.setattr(density, "lax", SimpleNamespace(pad=shifted))
    patch.setattr(density, "_sum_log", lambda values: np.log(values).sum())


def install(patch):
    """Let the real samplers drive stand-ins. Returns a list of all that they then ask for."""
    asked = []

    def run(jobs, _, sampler):
        asked.append(np.log(sampler.time_limit or 1))
        for chains, work in jobs:
            centre, answers = evaluated(chains.target, 0)[1], None
            random, size = np.random.default_rng(0), len(centre)
            try:
                while requests := work.send(answers):
                    answers = []
                    for request in requests:
                        asked.extend([*request.settings, request.noise[0].sum()])
                        count = int(nuts.Settings(*request.settings).rows)
                        near = 0.01 * random.standard_normal((count, size)) * chains.target.moving
                        rest = np.ones((count, 3 + len(nuts.Tally._fields)))
                        rows = np.hstack([near, -near, centre + near, rest])
                        answers.append((request.state, rows, (count, count)))
                        chains.gradients += count
            except StopIteration:
                pass

    def offers(problem, points, noise):
        asked.append(noise.sum())
        values = np.full((len(points), problem.moving.size), -0.7)
        problem.parts(values)[0][:] = problem.centre + problem.spread * points
        problem.parts(values)[1][:] += 0.01 * noise[..., 2]
        return values, -np.sum(points**2, axis=1) / 2

    class Search:
        def __init__(self, stock, priors, model):
            self.parts = stock, priors, model

        def run(self, _, deadline):
            asked.append(deadline < time.perf_counter())
            return Optimum(None, 0.0, None, None, "")

        def draws(self, _, pairs, seed):
            asked.extend([pairs, seed])
            model = self.parts[-1]
            nudges = 1e-8 * np.random.default_rng(seed).standard_normal((pairs + 1, 1))
            draws = mirrored(in_units(*self.parts, *model.parts(evaluated(model, 0)[1] + nudges)))
            return {name: values[None] for name, values in draws.items()}

    def curves(M, growth, maturity, selection, steepness):
        """A made-up F_MSY and shape, in which each part of a life history counts."""
        return M * steepness * (growth * selection * maturity * M) ** 0.1, 1 + steepness

    patch.setattr(biology, "_matching_curves", lambda: curves)
    patch.setattr(biology, "_ranges", biology._ranges.__wrapped__)  # No other test may recall them.
    in_numpy(patch)
    patch.setattr(fitting, "run", run)
    patch.setattr(no_index, "_program", lambda *_: offers)
    patch.setattr(laplace_fit, "Search", Search)
    return asked
