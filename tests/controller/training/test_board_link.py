"""The board link's decoder, against bytes written out by hand and against noise."""

import struct
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.training.outside import messages, packets
from controller.training.outside.link import BoardLink
from controller.training.outside.packets import Deframer, Kind, LinkFault, Packet, read_refusal
from hw_model.settings import SurfaceSettings
from hw_model.surface.design import Surface
from tests.support import ROOT

SURFACE = Surface.build(SurfaceSettings(shape=(2, 2), rf_chains=2))
AWKWARD = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\x00\x01\x84") | st.integers(0, 255), max_size=60).map(bytes)
PACKETS = st.builds(Packet, st.integers(0, 255), st.integers(0, 65535), AWKWARD, st.integers(0, 255))


def crc_by_bits(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xEDB88320 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def test_the_example_in_the_docs_is_what_goes_on_the_wire():
    content = bytes.fromhex("01 81 c0 00 60 00 00 00 02 00 00 00")
    wire = b"\xc0\x01\x81\xdb\xdc" + content[3:] + struct.pack("<I", crc_by_bits(content)) + b"\xc0"
    assert Packet(Kind.ready, 192, content[4:]).encode() == wire
    assert wire.hex(" ") in (ROOT / "docs/reference/board-link.md").read_text()


@given(st.lists(st.tuples(AWKWARD, PACKETS), max_size=5), st.integers(1, 40))
def test_packets_come_through_any_noise_and_any_splitting(sent, chunk):
    stream, deframer = b"".join(noise + packet.encode() for noise, packet in sent), Deframer()
    found = [item for start in range(0, len(stream), chunk) for item in deframer.feed(stream[start : start + chunk])]
    assert [item for item in found if isinstance(item, Packet)] == [packet for _, packet in sent]
    assert len(found) - len(sent) == sum(bool(part) for noise, _ in sent for part in noise.split(b"\xc0"))


@given(PACKETS, st.data())
def test_a_flipped_bit_is_noticed(packet, data):
    wire = bytearray(packet.encode())
    wire[data.draw(st.integers(1, len(wire) - 2))] ^= 1 << data.draw(st.integers(0, 7))
    found = Deframer().feed(bytes(wire))
    assert any(isinstance(item, LinkFault) for item in found) or found == [packet]
    assert all(isinstance(item, LinkFault) or item == packet for item in found)


def test_an_endless_packet_is_refused_once_and_not_kept(monkeypatch):
    monkeypatch.setattr(packets, "MAX_PACKET_BYTES", 1000)
    deframer, packet = Deframer(), Packet(Kind.states, 1)
    (fault,) = [item for _ in range(50) for item in deframer.feed(bytes(300))]
    assert "longer than 1000 bytes" in str(fault) and not deframer.pending
    assert deframer.feed(packet.encode()) == [packet]


@st.composite
def damaged(draw, body):
    place = draw(st.integers(0, len(body)))
    return body[:place] + draw(st.binary(max_size=4)) + body[place + draw(st.integers(0, 4)) :]


@given(damaged(struct.pack("<I", 2) + bytes(2 * (2 * 2 * 2 + 3 * 2))))
def test_profiles_fit_the_surface_or_their_fault_names_a_field(body):
    try:
        states, selection = messages.read_profiles(body, SURFACE, 3)
    except LinkFault as fault:
        assert str(fault).startswith(("profiles.count", "profiles.states", "profiles.selection"))
    else:
        assert SURFACE.absorption.coefficients(states).shape[::2] == (2, 2)
        assert (selection // states.shape[1] == [0, 1]).all() and len(selection) == 3


class Scripted:
    def __init__(self, chunks):
        self.chunks = chunks

    def read(self, timeout_s):
        return self.chunks.pop(0)

    def write(self, data):
        pass

    def close(self):
        pass


@given(damaged(bytes(64)), damaged(bytes(16)), st.lists(AWKWARD | PACKETS.map(Packet.encode), max_size=2))
def test_any_answer_is_valid_or_a_fault_and_the_link_gets_back_in_step(estimate, states, junk):
    answer = [Packet(Kind.estimate, 2, estimate).encode(), *junk, Packet(Kind.states, 2, states).encode()]
    ready = [Packet(Kind.ready, sequence, struct.pack("<II", sequence, 0)).encode() for sequence in (1, 3)]
    link = BoardLink(lambda: Scripted([ready[0], *answer, ready[1]]), 30, 30)
    link.synchronize(b"")
    with suppress(LinkFault):
        found = link.compute(b"", SURFACE, (1, 1))
        assert SURFACE.reflection.coefficients(found.states).shape == (4,) and np.isfinite(found.estimate).all()
    assert link.synchronize(b"").slots == 3


@pytest.mark.parametrize("body", [b"\x1b[2Jred\r\n", b"\xff" * 999])
def test_a_refusal_is_one_short_printable_line(body):
    assert read_refusal(body).isprintable() and 0 < len(read_refusal(body)) <= 200


class SlowLine:
    """A serial port in virtual time, with a firmware that answers the moment a question has arrived."""

    BYTE_S = 10 / 9600

    def __init__(self, answer):
        self.now = 0.0
        self.answer = answer
        self.due = []

    def write(self, data):
        begins = self.now + len(data) * self.BYTE_S
        self.due += [(begins + place * self.BYTE_S, byte) for place, byte in enumerate(self.answer(data), 1)]

    def read(self, timeout_s):
        if not self.due or self.due[0][0] > self.now + timeout_s:
            self.now += timeout_s + 1e-9
            return b""
        self.now, byte = self.due.pop(0)
        return bytes([byte])

    def close(self):
        pass


def test_time_on_a_slow_line_does_not_count_toward_the_timeout(monkeypatch):
    def answer(data):
        (asked,) = Deframer().feed(data)
        if asked.kind == Kind.surface:
            return Packet(Kind.ready, asked.sequence, bytes(8)).encode()
        return Packet(Kind.states, asked.sequence, bytes(5000)).encode()

    line = SlowLine(answer)
    monkeypatch.setattr("controller.training.outside.link.time", SimpleNamespace(monotonic=lambda: line.now))
    link = BoardLink(lambda: line, timeout_s=1, start_s=1, byte_s=line.BYTE_S)
    link.synchronize(bytes(5000))
    link.send(Kind.samples, bytes(20_000))
    assert len(link.receive(Kind.states).body) == 5000
    assert line.now == pytest.approx(30_000 * line.BYTE_S, abs=0.1)

    line.answer = lambda data: b"x" * 50_000
    begun = line.now
    link.send(Kind.samples, bytes(960))
    with pytest.raises(LinkFault, match="no states within 1 s"):
        link.receive(Kind.states)
    assert line.now - begun == pytest.approx(2, abs=0.1)
