import csv
import multiprocessing
import os
import runpy
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sspm_lib
from sspm_lib import InputError, Priors, Sampler, runtime
from sspm_lib.app.cli.command import main
from sspm_lib.app.storage import journal, origin
from sspm_lib.app.studies import batch
from sspm_lib.model.observation import TERMS

HAKE = sspm_lib.load("hake")
NAMES = ["../x", "=1+1", "a/b", "<script>"]


class Counting(ThreadPoolExecutor):
    """Notes which stocks it is given, and answers at once with a made-up row."""

    def __init__(self):
        super().__init__(1)
        self.names = []

    def submit(self, _, stock, *settings):
        self.names.append(stock.name)
        if stock.name == "crashes":
            return super().submit(lambda: 1 / 0)
        return super().submit(lambda: {"ok": True, "attempts": 1})


def refitted(stocks, *priors, **options):
    with Counting() as executor:
        sspm_lib.batch(stocks, *priors, **options, executor=executor)
    return executor.names


def long_table(path, names=NAMES, bad=None):
    frames = {name: HAKE.to_frame() * [size, 1] for size, name in enumerate(names, 1)}
    if bad:
        frames[bad].loc[1970, "catch"] = -1
    pd.concat(frames, names=["stock"]).to_csv(path)
    return str(path)


def rows(folder):
    with (folder / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["stock"]: row for row in csv.DictReader(file)}


def test_bad_stocks_do_not_stop_the_rest_and_each_takes_its_own_priors(tmp_path, capsys):
    table, out = long_table(tmp_path / "stocks.csv", bad="a/b"), tmp_path / "out"
    (priors := tmp_path / "priors.csv").write_text(
        "stock,r_low,r_high\n../x,0.35,0.35\n<script>,-1,2\nstray,0.1,0.2\n"
    )
    assert main(["batch", table, "--out", str(out), "--priors", str(priors), "--jobs", "2"]) == 3
    printed, notes = capsys.readouterr()
    assert "Passed the sampler's verdict: 2." in printed and "Not fitted: 2." in printed
    assert "'stray'" in notes and "no row for '=1+1'" in notes

    found = rows(out)
    assert [*found] == ["../x", "'=1+1", "a/b", "<script>"]
    assert [row["ok"] for row in found.values()] == ["True", "True", "False", "False"]
    assert "1970" in found["a/b"]["error"] and "prior on r" in found["<script>"]["error"]
    assert found["../x"]["r"] == "0.35" and found["a/b"]["r"] == ""
    alone = sspm_lib.fit(sspm_lib.read(table, stock="=1+1"))
    assert float(found["'=1+1"]["msy"]) == pytest.approx(np.median(alone.draws["msy"]), rel=1e-12)
    assert {path.name for path in tmp_path.iterdir()} == {"stocks.csv", "priors.csv", "out"}


def test_a_killed_batch_resumes_to_the_results_of_an_unbroken_one(tmp_path):
    table = long_table(tmp_path / "stocks.csv")
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    assert main(["batch", table, "--out", str(whole)]) == 0
    refitted([HAKE], seed=1, out=broken)
    earlier = (broken / "summary.csv").read_bytes()

    def finished():
        return {path: path.stat().st_mtime_ns for path in broken.glob(".sspm-finished/*.json")}

    words = ["batch", table, "--out", str(broken), "--jobs", "1"]
    with subprocess.Popen([sys.executable, "-m", "sspm_lib", *words]) as process:
        while len(finished()) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    kept = finished()
    assert 2 <= len(kept) < 5 and (broken / "summary.csv").read_bytes() == earlier
    assert main(words) == 0
    assert kept.items() <= finished().items()
    assert (broken / "summary.csv").read_bytes() == (whole / "summary.csv").read_bytes()


