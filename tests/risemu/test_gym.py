import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import risemu
from tests.risemu.assembly.control.test_stepper import MOVING, STILL, stepped
from tests.support import scenario

ID = "risemu.gym:risemu/Surface-v0"
KINDS = {
    "schedule": ("schedule", MOVING),
    "beam": ("beam", STILL | {"surface__rf_chains": 0}),
    "states": ("states", STILL | {"ue__users": 2, "data__code": "ldpc"}),
    "phases": ("states", STILL | {"surface__reflection_bits": "continuous"}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("action", "changes"), KINDS.values(), ids=KINDS)
def test_it_passes_gymnasiums_own_checks(action, changes):
    with gymnasium.make(ID, scenario=scenario(**changes), action=action) as env:
        check_env(env.unwrapped)


def test_its_rewards_are_the_steppers_and_an_episode_is_cut_after_its_frames():
    with gymnasium.make(ID, scenario=scenario(**MOVING), frames=4) as env:
        env.reset(seed=9)
        steps = [env.step(action) for action in (1, 0, 0, 1)]
    rows = [row for _, row in stepped(scenario(**MOVING, seed=9), ["train", "hold", "hold", "train"])]
    assert [reward for _, reward, *_ in steps] == [row.rate_delivered for row in rows]
    assert [info["rate_perfect_csi"] for *_, info in steps] == [row.rate_perfect_csi for row in rows]
    assert [is_cut for *_, is_cut, _ in steps] == [False, False, False, True]


def test_the_beam_with_the_most_power_is_the_one_that_a_sweep_finds():
    one_path = STILL | {"ue__antennas": (1, 1), "channel__paths": 1, "surface__rf_chains": 0}
    with gymnasium.make(ID, scenario=scenario(**one_path), action="beam") as env:
        env.reset(seed=0)
        steps = [env.step(beam) for beam in range(env.action_space.n)]
    *_, info = max(steps, key=lambda step: step[0][1])
    (swept,) = risemu.emulate(scenario(**one_path), 1)
    assert info["rate_achieved"] == pytest.approx(swept.rate_achieved)


def test_both_vector_environments_give_the_same_steps():
    rewards = []
    for mode in ("sync", "async"):
        envs = gymnasium.make_vec(ID, 2, vectorization_mode=mode, scenario=scenario(**MOVING), frames=2)
        envs.reset(seed=3)
        rewards.append([envs.step(np.array([1, 0]))[1] for _ in range(4)])
        envs.close()
    np.testing.assert_array_equal(*rewards)
    assert rewards[0][0][0] != rewards[0][0][1]


def test_a_wrong_kind_or_action_is_refused():
    with pytest.raises(risemu.InputError, match="schedule"):
        gymnasium.make(ID, action="beams")
    with gymnasium.make(ID, scenario=scenario(**STILL), action="beam", beams=(2, 2)) as env:
        env.reset(seed=0)
        with pytest.raises(risemu.InputError, match="Discrete"):
            env.unwrapped.step(-1)
