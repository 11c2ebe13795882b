import pytest


@pytest.fixture(autouse=True)
def every_note(monkeypatch):
    monkeypatch.setattr("risemu.formats.notes._given", set())
