import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from docs.generate import GOLDEN
from protocol import codec, sequences
from protocol import messages as msg
from protocol.errors import PeerError
from risemu.conformance.wire import malformed_variants

TEXT = "a\0é😀"
scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(TEXT) | st.binary()
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(TEXT), inner, max_size=2), max_leaves=5
)


def valid_or_refused(payload):
    with contextlib.suppress(PeerError):
        message = codec.decode(payload)
        assert codec.decode(codec.encode(message)) == message


@given(st.binary(max_size=200))
def test_any_bytes_give_a_valid_message_or_a_peer_error(payload):
    valid_or_refused(payload)


@given(st.sampled_from(GOLDEN), st.data())
def test_a_damaged_message_too(message, data):
    payload = bytearray(codec.encode(message))
    for _ in range(data.draw(st.integers(1, 3))):
        payload[data.draw(st.integers(0, len(payload) - 1))] = data.draw(st.integers(0, 255))
    valid_or_refused(bytes(payload))


@given(st.sampled_from(GOLDEN), st.data(), values)
def test_a_field_of_any_value_too(message, data, value):
    fields = msgpack.unpackb(codec.encode(message))
    valid_or_refused(msgpack.packb(fields | {data.draw(st.sampled_from(sorted(fields))): value}))


def test_every_type_has_a_golden_vector_that_decodes_to_itself():
    assert {message.type for message in GOLDEN} == set(msg.BY_TYPE)
    assert [codec.decode(codec.encode(message)) for message in GOLDEN] == list(GOLDEN)


def test_bytes_spelt_out_from_the_msgpack_specification():
    payload = b"\x86\xa1v\x01\xa4type\xa6pilots\xa7session\xcd\x01\x00\xa5frame\x02\xa4slot\x03\xa7samples\xc4\x08"
    payload += b"\x00\x00\x80\x3f\x00\x00\x00\xc0"
    assert (
        codec.encode(msg.Pilots(session=256, frame=2, slot=3, samples=msg.pack_samples(np.array([1 - 2j])))) == payload
    )


@pytest.mark.parametrize(
    ("flaw", "frames"),
    [item for item in malformed_variants("release", {"session": 5}).items() if len(item[1]) == 1],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_each_flaw_is_refused(flaw, frames):
    with pytest.raises(PeerError, match="malformed"):
        codec.decode(frames[0])


@given(st.floats(width=32))
def test_the_sample_check_is_exact(value):
    payload = msgpack.packb(
        {"v": 1, "type": "direct", "session": 1, "frame": 1, "gains": np.array([0, value], "<f4").tobytes()}
    )
    with contextlib.nullcontext() if abs(value) < 2**49 else pytest.raises(PeerError):
        codec.decode(payload)


def test_splitmix64_gives_its_published_outputs():
    assert sequences.splitmix64(1234567, np.arange(3)).tolist() == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]


@pytest.mark.parametrize("antennas", [(3, 3), (8, 2), (1, 1)])
def test_orthogonal_pilots_are_so_over_each_period_across_both_terminals(antennas):
    rows = sum(antennas)
    both = np.hstack(
        [
            sequences.pilots("orthogonal", 4, 2 * rows, first, n, rows) * n**0.5
            for first, n in zip((0, antennas[0]), antennas, strict=True)
        ]
    )
    np.testing.assert_allclose(both[rows:].conj().T @ both[rows:], rows * np.eye(rows), atol=1e-9)
