import pytest

from risemu.sweeps.study import load_study
from risemu.sweeps.trials import run_trials
from tests.support import ROOT

STUDIES = sorted((ROOT / "examples" / "passive").glob("*.toml"))


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_each_study_compares_its_surfaces_with_fec_and_the_same_overheads(path):
    scenarios = [cell.scenario for cell in load_study(path).cells]
    assert {each.surface.connection for each in scenarios} == {"partial", "sensors"}
    for each in scenarios:
        assert each.coded and each.tracking.hold == ("hold" in path.stem)
        if not each.is_passive:
            assert each.processing.absorption_switch_us == each.processing.switch_us
            assert each.processing.direct_report_bps_hz == each.passive.feedback_bps_hz


def test_a_trial_averages_over_frames_with_and_without_pilots():
    cells = load_study(ROOT / "examples" / "passive" / "speed_hold.toml", overrides={"data.code": "none"}).cells
    for cell in (cell for cell in cells if cell.point == (0,)):
        (first,), (held,) = (run_trials(cell.scenario.model_dump_json(), frames, 0, 1) for frames in (1, 2))
        assert held["pilot_slots"] == first["pilot_slots"] / 2
        assert held["nmse"] == pytest.approx(first["nmse"], nan_ok=True)
        assert held["rate_delivered"] > first["rate_delivered"]
