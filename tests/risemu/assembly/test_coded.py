"""The coded link in the whole loop, on the in-memory link."""

import random

import pytest

from protocol.transport.memory_link import MemoryLink
from risemu.assembly.controller import EmulatedController
from risemu.assembly.ue import make_faults, make_ue
from risemu.results.summary import Tally
from tests.risemu.assembly.test_emulation import untimed
from tests.support import about_the_link, emulated, mean, replace_ues, scenario
from ue_emulator.ports.mailbox import Mailbox

CODED = {"data__code": "ldpc"}
HELD = CODED | {"channel__evolution": "continuous", "tracking__hold": True}
SMALL = {"surface__shape": (8, 8)}


def summary_of(frames, **changes):
    tally = Tally()
    for row in emulated(frames, **changes):
        tally.add(row)
    return tally.summary(scenario(**changes).anchored())


class Pair:
    """Two UEs with mailboxes, in virtual time."""

    def __init__(self, **changes):
        self.scenario, self.rows = scenario(**changes).anchored(), []
        faults = {ue: make_faults(self.scenario, ue, 0) for ue in (1, 2)}
        self.link = MemoryLink(lambda ue, channel, now: faults[ue].delays(now) if faults[ue] else [0])
        self.link.hub = EmulatedController(self.scenario).new_loop(lambda row, _: self.rows.append(row), None)
        self.link.hub.send = self.link.send
        self.boxes = {ue: Mailbox() for ue in (1, 2)}
        self.ends = {ue: make_ue(self.scenario, ue, port=box) for ue, box in self.boxes.items()}
        for end in self.ends.values():
            self.link.join(end.role)

    def send(self, ue, packets):
        for packet in packets:
            self.boxes[ue].outgoing.put(packet, self.link.now)
        self.link.packets_came(self.ends[ue].role)

    def run(self, until=None):
        until = until or (lambda: not any(end.link.backlog(0) for end in self.ends.values()))
        while not until():
            assert self.link.step() and len(self.rows) < 2000


def random_packets(count, seed=0):
    rng = random.Random(seed)
    return [rng.randbytes(rng.choice((0, 1, 200, 1500, 4000))) for _ in range(count)]


@pytest.mark.parametrize(
    ("changes", "least"), [({}, 12), ({"radio__snr_db": -10}, 6.5), ({"channel__speed_m_s": 10}, 8)]
)
def test_the_counted_rate_is_high_but_below_its_bound(changes, least):
    summary = summary_of(100, **CODED, **changes)
    assert least < summary.rate_bps_hz["delivered"] < summary.rate_bps_hz["effective"]
    assert summary.delivered_is == "counted"
    assert summary.link["retransmissions"] >= summary.link["block_errors"] - 1 > 0


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"radio__subcarriers": 4, "radio__bandwidth_hz": 1e6},
        {"surface__rf_chains": 0},
        {"optimizer__water_filling": True, "ue__antennas": (2, 4)} | HELD,
        {"channel__reciprocity": "hermitian"} | HELD,
        {"adaptation__modulation": (10, 2), "ue__antennas": (3, 1), "adaptation__enabled": False},
        {"ue__frequency_offset_hz": (500, -500), "ue__timing_offset_slots": (0.1, 0.2)},
        {"faults": {"loss": 0.15, "duplication": 0.2, "reordering": 0.2}},
    ],
    ids=lambda changes: next(iter(changes), "default"),
)
def test_bytes_cross_both_ways_and_are_what_the_rate_counts(changes):
    pair = Pair(**CODED | SMALL | {"data__tries": 255} | changes)
    sent = {ue: random_packets(12, ue) for ue in (1, 2)}
    for ue, packets in sent.items():
        pair.send(ue, packets)
    pair.run()
    assert (list(pair.boxes[2].arrived), list(pair.boxes[1].arrived)) == (sent[1], sent[2])
    seconds = [row.air_slots / pair.scenario.radio.slot_rate_hz for row in pair.rows]
    bits = sum(
        row.rate_delivered * s * pair.scenario.radio.bandwidth_hz for row, s in zip(pair.rows, seconds, strict=True)
    )
    assert bits == pytest.approx(8 * sum(map(len, sent[1] + sent[2])))
    assert any(row.status != "done" for row in pair.rows) == ("faults" in changes)


