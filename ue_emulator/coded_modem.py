"""The data phase with FEC. The receiver works from the data pilots and from what it has decoded, and nothing else.

This is the only way from a UE to the compiler, so that one without FEC loads none.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from protocol.fields import Burst
from protocol.messages import Ready
from ue_emulator import modem
from ue_emulator.coding import mapping
from ue_emulator.coding.second_core import in_parts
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


class _Soft(NamedTuple):
    """A row for each symbol, in the order of their bits."""

    symbols: np.ndarray
    llrs: np.ndarray
    """Descrambled."""
    scrambling: np.ndarray

    def of(self, part: slice) -> "_Soft":
        return _Soft(self.symbols[part], self.llrs[part], self.scrambling[part])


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
        return self._radio.data(ready, mapping.to_labels(bits, ready.modulation, places))

    def decode(
        self, ready: Ready, subcarriers: int, heard: np.ndarray, manifest: Manifest, wanted: list[bool]
    ) -> Decoded:
        heard = self._radio.down_converted(ready, heard)
        symbols, sinrs, doppler = equalize(ready, heard, subcarriers, count_own_errors=True)
        width = sum(ready.modulation)
        soft = _demapped(symbols, sinrs, ready)
        self._forget_finished(manifest)

        results: list[bytes | int] = []
        judged = 0
        errors = np.zeros(2)
        for entry, is_wanted, span in zip(manifest.entries, wanted, _spans(manifest, 1), strict=True):
            if not is_wanted:
                results.append(0)
                continue
            block = self._buffer_for(manifest.stream, entry)
            block.add(soft.llrs[span].ravel(), entry.redundancy_version)
            results.append(self._try(manifest.stream, entry, block))
            if isinstance(results[-1], bytes):
                coded = block.as_sent(entry.symbols * width, entry.redundancy_version)
                judged += entry.symbols
                errors += _errors(soft.of(span), coded.reshape(-1, width), ready.modulation)

        effective = np.expm1(np.log1p(sinrs).reshape(len(sinrs), -1).mean(axis=1))
        bit_errors, squared_error = errors.tolist()
        mean_square = squared_error / (judged * len(ready.modulation)) if judged else np.mean(1 / sinrs)
        evm = min(math.sqrt(mean_square), 1e6)
        reception = modem.Reception(judged * width, int(bit_errors), evm, doppler, symbols)
        self._radio.reception = reception
        figures = {
            "bits": reception.bits,
            "bit_errors": reception.bit_errors,
            "evm": evm,
            "doppler": doppler if ready.segments >= _FEWEST_SEGMENTS_FOR_DOPPLER else None,
            "sinr_db": tuple((10 * np.log10(effective)).clip(-200, 200).tolist()),
        }
        return Decoded(results, figures)

    def _buffer_for(self, stream: int, entry: Entry) -> HarqBuffer:
        block = self._unfinished.pop((stream, entry.number), None)
        if block is None or (block.size, block.shape.base_graph) != (entry.size, entry.base_graph):
            return HarqBuffer(entry.size, entry.base_graph)
        return block

    def _try(self, stream: int, entry: Entry, block: HarqBuffer) -> bytes | int:
        """The payload, or the bits of information that it lacks."""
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
    """Each entry's share of the frame, in which a symbol counts `width` times."""
    spans = []
    start = 0
    for entry in manifest.entries:
        spans.append(slice(start, start + entry.symbols * width))
        start += entry.symbols * width
    return spans


def _demapped(symbols: np.ndarray, sinrs: np.ndarray, ready: Ready) -> _Soft:
    """From what the equalizer gives."""
    places = mapping.spread(len(symbols))
    rows = _sinr_rows(sinrs.shape[1:], ready.segment_slots - ready.reference_slots)
    by_row = np.ascontiguousarray(sinrs.reshape(len(sinrs), -1).T)
    scrambling = mapping.scrambling(ready.seed, len(places) * sum(ready.modulation)).reshape(len(places), -1)
    soft = _Soft(np.empty(symbols.shape, complex), np.empty(scrambling.shape, np.int16), scrambling)

    def demap(part: slice) -> None:
        own = soft.of(part)
        own.symbols[:] = symbols.take(places[part], axis=0)
        mapping.to_llrs(own.symbols, by_row.take(rows[part], axis=0), np.array(ready.modulation), own.llrs)
        mapping.descramble(own.llrs.ravel(), own.scrambling.ravel())

    in_parts(demap, len(places), scrambling.size)
    return soft


def _errors(soft: _Soft, coded: np.ndarray, modulation: tuple[int, ...]) -> np.ndarray:
    """The wrong bits and the symbols' squared error, against the `coded` bits that they carried."""

    def count(part: slice) -> tuple[int, float]:
        symbols, llrs, scrambling = soft.of(part)
        sent = (coded[part] ^ scrambling).ravel()
        return mapping.count_wrong(llrs.ravel(), scrambling.ravel(), sent), mapping.squared_error(
            sent, modulation, symbols
        )

    return np.sum(in_parts(count, len(coded), coded.size), axis=0)


@lru_cache(8)
def _sinr_rows(shape: tuple[int, int, int], slots: int) -> np.ndarray:
    """For each symbol in the order of its bits, its place among a stream's SINRs. A segment has `slots` of payload."""
    segments, _, subcarriers = shape
    rows = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), (segments, slots, subcarriers)).ravel()
    return rows.take(mapping.spread(len(rows)))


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
