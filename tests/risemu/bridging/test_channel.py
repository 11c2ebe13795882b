"""What comes out of the bridge, against the scenario's own channel, `predict` and closed forms."""

import numpy as np
import pytest

import risemu
from hw_model.noise import gaussian
from hw_model.settings import SPEED_OF_LIGHT_M_S
from risemu.assembly.board import build_board
from tests.risemu.bridging.peers import FIXED, fixed_states, through
from tests.support import db, scenario

BAND = {"radio__subcarriers": 16, "radio__bandwidth_hz": 1e6, "radio__snr_db": 80, "surface__shape": (4, 4), **FIXED}
LASTING = {"channel__evolution": "continuous"}
ROOM = {
    "radio__carrier_hz": 28e9,
    "scene__ue_positions_m": [(1.2, -2.1, 0), (1.8, 1.3, 0)],
    "scene__scatterers_m": [(6, -40, 5), (30, 9, -4)],
    "scene__scatterer_rcs_m2": 50_000,
    "scene__direct_blocked": False,
    "scene__direct_loss_db": 55,
}


def error_db(setting, rate_hz, tx=(1, 1), rx=(2, 1), seconds=0.012, truth=None):
    """A tone on each subcarrier within 80% of the band, against the board's channel at a few instants.

    `tx` and `rx` are a UE and its antennas. The board is that of `truth`, if the scenario has no subcarriers itself.
    """
    rng = np.random.default_rng(1)
    ues = min(tx[0], rx[0]), max(tx[0], rx[0])
    sender = ues.index(tx[0])
    antennas = (rx[1], tx[1]) if sender else (tx[1], rx[1])
    truth = (truth or setting).changed({"ue.antennas": antennas}).anchored()
    radio = truth.radio
    offsets_hz = np.array(radio.subcarrier_hz or [0.3 * rate_hz])
    symbols = gaussian(rng, len(offsets_hz), tx[1]) * (abs(offsets_hz) <= 0.4 * rate_hz)[:, None]
    clock = np.arange(int(seconds * rate_hz))
    sent = sum(
        np.outer(own, np.exp(2j * np.pi * f * clock / rate_hz)) for f, own in zip(offsets_hz, symbols, strict=True)
    )
    heard, summary = through(setting, rate_hz, {tx[0]: sent}, {rx[0]: rx[1]}, noise_rms=1)
    (figures,) = summary.receivers

    board = build_board(truth)
    board.reflect(fixed_states(board.surface))
    gain = radio.tx_amplitudes[sender] * (truth.noise_var * rate_hz / radio.bandwidth_hz) ** -0.5
    instants = rng.integers(len(clock) // 4, len(clock), 24)
    expected = []
    for instant in instants:
        slot, fraction = divmod(instant / rate_hz * radio.slot_rate_hz, 1)
        board.draw(ues, antennas, sender, index=0, slot=int(slot))
        channel = board.reflected().at(fraction).reshape(-1, rx[1], tx[1])
        phasors = np.exp(2j * np.pi * offsets_hz * (instant - figures["latency_samples"]) / rate_hz)
        expected.append(gain * np.einsum("krt,kt,k->r", channel, symbols, phasors))
    return db(np.sum(abs(heard[rx[0]][:, instants].T - expected) ** 2) / np.sum(np.abs(expected) ** 2))


@pytest.mark.parametrize(
    ("changes", "rate_hz", "ends"),
    [
        ({"channel__direct_gain_db": 5}, 1e6, {}),
        ({"channel__speed_m_s": 30, "channel__direct_gain_db": 5}, 1.92e6, {"tx": (1, 2), "rx": (2, 3)}),
        ({"channel__model": "rician", "channel__rician_k_db": 0, "channel__speed_m_s": 3}, 0.5e6, {}),
        ({"channel__model": "cdl-c", "channel__delay_spread_ns": 200, "channel__speed_m_s": 10}, 1e6, {}),
        ({"radio__subcarriers": 1, "channel__speed_m_s": 3, "impairments__coupling_db": -10}, 1e6, {}),
        (
            {"channel__reciprocity": "hermitian", "channel__direct_gain_db": 5, "radio__tx_power_dbm": (23, 13)},
            1e6,
            {"tx": (2, 2), "rx": (1, 1)},
        ),
        ({"ue__users": 2, "impairments__reflection_phase_deg": 30}, 1e6, {"tx": (1, 2), "rx": (3, 1)}),
    ],
    ids=["paths", "fast arrays", "rician", "cdl", "flat", "hermitian back", "second user"],
)
def test_statistical_channels_are_the_scenarios_own(changes, rate_hz, ends):
    assert error_db(scenario(**BAND | LASTING | changes), rate_hz, **ends) < -45


def test_a_scene_has_its_delays_and_its_motion_even_on_one_subcarrier():
    walking = {"scene__ue_velocities_m_s": [(0, 0, 0), (0.7, -1.2, 0)], "radio__bandwidth_hz": 4e6}
    walking["surface__shape"] = 32, 4  # across which the direction to the UE changes quickly
    wide = scenario(**BAND | ROOM | walking | {"radio__snr_db": 120, "radio__cyclic_prefix": 0.5})
    narrow = wide.changed({"radio.subcarriers": 1})
    assert error_db(narrow, 4.8e6, seconds=0.006, truth=wide) < -45


def test_a_file_of_paths_is_played(tmp_path):
    rng = np.random.default_rng(3)
    time_s = 0.02 * np.arange(4)
    arrays = {"time_s": time_s, "carrier_hz": 15e9}
    for link, gain, earliest_s in (("hop1", 1e-2, 1e-6), ("hop2", 1e-2, 2e-6), ("direct", 1e-3, 2.2e-6)):
        doppler_hz = rng.uniform(-80, 80, 3)
        directions = rng.normal(loc=(3, 0, 0), size=(3, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        same = {"delay_s": earliest_s + rng.uniform(0, 1e-6, 3), "doppler_hz": doppler_hz}
        same |= {"departure": -directions, "arrival": directions}
        arrays |= {f"{link}_{name}": np.array([values] * 4) for name, values in same.items()}
        arrays[f"{link}_gain"] = gain * gaussian(rng, 3) * np.exp(2j * np.pi * np.outer(time_s, doppler_hz))
    np.savez(tmp_path / "paths.npz", **arrays)
    setting = scenario(**BAND | {"radio__snr_db": 140}, channel__file=tmp_path / "paths.npz")
    assert error_db(setting, 1e6, seconds=0.03) < -45


def matrices_of(setting, times_s):
    medium = setting.geometric_medium
    draws = [medium.draw((1, 2), (2, 1), 0, round(time_s * setting.radio.slot_rate_hz)) for time_s in times_s]
    h1, h2, hd = (np.array([(*draw.hops, draw.direct)[n].at(0) for draw in draws]) for n in range(3))
    return {"H1": h1, "H2": h2, "Hd": hd, "subcarrier_hz": setting.radio.subcarrier_hz, "ris_shape": (4, 4)}


@pytest.mark.parametrize("speed_m_s", [0, 1])
def test_a_file_of_matrices_is_met_on_its_subcarriers_and_between_them(tmp_path, speed_m_s):
    keys = BAND | LASTING | {"channel__speed_m_s": speed_m_s, "channel__direct_gain_db": 5}
    source = scenario(**keys | {"radio__subcarriers": 32, "channel__max_delay_ns": 3000})
    times_s = 2e-3 * np.arange(20 if speed_m_s else 1)
    np.savez(tmp_path / "h.npz", **matrices_of(source, times_s), **({"time_s": times_s} if speed_m_s else {}))
    stored = scenario(**FIXED, radio__snr_db=80, channel__file=tmp_path / "h.npz")
    between = source.changed({"radio.subcarriers": 50})
    assert error_db(stored, 1e6, tx=(1, 2), truth=between) < -45


def test_the_power_is_that_of_predict_and_the_noise_is_thermal():
    setting = risemu.load_scenario(
        preset=["corner"],
        overrides=["scene.ue_velocities_m_s=[]", "tracking.hold=true", "ue.antennas=[1,1]", "radio.tx_power_dbm=0"],
    )
    sent = 90 * np.exp(2j * np.pi * np.random.default_rng(0).random(100_000))
    sent[80_000:] = 0
    heard, summary = through(setting, 1.92e6, {1: sent}, tx_rms=90, noise_rms=0.5)
    noise_dbm = db(1.380649e-23 * 290 * 1.92e6 * 1000) + 7
    assert np.std(heard[2][0, 80_100:]) == pytest.approx(0.5, rel=0.02)
    between_trainings = np.median((abs(heard[2][0, :80_000]) ** 2).reshape(-1, 1000).mean(axis=1))
    received_dbm = noise_dbm + db(between_trainings / 0.25 - 1)
    assert received_dbm == pytest.approx(risemu.predict(setting).rx_power_dbm, abs=0.1)
    assert summary.snr_db == pytest.approx(db(np.mean(abs(heard[2]) ** 2) / 0.25 - 1), abs=0.05)
    assert summary.receivers[0]["rx_power_dbm"] == pytest.approx(noise_dbm + summary.snr_db, abs=0.01)
    assert not [warning for warning in summary.warnings if "--tx-rms" in warning]


def test_a_ue_that_approaches_raises_the_frequency_by_its_speed_in_wavelengths():
    setting = scenario(
        **FIXED,
        radio__snr_db=120,
        scene__ue_positions_m=[(5, -2, 0), (8, 6, 0)],
        scene__ue_velocities_m_s=[(0, 0, 0), (-8, -6, 0)],
    )
    heard, _ = through(setting, 1e6, {1: np.ones(30_000)})
    turns = np.unwrap(np.angle(heard[2][0, 1000:])) / (2 * np.pi)
    assert 1e6 * np.polyfit(np.arange(len(turns)), turns, 1)[0] == pytest.approx(10 * 15e9 / SPEED_OF_LIGHT_M_S, 0.001)
    assert abs(np.diff(turns)).max() < 0.005, "the phase must not jump from one draw to the next"


def test_users_add_up_at_the_station():
    setting = scenario(**BAND | LASTING, ue__users=2)
    first, second = gaussian(np.random.default_rng(0), 2, 5000)
    silence = np.zeros(5000)
    pairs = (first, second), (first, silence), (silence, second), (silence, silence)
    both, one, other, noise = (through(setting, 1e6, {2: a, 3: b}, {1: 1})[0][1] for a, b in pairs)
    assert np.std(one) > 100 * np.std(noise) < np.std(other)
    assert np.std(both - (one + other - noise)) < 1e-5 * np.std(both)
