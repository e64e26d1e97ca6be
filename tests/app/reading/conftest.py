import json
import shlex

import pytest

from sspm_lib.app.cli.command import main


@pytest.fixture
def write(tmp_path):
    """Save text or bytes, and return the path."""

    def write(content, name="stock.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def files(write):
    """Save tables and return their paths. `/` ends a line, and ` + ` parts the files."""

    def files(text):
        paths = []
        for at, one in enumerate(text.split(" + ")):
            name, _, table = one.rpartition(": ")
            paths.append(str(write(table.replace("/", "\n"), name or f"{at}.csv")))
        return paths

    return files


@pytest.fixture
def sspm(capsys):
    """Run a command, and give its JSON, or else its question and the commands that it prints."""

    def sspm(*words):
        code = main(words)
        out, err = capsys.readouterr()
        if code == 0:
            return json.loads(out)
        assert code == 2
        lines = err.splitlines()
        return lines[0], [shlex.split(line)[1:] for line in lines if line.startswith("  sspm ")]

    return sspm