def test_a_result_is_reused_only_while_all_that_decides_it_is_the_same(tmp_path):
    assert refitted([HAKE], out=tmp_path) == ["hake"]
    assert refitted([HAKE], Priors(), sampler=Sampler(), out=tmp_path) == []
    (index,) = HAKE.indices
    for change in (
        {"catch": np.nextafter(HAKE.catch, np.inf)},
        {"indices": {index: 2 * HAKE.indices[index]}},
        {"se": {index: np.full(23, 0.1)}},
    ):
        assert refitted([replace(HAKE, **change)], out=tmp_path)
    for options in (
        {"seed": 1},
        {"sampler": Sampler(thin=3)},
        {"priors": Priors(r=(0.2, 0.8))},
        {"priors": Priors(r=(0.2, 0.9))},
        {"priors": Priors(r=dist.Uniform(0.2, 0.8))},
        {"priors": Priors(r=dist.Uniform(0.2, 0.9))},
        {"priors": Priors(q={index: (0.2, 0.8)})},
        {"priors": Priors(first_year_noise=True)},
        *[{"priors": Priors(r=dist.Chi2(3.0))}] * 2,
    ):
        assert refitted([HAKE], **options, out=tmp_path)
    for damaged in ('{"ok": tr', "[" * 100_000, '{"attempts": ' + "9" * 5000 + "}"):
        for file in tmp_path.glob(".sspm-finished/*.json"):
            file.write_text(damaged)
        assert refitted([HAKE], out=tmp_path)


def test_a_change_to_any_file_of_the_library_ends_all_reuse(tmp_path, monkeypatch):
    library = shutil.copytree(Path(sspm_lib.__file__).parent, tmp_path / "library")

    def code():
        return runpy.run_path(str(library / "app/storage/origin.py"))["CODE"]

    assert code() == origin.CODE
    (library / "new/room").mkdir(parents=True)
    (library / "new/__pycache__").mkdir()
    (library / "new/__pycache__/old.pyc").touch()
    assert code() == origin.CODE
    seen = {origin.CODE}
    for name in ("runtime.py", "app/reading/vocabulary.toml", "new/room/sampler.py"):
        with (library / name).open("a") as file:
            file.write("CHANGED = True\n")
        assert code() not in seen
        seen.add(code())
    assert refitted([HAKE], out=tmp_path / "out")
    monkeypatch.setattr(origin, "CODE", code())
    assert refitted([HAKE], out=tmp_path / "out")


def test_a_fit_with_a_users_own_term_is_never_reused(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "TERMS", [TERMS[0]._replace(mean=lambda *_: 0.0)])
    assert refitted([HAKE], out=tmp_path) == refitted([HAKE], out=tmp_path) == ["hake"]


def test_a_higher_time_limit_refits_only_the_stocks_that_reached_theirs(tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["batch", long_table(tmp_path / "stocks.csv", "A"), "--out", str(out)]) == 0
    first, table = rows(out)["A"], long_table(tmp_path / "stocks.csv", "ABC")
    assert main(["batch", table, "--out", str(out), "--time-limit", "1e-6"]) == 3
    assert "time limit" in " ".join(capsys.readouterr().out.split())
    kept, *late = rows(out).values()
    assert kept == first and [row["timed_out"] for row in late] == ["True", "True"]
    assert all(row["ok"] == "False" and "time limit of 1e-06 s" in row["verdict"] for row in late)
    assert refitted(sspm_lib.data.read_stocks(table), out=out) == ["B", "C"]


