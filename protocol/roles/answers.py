"""The firmware's orders, as the messages that tell one UE of them."""

from typing import Any

from protocol import messages as msg
from protocol.actions import Correction, DataOrder, Frame, ScanOrder, SoundingOrder, TrainingOrder, side_at
from protocol.scheduling.sessions import Session


def status(session: Session, frame: Frame) -> dict[str, Any]:
    """The fields that every answer about a frame starts with."""
    return {"session": session.token, "seq": session.seq, "frame": frame.number}


def sound(session: Session, frame: Frame, seat: int, order: SoundingOrder) -> msg.Sound:
    return msg.Sound(
        **status(session, frame),
        **_steering(session, order.corrections[side_at(seat)]),
        slot=frame.slot,
        slots=order.slots,
        peer_antennas=frame.antennas[side_at(seat ^ 1)],
        sync_seed=order.sync_seed if all(frame.syncs) else None,
        probe_antennas=order.probe_antennas,
        users=len(frame.ues) - 1 if frame.is_joint else None,
        place=seat // 2 if frame.is_joint else None,
        user_slots=frame.receiver_probe_slots if frame.is_joint else None,
        **_opening(frame, seat),
    )


def grant(session: Session, frame: Frame, seat: int, order: TrainingOrder) -> msg.Grant:
    return msg.Grant(
        **status(session, frame),
        **_steering(session, order.corrections[side_at(seat)]),
        slot=frame.pilot_slots.start,
        slots=order.slots,
        kind=order.kind,
        seed=order.seed,
        first_row=sum(frame.antennas[: side_at(seat)]),
        rows=sum(frame.antennas),
        backoff_db=order.backoff_db[side_at(seat)],
    )


def scan(session: Session, frame: Frame, seat: int, order: ScanOrder) -> msg.Scan:
    paths = order.paths
    return msg.Scan(
        **status(session, frame),
        slot=frame.slot,
        patterns=order.patterns,
        pattern_slots=order.pattern_slots,
        pause=order.pause,
        peer_antennas=frame.antennas[side_at(seat ^ 1)],
        bits=order.bits,
        places=paths.places if paths else None,
        ris_shape=paths.sizes[:2] if paths else None,
        seed=paths.seed if paths else None,
        **_opening(frame, seat),
    )


def data_phase(frame: Frame, place: int, order: DataOrder) -> dict[str, Any]:
    """The fields that both UEs of the pair at `place` get alike, in the order of `ready`. `order` is that pair's."""
    return {
        "slot": frame.data_slots.start,
        "segments": order.layout.segments,
        "segment_slots": order.layout.segment_slots,
        "reference_slots": order.layout.reference_slots,
        "modulation": order.modulation,
        "precoder": msg.pack_samples(order.precoder),
        "seed": order.seed,
        "code_rate": order.code_rate,
        "first_stream": sum(frame.streams[:place]) if frame.is_joint else None,
        "all_streams": sum(frame.streams) if frame.is_joint else None,
    }


def ready(session: Session, frame: Frame, phase: dict[str, Any]) -> msg.Ready:
    return msg.Ready.unchecked(status(session, frame) | phase)


def resume(session: Session, frame: Frame, seat: int, phase: dict[str, Any], correction: Correction) -> msg.Resume:
    return msg.Resume(**status(session, frame), **_steering(session, correction), **phase, **_opening(frame, seat))


def ending(session: Session, frame: Frame, seat: int) -> msg.Done | msg.Skip | msg.Abort:
    outcome = frame.outcomes[seat // 2]
    if outcome is None:
        return msg.Skip(**status(session, frame))
    if isinstance(outcome, str):
        return msg.Abort(**status(session, frame), code=outcome)
    has_sent_blocks = frame.coded and side_at(seat) == frame.sender
    missing = outcome.missing if has_sent_blocks else None
    # A request with FEC brings news of the queue, which only the UE has.
    is_renewed = bool(session.request and session.request.renewals and not session.codes)
    return msg.Done(**status(session, frame), missing=missing, renewed=is_renewed or None)


def _steering(session: Session, correction: Correction) -> dict[str, Any]:
    return correction._asdict() if session.syncs else {}


def _opening(frame: Frame, seat: int) -> dict[str, Any]:
    """What every message that starts a frame has."""
    return {
        "subcarriers": frame.subcarriers if frame.subcarriers > 1 else None,
        "sends": side_at(seat) == frame.sender if frame.coded else None,
    }
