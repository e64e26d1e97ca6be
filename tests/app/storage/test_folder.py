import codecs
import csv
import hashlib
import io
import itertools
import json
import os
import subprocess
import sys
import threading
from functools import partial

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sspm_lib import InputError
from sspm_lib.app.storage.folder import Folder
from sspm_lib.app.storage.formats import to_csv

OLD = {"a.csv": b"old a", "b.csv": b"old b", "stale.csv": b"old"}
NEW = {"c.csv": b"new c", "a.csv": b"new a", "b.csv": b"new b"}


def write(path, files, command="fit"):
    Folder(path, command, files).write(files)


def visible(path):
    return {file.name: file.read_bytes() for file in path.glob("[!.]*")}


def test_a_run_replaces_its_own_files_and_no_others(tmp_path):
    (tmp_path / "notes.txt").write_bytes(b"mine")
    write(tmp_path, {"audit.csv": b"audit"}, "audit")
    write(tmp_path, OLD)
    write(tmp_path, NEW)
    assert visible(tmp_path) == NEW | {"notes.txt": b"mine", "audit.csv": b"audit"}


@pytest.mark.parametrize("name", ["a.csv", "stale.csv", "c.csv"])
def test_a_file_that_the_user_made_or_changed_is_never_touched(tmp_path, name):
    write(tmp_path, OLD)
    folder = Folder(tmp_path, "fit", NEW)
    (tmp_path / name).write_bytes(b"saved while the sampler ran")
    with pytest.raises(InputError, match=f"{name} is in the way"):
        folder.write(NEW)
    assert visible(tmp_path) == OLD | {name: b"saved while the sampler ran"}


def test_a_link_is_not_written_through(tmp_path):
    (tmp_path / "a.csv").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InputError, match="in the way"):
        write(tmp_path, NEW)
    assert not (tmp_path / "elsewhere").exists()


def test_the_record_cannot_reach_outside_the_folder(tmp_path):
    (tmp_path / "mine").write_bytes(b"mine")
    (out := tmp_path / "out").mkdir()
    files = [["../mine", hashlib.sha256(b"mine").hexdigest()]]
    (out / ".sspm-fit.json").write_text(json.dumps({"files": files}))
    write(out, NEW)
    assert (tmp_path / "mine").exists() and visible(out) == NEW


@pytest.mark.parametrize("function", ["fsync", "replace"])
@pytest.mark.parametrize("failing_call", range(4))
def test_a_write_that_fails_leaves_the_earlier_files_whole(
    tmp_path, monkeypatch, function, failing_call
):
    write(tmp_path, OLD)
    real, calls = getattr(os, function), iter(range(99))

    def flaky(*args):
        if next(calls) == failing_call:
            raise OSError(28, "No space left on device")
        return real(*args)

    monkeypatch.setattr(os, function, flaky)
    with pytest.raises(InputError, match="No space left"):
        write(tmp_path, NEW)
    assert visible(tmp_path) == OLD and not [*tmp_path.glob(".sspm-partial*")]


@pytest.mark.parametrize("step", range(10))
def test_a_killed_write_never_mixes_two_runs_and_the_next_takes_over(tmp_path, step):
    new = dict(sorted(NEW.items()))
    write(tmp_path, OLD)
    script = (
        "import itertools, os; from sspm_lib.app.storage.folder import Folder\n"
        f"folder, steps = Folder({str(tmp_path)!r}, 'fit'), itertools.count()\n"
        "def mortal(real):\n"
        f"    return lambda *a, **k: os._exit(9) if next(steps) == {step} else real(*a, **k)\n"
        "os.replace, os.unlink = mortal(os.replace), mortal(os.unlink)\n"
        f"folder.write({new!r})"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    left = visible(tmp_path).items()
    assert (left <= OLD.items() or left <= NEW.items()) and "a.csv" in dict(left)
    write(tmp_path, NEW)
    assert visible(tmp_path) == NEW


def test_a_file_that_excel_holds_open_leaves_the_earlier_files_whole(tmp_path, monkeypatch):
    def locking(real):
        def call(*paths, **options):
            if tmp_path / "stale.csv" in paths:
                raise PermissionError(13, "The file is being used by another process")
            return real(*paths, **options)

        return call

    write(tmp_path, OLD)
    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, locking(getattr(os, name)))
    with pytest.raises(InputError, match="close any of its files"):
        write(tmp_path, NEW)
    assert visible(tmp_path) == OLD


