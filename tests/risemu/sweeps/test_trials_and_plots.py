import csv

import numpy as np
import pytest

import risemu
from risemu.sweeps import plots
from risemu.sweeps.labels import METRICS, key_label
from risemu.sweeps.statistics import summarize
from risemu.sweeps.study import FIGURE_OF, load_study
from risemu.sweeps.trials import run_trials
from tests.support import db, emulated, scenario

STUDY = """
trials = 3
plots = []
cdfs = ["nmse_db"]
[grid]
radio.snr_db = [0, 20]
training.slots = [24]
[methods."=mine"]
surface.shape = [4, 4]
"""


@pytest.fixture
def study_file(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_each_trial_has_a_row_also_after_resuming(study_file, tmp_path):
    out = tmp_path / "out"
    risemu.sweep(study_file, out, workers=1)
    written = (out / "trials.csv").read_text()
    table = list(csv.DictReader(written.splitlines()))
    assert list(table[0]) == ["method", "radio.snr_db", "training.slots", "trial", *FIGURE_OF, "format_version"]
    assert [(row["radio.snr_db"], row["trial"]) for row in table] == [(s, t) for s in ("0", "20") for t in "012"]
    frames = emulated(3, radio__snr_db=20, training__slots=24, surface__shape=(4, 4))
    assert [float(row["rate_perfect_csi"]) for row in table[3:]] == pytest.approx([f.rate_perfect_csi for f in frames])
    assert float(table[3]["nmse_db"]) == pytest.approx(db(frames[0].nmse))
    assert (table[0]["method"], table[0]["block_error_ratio"]) == ("'=mine", "")
    assert (out / "nmse_db_cdf.png").read_bytes()[1:4] == b"PNG"
    (out / "trials.csv").unlink()
    risemu.sweep(study_file, out, workers=1)
    assert (out / "trials.csv").read_text() == written


def test_the_block_error_ratio_counts_the_blocks_of_a_trial():
    changes = {"data__code": "ldpc", "surface__shape": (4, 4), "radio__snr_db": -10, "channel__speed_m_s": 30}
    (trial,) = run_trials(scenario(**changes).anchored().model_dump_json(), 12, 0, 1)
    frames = emulated(12, **changes)
    assert 0 < trial["block_error_ratio"] == sum(f.block_errors for f in frames) / sum(f.blocks for f in frames)


def test_a_cdf_steps_at_each_trial_and_the_axes_are_in_words(study_file):
    study = load_study(study_file)
    by_cell = [[{"nmse": value} for value in values] for values in ([0.1, 1, 0.01], [np.nan] * 3)]
    figure = plots.draw_cdfs(study, by_cell, "nmse_db")
    first, second = figure.axes
    assert first.lines[0].get_xydata()[1:] == pytest.approx(np.array([[-20, 1 / 3], [-10, 2 / 3], [0, 1]]))
    assert (first.get_title(), first.get_xlabel(), len(second.lines)) == ("SNR: 0 dB", "NMSE, dB", 0)
    assert figure.legends[0].texts[0].get_text() == "=mine, Training length: 24 slots"
    assert plots.draw_means(study, summarize(study, by_cell), "nmse_db").axes[0].get_xlabel() == "SNR, dB"


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("radio.tx_power_dbm", "Transmit power, dBm"),
        ("channel.speed_m_s", "UE speed, m/s"),
        ("radio.noise_figure_db", "Noise figure, dB"),
        ("passive.feedback_bps_hz", "Passive feedback, bit/s/Hz"),
        ("seed", "Seed"),
    ],
)
def test_a_key_is_labelled_with_its_unit(key, label):
    assert key_label(key).axis == label


def test_every_metric_has_a_label():
    assert METRICS.keys() == FIGURE_OF.keys()


def test_too_many_panels_are_refused(study_file):
    study_file.write_text(STUDY.replace("[0, 20]", str(list(range(25)))))
    with pytest.raises(risemu.InputError, match="up to 24"):
        load_study(study_file)
