import inspect
from dataclasses import fields

import pytest

from sspm_lib.app.reading.options import Options
from sspm_lib.data import read, read_stocks


@pytest.mark.parametrize("reader", [read, read_stocks])
def test_help_and_the_signature_show_each_keyword_once(reader):
    parameters = inspect.signature(reader).parameters
    for option in fields(Options):
        assert parameters[option.name].default == option.default
        assert inspect.getdoc(reader).count(f"\n    {option.name}: ") == 1
