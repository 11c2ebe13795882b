"""Programs and scripts written against a release find all that they used."""

import pytest

from tests.release.frozen import RELEASES
from tests.release.interface import interface


@pytest.fixture(params=["ffa40ef", "846783a", "3fdb0bb", "e0e483e"])
def pinned(request):
    return (RELEASES / request.param / "interface.txt").read_text().splitlines()


def test_its_names_arguments_flags_keys_and_messages_are_all_still_there(pinned):
    today = set(interface())
    assert [line for line in pinned if line not in today] == []


def test_no_call_of_it_lacks_an_argument_now(pinned):
    def needed(lines):
        named = [tuple(line.split()[:3]) for line in lines]
        return {line[1:] for line in named if line[0] == "argument" and ("optional", *line[1:]) not in named}

    known = {line.split()[1] for line in pinned if line.startswith("export")}
    assert {argument for argument in needed(interface()) if argument[0] in known} <= needed(pinned)
