import platform

import pytest

from sspm_lib.app.storage import origin


@pytest.mark.parametrize(
    ("found", "recorded"), [("cpu", "cpu"), ("gpu (T4)", "cpu, with gpu (T4) available")]
)
def test_an_accelerator_is_recorded_as_available_and_not_as_used(found, recorded, monkeypatch):
    monkeypatch.setattr(origin, "device", lambda: found)
    assert origin.versions()["device"] == f"{platform.machine()} {recorded}"
