import json

import numpy as np
import pytest
import sigmf

import risemu
from risemu.assembly.controller import EmulatedController
from risemu.formats.output import csv_text, write_atomically
from risemu.results.recording import Recorder
from tests.support import STREET, cli, db, scenario


@pytest.fixture(scope="module")
def frames():
    """With power control at work, and a remainder beside the paths."""
    return list(EmulatedController(scenario(channel__file=STREET, training__slots=60)).emulate(3))


@pytest.fixture(scope="module")
def detail():
    return next(EmulatedController(scenario(training__slots=60)).emulate(1))[1]


def arrays_of(detail):
    return vars(risemu.Capture.from_plan(detail.plan, detail.samples, detail.noise_var, detail.amplitudes))


@pytest.mark.parametrize(("kind", "suffix"), [("npz", ".npz"), ("mat", ".mat"), ("sigmf", ".npz")])
def test_a_capture_replays_to_the_same_estimate(tmp_path, frames, kind, suffix):
    assert any(detail.amplitudes != (1, 1) for _, detail in frames)
    for row, detail in frames:
        Recorder(tmp_path, kind, 120e3).keep(row, detail)
    report = cli("estimate", *sorted((tmp_path / "captures").iterdir()), "--out", tmp_path / "again", "--json").json
    assert [entry["elapsed_us"] > 0 < entry["setup_us"] for entry in report["captures"]] == [True] * 3
    for row, detail in frames:
        for folder in ("estimates", "again"):
            found = risemu.read_channels(tmp_path / folder / f"frame-{row.frame:06}{suffix}")
            for stored, live in ((found.h1[0], detail.estimate.h1), (found.h2[0], detail.estimate.h2)):
                assert np.linalg.norm(stored - live) <= 1e-4 * np.linalg.norm(live)


def test_a_capture_means_what_its_equation_says(frames):
    for _, detail in frames:
        c = risemu.Capture(**arrays_of(detail))
        arriving = c.waveguide.conj()[:, None] * (np.hstack(detail.truth) @ c.pilots)
        expected = np.einsum("ntr,nt->tr", c.profiles[:, c.selection], arriving)
        assert np.mean(abs(c.samples - expected) ** 2) == pytest.approx(c.noise_var, rel=0.25)


def test_the_sigmf_package_validates_and_reads_a_recording(tmp_path, detail):
    risemu.write_capture(tmp_path / "c.sigmf-meta", risemu.Capture(**arrays_of(detail)), sample_rate_hz=120e3)
    recording = sigmf.sigmffile.fromfile(str(tmp_path / "c.sigmf-meta"))
    recording.validate()
    np.testing.assert_allclose(recording.read_samples(), detail.samples, rtol=1e-6)
    (tmp_path / "c.sigmf-data").write_bytes((tmp_path / "c.sigmf-data").read_bytes()[:-64])
    assert "truncated" in cli("estimate", tmp_path / "c.sigmf-data").complaint


def as_a_radio_records(path, samples, datatype, component, **fields):
    """At half of full scale. Returns the gain."""
    component, gain = np.dtype(component), 0.5 / abs(samples).max()
    values = gain * np.ascontiguousarray(samples).view(float)
    if component.kind != "f":
        values = ((values + (component.kind == "u")) * 2 ** (8 * component.itemsize - 1)).round()
    values.astype(component).tofile(path.with_suffix(".sigmf-data"))
    fields |= {"core:datatype": datatype, "core:num_channels": samples.shape[1], "core:version": "1.2.0"}
    path.write_text(json.dumps({"global": fields, "captures": [{"core:sample_start": 0}], "annotations": []}))
    return gain


@pytest.mark.parametrize(
    ("datatype", "component"),
    [
        *{"ci16_le": "<i2", "ci16_be": ">i2", "ci8": "i1", "cu8": "u1", "cu16_le": "<u2", "ci32_le": "<i4"}.items(),
        *{"cu32_be": ">u4", "cf32_le": "<f4", "cf32_be": ">f4", "cf64_be": ">f8"}.items(),
    ],
)
def test_a_radios_recording_borrows_its_plan(tmp_path, detail, datatype, component):
    np.savez(plan := tmp_path / "plan.npz", **arrays_of(detail))
    gain = as_a_radio_records(path := tmp_path / "radio.sigmf-meta", detail.samples, datatype, component)
    assert "--plan" in cli("estimate", path).complaint
    np.testing.assert_allclose(risemu.read_capture(path, plan=plan).samples, gain * detail.samples, atol=2**-7)
    (entry,) = cli("estimate", path, "--plan", plan, "--out", tmp_path, "--json").json["captures"]
    assert entry["noise_estimated"] and entry["noise_var"] == pytest.approx(gain**2 * detail.noise_var, rel=0.3)
    assert db(abs(risemu.read_channels(tmp_path / "radio.npz").h1[0] / gain - detail.truth[0]) ** 2) < -28