@pytest.mark.parametrize("accelerator", [False, True])
def test_groups_are_fitted_together_and_kept_as_they_end(tmp_path, monkeypatch, accelerator):
    stocks = {
        name: replace(HAKE, name=name, catch=n * HAKE.catch) for n, name in enumerate("ABCDE", 1)
    }
    priors = {"B": Priors(q={"absent": 1.0})}
    options = {"sampler": Sampler(batched=None if accelerator else True), "out": tmp_path}
    real, groups = sspm_lib.statespace.fit_many, []

    def fit_many(group, *arguments, **settings):
        groups.append("".join(stock.name for stock in group))
        assert settings["sampler"].batched is options["sampler"].batched
        if len(groups) == 2:
            raise KeyboardInterrupt
        return real(group, *arguments, **settings)

    monkeypatch.setattr(sspm_lib.statespace, "fit_many", fit_many)
    monkeypatch.setattr(runtime, "on_accelerator", lambda: accelerator)
    monkeypatch.setattr(runtime, "cores", lambda: 1)
    monkeypatch.setattr(runtime, "BATCH_PER_CORE", 4)
    monkeypatch.setattr(batch, "MOST_CHAINS", 8)
    with pytest.raises(KeyboardInterrupt):
        sspm_lib.batch(stocks, priors, **options)
    table = sspm_lib.batch(stocks, priors, **options)
    assert groups == ["AC", "DE", "DE"] and "'absent'" in table.error["B"]
    assert [*table.ok] == [True, False, True, True, True]
    alone = np.median(sspm_lib.fit(HAKE).draws["msy"])
    np.testing.assert_allclose(table.msy.dropna() / alone, [1, 3, 4, 5], rtol=0.03)


def test_a_stock_that_breaks_its_group_fails_alone(monkeypatch, albacore_fit):
    def fit_many(group, *_, **__):
        if any(stock.name == "D" for stock in group):
            raise MemoryError("too large")
        return [albacore_fit] * len(group)

    monkeypatch.setattr(sspm_lib.statespace, "fit_many", fit_many)
    stocks = [replace(HAKE, name=name) for name in "ABCDE"]
    table = sspm_lib.batch(stocks, sampler=Sampler(batched=True))
    assert [*table.error] == ["", "", "", "MemoryError: too large", ""] and table.ok.sum() == 4


def test_one_stock_of_each_length_goes_ahead_to_compile_its_program():
    lengths = {"a1": 10, "a2": 12, "b1": 20, "b2": 21, "b3": 22, "c1": 30, "c2": 30}
    stocks = [
        sspm_lib.Stock(name, np.arange(n) + 1990, np.ones(n), {"survey": np.arange(n) + 1.0})
        for name, n in lengths.items()
    ]
    assert refitted(stocks) == ["c1", "b1", "c2", "a1", "b2", "b3", "a2"]


