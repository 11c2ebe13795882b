"""Real processes score a frame while its receiver works. The in-memory link has no pauses, and scores at the end."""

import dataclasses

import numpy as np
import pytest

import risemu
from controller.runtime.frame_loop import FrameLoop
from risemu.results.scoring import Scorer


def figures(scenario):
    return [dataclasses.asdict(row) | {"latency_us": None, "wall_ms": None} for row in risemu.emulate(scenario, 8)]


@pytest.mark.parametrize(
    "keys",
    [
        {"channel.speed_m_s": 5, "impairments.chain_drift_deg": 20, "calibration.mode": "online"},
        {"channel.evolution": "continuous", "tracking.hold": True},
    ],
    ids=["drifting", "held"],
)
def test_work_in_the_pauses_changes_no_score(monkeypatch, keys):
    scenario = risemu.Scenario().changed(keys)
    at_the_end = figures(scenario)

    receive, judge_ahead, judged = FrameLoop.receive, Scorer.judge_ahead, []

    def receive_and_pause(loop, *arguments):
        receive(loop, *arguments)
        loop.use_pause()

    def noting(scorer, ending):
        judged.append(ending.draw_index)
        judge_ahead(scorer, ending)

    monkeypatch.setattr(FrameLoop, "receive", receive_and_pause)
    monkeypatch.setattr(Scorer, "judge_ahead", noting)
    np.testing.assert_equal(figures(scenario), at_the_end)
    assert judged[-8:] == list(range(8))
