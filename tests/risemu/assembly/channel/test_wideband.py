"""OFDM through the whole loop, and its files."""

import numpy as np
import pytest
from scipy import io
from scipy.special import erfc

import risemu
from hw_model.noise import gaussian
from risemu.assembly.controller import EmulatedController
from risemu.assembly.ue import make_ue
from tests.risemu.assembly.test_emulation import share
from tests.support import ROOT, cli, db, emulated, mean, replace_ues, scenario

RADIO = {"carrier_hz": 28e9, "bandwidth_hz": 100e6, "subcarriers": 16}
OFFSETS = 1e6 * (np.arange(8) - 4)


def test_the_preset_runs_in_processes_and_reports_the_band(tmp_path):
    summary = risemu.run(risemu.load_scenario(preset="ofdm"), 3, out=tmp_path, captures="npz")
    rate = summary.rate_bps_hz
    assert rate["achieved"] > 0.98 * rate["perfect_csi"] and rate["achieved"] > rate["centre"] and summary.ber < 1e-3
    assert summary.delivered_mbit_s == pytest.approx(100 * rate["delivered"])
    assert "Delay profile" in (tmp_path / "report.html").read_text()
    again = risemu.estimate(risemu.read_capture(tmp_path / "captures/frame-000002.npz"))
    kept = risemu.read_channels(tmp_path / "estimates/frame-000002.npz")
    assert kept.h1.shape == (1, 64, 256, 3) and np.allclose(kept.h1[0], again.h1, atol=1e-3)


def test_each_subcarrier_is_equalized_and_the_prefix_costs_air_time(tmp_path):
    nothing, direct = np.zeros((1, 8, 4, 1)), 1 + 0.5 * np.exp(-2j * np.pi * OFFSETS * 1e-7)
    channels = risemu.Channels(nothing, nothing, direct.reshape(1, 8, 1, 1), (2, 2), subcarrier_hz=OFFSETS)
    risemu.write_channels(tmp_path / "c.npz", channels)
    layout = {"segments": 8, "segment_slots": 255, "reference_slots": 32}
    keys = {
        "radio__snr_db": 6,
        "adaptation__modulation": [2],
        "frame": layout,
        "estimator__name": "ls",
        "training__slots": 8,
    }
    rows = emulated(4, channel__file=tmp_path / "c.npz", **keys)
    ber = mean(rows, "bit_errors") / mean(rows, "bits")
    assert ber == pytest.approx(np.mean(erfc((10**0.6 * abs(direct) ** 2 / 2) ** 0.5) / 2), rel=0.06)
    air_s, entropy = (rows[1].start_ms - rows[0].start_ms) / 1000, -ber * np.log2(ber) - (1 - ber) * np.log2(1 - ber)
    assert air_s == pytest.approx(rows[0].air_slots * 1.25e-6) and rows[0].bits == 8 * 223 * 8 * 2
    assert rows[0].rate_delivered == pytest.approx(rows[0].bits * (1 - entropy) / air_s / 8e6, rel=0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {"ue__frequency_offset_hz": (3000, -3000), "ue__timing_offset_slots": (0.3, -0.2), "channel__speed_m_s": 3},
        {
            "impairments": {"chain_phase_deg": 180, "dead_share": 0.05, "chain_drift_deg": 50},
            "calibration__mode": "online",
        },
        {"ue__antennas": (2, 4), "channel__direct_gain_db": 20, "optimizer__water_filling": True},
        {
            "scene": {"ue_positions_m": [[1, -0.4, 0], [0.8, 0.2, 0.1]], "scatterers_m": [[2, 1, 0]]},
            "radio__tx_power_dbm": 20,
        },
    ],
    ids=["clocks", "calibration", "direct", "scene"],
)
def test_the_other_features_work_with_subcarriers(changes):
    rows = emulated(4, radio=dict(RADIO), **changes)
    assert share(rows) > 0.97 and db(mean(rows[1:], "nmse")) < -15
    assert np.median([row.bit_errors / row.bits for row in rows]) < 0.05


