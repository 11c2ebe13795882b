import hashlib
import itertools
import math

import numpy as np
import pytest

from hw_model.noise import gaussian
from protocol.messages import Ready, pack_samples
from tests.ue_emulator.coding.plain_nr import coded_bits
from ue_emulator.coded_modem import CodedModem
from ue_emulator.link.manifest import Entry, Manifest
from ue_emulator.radio import TerminalRadio

SCRAMBLED_SHA256 = "69650e8f275b4064c8ff76a9bf1e9d891eb51f55615f72a93960721930e6156c"


def ready(modulation, segments=3):
    layout = {"segments": segments, "segment_slots": 54, "reference_slots": 4, "modulation": modulation}
    precoder = pack_samples(np.eye(len(modulation)))
    return Ready(session=1, seq=1, frame=1, slot=0, precoder=precoder, seed=77, code_rate=0.5, **layout)


def word(seed, index):
    z = (seed + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def level(half_label):
    count = 2 ** len(half_label)
    position = next(p for p in range(count) if p ^ p >> 1 == int("".join(map(str, half_label)), 2))
    return (2 * position - count + 1) * math.sqrt(1.5 / (count**2 - 1))


def test_the_signal_is_what_the_protocols_page_says():
    """Two streams. Both blocks have fillers; the first has two code blocks, and redundancy version 3."""
    modulation, symbols = (10, 4), 150
    payloads = [bytes((37 * i + 11) % 251 for i in range(size)) for size in (600, 90)]
    entries = [Entry(0, 600, 2, 3, True, 41), Entry(1, 90, 1, 0, False, 99)]
    bits = [*coded_bits(payloads[0], 2, 41 * 14, 3), *coded_bits(payloads[1], 1, 99 * 14, 0), *[0] * 140]
    bits = [bit ^ word(77, i // 64) >> 63 - i % 64 & 1 for i, bit in enumerate(bits)]
    assert hashlib.sha256(np.packbits(bits).tobytes()).hexdigest() == SCRAMBLED_SHA256
    scrambled = iter(bits)
    stride = next(p for p in itertools.count(618 * symbols // 1000) if math.gcd(p, symbols) == 1)
    expected = np.empty((symbols, 2), complex)
    for u, (stream, order) in itertools.product(range(symbols), enumerate(modulation)):
        in_phase, quadrature = (level(list(itertools.islice(scrambled, order // 2))) for _ in "IQ")
        expected[u * stride % symbols, stream] = complex(in_phase, quadrature)
    _, sent = CodedModem(TerminalRadio(2)).encode(ready(modulation), 1, Manifest(1, 0, entries), payloads)
    np.testing.assert_allclose(sent[np.arange(len(sent)) % 54 >= 4], expected, atol=1e-6)


@pytest.mark.parametrize(("snr_db", "decodes"), [(14, True), (3, False)])
def test_the_report_tells_the_true_sinr_whether_or_not_a_block_decodes(rng, snr_db, decodes):
    order, payload, radio = ready((4,), segments=40), rng.bytes(500), TerminalRadio(1)
    modem = CodedModem(radio)
    manifest = Manifest(1, 0, [Entry(0, 500, 1, 0, False, 2000)])
    _, sent = modem.encode(order, 1, manifest, [payload])
    heard = 10 ** (snr_db / 20) * 1j * sent + gaussian(rng, *sent.shape)
    (result,), figures = modem.decode(order, 1, heard, manifest, [True])
    assert (result == payload, figures["bits"]) == (decodes, 8000 * decodes)
    true_db = -10 * np.log10(np.mean(abs(radio.reception.symbols - sent[np.arange(len(sent)) % 54 >= 4]) ** 2))
    assert snr_db - 1.5 < true_db < snr_db + 0.3
    assert [figures["sinr_db"][0], -20 * math.log10(figures["evm"])] == pytest.approx([true_db] * 2, abs=0.6)
    if decodes:
        assert figures["bit_errors"] / 8000 == pytest.approx(0.0105, rel=0.3)  # 16-QAM's textbook ratio at 13.9 dB
