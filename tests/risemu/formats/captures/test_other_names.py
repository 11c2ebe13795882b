import numpy as np
import pytest

from tests.release.frozen import RELEASES
from tests.risemu.formats.advice import advised
from tests.support import cli

CAPTURE = dict(np.load(min((RELEASES / "ffa40ef" / "captures").glob("*.npz"))))


def renamed(tmp_path, **names):
    np.savez(tmp_path / "c.npz", **{names.get(name, name): values for name, values in CAPTURE.items()})
    return tmp_path / "c.npz"


def test_a_noise_level_of_another_name_is_named_and_can_be_used(tmp_path, caplog):
    path = renamed(tmp_path, noise_var="sigma2")
    assert cli("estimate", path, "--json").json["captures"][0]["noise_estimated"]
    (entry,) = cli("estimate", path, "--json", *advised(caplog, "sigma2")).json["captures"]
    assert entry["noise_var"] == CAPTURE["noise_var"]


def test_samples_of_another_name_are_asked_for(tmp_path):
    path = renamed(tmp_path, samples="Y")
    assert "--name samples=NAME" in cli("estimate", path).complaint
    assert cli("estimate", path, "--name=samples=Y", "--json").json["captures"][0]["paths"]


@pytest.mark.parametrize(("name", "cause"), [("Y", "our name and the file's"), ("y=Y", "a capture's arrays are")])
def test_a_wrong_name_is_explained(tmp_path, name, cause):
    assert cause in cli("estimate", renamed(tmp_path), "--name", name).complaint
