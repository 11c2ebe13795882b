"""Files as other tools save them. Those in tests/inputs hold made-up values; Octave 7.3 saved the .mat files."""

import gzip
import struct

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import risemu
from hw_model.noise import gaussian
from risemu.offline.inspection import strongest_directions
from tests.support import ROOT, cli, command

INPUTS = ROOT / "tests" / "inputs"
DB, DEGREES = np.array([-0.8, -2.9, -3.4, -1.1]), np.array([152.5, 61, -35.5, -121])
FOUR = 10 ** (DB / 20) * np.exp(1j * np.radians(DEGREES))
CLEAN = {name: np.moveaxis(h, -1, 0) for name, h in loadmat(INPUTS / "clean.mat").items() if name[0] == "H"}


def table(header, row="{k},{db},{deg}", order=range(4), **lists):
    cells = [{"k": k, "db": DB[k], "deg": DEGREES[k]} | {name: own[k] for name, own in lists.items()} for k in order]
    return "\n".join([header, *(row.format_map(own) for own in cells)]) + "\n"


def states(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return risemu.read_codebook(tmp_path / "t.csv", **options).values


@pytest.mark.parametrize("name", ["excel_degree_sign", "solver_export", "s11_header", "units_row", "bit_states"])
def test_exported_tables_give_the_four_states(name):
    np.testing.assert_allclose(risemu.read_codebook(INPUTS / f"{name}.csv").values, FOUR)


@pytest.mark.parametrize(
    "text",
    [
        table("Magnitude and phase of cell A\nIncidence angle,0\nV,S11 (dB),S11 (deg)"),
        table("state,Return loss [dB],Reflection phase [degrees]", "{k},{x},{deg}", x=-DB),
        table("state,magnitude_db,phase_deg\n-,[-],-") + "Total,-8.2,57\n",
        "```\n" + table("| state | magnitude_db | phase_deg |\n|---|--:|--:|", "| {k} | {db} | {deg} |") + "```\n",
        table("State,MagnitudedB,PhaseDeg"),
        table("# state,magnitude_db,phase_deg"),
        table("state,mag,phase\n,[dB],[°]"),
        table("state,magnitude_db,phase"),
        table("state,magnitude_db,phase_deg", "{k},{db} dB,{deg}°"),
        table("Theta [deg],dB(S21),dB(S11),ang_deg(S21),ang_deg(S11)", "0,-30,{db},7,{deg}"),
        table("phase error (deg),magnitude_db,phase_deg,Phase at 30 (deg)", "1,{db},{deg},2"),
        table('"re(S(1,1)) []","im(S(1,1)) []"', "{x.real},{x.imag}", x=FOUR),
        table("|Γ|\targ(Γ) / rad", "{x}\t{y}", x=abs(FOUR), y=np.angle(FOUR)),
        table("state,magnitude_db,phase_deg", "{k:02b},{db},{deg}", (2, 0, 3, 1)),
        table("state,magnitude_db,phase_deg", "{k:b},{db},{deg}", (3, 2, 1, 0)),
        table("bits,magnitude_db,phase_deg", "0b{k:02b},{db},{deg}", (1, 0, 3, 2)),
        table("state,magnitude_db,phase_deg", "{x},{db},{deg}", x=["off", "low", "high", "all"]),
        table('state,"Magnitude\n(dB)","Phase\n(deg)",note', '{k},{db},{deg},"two\n\n# lines, ""quoted"""'),
        table("state,magnitude_db,phase_deg,note", "{k},{db},{deg},{x}", x=['"5 inch', "", "", ""]),
    ],
    ids=lambda text: ascii(text[:60]),
)
def test_other_spellings_give_the_four_states(tmp_path, text):
    np.testing.assert_allclose(states(tmp_path, text), FOUR)


@pytest.mark.parametrize(
    ("encoding", "remark"),
    {"cp1251": "диод", "cp850": "größer", "mac_roman": "é", "shift_jis": "表ポ", "gbk": "二极管", "big5": "許"}.items(),
)
def test_any_code_page_is_read(tmp_path, caplog, encoding, remark):
    text = table(f"state;{remark};Magnitude (dB);Phase (°)", f"{{k}};{remark};{{db}};{{deg}}")
    np.testing.assert_allclose(states(tmp_path, text, encoding), FOUR)
    assert caplog.messages == []


def test_named_states_keep_their_rows_order_and_phases_alone_have_magnitude_1(tmp_path, caplog):
    named = risemu.read_codebook(INPUTS / "named_states.csv").values
    np.testing.assert_allclose(np.angle(named, deg=True), [152.5, -29])
    np.testing.assert_allclose(states(tmp_path, (INPUTS / "phase_only.csv").read_text()), FOUR / abs(FOUR))
    assert "magnitude 1" in caplog.text


def three_frequencies(heading, *frequencies):
    low, right, high = frequencies
    header, rows = f"state,{heading},magnitude_db,phase_deg", f"{{k}},{low},-1,{{k}}\n{{k}},{high},-2,{{k}}\n"
    return table(header, rows + f"{{k}},{right},{{db}},{{deg}}")


@pytest.mark.parametrize("column", [("Freq [GHz]", 26, 28, 30), ("f_MHz", 26e3, 28e3, 3e4), ("freq", 26e9, 28e9, 3e10)])
def test_of_several_frequencies_the_carriers_is_taken(tmp_path, caplog, column):
    np.testing.assert_allclose(states(tmp_path, three_frequencies(*column), carrier_hz=28e9), FOUR)
    assert "interpolated at 28 GHz" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (three_frequencies("freq", 26, 28, 30), "give their unit"),
        (table("dB(S21),dB(S12),phase_deg", "{db},{db},{deg}"), "keep one"),
        (table("state,magnitude_db,phase_deg", "on,{db},{deg}"), "name of its own"),
        (table("state,magnitude_db,phase_deg", "{k:02b},{db},{deg}", (0, 1, 3)), "gaps"),
        (table("state,magnitude_db,Incidence angle (deg)"), "no header"),
        (table("state,magnitude_db,phase_deg", "{k},n/a,{deg}"), "line 2: magnitude_db"),
    ],
    ids=lambda text: text[:20],
)
def test_an_ambiguous_table_is_refused(tmp_path, text, cause):
    with pytest.raises(risemu.InputError, match=cause):
        states(tmp_path, text)


