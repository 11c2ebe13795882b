"""The data phase with FEC. The receiver works from the data pilots and from what it has decoded, and nothing else.

This is the only way from a UE to the compiler, so that one without FEC loads none.
"""

import math
from functools import cache

import numpy as np

from protocol.fields import Burst
from protocol.messages import Ready
from ue_emulator import modem
from ue_emulator.coding import mapping
from ue_emulator.coding.transport import HarqBuffer, encode
from ue_emulator.equalizer import equalize
from ue_emulator.link.layer import Decoded
from ue_emulator.link.manifest import Entry, Manifest
from ue_emulator.radio import TerminalRadio

_INFORMATION_NEEDED = 1.16
"""Over a block's bits. The decoder begins to succeed at 1.04 for the rate 5/6, and at 1.17 for 1/5."""
_LEAST_SHORTFALL = 0.08
"""Of a block that has failed although its LLRs promise enough."""
_MISLED_FROM = 3.0
"""A block that fails with this much has heard something wrong and confident, and is better started anew."""
_FEWEST_SEGMENTS_FOR_DOPPLER = 3
"""A shorter frame cannot tell slow motion from none."""


class CodedModem:
    def __init__(self, radio: TerminalRadio) -> None:
        self._radio = radio
        self._unfinished: dict[tuple[int, int], HarqBuffer] = {}
        """By the sender's stream and the block's number."""

    def encode(self, ready: Ready, subcarriers: int, manifest: Manifest, payloads: list[bytes]) -> Burst:
        places = mapping.spread(ready.payload_slots * subcarriers)
        width = sum(ready.modulation)
        bits = mapping.scrambling(ready.seed, len(places) * width)
        for entry, payload, span in zip(manifest.entries, payloads, _spans(manifest, width), strict=True):
            bits[span] ^= encode(payload, entry.base_graph, entry.symbols * width, entry.redundancy_version)
        return self._radio.data(ready, _labels(bits, ready, places))

    def decode(
        self, ready: Ready, subcarriers: int, heard: np.ndarray, manifest: Manifest, wanted: list[bool]
    ) -> Decoded:
        heard = self._radio.down_converted(ready, heard)
        symbols, sinrs, doppler = equalize(ready, heard, subcarriers, count_own_errors=True)
        places = mapping.spread(len(symbols))
        width = sum(ready.modulation)
        as_heard = _llrs(symbols, sinrs, ready, places)
        sent = mapping.scrambling(ready.seed, len(as_heard))
        llrs = as_heard * (1 - 2 * sent.view(np.int8))
        self._forget_finished(manifest)

        results: list[bytes | int] = []
        known = np.zeros(len(as_heard), bool)
        for entry, is_wanted, span in zip(manifest.entries, wanted, _spans(manifest, width), strict=True):
            result = self._try(manifest.stream, entry, llrs[span]) if is_wanted else 0
            results.append(result)
            if isinstance(result, bytes):
                sent[span] ^= encode(result, entry.base_graph, entry.symbols * width, entry.redundancy_version)
                known[span] = True

        effective = np.expm1(np.log1p(sinrs).reshape(len(sinrs), -1).mean(axis=1))
        if len(judged := places[known[::width]]):
            labels = _labels(sent, ready, places).take(judged, axis=0)
            evm = modem.evm_of(symbols.take(judged, axis=0), modem.modulate(labels, ready.modulation))
        else:
            evm = min(float(np.mean(1 / sinrs)) ** 0.5, 1e6)
        errors = np.count_nonzero(((as_heard < 0) != sent.view(bool)) & known)
        reception = modem.Reception(len(judged) * width, int(errors), evm, doppler, symbols)
        self._radio.reception = reception
        figures = {
            "bits": reception.bits,
            "bit_errors": reception.bit_errors,
            "evm": evm,
            "doppler": doppler if ready.segments >= _FEWEST_SEGMENTS_FOR_DOPPLER else None,
            "sinr_db": tuple((10 * np.log10(effective)).clip(-200, 200).tolist()),
        }
        return Decoded(results, figures)

    def _try(self, stream: int, entry: Entry, llrs: np.ndarray) -> bytes | int:
        """The payload, or the bits of information that it lacks."""
        block = self._unfinished.pop((stream, entry.number), None)
        if block is None or (block.size, block.shape.base_graph) != (entry.size, entry.base_graph):
            block = HarqBuffer(entry.size, entry.base_graph)
        block.add(llrs, entry.redundancy_version)
        if (payload := block.decode()) is not None:
            return payload
        information = block.information()
        if information < _MISLED_FROM:
            self._unfinished[stream, entry.number] = block
        else:
            information = 0
        return math.ceil(
            max(_INFORMATION_NEEDED - information, _LEAST_SHORTFALL) * block.shape.code_blocks * block.shape.bits
        )

    def _forget_finished(self, manifest: Manifest) -> None:
        for stream, number in list(self._unfinished):
            if stream != manifest.stream or number < manifest.window_base:
                del self._unfinished[stream, number]


def _spans(manifest: Manifest, width: int) -> list[slice]:
    """Each entry's coded bits among the frame's."""
    spans = []
    start = 0
    for entry in manifest.entries:
        spans.append(slice(start, start + entry.symbols * width))
        start += entry.symbols * width
    return spans


def _labels(bits: np.ndarray, ready: Ready, places: np.ndarray) -> np.ndarray:
    labels = np.empty((len(places), len(ready.modulation)), np.int64)
    mapping.to_labels(bits, np.array(ready.modulation), places, labels)
    return labels


def _llrs(symbols: np.ndarray, sinrs: np.ndarray, ready: Ready, places: np.ndarray) -> np.ndarray:
    streams, segments, _, subcarriers = sinrs.shape
    of_each = np.empty((streams, segments, ready.segment_slots - ready.reference_slots, subcarriers))
    of_each[:] = sinrs
    llrs = np.empty(len(places) * sum(ready.modulation), np.int16)
    by_stream = np.ascontiguousarray(symbols.T)
    mapping.to_llrs(by_stream, of_each.reshape(streams, -1), np.array(ready.modulation), places, llrs)
    return llrs


@cache
def warm_up() -> None:
    """Load or compile the kernels, which would otherwise hold the first frame up past its time-out."""
    layout = {"segments": 1, "segment_slots": 64, "reference_slots": 1, "modulation": (2,)}
    precoder = np.ones(1, "<c8").tobytes()
    ready = Ready(session=1, seq=1, frame=0, slot=0, precoder=precoder, seed=0, code_rate=0.5, **layout)
    manifest = Manifest(stream=0, window_base=0, entries=[Entry(0, 1, 2, 0, False, ready.payload_slots)])
    coder = CodedModem(TerminalRadio(1))
    _, sent = coder.encode(ready, 1, manifest, [b"!"])
    coder.decode(ready, 1, 10 * sent, manifest, [True])
