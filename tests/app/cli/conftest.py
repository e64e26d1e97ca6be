import shlex

import pytest

import sspm_lib
from sspm_lib.app.cli.command import main
from sspm_lib.app.studies import batch


class Reached(Exception):
    """Carries what a command was about to fit."""


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder, but for `two.csv`: the hake, with two indices."""
    monkeypatch.chdir(tmp_path)
    frame = sspm_lib.load("hake").to_frame().set_axis(["catch", "cpue_a"], axis=1)
    frame.assign(cpue_b=frame.cpue_a[::-1].to_numpy()).to_csv("two.csv")
    return tmp_path


@pytest.fixture
def asked(here, monkeypatch):
    """The arguments that a command line hands to `fit` or `batch`, which are not run."""

    def stop(*arguments, **keywords):
        raise Reached(*arguments, keywords)

    def run(line):
        with monkeypatch.context() as patch, pytest.raises(Reached) as reached:
            patch.setattr(sspm_lib.statespace, "fit", stop)
            patch.setattr(batch, "batch", stop)
            main(shlex.split(line))
        return reached.value.args

    return run


@pytest.fixture
def refusal(here, no_sampling, capsys):
    """The message with which a command line exits 2."""

    def run(line):
        assert main(shlex.split(line)) == 2
        out, err = capsys.readouterr()
        assert not out
        return err.splitlines()[-1]

    return run
