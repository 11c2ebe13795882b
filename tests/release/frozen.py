"""What the tests of each release share. Nothing in a release's folder is ever edited or made anew."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import risemu
from tests.support import cli

RELEASES = Path(__file__).parent


def flat(table, prefix=""):
    for name, value in table.items():
        if isinstance(value, dict):
            yield from flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def assert_listed_whole(folder):
    listed = cli("messages", folder / "messages.pcapng").stdout.splitlines()
    then = (folder / "messages.txt").read_text().splitlines()
    assert len(listed) == len(then)
    for line, old_line in zip(listed, then, strict=True):
        assert set(old_line.split()) <= set(line.split())


def summary_keys(path):
    return dict(flat(json.loads(path.read_text()))).keys()


def read_whole_capture(path):
    """The capture, checked against every array of the .npz beside it."""
    capture = risemu.read_capture(path)
    for name, stored in np.load(path.with_suffix(".npz")).items():
        if name != "format_version":
            np.testing.assert_array_equal(getattr(capture, name), stored)
    return capture


def assert_estimates_alike(capture, stored_estimate, within):
    then = risemu.read_channels(stored_estimate)
    now = risemu.estimate(capture)
    assert np.linalg.norm(now.h1 - then.h1[0]) < within * np.linalg.norm(then.h1)
    assert np.linalg.norm(now.h2 - then.h2[0]) < within * np.linalg.norm(then.h2)


def assert_optimized_as_well(folder):
    (rate,) = cli("optimize", folder / "estimate.npz", "--snr-db", 10, "--json").json["rates_bps_hz"]
    assert rate == pytest.approx(np.load(folder / "states.npz")["rate_bps_hz"][0], rel=0.01)


def load_unchanged_scenario(path):
    """The scenario, checked to keep every value and to gain no key when it is written again."""
    loaded = risemu.load_scenario(path).anchored()
    assert dict(flat(tomllib.loads(loaded.to_toml()))) == dict(flat(tomllib.loads(path.read_text())))
    return loaded
