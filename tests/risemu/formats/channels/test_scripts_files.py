"""Channels as other people's scripts save them. A `.right` file has the same numbers in our own form."""

import shutil
import tomllib

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import risemu
from hw_model.noise import gaussian
from risemu.formats.patterns.pattern_files import read_pattern
from tests.risemu.formats.advice import advised
from tests.support import ROOT, cli

FILES = ROOT / "tests" / "inputs" / "channels"
DIRECT = dict(np.load(FILES / "direct_other_name.right.npz"))
HOPS = {name: DIRECT[name] for name in ("H1", "H2", "ris_shape")}
IDEAL = risemu.Codebook(np.exp(2j * np.pi * np.arange(256) / 256))


def saved(tmp_path, **arrays):
    np.savez(tmp_path / "c.npz", **arrays)
    return tmp_path / "c.npz"


def read(path, *settings):
    overrides = [word for word in settings if word != "--set"]
    return risemu.read_channels(path, risemu.load_scenario(None, overrides).channel_file)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[name] = np.rec.fromarrays([values.real.T, values.imag.T], names="real,imag")


def save_octave(path, arrays):
    with path.open("w") as file:
        for name, values in arrays.items():
            shape = np.atleast_2d(values).shape
            file.write(f"# name: {name}\n# type: complex matrix\n# ndims: {len(shape)}\n {' '.join(map(str, shape))}\n")
            file.writelines(f" ({z.real},{z.imag})\n" for z in values.ravel("F").astype(complex))


def test_a_direct_link_of_another_name_is_named_and_its_setting_gives_the_right_rate(caplog):
    optimize = ["optimize", FILES / "direct_other_name.mat", "--snr-db=10", "--json"]
    assert cli(*optimize).json["mean_rate_bps_hz"] < 0.1
    assert cli(*optimize, *advised(caplog, "Hdir")).json["mean_rate_bps_hz"] == pytest.approx(9.75, abs=0.01)


@pytest.mark.parametrize("save", [savemat, save_hdf5, save_octave])
def test_every_container_names_it(tmp_path, caplog, save):
    save(tmp_path / "c.mat", HOPS | {"h_bu": DIRECT["Hd"]})
    assert read(tmp_path / "c.mat").hd is None
    np.testing.assert_allclose(read(tmp_path / "c.mat", *advised(caplog, "h_bu")).hd, DIRECT["Hd"])


@pytest.mark.parametrize(
    ("more", "name", "right"),
    [
        ({"D": DIRECT["Hd"]}, "D", DIRECT["Hd"]),
        ({"ch": {"Hd": DIRECT["Hd"]}}, "ch.Hd", DIRECT["Hd"]),
        ({"los": DIRECT["Hd"].real}, "los", DIRECT["Hd"].real),
        ({"back": DIRECT["Hd"].mT}, "back", DIRECT["Hd"]),
    ],
)
def test_so_is_one_that_is_nested_real_or_transposed(tmp_path, caplog, more, name, right):
    savemat(tmp_path / "c.mat", HOPS | more)
    read(tmp_path / "c.mat")
    settings = [*advised(caplog, name), "channel_file.draws_axis=first"]
    np.testing.assert_allclose(read(tmp_path / "c.mat", *settings).hd, right)


def test_a_second_users_hop_and_a_cascade_beside_the_hops_are_named(tmp_path, caplog):
    cascade = DIRECT["H2"][..., None] * DIRECT["H1"][..., None, :]
    path = saved(tmp_path, **HOPS, H3=2 * DIRECT["H2"], Hc=3 * cascade)
    read(path)
    np.testing.assert_allclose(read(path, *advised(caplog, "H3")).h2, 2 * DIRECT["H2"])
    np.testing.assert_allclose(read(path, *advised(caplog, "Hc")).hc, 3 * cascade)


@pytest.mark.parametrize(("name", "value"), [("fc", 28e9), ("fc", 28), ("freq_MHz", 28e3), ("carrier_hz", 28)])
def test_a_carrier_of_another_name_or_unit_is_named(tmp_path, caplog, name, value):
    path = saved(tmp_path, **HOPS, **{name: value})
    assert risemu.load_scenario(channels=path).radio.carrier_hz == 15e9
    assert risemu.load_scenario(None, advised(caplog, name)[1:], channels=path).radio.carrier_hz == 28e9


