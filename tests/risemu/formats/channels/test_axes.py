"""Files as other people's scripts lay them out. `NAME.right.npz` has the same numbers in our own layout."""

import itertools
import pickle
import shlex
import tomllib

import numpy as np
import pytest
from scipy.io import savemat

import risemu
from hw_model.noise import gaussian
from tests.support import ROOT, STREET, cli, scenario

LAYOUTS = ROOT / "tests" / "inputs" / "layouts"


def settings(*keys):
    return [part for key in keys for part in ("--set", f"channel_file.{key}")]


def saved(tmp_path, suffix=".npz", **arrays):
    path = tmp_path / f"c{suffix}"
    arrays = {"ris_shape": (4, 4)} | arrays
    savemat(path, arrays) if suffix == ".mat" else np.savez(path, **arrays)
    return path


def read(path, **axes):
    return risemu.read_channels(path, risemu.ChannelFileOptions(axes=axes or None))


def rate(path, *options):
    return cli("optimize", path, "--snr-db", 0, "--json", *options).json["mean_rate_bps_hz"]


@pytest.mark.parametrize(
    ("name", "keys", "right"),
    [
        ("fixed_hop.npz", [], 6.985),
        ("fixed_hop_snapshots.mat", ["draws_axis=last"], 6.746),
        ("fixed_hop_snapshots.mat", ["axes.H2=antennas elements draws"], 6.746),
        ("h_and_g.npz", ["names.H1=H", "names.H2=G", "ris_shape=4,4"], 11.13),
        ("real_imag.npz", ["axes.H1=draws elements parts", "axes.h2=(Draws, Elements, Parts)"], 7.184),
        ("subcarriers_last.mat", [], 6.298),
        ("subcarriers_last_unnamed.mat", ["axes.H1=elements subcarriers", "axes.H2=elements subcarriers"], 6.298),
        ("direct_transposed.mat", [], 21.44),
    ],
)
def test_each_layout_gives_the_rate_of_our_own(name, keys, right):
    ours = LAYOUTS / f"{name.split('.')[0].removesuffix('_unnamed')}.right.npz"
    found = rate(LAYOUTS / name, *settings(*keys))
    assert found == pytest.approx(rate(ours)) and found == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize(("name", "right"), [("fixed_hop_snapshots.mat", 6.746), ("real_imag.npz", 7.184)])
def test_a_note_gives_the_setting_that_selects_the_other_layout(tmp_path, caplog, name, right):
    (path := tmp_path / name).write_bytes((LAYOUTS / name).read_bytes())
    risemu.read_channels(path)
    (text,) = caplog.messages
    advice = text[text.index("--set") :].removesuffix("selects that")
    assert rate(path, *shlex.split(advice)) == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("sizes", [(1, 1, 1), (5, 1, 1), (5, 3, 3), (1, 4, 2), (5, 4, 1)])
def test_our_own_layout_gets_one_line_and_no_note(tmp_path, rng, caplog, suffix, sizes):
    draws, first, second = sizes
    arrays = {"H1": (draws, 16, first), "H2": (draws, 16, second), "Hd": (draws, second, first)}
    done = cli("inspect", saved(tmp_path, suffix, **{name: gaussian(rng, *shape) for name, shape in arrays.items()}))
    (line,) = done.stderr.splitlines()
    assert f"as {draws} draw" in line and f"{first} and {second} antennas" in line and not caplog.messages


@pytest.mark.parametrize(
    ("suffix", "first", "second", "expected"),
    [
        (".npz", (16, 1), (300, 16, 1), (300, 1, 1)),
        (".npz", (7, 16, 2), (16,), (7, 2, 1)),
        (".npz", (1, 16, 1), (7, 16, 1), (7, 1, 1)),
        (".mat", (16, 4), (16, 1, 7), (7, 4, 1)),
        (".mat", (16, 4), (3, 16), (1, 4, 3)),  # a downlink, and no three draws
        (".mat", (16, 4, 5), (16, 5), (5, 4, 1)),  # a lost axis, and no fixed hop
        (".mat", (16, 5), (3, 16, 5), (5, 1, 3)),
    ],
)
def test_a_hop_without_draws_serves_every_draw(tmp_path, rng, suffix, first, second, expected):
    channels = read(saved(tmp_path, suffix, H1=gaussian(rng, *first), H2=gaussian(rng, *second)))
    assert (len(channels.h1), *channels.antennas) == expected


def test_any_order_of_axes_reads_the_same(tmp_path, rng):
    h1 = gaussian(rng, 2, 16, 2)
    h2 = gaussian(rng, 2, 2, 16, 2)
    parts = np.stack([h2.real, h2.imag])
    words = np.array(["parts", "draws", "subcarriers", "elements", "antennas"])
    for order in map(list, itertools.permutations(range(5))):
        path = saved(tmp_path, H1=h1, H2=parts.transpose(order), subcarrier_hz=[0, 1e5])
        channels = read(path, H1="subcarriers elements antennas", H2=" ".join(words[order]))
        np.testing.assert_array_equal(channels.h2, h2)
        np.testing.assert_array_equal(channels.h1, [h1, h1])


