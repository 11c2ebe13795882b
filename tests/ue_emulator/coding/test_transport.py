import csv
import hashlib

import numpy as np
import pytest

from tests.support import ROOT
from tests.ue_emulator.coding import plain_nr
from ue_emulator.coding import graphs, segmentation
from ue_emulator.coding.decoder import LLR_UNIT, decode
from ue_emulator.coding.encoder import add_parity
from ue_emulator.coding.transport import HarqBuffer, encode

# The hashes are of py3gpp 0.6.0's bits, with CRC 24A at every size.
VECTORS = list(csv.DictReader((ROOT / "tests/inputs/nr_ldpc_vectors.csv").read_text().splitlines()))


def over_qpsk(bits, snr_db, rng):
    snr = 10 ** (snr_db / 10)
    llrs = 2 * snr * (1 - 2.0 * bits) + 2 * snr**0.5 * rng.standard_normal(len(bits))
    return np.rint(LLR_UNIT * llrs).astype(np.int16)


def decoded(size, base_graph, *transmissions):
    block = HarqBuffer(size, base_graph)
    for transmission in transmissions:
        block.add(*transmission)
    return block.decode()


@pytest.mark.parametrize("case", VECTORS, ids=lambda case: "-".join(list(case.values())[:5]))
def test_the_coded_bits_are_the_standards(case, rng):
    base_graph, size, bits_per_symbol, coded_bits, redundancy_version = map(int, list(case.values())[:5])
    payload = bytes((37 * i + 11) % 251 for i in range(size))
    bits = encode(payload, base_graph, coded_bits, redundancy_version, bits_per_symbol)
    assert hashlib.sha256(np.packbits(bits).tobytes()).hexdigest() == case["sha256"]
    if redundancy_version == 0:
        assert decoded(size, base_graph, (over_qpsk(bits, 12, rng), redundancy_version, bits_per_symbol)) == payload


@pytest.mark.parametrize("redundancy_version", range(4))
@pytest.mark.parametrize(("base_graph", "size"), [(1, 1), (1, 333), (2, 5), (2, 69), (2, 500)])
def test_the_coded_bits_are_those_of_a_plain_reading_of_the_standard(base_graph, size, redundancy_version, rng):
    payload, coded_bits = rng.bytes(size), 2 * int(rng.integers(4 * size, 40 * size))
    expected = plain_nr.coded_bits(payload, base_graph, coded_bits, redundancy_version)
    assert encode(payload, base_graph, coded_bits, redundancy_version).tolist() == expected


@pytest.mark.parametrize("base_graph", [1, 2])
def test_every_lifting_gives_words_that_meet_every_check(base_graph, rng):
    assert len(graphs.LIFTING_SIZES) == 51
    for lifting in graphs.LIFTING_SIZES:
        graph = graphs.lifted(base_graph, lifting)
        word = np.zeros((graphs.COLUMNS[base_graph], lifting), np.uint8)
        word[: graph.message_columns] = rng.integers(2, size=(graph.message_columns, lifting))
        add_parity(graph, word.reshape(1, -1))
        terms = [np.roll(word[column], -shift) for column, shift in zip(graph.columns, graph.shifts, strict=True)]
        assert not np.bitwise_xor.reduceat(terms, graph.first_edges[:-1]).any()