def test_the_subcarriers_frequencies_are_named_and_become_offsets(tmp_path, caplog, rng):
    hertz = 3.5e9 + 1e6 * np.arange(-4, 4)
    path = saved(tmp_path, H1=gaussian(rng, 8, 16, 2), H2=gaussian(rng, 8, 16, 1), ris_shape=(4, 4), f=hertz)
    read(path)
    channels = read(path, *advised(caplog, "f"))
    assert (channels.h1.shape, channels.carrier_hz) == ((1, 8, 16, 2), 3.5e9)
    np.testing.assert_array_equal(channels.subcarrier_hz, hertz - 3.5e9)


def test_what_cannot_change_the_result_gets_no_note(tmp_path, caplog):
    read(saved(tmp_path, **HOPS, N=16, snr_db=np.arange(6), position=[1.0, 2, 3], alpha=0.8, d=0.5, title="run 4"))
    assert caplog.messages == []


def test_a_files_own_names_stay_text_in_the_advice(tmp_path, caplog):
    path = saved(tmp_path, **HOPS, **{"it's $(x)": DIRECT["Hd"]})
    read(path)
    assert advised(caplog, "it's $(x)") == ["--set", "channel_file.names.Hd=it's $(x)"]


def test_the_loss_of_both_hops_in_one_calls_for_a_link_budget():
    def delivered(name):
        loaded = risemu.load_scenario(channels=FILES / name).anchored()
        assert loaded.radio.snr_db == "link_budget"
        return np.mean([row.rate_delivered for row in risemu.emulate(loaded, frames=3)])

    assert delivered("loss_in_one_hop.mat") == pytest.approx(delivered("loss_in_one_hop.right.npz"), rel=0.02)


@pytest.mark.parametrize(("first", "second", "physical"), [(1, 1e-7, True), (1e-3, 1e3, False), (1, 0, False)])
def test_only_the_hops_product_counts(rng, first, second, physical):
    h = gaussian(rng, 2, 16, 1)
    assert risemu.Channels(first * h, second * h, None, (4, 4)).physical == physical


def test_a_files_carrier_counts_without_a_spacing_unless_one_is_set(tmp_path, caplog):
    path = saved(tmp_path, **HOPS, carrier_hz=5.4e9)
    assert risemu.load_scenario(channels=path).anchored().radio.carrier_hz == 5.4e9
    assert risemu.Scenario().changed({"seed": 1}).changed({"channel.file": path}).radio.carrier_hz == 5.4e9
    assert risemu.Scenario(channel={"file": path}).anchored().radio.carrier_hz == 5.4e9
    assert caplog.messages == []
    assert risemu.load_scenario(None, "radio.carrier_hz=15e9", channels=path).anchored().radio.carrier_hz == 15e9
    assert "--set radio.carrier_hz=5400000000 takes the file's" in caplog.text


def test_columns_from_the_top_give_the_right_files_pattern(tmp_path):
    order = "--set=channel_file.element_order=columns_from_top"
    assert cli("optimize", FILES / "columns_from_top.npz", order, "--out", tmp_path / "top.csv").status == 0
    assert cli("optimize", FILES / "columns_from_top.right.npz", "--out", tmp_path / "right.csv").status == 0
    assert (tmp_path / "top.csv").read_text() == (tmp_path / "right.csv").read_text()


@pytest.mark.parametrize(
    ("order", "counted"),
    {
        "z_fastest": [[1, 3, 5], [0, 2, 4]],
        "y_fastest": [[3, 4, 5], [0, 1, 2]],
        "columns_from_top": [[0, 2, 4], [1, 3, 5]],
        "rows_from_top": [[0, 1, 2], [3, 4, 5]],
    }.items(),
)
def test_each_order_counts_the_front_view_and_states_are_written_in_it(tmp_path, rng, order, counted):
    h1 = gaussian(rng, 1, 6, 1)
    channels = read(saved(tmp_path, H1=h1, H2=h1, ris_shape=(3, 2)), f"channel_file.element_order={order}")
    np.testing.assert_array_equal(channels.h1.reshape(3, 2).T[::-1], h1.ravel()[counted])
    found = risemu.optimize(channels, 0, IDEAL)
    found.write(tmp_path / "states.npz")
    shares = np.load(tmp_path / "states.npz")["reflection"].ravel() * h1.ravel() ** 2
    assert abs(shares.sum()) == pytest.approx(abs(shares).sum(), rel=1e-3)
    np.testing.assert_array_equal(read_pattern(tmp_path / "states.npz", (3, 2)).states, found.states[0])


