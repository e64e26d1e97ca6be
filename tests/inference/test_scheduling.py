"""Which work goes to an accelerator. A mock stands for one, and its work runs on the CPU."""

import logging
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import jax
import numpy as np
import pytest

import sspm_lib
from sspm_lib import Sampler, runtime
from sspm_lib.checks import recovery
from sspm_lib.inference import scheduling
from sspm_lib.inference.chains import Chains
from sspm_lib.inference.scheduling import Job, run
from sspm_lib.statespace import recover, retrospective


class Stop(Exception):
    pass


@pytest.fixture
def gpu(monkeypatch):
    """Two cores and a GPU, as on Colab."""
    monkeypatch.setattr(runtime, "on_accelerator", lambda: True)
    monkeypatch.setattr(runtime, "cores", lambda: 2)


@pytest.fixture
def first_choice(gpu, monkeypatch):
    """The chains in the first batch that a call starts, or 0 if it starts on the CPU."""
    chosen = []

    def choose(chains):
        chosen.append(chains)
        raise Stop

    monkeypatch.setattr(scheduling, "_in_turn", lambda *_: choose(0))
    monkeypatch.setattr(
        scheduling, "_side_by_side", lambda jobs, _: choose(scheduling._count(jobs))
    )

    def call(function, *arguments, **settings):
        chosen.clear()
        with suppress(Stop):  # A batch notes a failure, and carries on.
            function(*arguments, **settings)
        return chosen[0]

    return call


def copies(stock, count):
    return [replace(stock, name=f"copy {n}") for n in range(count)]


def test_a_few_fits_stay_on_the_cpu(albacore_fit, first_choice):
    stock = albacore_fit.stock
    assert first_choice(retrospective, albacore_fit, peels=5) == 0
    assert first_choice(sspm_lib.audit, stock) == 0
    assert first_choice(sspm_lib.batch, copies(stock, 3)) == 0
    assert first_choice(recover, stock, replicates=63) == 0


def test_it_is_the_chains_that_count(albacore_fit, first_choice):
    stock = albacore_fit.stock
    assert first_choice(sspm_lib.fit, stock, sampler=Sampler(chains=255)) == 0
    assert first_choice(sspm_lib.fit, stock, sampler=Sampler(chains=256)) == 256
    assert first_choice(recover, stock, replicates=64) == 256
    assert first_choice(sspm_lib.batch, copies(stock, 2), sampler=Sampler(chains=128)) == 256
    assert first_choice(sspm_lib.fit, stock, sampler=Sampler(chains=256, batched=False)) == 0


def test_more_cores_keep_more_on_the_cpu(albacore_fit, first_choice, monkeypatch):
    monkeypatch.setattr(runtime, "cores", lambda: 16)
    assert first_choice(sspm_lib.fit, albacore_fit.stock, sampler=Sampler(chains=256)) == 0
    # Splitting one more than the largest batch in two must leave halves that pay.
    largest = recovery._batch_size(10_000, Sampler(chains=1))
    assert runtime.batch_pays((largest + 1) // 2)


class Normal(NamedTuple):
    """Independent normals, with a mean of 3 and a standard deviation of 2."""

    moving: np.ndarray
    leading, name = 1, None

    @property
    def scale(self):
        return self.moving

    def starts(self, random, count):
        return random.normal(size=(count, len(self.moving)))

    def adapted(self, values):
        return self


def normal(_, position):
    return -(((position - 3) / 2) ** 2).sum() / 2, position


def job(size, sampler, seed=0):
    chains = Chains(Normal(np.ones(size)), [seed], sampler.chains)
    return Job(chains, chains.sample(sampler))


def test_chains_that_cannot_share_a_program_are_not_counted_together(first_choice):
    sampler = Sampler(chains=128)
    assert first_choice(run, [job(2, sampler), job(3, sampler)], normal, sampler) == 0
    assert first_choice(run, [job(2, sampler), job(2, sampler)], normal, sampler) == 256


def test_the_cpu_finishes_the_last_chains_of_a_batch(gpu, monkeypatch):
    monkeypatch.setattr(runtime, "BATCH_PER_CORE", 4)
    in_turn, handed_over = scheduling._in_turn, []

    def recording(job, *rest):
        handed_over.append((job, job.chains.gradients > 0))
        return in_turn(job, *rest)

    monkeypatch.setattr(scheduling, "_in_turn", recording)
    short, long = job(2, Sampler(draws=10)), job(2, Sampler(draws=3000), seed=1)
    run([short, long], normal, Sampler())
    assert handed_over == [(long, True)]
    draws = long.chains.draws().values
    assert draws.shape == (4, 3000, 2)
    np.testing.assert_allclose([draws.mean(), draws.std()], [3, 2], atol=0.1)


def test_a_notebook_names_the_gpu_only_when_a_batch_goes_there(gpu, monkeypatch, capsys):
    card, settings = SimpleNamespace(platform="gpu", device_kind="Mock"), []
    monkeypatch.setattr(jax, "devices", lambda: [card])
    monkeypatch.setattr(jax.config, "update", lambda *setting: settings.append(setting))
    monkeypatch.setattr(runtime, "_LOG", logging.Logger("a notebook's"))
    runtime.select_device()
    assert settings == [("jax_default_device", runtime.cpu())]
    assert capsys.readouterr().out == "Running on: cpu\n"
    for _ in range(2):
        scheduling._side_by_side([job(2, Sampler(chains=300))], normal)
    assert capsys.readouterr().out == "Running on: gpu (Mock), for a batch of 300 chains\n"
