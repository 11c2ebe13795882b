import numpy as np
import pytest
from scipy.io import savemat

import risemu
from hw_model.noise import gaussian
from tests.support import cli, emulated, mean

RNG = np.random.default_rng(0)
H1, H2, HD = gaussian(RNG, 5, 12, 3), gaussian(RNG, 5, 12, 2), gaussian(RNG, 5, 2, 3)
HC = np.einsum("dnr,dnt->dnrt", H2, H1)


def saved(tmp_path, suffix=".npz", **arrays):
    path = tmp_path / f"cascaded{suffix}"
    arrays |= {"ris_shape": (3, 4)}
    savemat(path, arrays) if suffix == ".mat" else np.savez(path, **arrays)
    return path


def test_optimize_reaches_what_it_does_with_both_hops(tmp_path):
    both = risemu.optimize(risemu.Channels(H1, H2, HD, (3, 4)), 0)
    done = cli("optimize", saved(tmp_path, Hc=HC, Hd=HD), "--snr-db", 0, "--json")
    assert done.json["rates_bps_hz"] == pytest.approx(both.rates) and "rank one" not in done.stderr


def test_a_noisy_cascade_gets_its_own_rate_and_a_note(tmp_path, caplog):
    noisy = HC + 0.3 * gaussian(RNG, *HC.shape)
    found = risemu.optimize(risemu.read_channels(saved(tmp_path, Hc=noisy)), 0)
    links = np.einsum("dn,dnrt->drt", found.reflection, noisy)
    assert found.rates == pytest.approx(np.log2(np.linalg.det(np.eye(2) + links @ links.conj().mT).real))
    assert "rank one" in caplog.text


@pytest.mark.parametrize(
    ("suffix", "stored", "options", "expected"),
    [
        (".npz", HC[:, :, 0, 0], {}, HC[:, :, :1, :1]),
        (".npz", HC[0, :, 0, 0], {}, HC[:1, :, :1, :1]),
        (".npz", HC[0], {}, HC[:1]),
        (".npz", HC[:, :, 0].mT, {}, HC[:, :, :1]),
        (".npz", np.moveaxis(HC, 1, -1), {"conjugate": True, "antennas": (2, 1)}, HC[:, :, :1, :2].conj()),
        (".mat", np.moveaxis(HC, 0, -1), {}, HC),
        (".mat", HC[:, :, 0, 0].T, {"draws_axis": "last"}, HC[:, :, :1, :1]),
        (".mat", HC[0, :, 0], {"draws_axis": "first"}, HC[:1, :, :1]),
        (".npz", HC.reshape(5, 3, 4, 2, 3).swapaxes(1, 2).reshape(HC.shape), {"element_order": "y_fastest"}, HC),
    ],
)
def test_layouts(tmp_path, suffix, stored, options, expected):
    options = risemu.ChannelFileOptions(names={"Hc": "V"}, **options)
    assert risemu.read_channels(saved(tmp_path, suffix, V=stored), options).hc == pytest.approx(expected)


def test_subcarriers_survive_writing_and_inspection(tmp_path):
    wide = np.stack([HC, 2 * HC], axis=1)
    channels = risemu.read_channels(saved(tmp_path, Hc=wide, subcarrier_hz=[0, 1e5], Hd=np.stack([HD, HD], axis=1)))
    risemu.write_channels(tmp_path / "again.mat", channels)
    assert risemu.read_channels(tmp_path / "again.mat").hc == pytest.approx(wide)
    report = cli("inspect", tmp_path / "again.mat", "--json").json
    assert report["Hc"]["shape"] == list(wide.shape) and "H1" not in report


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"Hc": HC[:, :7]}, "12 elements"),
        ({"Hc": HC[0, :, 0]}, "draws_axis"),
        ({"Hc": HC, "Hd": HD[:2]}, "Hd is shaped"),
    ],
)
def test_what_does_not_fit_is_named(tmp_path, arrays, cause):
    assert cause in cli("optimize", saved(tmp_path, **arrays)).complaint


def test_only_a_passive_surface_runs_on_it(tmp_path):
    path = str(saved(tmp_path, Hc=HC))
    rows = emulated(3, channel__file=path, surface__rf_chains=0, passive__method="cascaded")
    assert mean(rows, "rate_achieved") > 0.95 * mean(rows, "rate_perfect_csi")
    with pytest.raises(risemu.InputError, match="both hops"):
        emulated(1, channel__file=path)
