"""Users' packets and the clocks, on the in-memory link."""

import pytest

from protocol.transport.memory_link import MemoryLink
from risemu.assembly.controller import EmulatedController
from risemu.assembly.ue import make_clock, make_ue
from risemu.results.summary import Tally
from tests.support import about_the_link, scenario
from ue_emulator.link.queue import PacketQueue
from ue_emulator.ports.mailbox import Mailbox
from ue_emulator.ports.port import Port

HELD = scenario(data__code="ldpc", surface__shape=(8, 8), channel__evolution="continuous", tracking__hold=True)


class Pair:
    """Each message takes `latency_s` of wall time, as on a slow host."""

    def __init__(self, chosen, first, second, latency_s=0):
        self.scenario, self.rows = chosen.anchored(), []
        self.link = MemoryLink(lambda *_: [latency_s])
        self.link.hub = EmulatedController(self.scenario).new_loop(lambda row, _: self.rows.append(row), None)
        self.link.hub.send = self.link.send
        self.ends = [make_ue(self.scenario, 1, port=first), make_ue(self.scenario, 2, port=second)]
        for end in self.ends:
            self.link.join(end.role)

    def run(self, frames):
        while len(self.rows) < frames:
            assert self.link.step()
        tally = Tally()
        for row in self.rows:
            tally.add(row)
        return tally.summary(self.scenario)


class Echo(Mailbox):
    def deliver(self, packet):
        self.outgoing.put(packet, self.link.now)
        return len(packet)


def test_filler_counts_for_the_rate_and_reaches_no_application():
    inbox = Mailbox()
    assert Pair(HELD, None, inbox).run(5).link["packet_bytes"] > 1000
    assert not inbox.arrived


def test_the_wait_between_short_frames_is_idle_air_time():
    echoes = Echo(), Echo()
    pair = Pair(HELD.changed({"emulation.pace": 1}), *echoes, latency_s=0.001)
    for echo in echoes:
        echo.link = pair.link
    echoes[0].outgoing.put(bytes(64), 0)
    summary = pair.run(200)
    assert summary.link["packets"] > 190 and summary.pace["reached"] == pytest.approx(1, abs=0.02)
    assert not about_the_link(summary)


def test_a_host_too_slow_for_a_full_queue_is_still_found_out():
    summary = Pair(HELD.changed({"emulation.pace": 1}), None, None, latency_s=0.01).run(40)
    assert summary.pace["reached"] < 0.3 and "fell behind" in summary.warnings[-1]


@pytest.mark.parametrize("latency_s", [0, 0.02])
def test_without_a_pace_packets_wait_in_air_time_however_slow_the_host(latency_s):
    queue = PacketQueue(longest_wait_s=0.05, clock=make_clock(HELD))
    for _ in range(500):
        queue.put(bytes(100), 0)
    pair = Pair(HELD, Port(queue), Port(), latency_s)
    link = pair.run(20).link
    ends_ms = [row.start_ms + row.air_slots * HELD.radio.slot_us / 1000 for row in pair.rows]
    last = max(place for place, row in enumerate(pair.rows) if row.packets)
    assert 50 < ends_ms[last] < 65 and link["packets"] + link["packets_dropped"] == 500
    mean_ms = sum(row.packets * end_ms for row, end_ms in zip(pair.rows, ends_ms, strict=True)) / link["packets"]
    assert link["packet_delay_ms"] == pytest.approx(mean_ms, abs=0.1)