def plain_min_sum(graph, llrs):
    """The decoder's NumPy twin, with no rotations kept and no rows left out. Returns the message and the iterations."""
    beliefs = llrs.astype(int)
    checks = np.arange(graph.lifting)
    places = graph.columns[:, None] * graph.lifting + (checks + graph.shifts[:, None]) % graph.lifting
    layers = np.split(places, graph.first_edges[1:-1])
    messages = [np.zeros_like(layer) for layer in layers]
    for iteration in range(1, 31):
        for layer, message in zip(layers, messages, strict=True):
            own = beliefs[layer] - message
            least, second = np.sort(np.minimum(abs(own), 1000), axis=0)[:2]
            others = np.where(abs(own) == least, second, least)
            signs = np.where(own < 0, -1, 1)
            message[:] = signs * signs.prod(axis=0) * np.maximum(others - others // 8 - 5, 0)
            beliefs[layer] = own + message
        found = beliefs[: graph.message_columns * graph.lifting]
        if found.all() and not any(((beliefs[layer] < 0).sum(axis=0) % 2).any() for layer in layers[:4]):
            return found < 0, iteration
    return None, 0


@pytest.mark.parametrize(("base_graph", "lifting"), [(1, 40), (1, 384), (2, 7), (2, 64)])
def test_the_decoder_takes_the_steps_of_its_plain_twin(base_graph, lifting, rng):
    graph = graphs.lifted(base_graph, lifting)
    for _ in range(5):
        llrs = over_qpsk(np.zeros(graphs.COLUMNS[base_graph] * lifting), 3, rng)
        llrs[: 2 * lifting] = 0
        llrs[(graph.message_columns + 20) * lifting :] = 0
        bits = np.empty(graph.message_columns * lifting, np.uint8)
        expected, iterations = plain_min_sum(graph, llrs)
        assert decode(graph, llrs, bits) == iterations > 1
        np.testing.assert_array_equal(bits, expected)
        assert decode(graph, llrs[: (graph.message_columns + 20) * lifting], bits) == iterations


def test_at_rate_one_half_blocks_pass_at_1_6_db_and_none_below_capacity(rng):
    def failures(snr_db, blocks):
        payloads = [rng.bytes(1053) for _ in range(blocks)]
        results = [decoded(1053, 1, (over_qpsk(encode(payload, 1, 16896), snr_db, rng),)) for payload in payloads]
        assert all(result in (payload, None) for result, payload in zip(results, payloads, strict=True))
        return results.count(None)

    assert failures(1.6, 300) <= 3
    assert failures(0.0, 20) == 20


def test_two_transmissions_that_each_fail_decode_together(rng):
    payload = rng.bytes(3000)
    first, second = (
        (over_qpsk(encode(payload, 1, 30000, redundancy_version), 2, rng), redundancy_version)
        for redundancy_version in (0, 2)
    )
    assert [decoded(3000, 1, first), decoded(3000, 1, second), decoded(3000, 1, first, second)] == [None, None, payload]


@pytest.mark.parametrize("lost", [0, 7, 12, 19])
def test_whichever_code_block_of_many_fails_the_next_transmission_makes_up_for_it(rng, lost):
    payload, block = rng.bytes(20_997), HarqBuffer(20_997, 1)
    llrs = over_qpsk(encode(payload, 1, 200_000), 8, rng).reshape(20, -1)
    llrs[lost] = 0
    block.add(llrs.ravel())
    assert block.decode() is None
    assert block.information() == pytest.approx(0, abs=1e-9)
    block.add(over_qpsk(encode(payload, 1, 300_000, 3), 8, rng), 3)
    assert block.decode() == payload


def test_silence_is_no_block_of_zeros():
    assert decoded(100, 2, (np.zeros(2000, np.int16),)) is None


def test_the_strongest_llrs_do_not_overflow(rng):
    payload = rng.bytes(500)
    llrs = (32767 * (1 - 2 * encode(payload, 1, 60000).astype(int))).astype(np.int16)
    assert decoded(500, 1, (llrs,), (llrs,)) == payload


def test_a_wrong_bit_fails_the_checksums(rng):
    shape = segmentation.shape_of(2100, 1)
    blocks = segmentation.segment(rng.bytes(2100), shape)
    assert segmentation.join(blocks, shape) and segmentation.count_intact(blocks, shape) == 2
    blocks[1, 77] ^= 1
    assert segmentation.join(blocks, shape) is None and segmentation.count_intact(blocks, shape) == 1
