"""Results do not depend on what a process called before."""

import json
import subprocess
import sys

import jax
import numpy as np
import pytest

from sspm_lib.bias.process import Process
from sspm_lib.production import AgeStructured, PellaTomlinson
from sspm_lib.runtime import enable_x64

# An audit and a life history both load the curves, and leave the user's floats as they are.
LIFE_HISTORY = "sspm_lib.life_history(longevity=25)"
AUDIT = "sspm_lib.audit"


def after(earlier, code, expression):
    """The value of `expression` in a new process, and what it wrote to standard error."""
    lines = ["import jax, json, sspm_lib", earlier, "assert not jax.config.jax_enable_x64", code]
    script = "\n".join([*lines, f"print(json.dumps(({expression}).tolist()))"])
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


PEAK = "AgeStructured().reference_points().f_msy"
SHAPE = "PellaTomlinson.from_reference_points(0.2, 0.3, 1.0).gamma"
COMPILED = "jax.jit(lambda r: PellaTomlinson(r, 1.0, 1.5).production(0.3))(0.2)"


@pytest.mark.parametrize(
    ("earlier", "code", "expression"),
    [
        (LIFE_HISTORY, "from sspm_lib.production import AgeStructured", PEAK),
        (AUDIT, "from sspm_lib.production import PellaTomlinson", COMPILED),
        (AUDIT, "from sspm_lib.production.pella_tomlinson import PellaTomlinson", SHAPE),
    ],
)
def test_curves_have_every_digit_after_the_library_loaded_them_itself(earlier, code, expression):
    found, complaints = after(earlier, code, expression)
    names = {"jax": jax, "AgeStructured": AgeStructured, "PellaTomlinson": PellaTomlinson}
    assert found == pytest.approx(float(eval(expression, names)), rel=1e-12)
    assert "64-bit" not in complaints


def test_floats_do_not_change_in_the_middle_of_a_users_program():
    code = "from sspm_lib.production.pella_tomlinson import PellaTomlinson"
    found, complaints = after(AUDIT, code, COMPILED)
    assert found == pytest.approx(0.2 / 0.5 * 0.3 * (1 - 0.3**0.5), rel=1e-5)
    assert "64-bit floats are off" in complaints


def test_a_metamodels_process_does_not_depend_on_the_users_floats():
    x = np.random.default_rng(0).random((12, 2))

    def predicted():
        return Process.fit("matern", x, np.sin(3 * x[:, 0]), np.zeros(12), None).predict(x / 2)

    wanted = predicted()
    with enable_x64(False):
        np.testing.assert_array_equal(predicted(), wanted)
