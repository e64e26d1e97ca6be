"""What the library does to the process that imports it, and to the disk."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from sspm_lib import Sampler, fit, load, programs
from sspm_lib.production import Schaefer
from sspm_lib.runtime import enable_x64
from sspm_lib.statespace import maximum_likelihood, simulate

UNDISTURBED = """
import os, sys, jax
before = dict(jax.config.values)
import sspm_lib
result = sspm_lib.fit(sspm_lib.load("albacore"))
result.to_dict()
assert not {"numpyro", "scipy", "pandas", "equinox"} & {*sys.modules}
from sspm_lib import advice, plots, statespace
statespace.check(result), advice.project(result, catch=10), statespace.simulate(result.stock)
sspm_lib.save(result, sys.argv[1])
assert sspm_lib.audit(result.stock, grid=[0.4]).misfits is not None
assert {name: jax.config.values[name] for name in before} == before
assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
from sspm_lib.production import Schaefer
assert Schaefer(0.3, 1.0).production(0.5).dtype == "float64"
"""


def test_only_the_curves_change_a_setting_of_jax(tmp_path):
    subprocess.run([sys.executable, "-c", UNDISTURBED, tmp_path / "fit"], check=True)


def test_results_do_not_depend_on_the_users_floats(albacore_fit):
    stock = albacore_fit.stock
    wanted = maximum_likelihood(stock).negative_log_likelihood, simulate(stock).index
    with enable_x64(False):
        np.testing.assert_array_equal(fit(stock).draws["r"], albacore_fit.draws["r"])
        assert maximum_likelihood(stock).negative_log_likelihood == wanted[0]
        np.testing.assert_array_equal(simulate(stock).index, wanted[1])


def test_a_curve_in_short_floats_warns():
    curve = Schaefer(0.3, 1.0)
    with enable_x64(False), pytest.warns(RuntimeWarning, match="64-bit floats are off"):
        curve.reference_points()


class Doubling:
    """A function for the cache, which counts how often it is traced."""

    def __init__(self, home):
        self.folder, self.traces = home / "sspm" / "programs", 0

    def __call__(self, name="double"):
        def double(x):
            self.traces += 1
            return 2 * x

        assert programs.compiled(double, (np.ones(3),), name)(np.arange(3.0)).tolist() == [0, 2, 4]
        return self.traces


@pytest.fixture
def double(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return Doubling(tmp_path)


def test_a_kept_program_is_not_traced_again_and_a_truncated_one_heals(double):
    assert double() == double() == 1
    [entry] = double.folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-100])
    assert double() == double() == 2


TWO_CACHES = """
import numpy as np
from sspm_lib import programs
for name in ("compiled", "from JAX's cache", "from JAX's cache"):
    program = programs.compiled(lambda x: 2 * x, (np.ones(3, "f"),), name)
    assert program(np.arange(3, dtype="f")).tolist() == [0, 2, 4]
"""


def test_a_program_from_jaxs_own_cache_does_not_spoil_ours(double, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "jax"))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    subprocess.run([sys.executable, "-c", TWO_CACHES], check=True)
    assert any((tmp_path / "jax").iterdir()) and any(double.folder.iterdir())


def test_the_oldest_programs_make_room(double, monkeypatch):
    double("first")
    [oldest] = double.folder.iterdir()
    os.utime(oldest, (0, 0))
    monkeypatch.setattr(programs, "MOST_BYTES", 2.5 * oldest.stat().st_size)
    double("second"), double("third")
    assert len([*double.folder.iterdir()]) == 2 and not oldest.exists()


def test_a_folder_that_others_can_write_is_not_read(double):
    double()
    double.folder.chmod(0o777)
    with pytest.warns(UserWarning, match="Others can write"):
        assert double() == 2


@pytest.mark.parametrize("setting", [{"warmup": 10**8}, {"thin": 10**6}, {"draws": 10**8}])
def test_the_time_limit_ends_a_fit_that_would_take_days(setting):
    result = fit(load("albacore"), sampler=Sampler(time_limit=0.5, **setting))
    assert result.timed_out and not result.diagnostics.ok and len(result.attempts) == 1
    assert "time limit of 0.5 s" in result.diagnostics.verdict


ENDLESS = [sys.executable, "-m", "sspm_lib", "fit", "albacore", "--thin", "1000000"]


def test_the_command_reports_its_time_limit():
    done = subprocess.run([*ENDLESS, "--time-limit", "0.5"], capture_output=True, text=True)
    assert done.returncode == 3 and "time limit" in " ".join(done.stdout.split())


def test_ctrl_c_stops_a_fit_in_python():
    script = """
import signal, sspm_lib as s
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
s.fit(s.load("albacore"))
try:
    print(flush=True)
    s.fit(s.load("albacore"), sampler=s.Sampler(thin=10**6, time_limit=None))
except KeyboardInterrupt:
    raise SystemExit(7)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        time.sleep(1)
        child.send_signal(signal.SIGINT)
        try:
            assert child.wait(60) == 7
        finally:
            child.kill()
