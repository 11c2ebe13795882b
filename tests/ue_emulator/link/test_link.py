"""Sender and receiver, joined by nothing but a coin that decides which blocks fail."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ue_emulator.link.fragments import MAX_PACKET_BYTES, Reassembler, fragment
from ue_emulator.link.manifest import Entry, Manifest, unpack
from ue_emulator.link.queue import PacketQueue
from ue_emulator.link.receiver import Receiver
from ue_emulator.link.sender import Sender


def carry(packets, rng, tries, failing, aborting):
    queue, receiver, arrived = PacketQueue(), Receiver(), []
    sender = Sender(queue, stream=1, tries=tries)
    for packet in packets:
        queue.put(packet, 0)
    while sender.backlog(0):
        symbols = rng.choice((1, 40, 500, 30000))
        planned, payloads = sender.plan(symbols, rng.choice((2, 22)), rng.choice((0.05, 0.9)), 0)
        manifest = unpack(planned.pack(), symbols)
        assert manifest == planned
        arrived += receiver.open(manifest)
        missing = []
        for entry, payload in zip(manifest.entries, payloads, strict=True):
            if not receiver.has(entry.number) and rng.random() > failing:
                arrived += receiver.take(entry.number, payload)
            missing.append(0 if receiver.has(entry.number) else rng.randint(1, 8 * entry.size))
        if rng.random() > aborting:
            sender.acknowledge(tuple(missing), 0)
    return arrived, sender.tally


@pytest.mark.parametrize("seed", range(20))
def test_packets_arrive_whole_once_and_in_order_or_count_as_dropped(seed):
    rng = random.Random(seed)
    packets = [n.to_bytes(2) + rng.randbytes(rng.choice((0, 50, 1500, MAX_PACKET_BYTES - 2))) for n in range(60)]
    arrived, tally = carry(packets, rng, tries=2, failing=0.4, aborting=0.3)
    assert arrived == [packet for packet in packets if packet in arrived]
    assert (len(arrived), tally.dropped) == (tally.acknowledged, len(packets) - len(arrived))


def test_aborted_frames_are_no_tries_and_without_a_limit_nothing_is_dropped():
    packets = [b"", b"a", b"", bytes(5000)]
    assert carry(packets, random.Random(1), tries=1, failing=0, aborting=0.9)[0] == packets
    assert carry(packets, random.Random(1), tries=None, failing=0.9, aborting=0)[0] == packets


@pytest.mark.parametrize("seed", range(10))
def test_packets_that_are_cut_anew_still_arrive_once_and_in_order(seed):
    rng = random.Random(seed)
    packets = [n.to_bytes(2) + rng.randbytes(rng.choice((0, 50, 1500, 9000))) for n in range(60)]
    arrived, tally = carry(packets, rng, tries=None, failing=0.7, aborting=0.3)
    assert (arrived, tally.acknowledged) == (packets, len(packets))


def test_harq_gives_a_block_up_after_exactly_its_tries_and_uses_each_redundancy_version():
    queue = PacketQueue()
    queue.put(bytes(100), 0)
    sender, redundancy_versions = Sender(queue, stream=1, tries=5), []
    while not sender.tally.dropped:
        redundancy_versions += [entry.redundancy_version for entry in sender.plan(500, 4, 0.5, 0)[0].entries]
        sender.acknowledge((50,), 0)
    assert redundancy_versions == [0, 2, 3, 1, 0]


def test_a_packet_behind_a_block_that_was_given_up_has_arrived_only_once_the_receiver_knows():
    queue = PacketQueue()
    sender = Sender(queue, stream=1, tries=2)
    for missing in ((50,), (50, 0)):
        queue.put(bytes(100), 0)
        sender.plan(5000, 4, 0.5, 0)
        sender.acknowledge(missing, 0)
    assert (sender.tally.dropped, sender.tally.acknowledged) == (1, 0)
    sender.plan(5000, 4, 0.5, 0)
    sender.acknowledge((), 0)
    assert (sender.tally.dropped, sender.tally.acknowledged) == (1, 1)


def test_a_queue_drops_what_has_waited_too_long_and_what_is_too_large_or_too_much():
    queue = PacketQueue(longest_wait_s=1)
    for now, packet in [(0, b"old"), (0.9, b"new"), (0.9, bytes(MAX_PACKET_BYTES + 1))]:
        queue.put(packet, now)
    assert (queue.take(0, 1.5).data, queue.take(0, 1.5), queue.dropped) == (b"new", None, 2)
    for _ in range(1000):
        queue.put(bytes(60000), 2)
    assert queue.backlog(2) < 9e6 and queue.dropped > 800


@given(st.binary(max_size=60))
def test_any_bytes_are_a_sound_manifest_or_none_and_never_upset_the_receiver(data):
    manifest = unpack(data, 1000)
    assert manifest is None or manifest.pack() == data
    assert sum(map(len, Reassembler().take(data))) <= len(data)


@pytest.mark.parametrize("flaw", [{"number": 32}, {"size": 0}, {"size": 2103}, {"base_graph": 3}, {"symbols": 1001}])
def test_a_manifest_past_a_limit_is_refused(flaw):
    sound = Entry(number=31, size=2102, base_graph=2, redundancy_version=3, repeated=False, symbols=1000)
    assert unpack(Manifest(1, 0, [sound]).pack(), 1000)
    assert unpack(Manifest(1, 0, [sound._replace(**flaw)]).pack(), 1000) is None


def test_a_packet_without_end_is_not_kept_and_a_far_window_base_is_reached_at_once():
    reassembler = Reassembler()
    for starts in (True, False):
        reassembler.take(fragment(bytes(60000), starts=starts, ends=False))
    assert reassembler.take(fragment(b"", starts=False, ends=True)) == []
    receiver = Receiver()
    for window_base in (0, 2**60):
        receiver.open(Manifest(1, window_base, []))
    assert receiver.has(2**60 - 1) and not receiver.has(2**60)
