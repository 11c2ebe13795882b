import numpy as np
import pytest
from scipy import io
from scipy.special import j0

import risemu
from risemu.assembly.controller import EmulatedController
from tests.support import cli, db, scenario

SMALL = {"surface__shape": (4, 4), "ue__antennas": (2, 1), "training__slots": 12}
SMALL_FLAGS = ("--set", "surface.shape=4,4", "--set", "ue.antennas=2,1", "--set", "training.slots=12")
IMPAIRED = {"impairments__element_phase_deg": 30, "impairments__chain_phase_deg": 60}


class Blind:
    """A user's estimator."""

    wideband = True

    def __init__(self, plan, settings):
        self.shapes = [(*plan.band, plan.elements, antennas) for antennas in plan.ue_antennas]

    def estimate(self, observation, prior):
        return risemu.ChannelEstimate(*(np.ones(shape, complex) for shape in self.shapes))


def misfit(data):
    """What the capture format's equation leaves of the samples."""
    h = np.concatenate([data["H1"], data["H2"]], axis=-1)
    h = h.reshape(len(h), -1, *h.shape[-2:])
    guide = np.atleast_2d(data["waveguide"]).conj()
    profiles = data["profiles"][:, data["selection"]]
    clean = np.einsum("etr,ke,fkea,atk->ftkr", profiles, guide, h, np.atleast_3d(data["pilots"]), optimize=True)
    return np.mean(abs(data["samples"] - clean.reshape(data["samples"].shape)) ** 2)


@pytest.mark.parametrize(
    "changes",
    [{}, {"surface__adc_bits": 3}, {"radio__subcarriers": 4}, {"ue__users": 3}, {"ue__antennas": (64, 1)}],
    ids=str,
)
def test_the_samples_are_the_truth_through_the_plan_and_the_stated_noise(changes):
    data = risemu.dataset(scenario(**SMALL | changes), 70)
    assert misfit(data) == pytest.approx(data["noise_var"], rel=0.15)
    assert len(np.unique(data["H2"].reshape(70, -1)[:, 0])) == 70


def test_calibration_takes_the_boards_errors_out_of_the_plan():
    loud = SMALL | IMPAIRED | {"radio__snr_db": 40, "calibration__beacon_snr_db": 40}
    raw, calibrated = (risemu.dataset(scenario(**loud, calibration__mode=mode), 20) for mode in ("off", "beacon"))

    def up_to_a_phase(data):
        turns = np.exp(2j * np.pi * np.arange(64) / 64)
        return min(misfit(data | {"samples": turn * data["samples"]}) for turn in turns)

    assert db(up_to_a_phase(calibrated)) < db(up_to_a_phase(raw)) - 10


@pytest.mark.parametrize(
    "changes",
    [{}, {"training__slots": "auto"}, IMPAIRED | {"calibration__mode": "beacon"}, {"radio__subcarriers": 4}],
    ids=str,
)
def test_a_users_estimator_meets_the_same_plan_and_channels_in_a_run(changes):
    shared = scenario(**SMALL | changes, seed=5, training__power_control=False)
    data = risemu.dataset(shared.changed({"estimator.name": "admm"}), 2)
    frames = EmulatedController(shared.changed({"estimator.name": f"{__name__}:Blind"})).emulate(2)
    for number, (_, heard) in enumerate(frames):
        capture = risemu.Capture.from_plan(heard.plan, heard.samples, heard.noise_var, heard.amplitudes)
        for name in ("profiles", "selection", "pilots", "waveguide"):
            assert np.array_equal(getattr(capture, name), data[name])
        assert np.allclose(heard.truth[0], data["H1"][number]) and np.allclose(heard.truth[1], data["H2"][number])
        assert heard.noise_var == pytest.approx(data["frame_noise_var"][number], rel=0.05)


def test_the_states_are_as_good_as_an_exhaustive_search():
    tiny = {"surface__shape": (2, 2), "surface__rf_chains": 1, "surface__reflection_bits": 2, "ue__antennas": (1, 1)}
    data = risemu.dataset(scenario(**tiny, channel__direct_gain_db=0), 10)
    cascade = (data["H1"] * data["H2"])[..., 0]
    direct = data["Hd"].reshape(-1, 1)
    every = data["codebook"][np.indices([len(data["codebook"])] * 4).reshape(4, -1)]
    found = abs(direct[:, 0] + (cascade * data["codebook"][data["states"]]).sum(axis=1))
    assert found == pytest.approx(abs(direct + cascade @ every).max(axis=1), rel=0.02)


