import runpy
import sys

import numpy as np

import risemu
from risemu.sweeps.study import load_study
from risemu.sweeps.trials import run_trials
from tests.support import ROOT, db

EXAMPLES = ROOT / "examples"


def test_it_learns_from_a_data_set_and_beats_least_squares_on_another_seed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    tiny = {"surface.shape": (4, 4), "training.slots": 8}
    trained_on = risemu.load_scenario(EXAMPLES / "learned_scenario.toml")
    risemu.dataset(trained_on.changed(tiny), 40, "results/set.npz")
    monkeypatch.setattr(sys, "argv", ["learned_estimator.py", "results/set.npz", "--out", "results/weights.npz"])
    runpy.run_path(str(EXAMPLES / "learned_estimator.py"), run_name="__main__")

    cells = load_study(EXAMPLES / "learned_sweep.toml").cells
    learned = next(cell.scenario for cell in cells if (cell.method, cell.point) == ("learned", (10,)))
    assert learned.seed != trained_on.seed
    for section in ("surface", "ue", "training"):
        assert {getattr(cell.scenario, section) == getattr(trained_on, section) for cell in cells} == {True}

    def nmse_db(changes):
        trials = run_trials(learned.changed(tiny | changes).model_dump_json(), 1, 0, 10)
        return db(np.array([trial["nmse"] for trial in trials]))

    assert nmse_db({}) < nmse_db({"estimator.name": "ls"}) - 2