def test_blas_has_one_thread_during_a_batch_and_its_own_number_after(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    monkeypatch.setattr(batch, "_fit_row", lambda *_: {"ok": threads() <= {1}})
    with threadpool_limits(2, "blas"):
        before = threads()
        assert sspm_lib.batch([HAKE]).ok.all() and threads() == before


def test_a_worker_process_gives_the_same_fit_and_loads_no_heavy_library(tmp_path):
    priors = Priors(r=(0.2, 0.8))
    here = sspm_lib.batch([HAKE], priors)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = sspm_lib.batch([HAKE], priors, out=tmp_path, executor=pool)
        loaded = pool.submit(eval, "[*__import__('sys').modules]").result()
    pd.testing.assert_frame_equal(there, here)
    assert not {"numpyro", "scipy", "matplotlib", "pandas"} & {*loaded}


def test_a_result_from_a_worker_with_other_code_is_not_kept(tmp_path, monkeypatch, albacore_fit):
    def fit_elsewhere(*_, **__):
        monkeypatch.setattr(origin, "CODE", "another release")
        return albacore_fit

    monkeypatch.setattr(sspm_lib.statespace, "fit", fit_elsewhere)
    assert sspm_lib.batch([HAKE], out=tmp_path).ok.all()
    assert not [*tmp_path.glob(".sspm-finished/*")]


@pytest.mark.skipif(os.name != "posix", reason="Windows has no way to send one process Ctrl-C")
@pytest.mark.parametrize("earlier", [False, True])
def test_ctrl_c_does_not_wait_for_a_fit_and_keeps_what_is_finished(tmp_path, earlier):
    table, out = long_table(tmp_path / "stocks.csv", "ABC"), tmp_path / "out"
    if earlier:
        refitted([HAKE], seed=1, out=out)
    script = (
        "import os, signal, threading, time; from glob import glob\n"
        "from sspm_lib.app.cli.command import main; from sspm_lib.app.studies import batch\n"
        "def fit(stock, *_):\n"
        "    if stock.name == 'A': return {'ok': True, 'attempts': 1}\n"
        f"    while len(glob({str(out)!r} + '/.sspm-f*/*.json')) <= {earlier}: time.sleep(0.1)\n"
        "    time.sleep(0.5); os.kill(os.getpid(), signal.SIGINT); threading.Event().wait()\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "batch._fit_row = fit; raise SystemExit(main())"
    )
    words = [sys.executable, "-c", script, "batch", table, "--out", str(out), "--jobs", "1"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=300)
    assert done.returncode == 130 and "Run the same command" in done.stderr
    verdicts = {name: row["ok"] for name, row in rows(out).items()}
    assert verdicts == ({"hake": "True"} if earlier else {"A": "True", "B": "False", "C": "False"})
    assert refitted(sspm_lib.data.read_stocks(table), out=out) == ["B", "C"]


def test_ctrl_c_is_not_lost_in_a_collection_of_garbage():
    script = (
        "import signal, time; from sspm_lib.app.cli import batch, command\n"
        "class Garbage:\n"
        "    def __del__(self): raise KeyboardInterrupt\n"
        "def run(args):\n"
        "    Garbage(); [time.sleep(0.1) for _ in range(600)]\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "batch.run = run; command.main()"
    )
    words = [sys.executable, "-c", script, "batch", "stocks.csv", "--out", "out"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (130, "sspm: interrupted.")


def test_a_crash_is_reported_and_tried_again_next_time(tmp_path):
    stocks = [replace(HAKE, name="crashes", catch=2 * HAKE.catch), HAKE]
    assert refitted(stocks, out=tmp_path) == ["crashes", "hake"]
    assert rows(tmp_path)["crashes"]["error"].startswith("ZeroDivisionError")
    assert refitted(stocks, out=tmp_path) == ["crashes"]


def test_a_dask_cluster_gives_the_results_of_local_threads(tmp_path):
    distributed = pytest.importorskip("distributed")
    words = ["batch", long_table(tmp_path / "stocks.csv", NAMES[:2]), "--out"]
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        address = cluster.scheduler_address
        assert main([*words, str(tmp_path / "dask"), "--scheduler", address]) == 0
        assert cluster.scheduler.n_tasks == 2
    assert main([*words, str(tmp_path / "threads")]) == 0
    assert rows(tmp_path / "dask") == rows(tmp_path / "threads")


@pytest.mark.parametrize(
    ("words", "priors", "cause"),
    [
        ("--jobs 0", "", "--jobs"),
        ("--jobs 2 --scheduler nonsense://", "", "--jobs or --scheduler"),
        ("--scheduler nonsense://", "", "No Dask scheduler"),
        ("--priors priors.csv", "stock,growth_low,growth_high\na/b,1,2\n", "'growth'"),
        ("--priors priors.csv", "stock,r_low,r_high\ncod,1,2\n", "none of the stocks"),
        ("", "", "summary.csv is in the way"),
    ],
)
def test_bad_options_are_refused_before_any_sampling(
    words, priors, cause, no_sampling, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "priors.csv").write_text(priors)
    table = long_table(tmp_path / "summary.csv")
    assert main(["batch", table, "--out", ".", *words.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("stocks", "priors", "cause"),
    [
        ([], None, "one or more"),
        ("stocks.csv", None, "read_stocks"),
        ([HAKE, HAKE], None, "same name"),
        ([HAKE], {"hak": Priors()}, "'hak'"),
        ([HAKE], {"hake": (0.2, 0.8)}, "Give a Priors"),
    ],
)
def test_bad_arguments_are_refused(stocks, priors, cause, no_sampling):
    with pytest.raises(InputError, match=cause):
        sspm_lib.batch(stocks, priors)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
def test_forked_workers_are_refused_because_they_would_hang():
    pool = ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork"))
    with pool, pytest.raises(InputError, match="spawn"):
        sspm_lib.batch([HAKE], executor=pool)