@pytest.mark.parametrize("job", [("run", "--frames=1", "--channels"), ("optimize",)], ids=lambda job: job[0])
def test_each_note_reaches_the_user_once(tmp_path, job):
    (tmp_path / "t.csv").write_text(three_frequencies("Freq [GHz]", 26, 28, 30))
    keys = (
        "radio.carrier_hz=28e9",
        "surface.reflection_table=t.csv",
        f"surface.absorption_table={INPUTS}/phase_only.csv",
    )
    done = command(*job, INPUTS / "downlink_h2.mat", *(f"--set={key}" for key in keys), "--json", cwd=tmp_path)
    assert (
        done.json
        and [done.stderr.count(text) for text in ("interpolated at 28 GHz", "magnitude 1", "transposed H2")] == [1] * 3
    )


def assert_clean(path, draws=slice(None), **options):
    channels = risemu.read_channels(path, risemu.ChannelFileOptions(**options))
    assert channels.ris_shape == (4, 4) and channels.h1.shape == CLEAN["H1"][draws].shape
    np.testing.assert_allclose([channels.h1, channels.h2], [h[draws] for h in CLEAN.values()], atol=1e-15)


def cells(items, shape=(1, -1)):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array.reshape(shape)


@pytest.mark.parametrize("name", ["octave_text", "in_a_struct", "cell_per_draw", "downlink_h2"])
def test_octaves_files_hold_the_clean_channels(name):
    assert_clean(INPUTS / f"{name}.mat")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    "variables",
    [
        {"run": {"note": "text", "channel": CLEAN}},
        {"ch": {name: cells(h) for name, h in CLEAN.items()}},
        {"ch": cells([{"H1": h1, "H2": h2} for h1, h2 in zip(*CLEAN.values(), strict=True)])},
        {"ch": np.array(list(zip(*CLEAN.values(), strict=True)), [("h1", object), ("h2", object)])},
        CLEAN | {"older": {"H1": np.ones((16, 2)), "Hd": np.ones((2, 2))}},
        {name: h.mT for name, h in CLEAN.items()},
    ],
    ids=["nested", "cells in a struct", "structs in cells", "struct array", "workspace", "both transposed"],
)
def test_structs_and_cells_hold_the_clean_channels(tmp_path, variables, compressed):
    savemat(tmp_path / "c.mat", variables | {"ris_shape": [4, 4]}, do_compression=compressed)
    assert_clean(tmp_path / "c.mat")