def test_integer_samples_do_not_inherit_the_noise_level_of_their_plan(tmp_path, detail):
    risemu.write_capture(path := tmp_path / "c.sigmf-meta", risemu.Capture(**arrays_of(detail)))
    assert risemu.read_capture(path).noise_var == detail.noise_var
    plan = {"risemu:plan": json.loads(path.read_text())["global"]["risemu:plan"]}
    as_a_radio_records(path, detail.samples, "ci16_le", "<i2", **plan)
    assert risemu.read_capture(path).noise_var is None
    np.savez(tmp_path / "bare.npz", samples=detail.samples)
    np.testing.assert_array_equal(
        risemu.read_capture(tmp_path / "bare.npz", plan=path).pilots, arrays_of(detail)["pilots"]
    )
    as_a_radio_records(path, detail.samples, "ri16_le", "<i2", **plan)
    assert "not a complex type" in cli("estimate", path).complaint
    as_a_radio_records(path, detail.samples[:-1], "ci8", "i1", **plan)
    assert "60 slots" in cli("estimate", path).complaint


def test_a_capture_without_its_noise_level_is_estimated_as_well(tmp_path, detail):
    np.savez(tmp_path / "c.npz", **{name: value for name, value in arrays_of(detail).items() if name != "noise_var"})
    (entry,) = cli("estimate", tmp_path / "c.npz", "--json").json["captures"]
    assert entry["noise_estimated"] and entry["noise_var"] == pytest.approx(detail.noise_var, rel=0.25)
    assert db(abs(risemu.estimate(risemu.read_capture(tmp_path / "c.npz")).h1 - detail.truth[0]) ** 2) < -28


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("selection", lambda x: x + 1, "from 0 to"),
        ("samples", lambda x: x.T, "'samples' is shaped"),
        ("samples", lambda x: x * np.inf, "infinity"),
        ("pilots", lambda x: x[1:], "shaped"),
        ("ue_antennas", lambda x: [3], "two whole numbers"),
        ("noise_var", lambda x: -x, "negative"),
    ],
)
def test_a_bad_capture_is_refused(tmp_path, detail, name, spoil, cause):
    arrays = arrays_of(detail)
    np.savez(tmp_path / "c.npz", **arrays | {name: spoil(arrays[name])})
    assert cause in cli("estimate", tmp_path / "c.npz").complaint


def test_nothing_is_overwritten_unasked_and_a_capture_never(tmp_path, detail):
    np.savez(capture := tmp_path / "c.npz", **arrays_of(detail))
    assert cli("estimate", capture, "--out", tmp_path / "out").status == 0
    assert "--overwrite" in cli("estimate", capture, "--out", tmp_path / "out").complaint
    assert cli("estimate", capture, "--out", tmp_path / "out", "--overwrite", "--estimator", "ls").status == 0
    assert "would replace" in cli("estimate", capture, "--out", tmp_path, "--overwrite").complaint
    assert "did you mean 'refined'" in cli("estimate", capture, "--estimator", "refind").complaint


def test_no_command_overwrites_its_own_input(tmp_path):
    risemu.write_channels(path := tmp_path / "estimates/frame-0.npz", risemu.read_channels(STREET))
    assert "the input" in cli("optimize", path, "--out", path, "--overwrite").complaint
    assert "the input" in cli("run", "--channels", path, "--out", tmp_path, "--overwrite").complaint


def test_a_failed_write_leaves_the_earlier_file_and_no_draft(tmp_path):
    (path := tmp_path / "result").write_text("earlier")
    with pytest.raises(risemu.RunError, match="No space"), write_atomically(path, overwrite=True) as draft:
        draft.write_text("half")
        raise OSError(28, "No space left on device")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_text_in_a_csv_is_no_formula():
    assert [csv_text(text) for text in ("=1+1", " @x", "-2+3", "plain")] == ["'=1+1", "' @x", "'-2+3", "plain"]
