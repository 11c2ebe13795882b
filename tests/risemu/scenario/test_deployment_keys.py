import tomllib

import pytest

import risemu
from tests.support import scenario

UMI = {"channel__path_loss": "umi", "channel__distance_m": (40, 10)}


def test_a_physical_path_loss_runs_on_the_link_budget(caplog):
    assert scenario(**UMI).anchored().radio.snr_db == "link_budget" and not caplog.text


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"radio__snr_db": "link_budget"}, "0 dB at 1 m"),
        (UMI | {"channel__path_loss": ("umi", "exponent")}, "0 dB at 1 m"),
        (UMI | {"radio__snr_db": 10}, "next to nothing arrives"),
        ({"channel__path_loss": "uma"}, "extrapolated to 1 m"),
    ],
)
def test_a_doubtful_budget_gets_a_note(monkeypatch, caplog, keys, told):
    monkeypatch.setattr("risemu.formats.notes._given", set())
    scenario(**keys).anchored()
    assert told in caplog.text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"channel__model": "cdl-f"}, "cdl-e"),
        ({"channel__model": "cdl-c", "channel__delay_spread_ns": 1e4, "radio__subcarriers": 8}, "cyclic prefix"),
        ({"channel__model": "cdl-c", "surface__shape": (64, 64), "radio__subcarriers": 64}, "480 paths"),
        ({"channel": {"model": "rician", "speed_m_s": 1}, "ue__antennas": (64, 64), "radio__subcarriers": 16}, "1025"),
        ({"scene__ue_positions_m": [(1, 0, 0), (2, 0, 0)], "scene__direct_loss_db": 3}, "direct_blocked = false"),
        ({"scene__ue_positions_m": [(1, 0, 0), (2, 0, 0)], "channel__model": "rician"}, "the scene decides"),
        ({"surface__element": "ideal", "surface__absorption_bits": 1}, "single state"),
        ({"surface__element": "ideal", "surface__reflection_bits": 12}, "1 to 11"),
    ],
)
def test_what_cannot_be_is_refused(keys, cause):
    with pytest.raises(risemu.InputError, match=cause):
        scenario(**keys)


@pytest.mark.parametrize(
    "key",
    [
        "channel.model=['CDL-D','rician']",
        "channel.path_loss=umi,indoor",
        "channel.path_loss=[umi, indoor]",
        "channel.path_loss_exponent=2,3",
        "channel.shadowing=false",
        "radio.tx_power_dbm=30,20",
        "surface.element=ideal",
    ],
)
def test_new_values_are_saved_in_version_5(tmp_path, key):
    given = risemu.load_scenario(overrides=[key])
    (tmp_path / "s.toml").write_text(given.to_toml())
    assert tomllib.loads(given.to_toml())["format_version"] == 5
    assert risemu.load_scenario(tmp_path / "s.toml").to_toml() == given.to_toml()
