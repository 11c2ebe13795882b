import pytest

from risemu.sweeps.study import load_study
from risemu.sweeps.trials import run_trials
from tests.support import ROOT

STUDIES = sorted((ROOT / "examples" / "passive").glob("*.toml"))


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_each_passive_study_sets_the_three_surfaces_side_by_side(path):
    scenarios = [cell.scenario for cell in load_study(path).cells]
    assert len({(each.is_passive, each.sweeps_beams) for each in scenarios}) == 3
    assert {each.tracking.hold for each in scenarios} == {"hold" in path.stem}


def test_a_trial_averages_over_frames_with_and_without_pilots():
    cells = load_study(ROOT / "examples" / "passive" / "elements_hold.toml").cells
    for cell in (cell for cell in cells if cell.point == ([4, 4],)):
        (first,), (held,) = (run_trials(cell.scenario.model_dump_json(), frames, 0, 1) for frames in (1, 2))
        assert held["pilot_slots"] == first["pilot_slots"] / 2
        assert held["nmse"] == pytest.approx(first["nmse"], nan_ok=True)
        assert held["rate_delivered"] > first["rate_delivered"]
