"""The two outer loops of a coded link, in one direction.

The receiver's SINRs teach how far each stream falls short of the estimate. The BLER teaches how far the LDPC code
falls short of those SINRs.
"""

import numpy as np

from controller.link_adaptation.statistics import SMOOTHING, clip
from protocol.messages import Report

_FORGETTING = 0.005
"""For each frame, of the losses of stream counts that are not in use, so that they are tried again some time."""
_LARGEST_ERROR_DB = 15
_FIRST_GAP_DB = 1.5
_GAP_RANGE_DB = (-3, 12)
_GAP_STEP_DB = 0.25
"""Between a failure and a success together. Larger would settle sooner, and then wander more."""
_FAILURE_RANGE = (0.1, 0.6)
_FAILURES_PER_DB = 0.15
"""The block error ratio (BLER) allowed at the first try, for each decibel that the SINRs scatter by. A failed
block costs only what it lacked, but a cautious rate wastes the good frames; so the less can be foreseen, the bolder is
best."""


class CodedOuterLoop:
    def __init__(self) -> None:
        self.gap_db = _FIRST_GAP_DB
        self._losses_db: dict[int, np.ndarray] = {}
        self._reports: dict[int, int] = {}
        """Both by the number of streams."""
        self._scatter_db = 0.0

    def losses_db(self, streams: int) -> np.ndarray:
        return self._losses_db.get(streams, np.zeros(streams))

    def learn(self, report: Report, expected_db: np.ndarray, *, is_fresh: bool, is_full: bool) -> float:
        """Returns by how much the streams were worse than expected, in the mean.

        Under a configuration that is not fresh, that mean is CSI ageing, and is left to `CsiAgeing`. A frame that
        was not full had bits to spare, so its blocks say nothing about the rate.
        """
        assert report.sinr_db and report.missing is not None
        streams = len(expected_db)
        # In capacity, not in decibels, so that a stream that carries next to nothing does not count.
        errors_db = _capacity_db(expected_db) - _capacity_db(np.array(report.sinr_db))
        errors_db = errors_db.clip(-_LARGEST_ERROR_DB, _LARGEST_ERROR_DB)
        mean_db = float(errors_db.mean())
        self._reports[streams] = self._reports.get(streams, 0) + 1
        step = max(0.5 / self._reports[streams], SMOOTHING)
        learnt_db = self.losses_db(streams) + step * (errors_db if is_fresh else errors_db - mean_db)
        self._losses_db = {count: (1 - _FORGETTING) * losses for count, losses in self._losses_db.items()}
        self._losses_db[streams] = learnt_db
        self._scatter_db += SMOOTHING * (abs(mean_db) - self._scatter_db)
        if first_tries := report.missing[report.repeats :]:
            self._learn_gap(sum(map(bool, first_tries)) / len(first_tries), is_full)
        return mean_db

    def _learn_gap(self, failed_share: float, is_full: bool) -> None:
        allowed = clip(_FAILURES_PER_DB * self._scatter_db, *_FAILURE_RANGE)
        if is_full:
            self.gap_db = clip(self.gap_db + _GAP_STEP_DB * (failed_share - allowed), *_GAP_RANGE_DB)


def _capacity_db(sinrs_db: np.ndarray) -> np.ndarray:
    return 10 * np.log10(1 + 10 ** (sinrs_db / 10))