@pytest.mark.parametrize(
    "record",
    ["[" * 100_000, "9" * 5000, '{"files": [["a.csv", "', "[]"],
    ids=["deep", "digits", "cut", "list"],
)
def test_a_damaged_record_vouches_for_no_file(tmp_path, record):
    write(tmp_path, OLD)
    (tmp_path / ".sspm-fit.json").write_text(record)
    with pytest.raises(InputError, match="in the way"):
        write(tmp_path, NEW)
    assert visible(tmp_path) == OLD


class Run(threading.Thread):
    """A run that stops before each call that changes the disk, until it is told to go on."""

    def __init__(self, work):
        super().__init__(daemon=True)
        self.work, self.error, self.done = work, None, False
        self.go, self.stopped = threading.Semaphore(0), threading.Semaphore(0)
        self.start()
        self.stopped.acquire()

    def run(self):
        self.pause()
        try:
            self.work()
        except Exception as error:
            self.error = error
        self.done = True
        self.stopped.release()

    def pause(self):
        self.stopped.release()
        self.go.acquire()

    def step(self):
        if not self.done:
            self.go.release()
            self.stopped.acquire()


@pytest.fixture
def interleave(monkeypatch):
    """Give the first run a lead of some steps, and then let the two take turns."""
    fcntl = pytest.importorskip("fcntl")
    real_lock = fcntl.flock

    def pausing(real):
        def call(*arguments, **options):
            if isinstance(run := threading.current_thread(), Run):
                run.pause()
            return real(*arguments, **options)

        return call

    def lock(descriptor, kind):
        while True:
            try:
                return real_lock(descriptor, kind | fcntl.LOCK_NB)
            except BlockingIOError:
                threading.current_thread().pause()

    for name in ("mkdir", "rmdir", "open", "replace", "unlink"):
        monkeypatch.setattr(os, name, pausing(getattr(os, name)))
    monkeypatch.setattr(fcntl, "flock", lock)
    monkeypatch.setattr(os, "fsync", lambda _: None)

    def both(first, second, lead):
        runs = Run(first), Run(second)
        for _ in range(lead):
            runs[0].step()
        overlapped = not runs[0].done
        while not all(run.done for run in runs):
            runs[1].step()
            runs[0].step()
        assert [run.error for run in runs] == [None, None], lead
        return overlapped

    return both


@pytest.mark.parametrize(
    ("place", "command", "files", "outcomes"),
    [
        ("out", "fit", NEW, [OLD, NEW]),
        ("out", "audit", {"audit.csv": b"audit"}, [OLD | {"audit.csv": b"audit"}]),
        ("beside", "fit", NEW, [OLD]),
    ],
    ids=["one command", "two commands", "one new parent"],
)
def test_two_runs_that_make_one_folder_both_succeed_and_mix_nothing(
    tmp_path, interleave, place, command, files, outcomes
):
    for lead in itertools.count():
        parent = tmp_path / str(lead) / "new"
        first = partial(write, parent / "out", OLD)
        overlapped = interleave(first, partial(write, parent / place, files, command), lead)
        assert visible(parent / "out") in outcomes, lead
        assert place == "out" or visible(parent / place) == files
        write(parent / "out", {"later.csv": b""})  # The record must list what is there.
        assert not visible(parent / "out").keys() & {*OLD, *NEW}, lead
        if not overlapped:
            break
    assert lead > 10 and not [*tmp_path.rglob(".sspm-partial*")]


@pytest.mark.parametrize("name", ["new/" + "a" * 300, "file/new"])
def test_a_folder_that_cannot_be_made_is_refused_and_nothing_is_left(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        Folder(tmp_path / name, "fit")
    assert os.listdir(tmp_path) == ["file"]


@pytest.mark.parametrize("name", ["cod", "São João", "鱈", "a,é"])
def test_only_a_table_beyond_ascii_is_marked_as_utf8_and_pandas_sees_no_mark(name):
    content = to_csv([{name: name, "catch": 1}], [name, "catch"])
    assert content.startswith(codecs.BOM_UTF8) != name.isascii()
    assert pd.read_csv(io.BytesIO(content)).to_dict("records") == [{name: name, "catch": 1}]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text('=+-@;,\t\r\n "a1é', min_size=1), st.floats(allow_nan=False))
def test_text_in_a_table_starts_no_formula_and_numbers_stay_exact(text, number):
    content = to_csv([{text: text, "number": number}], [text, "number"]).decode("utf-8-sig")
    header, row = csv.reader(io.StringIO(content, newline=""))
    assert header[0] == row[0] and row[0].replace("'", "") == text and float(row[1]) == number
    assert not any(part.lstrip().startswith(tuple("=+-@")) for part in row[0].split(";"))
