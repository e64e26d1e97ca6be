"""Each test starts its own processes and its own scheduler, and then loses them."""

import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import pytest

import sspm_lib
from sspm_lib.app.cli.batch import _executor
from sspm_lib.app.cli.command import main
from sspm_lib.app.studies import batch, workers

# A task is code as text, since a new process cannot import a test module.
TASK = """
import os, pathlib
log = pathlib.Path(folder, name)
log.write_text(log.read_text() + "x" if log.exists() else "x")
if len(log.read_text()) <= deaths:
    os.kill(os.getpid(), 9)
"""
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp://"}


def in_a_pool(folder, deaths, size):
    """The outcome of each task that kills its worker so many times, and how often each ran."""
    tasks = {
        name: (exec, TASK, {"folder": str(folder), "name": name, "deaths": count})
        for name, count in deaths.items()
    }
    with ProcessPoolExecutor(size, multiprocessing.get_context("spawn")) as pool:
        found = dict(workers.outcomes(tasks, pool))
    return found, Counter({log.name: len(log.read_text()) for log in folder.iterdir()})


def test_a_killed_worker_is_replaced_and_only_its_task_runs_again(tmp_path):
    deaths = {"a": 0, "b": 1, "c": 0, "d": 1, "e": 0}
    found, runs = in_a_pool(tmp_path, deaths, 1)
    assert found == dict.fromkeys(deaths) and runs == {name: 1 + n for name, n in deaths.items()}


def test_a_task_that_kills_every_worker_fails_alone(tmp_path):
    found, runs = in_a_pool(tmp_path, {"fatal": 99} | dict.fromkeys("abcdefgh", 0), 2)
    assert "died" in str(found.pop("fatal")) and runs.pop("fatal") == 3
    # Python ends a pool's other worker too, so one other task may start twice.
    assert found == dict.fromkeys("abcdefgh") and runs.total() <= 9


@pytest.fixture
def stocks():
    hake = sspm_lib.load("hake")
    return [replace(hake, name=name, catch=n * hake.catch) for n, name in enumerate("ABC", 1)]


@pytest.mark.parametrize("how", ["SIGKILL", "SIGSTOP"])
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_lost_scheduler_is_named_and_finished_fits_are_kept(tmp_path, stocks, monkeypatch, how):
    pytest.importorskip("distributed")
    script = (
        "import distributed, sys\n"
        f"cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=3, **{LOCAL})\n"
        "print(cluster.scheduler_address, flush=True); sys.stdin.read()"
    )

    def fit(stock, *_):
        if stock.name != "A":
            while not [*tmp_path.glob(".sspm-finished/*.json")]:
                time.sleep(0.1)
            os.kill(os.getpid(), getattr(signal, how))
            time.sleep(600)
        return {"ok": True, "attempts": 1}

    monkeypatch.setattr(batch, "_fit_row", fit)
    monkeypatch.setattr(workers, "PATIENCE", 60 if how == "SIGKILL" else 0)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as cluster:
        try:
            with _executor(None, cluster.stdout.readline().strip()) as executor:
                table = sspm_lib.batch(stocks, out=tmp_path, executor=executor)
        finally:
            cluster.kill()
    assert [*table.ok] == [True, False, False] and (tmp_path / "summary.csv").exists()
    assert all("cluster was lost" in error for error in table.error[1:])
    assert len([*tmp_path.glob(".sspm-finished/*.json")]) == 1


def test_a_cluster_without_workers_says_so_and_ends(tmp_path, monkeypatch, caplog, capsys):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "PATIENCE", 0)
    sspm_lib.load("hake").to_frame().assign(stock="A").to_csv(table := tmp_path / "stocks.csv")
    with distributed.LocalCluster(n_workers=0, **LOCAL) as cluster:
        words = ["--out", str(tmp_path / "out"), "--scheduler", cluster.scheduler_address]
        assert main(["batch", str(table), *words]) == 2
    assert "Waiting" in caplog.text and "has no workers. Start one" in capsys.readouterr().err


def test_a_worker_that_joins_late_is_used(monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, **LOCAL) as cluster, cluster.get_client() as client:
        log = logging.getLogger(workers.__name__)
        monkeypatch.setattr(log, "warning", lambda _: cluster.scale(1))
        assert [*workers.outcomes({"a": (abs, -1)}, client.get_executor())] == [("a", 1)]