def test_with_one_try_every_packet_arrives_or_is_counted_as_dropped():
    pair, packets = Pair(**CODED, data__tries=1, channel__speed_m_s=10), [bytes([n]) * 500 for n in range(40)]
    pair.send(1, packets)
    pair.run()
    count = len(pair.rows)
    pair.run(lambda: len(pair.rows) > count)
    arrived = list(pair.boxes[2].arrived)
    assert arrived == sorted(set(arrived)) and set(arrived) < set(packets)
    assert sum(row.packets_dropped for row in pair.rows) == len(packets) - len(arrived)


def test_a_pair_with_one_ue_that_lacks_the_code_is_served_as_without(monkeypatch):
    plain = untimed(emulated(4))
    replace_ues(monkeypatch, lambda coded, ue: make_ue(coded if ue == 1 else scenario(), ue))
    assert untimed(emulated(4, **CODED)) == plain


def test_pacing_changes_no_result():
    assert untimed(emulated(20, **HELD, emulation__pace=0.5)) == untimed(emulated(20, **HELD))


def test_a_packet_takes_its_frames_air_time_and_the_reply_needs_no_training():
    pair = Pair(**HELD, emulation__pace=0.1)
    first_frame_s = pair.scenario.timers.retry_ms / 1000
    pair.run(lambda: len(pair.rows) == 10)
    pair.link.later(0.03, lambda: None)
    rested = pair.link.now + 0.03
    pair.run(lambda: pair.link.now >= rested)
    assert 1 < rested < 1.3 and all(row.air_slots < 330 for row in pair.rows)
    for ue in (1, 2):
        count, begun = len(pair.rows), pair.link.now
        pair.send(ue, [bytes(84)])
        pair.run(lambda: pair.boxes[3 - ue].arrived)  # noqa: B023
        took_s = pair.link.now - begun
        pair.run()
        (row,) = pair.rows[count:]
        assert row.sender == ue and row.start_ms == pytest.approx(100 * (begun - first_frame_s), abs=0.1)
        assert took_s == pytest.approx(row.air_slots / 12_000, abs=10 / 12_000)
    assert row.held and row.air_slots < 160


def test_an_idle_link_keeps_its_states_fresh_while_the_channel_moves():
    pair = Pair(**HELD, emulation__pace=1, channel__speed_m_s=0.3)
    pair.run(lambda: pair.link.now > 3)
    tally = Tally()
    for row in pair.rows:
        tally.add(row)
    summary = tally.summary(pair.scenario)
    assert summary.pace["reached"] == pytest.approx(1, abs=0.01) and not about_the_link(summary)
    assert summary.rate_bps_hz["achieved"] > 0.9 * summary.rate_bps_hz["perfect_csi"]


def test_1024_qam_needs_the_code():
    with pytest.raises(ValueError, match=r"data\.code"):
        scenario(adaptation__modulation=(10,))


def test_the_bounds_of_a_coded_run_have_the_precoder_and_none_lies_below_what_was_delivered():
    beamformed = {"ue__antennas": (16, 1), "channel__paths": 1, "radio__snr_db": -25, "tracking__hold": True}
    coded, plain = (
        emulated(20, data__code=code, channel__evolution="continuous", **beamformed) for code in ("ldpc", "none")
    )
    rates = [mean(coded, f"rate_{name}") for name in ("delivered", "effective", "achieved", "perfect_csi")]
    assert rates == sorted(rates)
    # With one antenna at the receiver, the best precoder multiplies the SNR by the sender's antennas.
    assert 2 ** coded[0].rate_perfect_csi - 1 == pytest.approx(16 * (2 ** plain[0].rate_perfect_csi - 1))
    assert mean(coded, "rate_random") > 2 * mean(plain, "rate_random")