def test_matlab_v4_and_a_v73_struct_of_cells(tmp_path):
    savemat(tmp_path / "4.mat", {name: h[0] for name, h in CLEAN.items()} | {"ris_shape": [4.0, 4.0]}, format="4")
    assert_clean(tmp_path / "4.mat", slice(1))
    with h5py.File(tmp_path / "73.mat", "w", userblock_size=512) as file:
        for name, h in CLEAN.items():
            parts = h.mT.copy().view([("real", float), ("imag", float)])
            stored = [file.create_dataset(f"#refs#/{name}{k}", data=draw).ref for k, draw in enumerate(parts)]
            file.create_dataset(f"ch/{name}", data=[stored], dtype=h5py.ref_dtype)
        file["ch/ris_shape"] = [[4.0], [4.0]]
    assert_clean(tmp_path / "73.mat")


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_octaves_text_with_a_struct_of_cells(tmp_path, line_end):
    def matrix(h):
        rows = "".join("".join(f" ({x.real:.17g},{x.imag:.17g})" for x in row) + "\n" for row in h)
        return f"# name: <cell-element>\n# type: complex matrix\n# rows: 16\n# columns: 2\n{rows}\n\n"

    text = "# name: note\n# type: sq_string\n# elements: 1\n# length: 2\nhi\n\n\n"
    text += "# name: ch\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
    for name, h in CLEAN.items():
        text += f"# name: {name}\n# type: cell\n# rows: 1\n# columns: 3\n" + "".join(map(matrix, h))
    text += "# name: ris_shape\n# type: int32 matrix\n# ndims: 2\n 1 2\n  4\n  4\n\n\n"
    (tmp_path / "c.mat").write_text(text, newline=line_end)
    assert_clean(tmp_path / "c.mat", names={"H1": "ch.H1"})
    for cut in (900, text.index("\n", 900) + 1):
        (tmp_path / "c.mat").write_text(text[:cut])
        assert "truncated" in cli("inspect", tmp_path / "c.mat").complaint


def test_octaves_binary_forms_name_the_way_out(tmp_path):
    (tmp_path / "binary.mat").write_bytes(b"Octave-1-L\0\2\0\0\0H1")
    (tmp_path / "zipped.mat").write_bytes(gzip.compress((INPUTS / "octave_text.mat").read_bytes()))
    with h5py.File(tmp_path / "hdf5.mat", "w") as file:
        file.create_group("H1").attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    assert ["save -v7" in cli("inspect", path).complaint for path in tmp_path.iterdir()] == [True] * 3


def test_cells_and_structs_that_are_past_the_limits_or_ambiguous_are_refused(tmp_path):
    def complaint(**variables):
        savemat(tmp_path / "c.mat", variables)
        return cli("inspect", tmp_path / "c.mat").complaint

    deep = CLEAN
    for _ in range(20):
        deep = {"inner": deep}
    assert "nested more than" in complaint(ch=deep)
    assert "'a.H1' and 'b.H1'" in complaint(a=CLEAN, b=CLEAN)
    assert "different shapes" in complaint(H1=cells([np.ones((16, 2)), np.ones((9, 2))]))
    assert "cell per draw" in complaint(H1=cells([np.ones((16, 2))] * 4, (2, 2)))
    data = (tmp_path / "c.mat").read_bytes().replace(struct.pack("<4I", 5, 8, 2, 2), struct.pack("<4I", 5, 8, 2**30, 2))
    (tmp_path / "c.mat").write_bytes(data)
    assert f"claims {2**31} cells" in cli("inspect", tmp_path / "c.mat").complaint


def test_other_names_are_mapped_as_the_error_shows():
    path = INPUTS / "other_names.mat"
    assert all(text in cli("inspect", path).complaint for text in ("--set channel_file.names.H1=", "'G', 'Hr'"))
    assert_clean(path, names={"H1": "G", "H2": "hr"})
    mapped = ["channel_file.names.H1=G", "channel_file.names.h2=Hr"]
    assert risemu.load_scenario(None, mapped, channels=path).ue.antennas == (2, 2)
    assert "no 'F'" in cli("inspect", path, "--set", 'channel_file.names={H1="G", H2="Hr", Hd="F"}').complaint


