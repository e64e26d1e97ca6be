import json
import os
import subprocess
import sys

import pytest

from sspm_lib import __version__
from sspm_lib.app.cli import read
from sspm_lib.app.cli.command import main

SSPM = [sys.executable, "-m", "sspm_lib"]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "cod.csv"
    path.write_text("year,Y,cpue 鱈\x1b[2J\n2000,1.5,3\n2001,2,\n", encoding="utf-8")
    return str(path)


def test_json_is_all_that_reaches_standard_output(path, capsys, monkeypatch):
    run = read.run
    monkeypatch.setattr(read, "run", lambda args: print("stray") or run(args))
    assert main(["read", path, "--catch", "Y", "--json"]) == 0
    out, err = capsys.readouterr()
    answer = json.loads(out)
    assert all(note in err for note in answer.pop("notes")) and "stray" in err
    assert [row["role"] for row in answer.pop("roles")] == ["year", "catch", "index"]
    assert "very short" in answer.pop("cautions")[0]
    indices = {"cpue 鱈\x1b[2J": 1}
    assert answer == {"first_year": 2000, "last_year": 2001, "total_catch": 3.5, "indices": indices}


def test_a_bundled_stock_is_shown_as_a_table(capsys):
    assert main(["read", "lingcod", "--index", "triennial"]) == 0
    out = capsys.readouterr().out
    assert "1889 to 2020, 157019.08 t" in out and "triennial" in out and "wcgbts" not in out


@pytest.mark.parametrize(("suffix", "cure"), [("", "--catch"), (".missing", "albacore")])
def test_bad_input_gets_exit_code_2_and_its_cure(path, capsys, suffix, cure):
    assert main(["read", path + suffix, "--json"]) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.startswith("sspm: ") and "cod.csv" in err and cure in err


def test_an_interrupt_ends_quietly(monkeypatch, capsys):
    def interrupted(args):
        raise KeyboardInterrupt

    monkeypatch.setattr(read, "run", interrupted)
    assert main(["read", "hake"]) == 130
    assert capsys.readouterr().err == "sspm: interrupted.\n"


def test_names_are_spelled_out_where_a_console_cannot_or_must_not_show_them(path):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    out = subprocess.check_output([*SSPM, "read", path, "--catch", "Y"], env=environment)
    assert rb"cpue \u9c48\x1b[2J" in out and b"\x1b" not in out


@pytest.mark.skipif(os.name != "posix", reason="pipes break differently on Windows")
def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*SSPM, "read", "hake"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_reading_text_loads_no_heavy_library(path):
    script = (
        "import sys; from sspm_lib.app.cli.command import main;"
        "main(['read', sys.argv[1], '--catch', 'Y']);"
        "sys.exit(str({'jax', 'pandas', 'openpyxl', 'matplotlib'} & set(sys.modules)))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script, path], capture_output=True).stderr.strip()
        == b"set()"
    )


def test_the_version_is_the_packages(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"sspm {__version__}\n"
