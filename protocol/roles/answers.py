"""The firmware's orders, as the messages that tell one UE of them."""

from typing import Any

from protocol import messages as msg
from protocol.actions import Correction, DataOrder, Frame, ScanOrder, SoundingOrder, TrainingOrder
from protocol.scheduling.sessions import Session


def status(session: Session, frame: Frame) -> dict[str, Any]:
    """The fields that every answer about a frame starts with."""
    return {"session": session.token, "seq": session.seq, "frame": frame.number}


def sound(session: Session, frame: Frame, side: int, order: SoundingOrder) -> msg.Sound:
    return msg.Sound(
        **status(session, frame),
        **_steering(session, order.corrections[side]),
        slot=frame.slot,
        slots=order.slots,
        peer_antennas=frame.antennas[1 - side],
        sync_seed=order.sync_seed if all(frame.syncs) else None,
        probe_antennas=order.probe_antennas,
        **_opening(frame, side),
    )


def grant(session: Session, frame: Frame, side: int, order: TrainingOrder) -> msg.Grant:
    return msg.Grant(
        **status(session, frame),
        **_steering(session, order.corrections[side]),
        slot=frame.pilot_slots.start,
        slots=order.slots,
        kind=order.kind,
        seed=order.seed,
        first_row=side * frame.antennas[0],
        rows=sum(frame.antennas),
        backoff_db=order.backoff_db[side],
    )


def scan(session: Session, frame: Frame, side: int, order: ScanOrder) -> msg.Scan:
    paths = order.paths
    return msg.Scan(
        **status(session, frame),
        slot=frame.slot,
        patterns=order.patterns,
        pattern_slots=order.pattern_slots,
        pause=order.pause,
        peer_antennas=frame.antennas[1 - side],
        bits=order.bits,
        places=paths.places if paths else None,
        ris_shape=paths.sizes[:2] if paths else None,
        seed=paths.seed if paths else None,
        **_opening(frame, side),
    )


def data_phase(frame: Frame, order: DataOrder) -> dict[str, Any]:
    """The fields that both UEs get alike, in the order of `ready`."""
    return {
        "slot": frame.data_slots.start,
        "segments": order.layout.segments,
        "segment_slots": order.layout.segment_slots,
        "reference_slots": order.layout.reference_slots,
        "modulation": order.modulation,
        "precoder": msg.pack_samples(order.precoder),
        "seed": order.seed,
        "code_rate": order.code_rate,
    }


def ready(session: Session, frame: Frame, phase: dict[str, Any]) -> msg.Ready:
    return msg.Ready.unchecked(status(session, frame) | phase)


def resume(session: Session, frame: Frame, side: int, phase: dict[str, Any], correction: Correction) -> msg.Resume:
    return msg.Resume(**status(session, frame), **_steering(session, correction), **phase, **_opening(frame, side))


def ending(session: Session, frame: Frame, side: int, outcome: msg.Report | msg.AbortCode) -> msg.Done | msg.Abort:
    if isinstance(outcome, str):
        return msg.Abort(**status(session, frame), code=outcome)
    return msg.Done(**status(session, frame), missing=outcome.missing if frame.coded and side == frame.sender else None)


def _steering(session: Session, correction: Correction) -> dict[str, Any]:
    return correction._asdict() if session.syncs else {}


def _opening(frame: Frame, side: int) -> dict[str, Any]:
    """What every message that starts a frame has."""
    return {
        "subcarriers": frame.subcarriers if frame.subcarriers > 1 else None,
        "sends": side == frame.sender if frame.coded else None,
    }
