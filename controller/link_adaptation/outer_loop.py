"""The two outer loops of a coded link, in one direction.

The receiver's SINRs teach how far each stream falls short of the estimate. The blocks that fail teach how far the code
falls short of those SINRs.
"""

import numpy as np

from protocol.messages import Report

_SMOOTHING = 0.15
"""The weight of the newest report, once about seven are in."""
_FORGETTING = 0.005
"""For each frame, of the losses of stream counts that are not in use, so that they are tried again some time."""
_LARGEST_SURPRISE_DB = 15
_FIRST_GAP_DB = 1.5
_GAP_RANGE_DB = (-3, 12)
_GAP_STEP_DB = 0.25
"""Between a failure and a success together. Larger would settle sooner, and then wander more."""
_FAILURE_RANGE = (0.1, 0.6)
_FAILURES_PER_DB = 0.15
"""The share of blocks that may fail at first, for each decibel that the SINRs scatter by. A failed block costs only
what it lacked, but a cautious rate wastes the good frames; so the less can be foreseen, the bolder is best."""


class CodedOuterLoop:
    def __init__(self) -> None:
        self.gap_db = _FIRST_GAP_DB
        self._losses_db: dict[int, np.ndarray] = {}
        self._reports: dict[int, int] = {}
        """Both by the number of streams."""
        self._scatter_db = 0.0

    def losses_db(self, streams: int) -> np.ndarray:
        return self._losses_db.get(streams, np.zeros(streams))

    def hear(self, report: Report, expected_db: np.ndarray, *, fresh: bool, full: bool) -> float:
        """Returns by how much the streams were worse than expected, in the mean.

        Under states that are not `fresh`, that mean is their ageing, and is left to whoever holds them. A frame that
        was not `full` had bits to spare, so its blocks say nothing about the rate.
        """
        assert report.sinr_db and report.missing is not None
        streams = len(expected_db)
        # In capacity, not in decibels, so that a stream that carries next to nothing does not count.
        surprises_db = _capacity_db(expected_db) - _capacity_db(np.array(report.sinr_db))
        surprises_db = surprises_db.clip(-_LARGEST_SURPRISE_DB, _LARGEST_SURPRISE_DB)
        mean_db = float(surprises_db.mean())
        self._reports[streams] = self._reports.get(streams, 0) + 1
        step = max(0.5 / self._reports[streams], _SMOOTHING)
        learnt_db = self.losses_db(streams) + step * (surprises_db if fresh else surprises_db - mean_db)
        self._losses_db = {count: (1 - _FORGETTING) * losses for count, losses in self._losses_db.items()}
        self._losses_db[streams] = learnt_db
        self._scatter_db += _SMOOTHING * (abs(mean_db) - self._scatter_db)
        if first_tries := report.missing[report.repeats :]:
            self._learn_gap(sum(map(bool, first_tries)) / len(first_tries), full)
        return mean_db

    def _learn_gap(self, failed_share: float, full: bool) -> None:
        fewest, most = _FAILURE_RANGE
        allowed = min(max(_FAILURES_PER_DB * self._scatter_db, fewest), most)
        lowest, highest = _GAP_RANGE_DB
        if full:
            self.gap_db = min(max(self.gap_db + _GAP_STEP_DB * (failed_share - allowed), lowest), highest)


def _capacity_db(sinrs_db: np.ndarray) -> np.ndarray:
    return 10 * np.log10(1 + 10 ** (sinrs_db / 10))