def test_a_narrowband_ue_is_told_unsupported_and_a_wideband_one_is_served_by_a_narrowband_controller(monkeypatch):
    wide = scenario(radio=dict(RADIO))
    narrow = emulated(1)[0]
    replace_ues(monkeypatch, lambda _, ue: make_ue(wide, ue))
    assert emulated(1)[0].rate_delivered == narrow.rate_delivered
    replace_ues(monkeypatch, lambda _, ue: make_ue(scenario(), ue))
    with pytest.raises(risemu.RunError, match="16 subcarriers, and the UE offers 1"):
        list(EmulatedController(wide).emulate(1))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"channel__max_delay_ns": 30}, "cyclic prefix of 40 ns"),
        ({"radio__subcarriers": 256, "ue__antennas": (16, 2)}, "probe must fit"),
        (
            {"radio__subcarriers": 256, "ue__antennas": (8, 2), "ue__timing_offset_slots": (0.1, 0)},
            "cannot be measured",
        ),
        ({"estimator__name": "own_estimator:Ridge"}, "Ridge' is for one subcarrier"),
        ({"optimizer__name": "own_estimator:CoPhase"}, "CoPhase' is for one subcarrier"),
        ({"channel__file": "street_canyon.npz"}, "has no subcarrier_hz"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(changes, cause, monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    with pytest.raises(risemu.InputError, match=cause):
        emulated(1, radio=dict(RADIO), **changes)


@pytest.mark.parametrize(
    ("offsets", "cause"), [(OFFSETS + 28e9, "absolute"), (OFFSETS[::-1], "rise"), (OFFSETS[1:], "7 subc")]
)
def test_wrong_frequencies_are_refused(offsets, cause):
    with pytest.raises(risemu.InputError, match=cause):
        risemu.Channels(*np.ones((2, 1, 8, 4, 1)), None, (2, 2), 28e9, subcarrier_hz=offsets)


def test_a_file_whose_delays_pass_the_prefix_is_refused(rng, tmp_path):
    offsets = 1e6 * np.arange(64)
    for delay_s, fits in ((1e-7, True), (2e-7, False)):
        h = np.einsum("kp,pna->kna", np.exp(-2j * np.pi * np.outer(offsets, [0, delay_s])), gaussian(rng, 2, 16, 1))[
            None
        ]
        risemu.write_channels(
            file := tmp_path / f"{fits}.npz", risemu.Channels(h, h, None, (4, 4), subcarrier_hz=offsets)
        )
        assert cli("optimize", file, "--snr-db", 0).status == 0
        if fits:
            assert emulated(1, channel__file=file, estimator__name="ls")[0].completed
        else:
            with pytest.raises(risemu.InputError, match=r"past radio\.cyclic_prefix"):
                emulated(1, channel__file=file)


@pytest.mark.parametrize("form", ["ours", "one draw", "draws last", "sionna", "deepmimo"])
def test_every_form_of_a_wideband_channel_reads_alike(rng, tmp_path, form):
    h1, h2, hd = (gaussian(rng, 1 if form == "one draw" else 5, 8, *shape) for shape in ((6, 2), (6, 3), (3, 2)))
    geometry = {"subcarrier_hz": OFFSETS, "carrier_hz": 28e9, "spacing_wavelengths": 0.4}
    if form == "sionna":
        first, second = (h.reshape(5, 8, 3, 2, -1)[:, :, :, ::-1].reshape(h.shape) for h in (h1, h2))
        first, second, direct = (h.transpose(2, 0, 3, 1)[None, :, :, :, None] for h in (first, second, hd))
        read = risemu.from_sionna(first, second, (3, 2), direct=direct, **geometry)
    elif form == "deepmimo":
        first, second = (
            h.reshape(5, 8, 3, 2, -1).swapaxes(2, 3).reshape(h.shape).transpose(0, 3, 2, 1) for h in (h1, h2)
        )
        read = risemu.from_deepmimo(first, second, (3, 2), direct=hd.transpose(0, 2, 3, 1), **geometry)
    elif form == "ours":
        risemu.write_channels(tmp_path / "c.mat", risemu.Channels(h1, h2, hd, (3, 2), **geometry))
        assert io.loadmat(tmp_path / "c.mat")["format_version"] == 2
        read = risemu.read_channels(tmp_path / "c.mat")
    else:
        stored = (h[0] if form == "one draw" else np.moveaxis(h, 0, -1) for h in (h1, h2, hd))
        io.savemat(
            tmp_path / "c.mat", dict(zip(("H1", "H2", "Hd"), stored, strict=True)) | geometry | {"ris_shape": [3, 2]}
        )
        read = risemu.read_channels(tmp_path / "c.mat")
    assert all(map(np.array_equal, (read.h1, read.h2, read.hd, read.subcarrier_hz), (h1, h2, hd, OFFSETS)))
    assert (read.spacing_wavelengths, read.carrier_hz) == (0.4, 28e9)
