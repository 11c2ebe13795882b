"""An object made in Python is checked as a file would be, and the error names the field."""

from dataclasses import replace

import numpy as np
import pytest

import risemu
from hw_model.noise import gaussian
from tests.support import plan_for, scenario

RNG = np.random.default_rng(0)
PLAN = plan_for(24, antennas=(2, 1), shape=(4, 4), rf_chains=2)
H = gaussian(RNG, 16, 3)
CAPTURE = risemu.Capture.from_plan(PLAN, PLAN.receive(H), 1e-6, (1, 1))
CHANNELS = risemu.Channels(H[None, :, :2], H[None, :, 2:], None, (4, 4))
CALIBRATION = risemu.Calibration(np.ones(16), np.ones(2), (4, 4), PLAN.waveguide, 0.01)
LINK = risemu.Link(H[:, :2], H[:, 2:], np.zeros((1, 2)), 1)
PATHS = risemu.Paths(np.zeros((2, 3)), np.ones(2))
ESTIMATE = risemu.ChannelEstimate(H[:, :2], H[:, 2:])


@pytest.mark.parametrize(
    ("sound", "field", "wrong"),
    [
        (CAPTURE, "selection", CAPTURE.selection + 1),
        (CAPTURE, "selection", CAPTURE.selection - 1),
        (CAPTURE, "selection", CAPTURE.selection + 0.5),
        (CAPTURE, "selection", CAPTURE.selection.T),
        (CAPTURE, "samples", CAPTURE.samples[:-1]),
        (CAPTURE, "samples", CAPTURE.samples * np.nan),
        (CAPTURE, "samples", None),
        (CAPTURE, "noise_var", -1),
        (CAPTURE, "noise_var", np.nan),
        (CAPTURE, "pilots", CAPTURE.pilots.T),
        (CAPTURE, "profiles", CAPTURE.profiles[1:]),
        (CAPTURE, "waveguide", np.ones(15)),
        (CAPTURE, "ris_shape", (4, 5)),
        (CAPTURE, "ris_shape", (-4, -4)),
        (CAPTURE, "ue_antennas", (3, 0)),
        (CAPTURE, "ue_antennas", (2, 2)),
        (CAPTURE, "spacing_wavelengths", 0.005),
        (CAPTURE, "carrier_hz", -1),
        (CAPTURE, "subcarrier_hz", [1, 1]),
        (CHANNELS, "h1", H),
        (CHANNELS, "h2", "text"),
        (CHANNELS, "hd", np.ones((1, 2, 1))),
        (CHANNELS, "ris_shape", 16),
        (CHANNELS, "carrier_hz", np.nan),
        (CALIBRATION, "elements", np.ones(1)),
        (CALIBRATION, "chains", np.array([1, 0])),
        (CALIBRATION, "error", -1),
        (PLAN, "selection", PLAN.selection + 99),
        (PLAN, "pilots", PLAN.pilots[:, 1:]),
        (PLAN, "profiles", PLAN.profiles[:1]),
        (LINK, "outgoing", H[1:]),
        (LINK, "direct", np.zeros((2, 1))),
        (LINK, "snr", -3),
        (PATHS, "gains", np.ones(3)),
        (PATHS, "delays_s", [0, np.inf]),
        (ESTIMATE, "h2", H[1:]),
        (ESTIMATE, "nmse", (0.1, -20)),
        (ESTIMATE, "paths", PATHS),
        (risemu.Reflection(np.zeros(16, int)), "precoder", np.ones(2)),
        (risemu.Codebook.from_bits(3), "values", np.ones(1)),
        (risemu.Codebook.from_bits(3), "values", np.array([1, np.nan])),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_wrong_field_is_named(sound, field, wrong):
    with pytest.raises(risemu.InputError, match=field):
        replace(sound, **{field: wrong})


def test_a_selection_from_one_that_stays_in_range_does_not_pass_in_silence(caplog):
    def counted_from_one(selection):
        return replace(CAPTURE, selection=np.resize(selection, CAPTURE.selection.shape) + 1)

    with pytest.raises(risemu.InputError, match="count from zero"):
        counted_from_one([[0, 8], [7, 9]])
    counted_from_one([[0, 8], [1, 10], [2, 9]])
    assert "count from zero" in caplog.text


def test_lists_and_other_number_types_give_the_right_result():
    lists = {name: np.asarray(value).tolist() for name, value in vars(CAPTURE).items()}
    capture = risemu.Capture(**lists | {"selection": CAPTURE.selection.astype(float)})
    np.testing.assert_array_equal(risemu.estimate(capture, "ls").h1, risemu.estimate(CAPTURE, "ls").h1)
    ones = risemu.Channels([[[1]] * 4], np.ones((1, 4, 1), np.int8), None, [2, 2])
    assert risemu.optimize(ones, 0, risemu.Codebook([1, -1])).rates == pytest.approx([np.log2(1 + 4**2)])


def test_what_was_changed_in_place_is_found_before_it_is_used(tmp_path):
    capture = replace(CAPTURE, selection=CAPTURE.selection.copy())
    capture.selection[3, 1] = 10**9
    channels = replace(CHANNELS, h1=CHANNELS.h1.copy())
    channels.h1[0, 0, 0] = np.nan
    calibration = replace(CALIBRATION, chains=np.ones(2, complex))
    calibration.chains[0] = 0
    codebook = risemu.Codebook.from_bits(3)
    codebook.values[0] = np.inf
    plan = replace(PLAN, selection=PLAN.selection.copy())
    plan.selection[0, 0] = -1
    for field, call in [
        ("selection", lambda: risemu.estimate(capture)),
        ("selection", lambda: risemu.write_capture(tmp_path / "c.npz", capture)),
        ("selection", lambda: risemu.calibrate([capture], 0, 0)),
        ("selection", lambda: risemu.Observation(plan)),
        ("h1", lambda: risemu.optimize(channels, 0)),
        ("h1", lambda: risemu.write_channels(tmp_path / "h.npz", channels)),
        ("chains", lambda: risemu.calibrated(CAPTURE, calibration)),
        ("chains", lambda: risemu.write_calibration(tmp_path / "f.npz", calibration)),
        ("values", lambda: risemu.optimize(CHANNELS, 0, codebook)),
    ]:
        with pytest.raises(risemu.InputError, match=field):
            call()
    assert list(tmp_path.iterdir()) == []


def test_settings_and_arguments_are_checked(tmp_path):
    no_steps = risemu.EstimatorSettings().model_copy(update={"max_iterations": -1})
    no_seed = risemu.Scenario().model_copy(update={"seed": -1})
    for field, call in [
        ("surface.rf_chains", lambda: risemu.Scenario(surface={"rf_chains": -1})),
        ("water_filling", lambda: risemu.OptimizerSettings(water_filling="much")),
        ("max_iterations", lambda: risemu.estimate(CAPTURE, no_steps)),
        ("seed", lambda: next(risemu.emulate(no_seed))),
        ("scenario", lambda: risemu.run("room.toml")),
        ("frames", lambda: next(risemu.emulate(frames=2.5))),
        ("captures", lambda: risemu.run(out=tmp_path, captures="hdf5")),
        ("capture", lambda: risemu.estimate(CHANNELS)),
        ("captures", lambda: risemu.calibrate(CAPTURE, 0, 0)),
        ("snr_db", lambda: risemu.optimize(CHANNELS, "10")),
        ("b must", lambda: risemu.optimize(CHANNELS, 0, 2.5)),
        ("16×16", lambda: risemu.optimize(CHANNELS, 0).write(tmp_path / "p.hex")),
        ("samples", lambda: risemu.Observation(PLAN).add(np.full((1, 2), np.nan))),
        ("coefficients", lambda: LINK.rate(np.ones(1))),
    ]:
        with pytest.raises(risemu.InputError, match=field):
            call()


class WithPrecoder:
    """Right at first; then one precoder has the shape of `options`."""

    def __init__(self, codebook, settings):
        self.shapes = [(3, 1)] * settings.options.get("sound", 0) + [settings.options["shape"]]

    def optimize(self, link, start):
        shape = self.shapes.pop(0) if self.shapes else (3, 1)
        return risemu.Reflection(np.zeros(len(link.incoming), int), np.full(shape, 5.0))


@pytest.mark.parametrize("shape", [(2, 2), (4, 1), (3, 4), (3,)])
def test_a_precoder_of_the_wrong_shape_aborts_that_frame_with_the_cause(shape):
    options = {"shape": shape, "sound": 1}
    rows = list(risemu.emulate(scenario(optimizer__name=f"{__name__}:WithPrecoder", optimizer__options=options), 3))
    (failed,) = (row for row in rows if not row.completed)
    assert "precoder" in failed.cause and str(shape) in failed.cause and len(rows) == 4


def test_a_precoder_gives_the_sender_no_more_power():
    settings = risemu.OptimizerSettings(name=f"{__name__}:WithPrecoder", options={"shape": (2, 1)})
    assert np.linalg.norm(risemu.optimize(CHANNELS, 0, optimizer=settings).precoders) == pytest.approx(1)
