"""Whether a valid message from a UE also fits this controller and the frame. Each function raises PeerError."""

import math

import numpy as np

from protocol import feedback
from protocol import messages as msg
from protocol.actions import Frame
from protocol.errors import PeerError
from protocol.fields import USUAL_ANTENNAS, fewest_probing
from protocol.scheduling.sessions import Session


def check_offers(hello: msg.Hello, subcarriers: int, *, probe_slots: int, passive: bool, arrays: bool) -> None:
    if arrays and not hello.arrays:
        raise PeerError(
            "unsupported", f"UEs here have over {USUAL_ANTENNAS} antennas, but this one does not offer `arrays`"
        )
    if hello.antennas > USUAL_ANTENNAS and not arrays:
        raise PeerError("unsupported", f"UEs here have at most {USUAL_ANTENNAS} antennas; see ue.antennas")
    if passive and not hello.scans:
        raise PeerError(
            "unsupported",
            "this surface is passive and needs UEs that measure for it, but the UE does not offer `scans`",
        )
    offered = hello.max_subcarriers or 1
    if offered < subcarriers:
        raise PeerError("unsupported", f"frames here have {subcarriers} subcarriers, and the UE offers {offered}")
    if subcarriers * hello.antennas * max(probe_slots, fewest_probing(hello.antennas)) > msg.MAX_BLOCK_SAMPLES:
        raise PeerError(
            "unsupported", f"a probe of {hello.antennas} antennas on {subcarriers} subcarriers fits no block"
        )


def check_request(request: msg.Request, session: Session) -> None:
    if msg.Channel.AIR not in session.routes:
        raise PeerError("unexpected", "attach on the air socket before the first request")
    if request.peer == session.ue:
        raise PeerError("unsupported", "a UE cannot be its own peer")
    if session.serves not in (None, request.peer):
        raise PeerError("unsupported", f"this session serves UE {session.serves}, not UE {request.peer}")


def samples(block: msg.SampleBlock, frame: Frame, side: int) -> np.ndarray:
    """(slots, subcarriers · antennas)."""
    width = frame.subcarriers * frame.antennas[side]
    slots, rest = divmod(len(block.samples), msg.SAMPLE_BYTES * width)
    if rest or slots > msg.MAX_BLOCK_SLOTS:
        raise PeerError("malformed", f"a block holds 1 to {msg.MAX_BLOCK_SLOTS} whole slots of {width} samples")
    return msg.unpack_samples(block.samples, width)


def direct_gains(direct: msg.Direct, frame: Frame, receiver: int) -> np.ndarray:
    """(subcarriers, the receiver's antennas, the sender's probing antennas)."""
    probing = frame.probing(frame.sender)
    count = frame.subcarriers * frame.antennas[receiver] * probing
    if len(direct.gains) != msg.SAMPLE_BYTES * count:
        raise PeerError("malformed", f"direct.gains must hold {count} samples")
    return msg.unpack_samples(direct.gains, probing).reshape(frame.subcarriers, -1, probing)


def check_feedback(message: msg.Feedback, frame: Frame) -> None:
    scan = frame.scan
    assert scan
    path_bytes = scan.paths.size_bytes if scan.paths else 0
    feedback.Expected(scan.patterns, bits=scan.bits, gains=_gains(frame), path_bytes=path_bytes).check(message)


def check_report(report: msg.Report, frame: Frame, place: int) -> None:
    if not frame.coded:
        return
    if report.missing is None or None in (report.repeats, report.packets, report.packet_bytes):
        raise PeerError("malformed", "the report of a coded frame needs missing, repeats, packets and packet_bytes")
    streams = frame.streams[place]
    if len(report.sinr_db or ()) != streams or (report.repeats or 0) > len(report.missing):
        raise PeerError("malformed", f"report needs {streams} values of sinr_db, and no more repeats than blocks")


def _gains(frame: Frame) -> int:
    return frame.subcarriers * math.prod(frame.antennas)
