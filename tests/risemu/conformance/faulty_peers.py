"""Our controller and UE, each with one deliberate fault, by the name of the case that must catch it."""

import numpy as np

from protocol import messages as msg
from protocol.actions import Send
from protocol.tables import UeState


def sends(kind, change):
    """A controller whose messages of one kind are changed, or for None dropped."""

    def spoil(loop):
        send = loop.send

        def spoilt(action):
            update = change(action.message) if isinstance(action.message, kind) else {}
            if update is not None:
                send(action._replace(message=action.message.model_copy(update=update)))

        loop.send = spoilt

    return spoil


def hears(kind, change):
    """A controller that misreads messages of one kind."""

    def spoil(loop):
        receive = loop.role.receive

        def spoilt(channel, route, message, now):
            update = change(message, loop.role) if isinstance(message, kind) else {}
            return [] if update is None else receive(channel, route, message.model_copy(update=update), now)

        loop.role.receive = spoilt

    return spoil


def replaces(name, make):
    return lambda loop: setattr(loop.role, name, make(loop.role))


def any_session_will_do(release, role):
    return {} if release.session in role.sessions.by_token else {"session": next(iter(role.sessions.by_token), 0)}


def last_come_first_served(loop):
    enqueue = loop.role.sessions.enqueue
    loop.role.sessions.enqueue = lambda session: (enqueue(session), loop.role.sessions.queue.reverse())


def acks_after_one_ue(role):
    take = role._take_pilots

    def spoilt(session, message):
        role.frame.next_slot[1 - role._seats.index(session)] = role.frame.pilot_slots.stop
        take(session, message)

    return spoilt


CONTROLLERS = {
    "renewal-unasked": sends(msg.Done, lambda _: {"renewed": True}),
    "renewal-lost": hears(msg.Request, lambda request, role: None if role.frame and request.seq == 1 else {}),
    "code.offered-by-sender": hears(msg.Hello, lambda *_: {"codes": True}),
    "code.lower-id-sends": sends(msg.Data, lambda _: {"manifest": None}),
    "code.higher-id-sends": sends(msg.Done, lambda _: {"missing": None}),
    "code.backlog-decides": hears(msg.Request, lambda request, _: {"backlog": int(request.role == "send")}),
    "code.both-get-turns": hears(msg.Request, lambda request, _: {"backlog": int(request.role == "send")}),
    "station.serves-each-user": hears(msg.Hello, lambda *_: {"serves": None}),
    "discover": sends(msg.Capabilities, lambda _: {"versions": (2,)}),
    "malformed.duplicate-key": sends(msg.Error, lambda _: None),
    "too-large": sends(msg.Error, lambda _: {"code": "malformed"}),
    "other-version": sends(msg.Error, lambda _: {"versions": ()}),
    "hello": sends(msg.Welcome, lambda welcome: {"nonce": welcome.nonce ^ 1}),
    "id-in-use": hears(msg.Hello, lambda hello, _: {"nonce": hello.ue}),
    "speaking-for-another": hears(msg.Release, any_session_will_do),
    "same-role": hears(msg.Request, lambda request, _: {"role": "send" if request.peer % 2 == 0 else "receive"}),
    "older-request": hears(msg.Request, lambda request, _: {"seq": max(request.seq, 1)}),
    "fair-queue": last_come_first_served,
    "lower-id-sends": sends(msg.Grant, lambda _: {"first_row": 0}),
    "no-ready-before-last-pilot": replaces("_take_pilots", acks_after_one_ue),
    "data-and-report": sends(msg.Data, lambda data: {"slot": data.slot + 1}),
    "pilots-of-earlier-frame": hears(msg.Pilots, lambda _, role: {"frame": role.frame.number}),
    "misaligned.late-pilots": hears(msg.Pilots, lambda _, role: {"slot": role.frame.pilot_slots.start}),
    "timeout.training": replaces("tick", lambda _: lambda now: []),
    "lease": replaces("tick", lambda _: lambda now: []),
    "release": replaces("_release", lambda role: lambda s, _: role._send(s, msg.Released(session=s.token))),
    "state.training.request-again": replaces("_repeat", lambda role: lambda s, _: role._send(s, role.sessions.busy(s))),
    "state.sounding.pilots": replaces("_unexpected", lambda role: role._ignore),
    "sync.one": sends(msg.Sound, lambda _: {"sync_seed": 1}),
    "sync.neither": sends(msg.Grant, lambda _: {"shift": 0.0}),
    "any-doppler": hears(msg.Report, lambda report, _: None if report.doppler else {}),
    "subcarriers.most-offered": sends(msg.Sound, lambda _: {"subcarriers": 256}),
    "hold.offered-by-sender": hears(msg.Hello, lambda *_: {"holds": True}),
    "hold.lower-id-sends": sends(msg.Resume, lambda resume: {"seed": resume.session}),
    "hold.steering": sends(msg.Resume, lambda _: {"advance": 0.0}),
    "time-moves-on": hears(msg.Request, lambda _, role: setattr(role, "_frames_begun", 0) or {}),
}