def test_a_file_with_a_gap_at_the_carrier_runs(caplog):
    loaded = risemu.load_scenario(channels=FILES / "gap_at_carrier.npz", preset="passive")
    assert (loaded.radio.subcarriers, loaded.radio.bandwidth_hz, loaded.radio.carrier_hz) == (19, 19 * 312.5e3, 5.2e9)
    assert "3 of its 19 subcarriers are interpolated" in caplog.text
    hc = loaded.stored_channels().hc[0]
    np.testing.assert_allclose(hc[1:] / hc[:-1], np.exp(-2j * np.pi * 312.5e3 * 40e-9), atol=1e-6)
    assert next(iter(risemu.emulate(loaded, frames=1))).rate_achieved > 0


@pytest.mark.parametrize(("half", "step"), [(26, 1), (300, 3), (300, 7)])
def test_a_gap_is_filled_with_what_the_paths_give_there_also_when_thinned(tmp_path, rng, half, step):
    gains = gaussian(rng, 3, 4)

    def hop(tones):
        delays = np.array([0.01, 0.04, 0.07]) / step
        return (np.exp(-2j * np.pi * np.outer(tones, delays)) @ gains)[None, :, :, None]

    grid = np.arange(-half, half + 1)
    tones = grid[grid != 0]
    path = saved(tmp_path, H1=hop(tones), H2=hop(tones), ris_shape=(2, 2), subcarrier_hz=15e3 * tones)
    stored = risemu.load_scenario(None, f"channel_file.subcarrier_step={step}", channels=path).stored_channels()
    np.testing.assert_allclose(stored.subcarrier_hz, 15e3 * grid[::step])
    np.testing.assert_allclose(stored.h1, hop(grid[::step]), atol=2e-3)


@pytest.mark.parametrize("tones", [[0, 1, 2.5, 4], [0, 1, 2, 1e6]])
def test_subcarriers_on_no_grid_are_refused(tmp_path, rng, tones):
    h = gaussian(rng, 1, 4, 16, 1)
    with pytest.raises(risemu.InputError, match="evenly spaced"):
        risemu.load_scenario(channels=saved(tmp_path, H1=h, H2=h, ris_shape=(4, 4), subcarrier_hz=tones))


@pytest.mark.parametrize("other", [FILES / "split_user.mat", "split_user.mat"])
def test_each_hop_may_have_a_file(other):
    (rate,) = risemu.optimize(read(FILES / "split_station.mat", f"channel_file.names.H2={other}:H2"), 100, IDEAL).rates
    assert rate == pytest.approx(np.log2(1 + 1e10 * (12 * 2e-6) ** 2), rel=1e-3)


def test_the_shape_may_be_in_either_file_and_a_second_one_is_named(tmp_path, caplog):
    station = f"channel_file.names.H1={FILES / 'split_station.mat'}:H1"
    assert read(FILES / "split_user.mat", station).ris_shape == (12, 1)
    path = saved(tmp_path, H2=np.full(12, 1j), ris_shape=(3, 4))
    assert read(path, station).ris_shape == (3, 4)
    assert read(path, station, *advised(caplog, "ris_shape")).ris_shape == (12, 1)


def test_a_scenario_keeps_track_of_the_other_file(tmp_path):
    user = tmp_path / "user.mat"
    shutil.copy(FILES / "split_user.mat", user)
    text = f"[channel]\nfile = '{FILES / 'split_station.mat'}'\n[channel_file]\nnames.H2 = 'user.mat:H2'\n"
    (tmp_path / "s.toml").write_text(text)
    loaded = risemu.load_scenario(tmp_path / "s.toml")
    np.testing.assert_array_equal(loaded.stored_channels().h2.ravel(), loadmat(user)["H2"].ravel())
    assert user in loaded.files()
    written = tomllib.loads(loaded.to_toml())
    assert (written["format_version"], written["channel_file"]["names"]) == (5, {"H2": f"{user}:H2"})
    replacing = ["--set", f"channel_file.names.H2={user}:H2", "--out", user, "--overwrite"]
    assert "user.mat" in cli("optimize", FILES / "split_station.mat", *replacing).complaint


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ([], "FILE:NAME"),
        (["--set=channel_file.names.H2=absent.mat:H2"], "absent.mat: No such file"),
        (["--set=channel_file.names.H2=split_user.mat:G"], "split_user.mat: it has no 'G'"),
    ],
)
def test_a_missing_hop_is_explained(settings, cause):
    assert cause in cli("inspect", FILES / "split_station.mat", *settings).complaint