def test_frames_of_a_moving_channel_lie_the_stated_time_apart():
    moving = scenario(**SMALL, channel__evolution="continuous", channel__paths=64)
    period_s = (12 + 8 * 64) / moving.radio.slot_rate_hz
    speed_m_s = 0.2 / period_s * moving.radio.wavelength_m
    data = risemu.dataset(moving.changed({"channel.speed_m_s": speed_m_s}), 100)
    h = data["H1"]
    assert (np.vdot(h[:-1], h[1:]) / np.vdot(h, h)).real == pytest.approx(j0(2 * np.pi * 0.2), abs=0.1)
    assert misfit(data) == pytest.approx(data["noise_var"], rel=0.15)


def test_users_take_turns_and_a_channel_that_stands_still_is_named(caplog):
    data = risemu.dataset(scenario(**SMALL, ue__users=2, channel__evolution="continuous"), 3)
    assert data["ues"].tolist() == [[1, 2], [1, 3], [1, 2]]
    assert np.array_equal(data["H2"][0], data["H2"][2]) and not np.allclose(data["H2"][0], data["H2"][1])
    assert "nothing moves" in caplog.text


@pytest.mark.parametrize(("suffix", "subcarriers", "frames"), [("npz", 1, 4), ("mat", 1, 16), ("mat", 4, 4)])
def test_the_file_reads_as_a_channel_file_without_a_note(tmp_path, caplog, suffix, subcarriers, frames):
    path = tmp_path / f"set.{suffix}"
    done = cli("dataset", *SMALL_FLAGS, "--set", f"radio.subcarriers={subcarriers}", "--frames", frames, "--out", path)
    assert done.status == 0 and f"frames {frames}/{frames}" in done.stderr
    data = io.loadmat(path) if suffix == "mat" else dict(np.load(path))
    assert np.array_equal(
        data["samples"], risemu.dataset(scenario(**SMALL, radio__subcarriers=subcarriers), frames)["samples"]
    )
    channels = risemu.read_channels(path)
    assert np.array_equal(channels.h1, data["H1"]) and np.array_equal(channels.h2, data["H2"])
    assert len(cli("optimize", path, "--json").json["rates_bps_hz"]) == frames
    assert cli("inspect", path, "--json").json["draws"] == frames
    again = risemu.dataset(scenario(channel__file=str(path), training__slots=12), frames)
    assert np.allclose(again["samples"], data["samples"], atol=0.02)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert f"data set of {frames} frames" in cli("estimate", path).complaint


def test_what_only_a_run_can_correct_is_named(caplog):
    data = risemu.dataset(scenario(**SMALL, ue__frequency_offset_hz=(500, 0)), 20)
    assert "fully corrected" in caplog.text
    assert misfit(data) == pytest.approx(data["noise_var"], rel=0.15)
    risemu.dataset(scenario(**SMALL, calibration__mode="online"), 1)
    assert "drift stays" in caplog.text


def test_one_frame_is_a_capture(tmp_path, caplog):
    path = tmp_path / "one.npz"
    assert cli("dataset", "--set", "training.slots=40", "--frames", 1, "--out", path, "--json").json["slots"] == 40
    found = risemu.estimate(risemu.read_capture(path))
    assert caplog.messages == []
    truth = risemu.read_channels(path).h1[0]
    assert np.linalg.norm(found.h1 - truth) < 0.2 * np.linalg.norm(truth)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--frames", 10**12, "--set", "training.slots=18"), f"at most {2**25 // (256 * 3)} frames"),
        (("--frames", 10**5, "--set", "training.slots=1024"), f"at most {2**25 // (1024 * 4)} frames"),
        (("--preset", "passive"), "no samples"),
        (("--set", "surface.baseline=plate"), "no samples"),
        (("--out", "set.csv"), ".npz or .mat"),
    ],
    ids=str,
)
def test_what_cannot_be_made_is_refused_and_leaves_nothing(tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in cli("dataset", "--out", "set.npz", *flags).complaint
    assert not list(tmp_path.iterdir())


def test_an_earlier_file_outlives_a_refusal_and_an_interruption(tmp_path):
    path = tmp_path / "set.npz"
    path.write_text("mine")
    assert "--overwrite" in cli("dataset", "--out", path).complaint

    def interrupt(frames):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        risemu.dataset(scenario(**SMALL), 2, path, overwrite=True, progress=interrupt)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "mine"