def takes_any_feedback(role):
    def spoilt(session, message):
        role.frame.feedback = message
        role._start_computing("TRAINED")

    return spoilt


PASSIVE_CONTROLLERS = {
    "not-offered": hears(msg.Hello, lambda *_: {"scans": True}),
    "lower-id-sends": sends(msg.Scan, lambda scan: {"pause": 100.0}),
    "higher-id-sends": sends(msg.Pilots, lambda pilots: {"slot": pilots.slot + 1}),
    "feedback-too-early": replaces("_take_feedback", takes_any_feedback),
    "feedback.short-mean": replaces("_take_feedback", takes_any_feedback),
    "feedback-missing": replaces("tick", lambda _: lambda now: []),
}
SPARSE_CONTROLLERS = {
    "offered-by-sender": hears(msg.Hello, lambda *_: {"fits": True}),
    "lower-id-sends": sends(msg.Scan, lambda _: {"seed": None}),
    "short": replaces("_take_feedback", takes_any_feedback),
}


def aborts_everyone(role):
    end = role._end_frame

    def spoilt(failure, culprit=None):
        if failure:
            role.frame.outcomes.clear()
        end(failure, culprit)

    return spoilt


def blames_nobody(loop):
    ended = loop.role._scheduler.frame_ended
    loop.role._scheduler.frame_ended = lambda pairs, frame, culprits, now: ended(pairs, frame, set(), now)


JOINT_CONTROLLERS = {
    "alone-without-the-offer": hears(msg.Hello, lambda *_: {"multiplexes": True}),
    "whole-frame": sends(msg.Ready, lambda ready: {"first_stream": 0} if ready.all_streams else {}),
    "users-hear-the-sum": hears(
        msg.Data, lambda data, role: {"samples": bytes(len(data.samples))} if role.frame.is_joint else {}
    ),
    "keeps-what-was-reported": replaces("_end_frame", aborts_everyone),
    "loses-one-frame": blames_nobody,
}


def says(kind, change):
    """A UE whose messages of one kind are changed."""

    def spoil(role):
        flush = role._flush
        role._flush = lambda: [
            action._replace(message=action.message.model_copy(update=change(action.message)))
            if isinstance(action, Send) and isinstance(action.message, kind)
            else action
            for action in flush()
        ]

    return spoil


def believes(kind, change):
    """A UE that misreads messages of one kind."""

    def spoil(role):
        receive = role.receive

        def spoilt(channel, message, now):
            update = change(message, role) if isinstance(message, kind) else {}
            return [] if update is None else receive(channel, message.model_copy(update=update), now)

        role.receive = spoilt

    return spoil


def conjugated(data):
    return np.frombuffer(data, "<c8").conj().tobytes()