def test_a_base_station_is_inspected_and_optimized_and_cut_down_for_a_run(tmp_path, rng):
    path = INPUTS / "base_station_64.mat"
    assert cli("inspect", path, "--json").json["ue_antennas"] == [64, 2]
    assert cli("optimize", path, "--snr-db", 0, "--out", tmp_path / "s.npz").status == 0
    stored, result = loadmat(path), np.load(tmp_path / "s.npz")
    link = stored["H2"][..., 0].T @ np.diag(result["reflection"][0]) @ stored["H1"][..., 0]
    assert result["rate_bps_hz"][0] == pytest.approx(np.log2(np.linalg.det(np.eye(2) + link @ link.conj().T).real))
    assert next(iter(risemu.emulate(risemu.load_scenario(None, channels=path), frames=1))).completed
    few = risemu.load_scenario(None, ["channel_file.antennas=4"], channels=path)
    np.testing.assert_array_equal(few.stored_channels().h1[1], stored["H1"][:, :4, 1])
    assert few.ue.antennas == (4, 2) and next(iter(risemu.emulate(few, frames=1))).completed

    direct = gaussian(rng, 2, 256, 3)
    savemat(tmp_path / "simris.mat", {"H": gaussian(rng, 16, 256, 3), "G": gaussian(rng, 2, 16, 3), "D": direct})
    assert len(cli("optimize", tmp_path / "simris.mat", "--water-filling", "--json").json["rates_bps_hz"]) == 3
    cut = risemu.read_channels(tmp_path / "simris.mat", risemu.ChannelFileOptions(antennas=(3, 1)))
    np.testing.assert_array_equal(cut.hd[2], direct[:1, :3, 2])
    savemat(tmp_path / "simris.mat", {"H": gaussian(rng, 16, 257, 3), "G": gaussian(rng, 2, 16, 3)})
    assert "at most 256 antennas" in cli("inspect", tmp_path / "simris.mat").complaint


def test_inspect_says_what_it_transposed_and_lists_no_side_lobe():
    assert "transposed" not in cli("inspect", INPUTS / "clean.mat", "--json").json
    report = cli("inspect", INPUTS / "downlink_h2.mat", "--json").json
    assert report["transposed"] == "H2"
    for name, azimuth in (("H1", 30), ("H2", -20)):
        assert [(one["azimuth_deg"], one["elevation_deg"]) for one in report[name]["directions"]] == [(azimuth, 0)]


@pytest.mark.parametrize("shape", [(4, 4), (16, 1), (12, 8)])
def test_a_second_path_as_weak_as_a_side_lobe_is_found(shape):
    along_y = np.repeat(np.arange(shape[0]), shape[1])[:, None]
    h = np.exp(1j * np.pi * along_y * np.sin(np.radians([30, -14.5]))) @ [[1, 1j], [0.3, -0.3]]
    first, second = ([one["azimuth_deg"], one["power_db"]] for one in strongest_directions(h, shape))
    assert first + second == pytest.approx([30, 0, -14.5, 20 * np.log10(0.3)], abs=0.2)


def test_sionnas_pair_of_parts_and_a_dual_polarized_surface(tmp_path, rng):
    both = gaussian(rng, 1, 32, 3, 2, 1, 1)
    second, pair = both[:, 16:], (both[:, 16:].real, both[:, 16:].imag)
    expected = risemu.from_sionna(second, second, (4, 4)).h1
    np.testing.assert_array_equal(risemu.from_sionna(pair, pair, (4, 4)).h1, expected)
    with pytest.raises(risemu.InputError, match=r"dual-polarized.*polarization="):
        risemu.from_sionna(both, both, (4, 4))
    np.testing.assert_array_equal(risemu.from_sionna(both, both, (4, 4), polarization=1).h1, expected)

    np.savez(tmp_path / "c.npz", ris_shape=[4, 4], **{name: np.hstack([0 * h, h]) for name, h in CLEAN.items()})
    assert "dual-polarized" in cli("inspect", tmp_path / "c.npz").complaint
    assert_clean(tmp_path / "c.npz", polarization=1)