def test_h_and_g_are_simris_only_in_its_shapes():
    for keys in ([], ["ris_shape=4,4"]):
        assert "channel_file.names.H1" in cli("inspect", LAYOUTS / "h_and_g.npz", *settings(*keys)).complaint


def test_the_frequencies_are_asked_for_where_they_are_needed(tmp_path):
    path = LAYOUTS / "subcarriers_last_unnamed.mat"
    assert "'subcarrier_hz'" in cli("run", "--channels", path, *settings("axes.H1=elements subcarriers")).complaint
    channels = read(path, H1="elements subcarriers")
    with pytest.raises(risemu.InputError, match="'subcarrier_hz'"):
        risemu.optimize(channels, 0, risemu.read_codebook(ROOT / "tests" / "inputs" / "simulated_cell"))
    with pytest.raises(risemu.InputError, match="'subcarrier_hz'"):
        risemu.write_channels(tmp_path / "c.npz", channels)


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("axes.H2=draws element antennas", "'element' is no axis of H2"),
        ("axes.H1=users elements antennas", "all users share"),
        ("axes.H2=draws draws elements", "twice"),
        ("axes.H2=draws antennas", "needs an axis of elements"),
        ("axes.H2=elements draws antennas", "do not fit the axes"),
        ("axes.H2=draws elements parts", "complex already"),
        ("axes.Hc=draws elements", "not among"),
        ("axes.H2=users elements antennas", "axes.Hd"),
    ],
)
def test_wrong_axes_are_refused_with_the_cause(key, cause):
    assert cause in cli("inspect", STREET, *settings(key)).complaint


def test_a_fixed_hop_is_not_repeated_past_the_limit(tmp_path):
    path = saved(tmp_path, H1=np.full((16, 256), 1j), H2=np.full((10_000, 16, 1), 1j))
    assert "repeated for 10000 draws" in cli("inspect", path).complaint


def test_users_share_the_stations_hop(tmp_path, rng, caplog):
    h1 = gaussian(rng, 5, 16, 4)
    h2 = gaussian(rng, 5, 3, 16, 2)
    hd = gaussian(rng, 3, 4, 2)
    path = saved(tmp_path, H1=h1, H2=h2, Hd=hd)
    axes = {"H2": "draws users elements antennas", "Hd": "users first second"}
    channels = read(path, **axes)
    assert channels.users == 3
    for user in range(3):
        own = channels.of_user(user)
        assert own.users == 1 and (own.h1 == h1).all() and (own.h2 == h2[:, user]).all()
        assert own.hd.shape == (5, 2, 4) and (own.hd == hd[user].T).all()
    with pytest.raises(risemu.InputError, match="have 3"):
        channels.of_user(3)
    with pytest.raises(risemu.InputError, match="of_user"):
        risemu.write_channels(tmp_path / "all.npz", channels)
    options = settings(*(f"axes.{name}={words}" for name, words in axes.items()))
    assert cli("inspect", path, "--json", *options).json["users"] == 3
    assert rate(path, *options) == pytest.approx(risemu.optimize(channels.of_user(0), 0).rates.mean())
    assert "the first user is taken" in caplog.text


def test_a_cascade_has_users_too(tmp_path, rng):
    hc = gaussian(rng, 4, 16, 3)
    channels = read(saved(tmp_path, Hc=hc), Hc="antennas elements users")
    np.testing.assert_array_equal(channels.of_user(2).hc[0, :, 0], hc[:, :, 2].T)


def test_axes_make_a_scenario_version_4(tmp_path):
    path = str(LAYOUTS / "fixed_hop_snapshots.mat")
    stated = scenario(channel__file=path, channel_file__axes={"H2": ["antennas", "elements", "draws"]})
    (tmp_path / "s.toml").write_text(stated.to_toml())
    assert tomllib.loads(stated.to_toml())["format_version"] == 4
    assert risemu.load_scenario(tmp_path / "s.toml").ue.antennas == (4, 1)
    assert tomllib.loads(scenario(channel__file=path).to_toml())["format_version"] == 1


def test_inspect_counts_the_empty_draws(tmp_path):
    stored = np.load(LAYOUTS / "no_path.npz")
    empty = int((~stored["H2"].any(axis=(1, 2))).sum())
    shown = cli("inspect", LAYOUTS / "no_path.npz").stdout
    assert f"empty in {empty} of 4 draws" in shown and "nan" not in shown
    assert "empty in every draw" in cli("inspect", saved(tmp_path, H1=stored["H1"], H2=0 * stored["H2"])).stdout


def test_files_of_other_kinds_are_named(tmp_path):
    (tmp_path / "c.pkl").write_bytes(pickle.dumps({"H1": 1}))
    np.save(tmp_path / "c.npy", np.ones(3))
    for path, kind in ((LAYOUTS / "tensor.pt", "PyTorch"), (tmp_path / "c.pkl", "pickle"), (tmp_path / "c.npy", "one")):
        complaint = cli("inspect", path).complaint
        assert kind in complaint and "np.savez" in complaint