def follows_any_grant(role):
    def change(grant, role):
        role.state = UeState.SOUNDING if role.state is UeState.TRAINING else role.state
        return {}

    believes(msg.Grant, change)(role)


def forgets_llrs(role):
    return lambda manifest: role._packets._coder._unfinished.clear()


UES = {
    "valid-messages": says(msg.Report, lambda _: {"evm": float("nan")}),
    "joins": believes(msg.Done, lambda _, role: None),
    "repeats.waiting": lambda role: setattr(role, "_repeat", lambda _: setattr(role, "_retry_at", np.inf)),
    "backs-off": believes(msg.Busy, lambda *_: {"retry_ms": 0}),
    "receiver-probes": says(msg.Probe, lambda probe: {"slot": probe.slot + 1}),
    "direct-link": says(msg.Direct, lambda direct: {"gains": conjugated(direct.gains)}),
    "pilots.random": says(msg.Pilots, lambda pilots: {"samples": conjugated(pilots.samples)}),
    "pilots.backoff": believes(msg.Grant, lambda *_: {"backoff_db": 0}),
    "data.16-qam": believes(msg.Ready, lambda ready, _: {"seed": ready.seed + 1}),
    "counts-errors": says(msg.Report, lambda _: {"bit_errors": 0}),
    "data-overtakes-ready": believes(msg.Data, lambda _, role: {} if role.state is UeState.DATA else None),
    "stale.session": believes(msg.Sound, lambda _, role: {"session": role._session}),
    "state.training.grant": follows_any_grant,
    "state.data.abort": believes(msg.Abort, lambda *_: None),
    "sync.probe": believes(msg.Sound, lambda *_: {"sync_seed": None}),
    "sync.advance": believes(msg.Grant, lambda *_: {"advance": None}),
    "sync.shift": believes(msg.Sound, lambda sound, _: {"shift": sound.shift and -sound.shift}),
    "subcarriers.sender": believes(msg.Sound, lambda *_: {"subcarriers": None}),
    "subcarriers.receiver": says(msg.Report, lambda report: {"bits": report.bits // 12}),
    "hold.steering": believes(msg.Resume, lambda *_: {"shift": None}),
    "hold.sender-subcarriers": believes(msg.Resume, lambda *_: {"subcarriers": None}),
    "hold.data-overtakes-resume": believes(msg.Data, lambda _, role: None if role.state is UeState.WAITING else {}),
    "passive.sender": believes(msg.Scan, lambda scan, _: {"pattern_slots": scan.pattern_slots + 1}),
    "passive.best-pattern": says(msg.Feedback, lambda report: {"best": report.best + 1}),
    "passive.every-pattern": says(msg.Feedback, lambda report: {"step": 2 * report.step}),
    "passive.pilots-overtake-scan": believes(msg.Pilots, lambda _, role: None if role.state is UeState.WAITING else {}),
    "passive.paths.receiver": believes(msg.Scan, lambda scan, _: {"ris_shape": scan.ris_shape[::-1]}),
    "code.receiver": says(msg.Report, lambda report: {"packets": max(report.packets or 0, 1)}),
    "code.combines": lambda role: setattr(role._packets._coder, "_forget_finished", forgets_llrs(role)),
    "code.receiver-is-told-to-send": believes(msg.Sound, lambda *_: {"sends": None}),
    "code.sends-again-after-failure": believes(msg.Done, lambda done, _: {"missing": (0,) * len(done.missing or ())}),
    "joint.user": believes(msg.Ready, lambda *_: {"first_stream": 0}),
    "joint.station": believes(msg.Sound, lambda *_: {"users": 2}),
    "joint.skip-after-pilots": believes(msg.Skip, lambda *_: None),
    "data-overtakes-renewal": lambda role: setattr(role, "_overtakes_done", lambda _: False),
    "releases": believes(msg.Error, lambda error, _: None if error.code == "closed" else {}),
}
