"""A UE's cases for coded frames. Our own modem makes and reads the other end's signal."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from protocol import messages as msg
from protocol.roles.controller_role import secret
from risemu.conformance.benches.ue_bench import UeBench
from risemu.conformance.case import Catalogue, Mismatch, Skip
from ue_emulator.link.fragments import fragment
from ue_emulator.link.manifest import Entry, Manifest, unpack
from ue_emulator.radio import TerminalRadio

if TYPE_CHECKING:
    from ue_emulator.coded_modem import CodedModem

CASES = Catalogue("ue")
_SYMBOLS = 240
_LAYOUT_AND_MCS = {"segments": 4, "segment_slots": 64, "reference_slots": 4, "modulation": (10,), "code_rate": 0.5}
_WHOLE = fragment(bytes(range(40)), starts=True, ends=True)
_HEAD = fragment(bytes(range(60)), starts=True, ends=False)
_TAIL = fragment(bytes(range(30)), starts=False, ends=True)


def _modem(antennas: int) -> "CodedModem":
    from ue_emulator import coded_modem  # which loads the compiler

    coded_modem.warm_up()
    return coded_modem.CodedModem(TerminalRadio(antennas))


def _begin(bench: UeBench, role: msg.Role | None = None) -> None:
    bench.begin("WAITING", role)
    if not bench.hello.codes:
        raise Skip("this UE does not say `codes`")


def _open_frame(bench: UeBench, sends: bool) -> msg.Ready:
    bench.role = "send" if sends else "receive"
    antennas = bench.hello.antennas if sends else 1
    precoder = msg.pack_samples(np.ones(antennas) / antennas**0.5)
    bench.changes = {"sound": {"sends": sends}, "ready": _LAYOUT_AND_MCS | {"precoder": precoder}}
    bench.advance("TRAINING")
    bench.send("ready")
    return msg.Ready(**bench.fields("ready"))


def _close_frame(bench: UeBench, missing: tuple[int, ...] | None = None) -> None:
    bench.send("done", missing=missing)
    bench.expect_request()


def _send_block(
    bench: UeBench,
    stream: int,
    number: int,
    payload: bytes,
    window_base: int = 0,
    symbols: int = _SYMBOLS,
    redundancy_version: int = 0,
) -> msg.Report:
    """A frame with that one block."""
    manifest = Manifest(
        stream, window_base, [Entry(number, len(payload), 2, redundancy_version, redundancy_version > 0, symbols)]
    )
    ready = _open_frame(bench, sends=False)
    _, sent = _modem(1).encode(ready, 1, manifest, [payload])
    bench.send("data", samples=msg.pack_samples(sent @ bench.channel(1)[0].T), manifest=manifest.pack())
    report = bench.expect(msg.Report, frame=bench.frame, repeats=int(redundancy_version > 0))
    _close_frame(bench)
    return report


def _expect_outcome(bench: UeBench, report: msg.Report, arrived: bool, packets: int, size: int) -> None:
    expected = {"arrived": [arrived], "packets": packets, "packet_bytes": size}
    actual = {"arrived": [not bits for bits in report.missing or ()], "packets": report.packets}
    actual["packet_bytes"] = report.packet_bytes
    bench.check(actual == expected, str(expected), actual)


def _receives(role: msg.Role, bench: UeBench) -> None:
    """The second block ends a packet, and then comes again, as it would after an aborted frame."""
    _begin(bench, role)
    send = partial(_send_block, bench, secret())
    _expect_outcome(bench, send(0, _WHOLE + _HEAD), True, packets=1, size=40)
    _expect_outcome(bench, send(1, _TAIL + bytes(5)), True, packets=1, size=90)
    _expect_outcome(bench, send(1, _TAIL + bytes(5)), True, packets=0, size=0)


def _keeps_order(bench: UeBench) -> None:
    _begin(bench)
    send = partial(_send_block, bench, secret())
    _expect_outcome(bench, send(1, _TAIL + _WHOLE), True, packets=0, size=0)
    _expect_outcome(bench, send(0, _HEAD), True, packets=2, size=130)


def _passes_the_window_base(bench: UeBench) -> None:
    """Block 1 is given up, and with it the packet that it was the middle of."""
    _begin(bench)
    send = partial(_send_block, bench, secret())
    send(0, _HEAD)
    _expect_outcome(bench, send(2, _TAIL + _WHOLE, window_base=2), True, packets=1, size=40)


def _combines(bench: UeBench) -> None:
    """Each transmission has fewer coded bits than the block has bits."""
    _begin(bench)
    send = partial(_send_block, bench, secret(), 0, 3 * _WHOLE, symbols=100)
    _expect_outcome(bench, send(), False, packets=0, size=0)
    _expect_outcome(bench, send(redundancy_version=2), True, packets=3, size=120)


def _take_frame(bench: UeBench, modem: "CodedModem") -> tuple[Manifest, list[bytes | int]]:
    ready = _open_frame(bench, sends=True)
    blocks = [bench.expect(msg.Data, frame=bench.frame, slot=ready.slot)]
    antennas = bench.hello.antennas
    while len(sent := msg.unpack_samples(b"".join(block.samples for block in blocks), antennas)) < ready.slots:
        blocks.append(bench.expect(msg.Data, frame=bench.frame, slot=ready.slot + len(sent)))
    if (manifest := unpack(blocks[0].manifest or b"", _SYMBOLS)) is None:
        raise Mismatch("a sound manifest with the first data", (blocks[0].manifest or b"").hex() or "none")
    heard = sent[: ready.slots] @ bench.channel(antennas)[0].T
    return manifest, modem.decode(ready, 1, heard, manifest, [True] * len(manifest.entries)).results


def _sends_when_told(bench: UeBench) -> None:
    _begin(bench, "receive")
    manifest, _ = _take_frame(bench, _modem(1))
    _close_frame(bench, (0,) * len(manifest.entries))


def _sends_again(after_abort: bool, bench: UeBench) -> None:
    _begin(bench, "send")
    if not getattr(bench.pending, "backlog", 0):
        raise Skip("this UE has nothing to send")
    first, payloads = _take_frame(bench, _modem(1))
    decoded = [isinstance(payload, bytes) for payload in payloads]
    bench.check(decoded and all(decoded), "blocks that decode", decoded)
    if after_abort:
        bench.send("abort")
        bench.expect_request()
    else:
        _close_frame(bench, tuple(8 * entry.size + 24 for entry in first.entries))
    second, again = _take_frame(bench, _modem(1))
    numbers = [entry.number for entry in second.entries[:1]]
    bench.check(numbers == [first.entries[0].number] and again[0] == payloads[0], "the same block again", numbers)
    _close_frame(bench, (0,) * len(second.entries))
    third, _ = _take_frame(bench, _modem(1))
    bench.check(third.window_base > numbers[0], f"a floor above {numbers[0]}", third.window_base)
    _close_frame(bench, (0,) * len(third.entries))


CASES.add("code.receiver", "U24", partial(_receives, "receive"))
CASES.add("code.keeps_order", "U24", _keeps_order)
CASES.add("code.passes_the_floor", "U24", _passes_the_window_base)
CASES.add("code.combines", "U24", _combines)
CASES.add("code.receiver_is_told_to_send", "U22", _sends_when_told)
CASES.add("code.sender_is_told_to_receive", "U22", partial(_receives, "send"))
CASES.add("code.sends_again_after_failure", "U23", partial(_sends_again, False))
CASES.add("code.sends_again_after_abort", "U23", partial(_sends_again, True))
