import math

import pytest

from risemu.results.diagnosis import diagnose_pace
from risemu.results.frame_row import FrameRow
from risemu.results.packets import PacketHistory, PacketTally


def steady(history, seconds):
    """1,000 bytes every 5 ms, with a queue that grows and one drop at the start."""
    for number in range(200 * seconds):
        figures = {"packet_bytes": 1000, "queue_bytes": number, "packet_delay_ms": 7, "packets_dropped": number == 0}
        history.add(FrameRow(number, 1, 2, number, 5 * number, code_rate=0.5, **figures))
    return history.curves()


def test_a_long_history_keeps_the_true_throughput_in_few_points():
    curves = steady(PacketHistory(50, span_ms=25), seconds=60)
    assert 25 <= len(curves.time_s) <= 50 and curves.time_s[-1] > 55
    assert curves.mbit_s == pytest.approx([1.6] * len(curves.time_s))
    assert (set(curves.delay_ms), sum(curves.dropped)) == ({7}, 1) and curves.queue_kb == sorted(curves.queue_kb)


def test_a_sliding_history_has_only_the_latest():
    curves = steady(PacketHistory(10, span_ms=250, slides=True), seconds=60)
    assert len(curves.time_s) == 10 and 57 < curves.time_s[0] < 58 and not any(curves.dropped)


def test_the_delay_is_a_mean_over_packets():
    tally = PacketTally()
    for packets, delay_ms in ((99, 10), (1, 110), (0, math.nan)):
        tally.add(FrameRow(0, 1, 2, 0, 0, code_rate=0.5, packet_delay_ms=delay_ms, packets_timed=packets))
    assert tally.figures()["packet_delay_ms"] == pytest.approx(11)


def test_only_a_host_that_fell_behind_is_warned_of():
    assert diagnose_pace(1, 0.99, wall_s=10) == diagnose_pace(math.nan, 0.1, wall_s=10) == []
    assert "emulation.pace = 0.4" in diagnose_pace(1, 0.5, wall_s=10)[0]
