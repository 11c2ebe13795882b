"""What a user plugs into the firmware sees only what the firmware sees."""

import gc
import sys
import types

import numpy as np
import pytest

import risemu
from controller.estimation.refined import Refined
from hw_model.board import Board
from hw_model.channel.hop import Hop
from risemu.assembly.emulation import warm_controller
from risemu.offline.vectors import make_vectors
from tests.support import mean, scenario

CONTINUOUS = {"channel__evolution": "continuous"}
KINDS = {
    "default": {},
    "coded": {"data__code": "ldpc"},
    "wideband": {"radio__subcarriers": 4},
    "water-filling": {"optimizer__water_filling": True},
    "holding": {"tracking__hold": True, **CONTINUOUS},
    "tracking": {"tracking__enabled": True, **CONTINUOUS},
    "shared": {"optimizer__shared": True, "ue__users": 2, **CONTINUOUS},
}
PASSIVE = {"surface__rf_chains": 0, "passive__method": "cascaded"}
given = []


class SpyingOptimizer:
    """It sets random states."""

    wideband = True

    def __init__(self, codebook, settings):
        self._codebook = codebook
        self._rng = np.random.default_rng(0)

    def optimize(self, link, start):
        given.append((link, start))
        return risemu.Reflection(self._codebook.random_states(self._rng, link.incoming.shape[-2]))


class SpyingEstimator:
    wideband = True

    def __init__(self, plan, settings):
        self._ours = Refined(plan, risemu.EstimatorSettings())

    def estimate(self, observation, prior):
        given.append((observation, prior))
        return self._ours.estimate(observation, prior)


@pytest.fixture(autouse=True)
def spies(monkeypatch):
    given.clear()
    spies = types.SimpleNamespace(Optimizer=SpyingOptimizer, Estimator=SpyingEstimator)
    monkeypatch.setitem(sys.modules, "spies", spies)


def reachable(root):
    """All objects that can be reached through attributes, containers and the bases of arrays."""
    found = {}
    waiting = [root]
    while waiting:
        one = waiting.pop()
        if id(one) in found or isinstance(one, type | types.ModuleType | types.FunctionType):
            continue
        found[id(one)] = one
        waiting += [one.base] if isinstance(one, np.ndarray) else gc.get_referents(one)
    return list(found.values())


def assert_truth_is_out_of_reach(details):
    objects = reachable(given)
    assert not any(isinstance(one, Board | Hop) for one in objects)
    arrays = [one for one in objects if isinstance(one, np.ndarray) and one.dtype.kind == "c"]
    assert arrays and details
    for detail in details:
        for true in (detail.link.incoming, detail.link.outgoing):
            for array in (array for array in arrays if array.size == true.size):
                likeness = abs(np.vdot(array, true)) / (np.linalg.norm(array) * np.linalg.norm(true) + 1e-300)
                assert likeness < 1 - 1e-6


def frames_of(**changes):
    with warm_controller(scenario(surface__shape=(4, 4), radio__snr_db=0, **changes)) as controller:
        frames = list(controller.emulate(4))
    return [row for row, _ in frames], [detail for _, detail in frames if detail]


@pytest.mark.parametrize("changes", [*KINDS.values(), PASSIVE], ids=[*KINDS, "passive"])
def test_an_optimizer_is_given_estimates_only_and_once_for_each_training(changes):
    rows, details = frames_of(optimizer__name="spies:Optimizer", **changes)
    assert_truth_is_out_of_reach(details)
    if "optimizer__water_filling" not in changes:  # which alternates with the optimizer
        assert len(given) == sum(not row.held for row in rows)


@pytest.mark.parametrize("changes", KINDS.values(), ids=KINDS)
def test_an_estimator_cannot_reach_the_true_channel(changes):
    _, details = frames_of(estimator__name="spies:Estimator", **changes)
    assert_truth_is_out_of_reach(details)


def test_the_bound_of_a_users_optimizer_is_that_of_ours():
    theirs, ours = (list(risemu.emulate(scenario(optimizer__name=name), 5)) for name in ("spies:Optimizer", "discrete"))
    assert [row.rate_perfect_csi for row in theirs] == [row.rate_perfect_csi for row in ours]
    assert mean(theirs, "rate_achieved") < 0.7 * mean(theirs, "rate_perfect_csi")


def test_test_vectors_do_not_show_a_users_optimizer_the_truth():
    make_vectors(scenario(surface__shape=(4, 4), optimizer__name="spies:Optimizer"), frames=1)
    assert not given
