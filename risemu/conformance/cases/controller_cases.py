"""The cases for a controller, but for its state table."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from protocol import codec
from protocol import messages as msg
from protocol.messages import Channel
from risemu.conformance import wire
from risemu.conformance.benches.controller_bench import ControllerBench as Bench
from risemu.conformance.case import Catalogue

CASES = Catalogue("controller")
_FLOOD = 3000


@CASES.case("C2")
def discover(bench: Bench) -> None:
    ue = bench.stranger()
    ue.send("discover")
    versions = ue.expect(msg.Capabilities).versions
    bench.check(msg.VERSION in versions, f"version {msg.VERSION} listed", versions)


@CASES.case("C1")
def answers_in_order(bench: Bench) -> None:
    ue = bench.pair().sender
    for _ in range(20):
        ue.send("discover")
        ue.send("release", session=0)
    for _ in range(20):
        ue.expect(msg.Capabilities)
        ue.expect(msg.Error, code="unknown_session")


def _malformed(flaw: str, bench: Bench) -> None:
    ue = bench.stranger()
    ue.send_frames(Channel.CONTROL, wire.malformed_variants("hello", ue.hello)[flaw])
    ue.expect(msg.Error, code="malformed")
    ue.hello["nonce"] ^= 1
    ue.join()


for _flaw in wire.malformed_variants("hello", {"ue": 1}):
    CASES.add(f"malformed.{_flaw}", "C3", partial(_malformed, _flaw))


@CASES.case("C3")
def samples_not_finite(bench: Bench) -> None:
    pair = bench.pair("TRAINING")
    slot, pilots = pair.pilots(pair.sender)
    for value in (np.nan, np.inf, 2.0**49):
        pair.sender.send_block("pilots", slot, np.full_like(pilots[:1], value))
        pair.sender.expect(msg.Error, Channel.AIR, code="malformed")
    pair.finish()


@CASES.case("C3")
def samples_of_wrong_size(bench: Bench) -> None:
    pair = bench.pair("SOUNDING")
    slot, probe = pair.probe(pair.sender)
    pair.sender.send("probe", frame=pair.direct()["frame"], slot=slot, samples=msg.pack_samples(probe)[:-1])
    pair.sender.expect(msg.Error, Channel.AIR, code="malformed")
    pair.finish()


@CASES.case("C4")
def too_large(bench: Bench) -> None:
    ue = bench.stranger()
    ue.send("discover", extra=bytes(codec.MAX_MESSAGE_BYTES))
    ue.expect(msg.Error, code="too_large")


@CASES.case("C5")
def other_version(bench: Bench) -> None:
    ue = bench.stranger()
    versions = bench.capabilities.versions
    ue.send("hello", **ue.hello, v=max(versions) + 1)
    ue.expect(msg.Error, code="version", versions=versions)


@CASES.case("C6")
def unknown_keys(bench: Bench) -> None:
    ue = bench.stranger()
    ue.send("discover", vendor="acme", features=[1, 2])
    ue.expect(msg.Capabilities)


@CASES.case("C7")
def wrong_socket(bench: Bench) -> None:
    ue = bench.pair().sender
    for channel, kind in ((Channel.AIR, "release"), (Channel.CONTROL, "attach"), (Channel.CONTROL, "released")):
        ue.send_frames(channel, [wire.pack(kind, session=ue.session)])
        ue.expect(msg.Error, channel, code="unexpected")


@CASES.case("C7")
def error_unanswered(bench: Bench) -> None:
    ue = bench.pair().sender
    ue.send("error", code="stale", detail="", session=ue.session, versions=[msg.VERSION])
    ue.expect_nothing()


@CASES.case("C8")
def hello(bench: Bench) -> None:
    first, second = bench.pair().both
    bench.check(0 != first.session != second.session != 0, "two sessions", len({first.session, second.session} - {0}))
    first.send("hello", **first.hello)
    first.expect(msg.Welcome, nonce=first.hello["nonce"])


@CASES.case("C9")
def id_in_use(bench: Bench) -> None:
    pair = bench.pair("TRAINING")
    intruder = bench.stranger()
    intruder.send("hello", **pair.sender.hello | {"nonce": intruder.hello["nonce"]})
    intruder.expect(msg.Error, code="id_in_use")
    pair.finish()


@CASES.case("C10")
def full(bench: Bench) -> None:
    last = bench.stranger()
    last.send("discover")
    now = last.expect(msg.Capabilities)
    for _ in range(min(2 * now.max_pairs - now.sessions, 256)):
        bench.stranger().join(attach=False)
    bench.staged()
    last.send("hello", **last.hello)
    last.expect(msg.Error, code="full")


@CASES.case("C11")
def speaking_for_another(bench: Bench) -> None:
    pair = bench.pair("TRAINING")
    intruder = bench.stranger()
    for guess in (0, pair.sender.id, pair.sender.session ^ 1 << 62):
        intruder.send("release", session=guess, ue=pair.sender.id)
        intruder.expect(msg.Error, code="unknown_session")
    pair.finish()


@CASES.case("C12")
def new_connections(bench: Bench) -> None:
    pair = bench.pair("TRAINING")
    for channel, socket in pair.receiver.sockets.items():
        socket.close()
        pair.receiver.sockets[channel] = bench.connect(channel)
    pair.receiver.join()
    pair.finish()


@CASES.case("C13")
def request_before_attach(bench: Bench) -> None:
    ue = bench.stranger().join(attach=False)
    bench.staged()
    ue.ask(ue.id + 1, "send")
    ue.expect(msg.Error, code="unexpected")


@CASES.case("C13")
def own_peer(bench: Bench) -> None:
    ue = bench.pair().sender
    ue.ask(ue.id, "send")
    ue.expect(msg.Error, code="unsupported")


@CASES.case("C14")
def same_role(bench: Bench) -> None:
    pair = bench.pair("WAITING")
    pair.sender.ask(pair.receiver.id, "receive")
    retry_ms = pair.sender.expect(msg.Busy, reason="role").retry_ms
    most = bench.capabilities.lease_ms // 3
    bench.check(retry_ms <= most, f"retry_ms of at most {most}", retry_ms)


@CASES.case("C14")
def peer_asks_for_another(bench: Bench) -> None:
    pair = bench.pair("WAITING")
    pair.sender.ask(pair.receiver.id + 20000, "send")
    pair.sender.expect(msg.Busy, reason="peer")
    pair.receiver.expect_nothing()


@CASES.case("C15")
def older_request(bench: Bench) -> None:
    pair = bench.pair("TRAINING")
    pair.sender.send("request", **pair.sender.request | {"seq": 0})
    pair.sender.expect(msg.Error, code="stale")
    pair.finish()


@CASES.case("C16")
def fair_queue(bench: Bench) -> None:
    last = bench.pair("WAITING")
    second = bench.pair("WAITING")
    first = bench.pair("TRAINING")
    for pair in (second, last):
        pair.sender.ask(pair.receiver.id, "send")
        pair.sender.expect(msg.Busy, reason="queue")
    first.finish()
    second.await_start()
    first.advance("WAITING")
    first.sender.ask(first.receiver.id, "send")
    first.sender.expect(msg.Busy, reason="queue")
    second.finish()
    last.await_start()


CASES.add("lower_id_sends", "C17", lambda bench: bench.pair().finish())
CASES.add("higher_id_sends", "C17", lambda bench: bench.pair(sender=1).finish())


@CASES.case("C18")
def no_ready_before_last_pilot(bench: Bench) -> None:
    bench.require_chains()
    pair = bench.pair("TRAINING")
    pair.sender.send_block("pilots", *pair.pilots(pair.sender))
    slot, pilots = pair.pilots(pair.receiver)
    pair.receiver.send_block("pilots", slot, pilots[:-1], len(pilots) // 8 + 1)
    early = pair.receiver.next(Channel.CONTROL, (), 0.4 - bench.patience_s)
    bench.check(early is None, "nothing", wire.describe(early))
    pair.receiver.send_block("pilots", slot + len(pilots) - 1, pilots[-1:])
    pair.expect(msg.Ready)


@CASES.case("C19")
def data_and_report(bench: Bench) -> None:
    bench.pair("DATA").finish()


@CASES.case("C19")
def report_by_sender(bench: Bench) -> None:
    pair = bench.pair("DATA")
    pair.sender.send("report", **pair.report())
    pair.sender.expect(msg.Error, code="unexpected")
    pair.finish()


@CASES.case("C20")
def pilots_of_earlier_frame(bench: Bench) -> None:
    pair = bench.pair("DATA")
    earlier = pair.direct()["frame"]
    pair.finish()
    pair.advance("TRAINING")
    bench.staged()
    pair.sender.send_block("pilots", *pair.pilots(pair.sender), msg.MAX_BLOCK_SLOTS, frame=earlier)
    pair.sender.expect(msg.Error, Channel.AIR, code="stale")


def _misaligned(state: str, kind: str, shift: int, surplus: int, bench: Bench) -> None:
    pair = bench.pair(state)
    ue = pair.sender
    burst = {"probe": pair.probe, "pilots": pair.pilots, "data": lambda _: ue.radio.data(ue.latest[msg.Ready])}
    slot, samples = burst[kind](ue)
    ue.send_block(kind, slot + shift, np.concatenate([samples, samples[:surplus]]), msg.MAX_BLOCK_SLOTS - 1)
    pair.expect(msg.Abort, code="misaligned")


for _state, _kind in (("SOUNDING", "probe"), ("TRAINING", "pilots"), ("DATA", "data")):
    for _name, _shift, _surplus in (("early", -1, 0), ("late", 1, 0), ("overrun", 0, 1)):
        CASES.add(f"misaligned.{_name}-{_kind}", "C21", partial(_misaligned, _state, _kind, _shift, _surplus))


@CASES.case("C21")
def copied_block(bench: Bench) -> None:
    pair = bench.pair("TRAINING")
    for _ in range(2):
        pair.sender.send_block("pilots", *pair.pilots(pair.sender))
    pair.sender.expect_nothing()
    pair.finish()


def _timeout(state: str, bench: Bench) -> None:
    pair = bench.pair(state)
    begun = time.monotonic()
    allowed_s = bench.capabilities.phase_ms / 1000
    pair.expect(msg.Abort, extra_s=allowed_s, code="timeout")
    waited_s = time.monotonic() - begun
    bench.check(waited_s > allowed_s / 2, f"after {allowed_s:g} s", f"after {waited_s:.2f} s")


for _state in ("SOUNDING", "TRAINING", "DATA"):
    CASES.add(f"timeout.{_state.lower()}", "C22", partial(_timeout, _state))


@CASES.case("C23")
def release(bench: Bench) -> None:
    ue = bench.pair().sender
    ue.send("release")
    ue.expect(msg.Released)
    ue.send("attach")
    ue.expect(msg.Error, Channel.AIR, code="unknown_session")


@CASES.case("C24")
def lease(bench: Bench) -> None:
    silent, talking = bench.pair().both
    session = silent.session
    silent.session = 0  # so that no wait keeps it alive
    unasked = talking.next(Channel.CONTROL, (), 1.1 * bench.capabilities.lease_ms / 1000 + 0.2 - bench.patience_s)
    bench.check(
        unasked is None and talking.latest[msg.Welcome].session == talking.session,
        "a renewed session to last",
        wire.describe(unasked) + " else",
    )
    silent.session = session
    silent.send("attach")
    silent.expect(msg.Error, Channel.AIR, code="unknown_session")


@CASES.case("C26")
def flood(bench: Bench) -> None:
    pair = bench.pair()
    flooder = bench.stranger()
    flooder.sockets[Channel.CONTROL].close()
    flooder.sockets[Channel.CONTROL] = bench.connect(Channel.CONTROL, queue=_FLOOD)
    for _ in range(_FLOOD):
        flooder.send_frames(Channel.CONTROL, [b"\xc1"])
    pair.finish()


@CASES.case("C27")
def time_moves_on(bench: Bench) -> None:
    bench.require_chains()
    pair = bench.pair()
    frames = []
    slots = []
    for _ in range(2):
        pair.finish()
        sound, grant, ready = (pair.sender.latest[kind] for kind in (msg.Sound, msg.Grant, msg.Ready))
        frames.append(sound.frame)
        slots += [
            sound.slot,
            sound.slot + 2 * sound.slots,
            grant.slot,
            grant.slot + grant.slots,
            ready.slot,
            ready.slot + ready.slots,
        ]
    bench.staged()
    bench.check(frames[0] < frames[1], "growing frame numbers", frames)
    bench.check(slots == sorted(slots), "phases that follow each other", slots)


def _steers_only_who_follows(syncs: tuple[bool, bool], bench: Bench) -> None:
    bench.require_chains()
    pair = bench.pair(syncs=syncs)
    for _ in range(3):
        pair.finish()
        bench.staged()
        seeds = [ue.latest[msg.Sound].sync_seed for ue in pair.both]
        bench.check(seeds[0] == seeds[1] and (all(syncs) or seeds[0] is None), "one sync_seed, if both sync", seeds)
        for ue in (ue for ue in pair.both if "syncs" not in ue.hello):
            told = [(order.advance, order.shift) for order in (ue.latest[msg.Sound], ue.latest[msg.Grant])]
            bench.check(told == [(None, None)] * 2, "no advance or shift", told)


for _name, _syncs in {"neither": (False, False), "one": (True, False), "both": (True, True)}.items():
    CASES.add(f"sync.{_name}", "C28", partial(_steers_only_who_follows, _syncs))


@CASES.case("C29")
def any_doppler(bench: Bench) -> None:
    """Whatever layout the controller makes of a report must still be a valid `ready`."""
    pair = bench.pair(syncs=(False, True))
    for doppler in (0, 0.01, 0.5, 0):
        pair.also_reported = {"doppler": doppler}
        pair.finish()


def _offers(offer: Callable[[int], int | None], bench: Bench) -> None:
    count = bench.subcarriers
    pair = bench.pair()
    for ue in pair.both:
        ue.send("release")
        ue.expect(msg.Released)
        ue.session = 0
        ue.request = {"seq": 0}
        ue.hello = {key: x for key, x in (ue.hello | {"max_subcarriers": offer(count)}).items() if x}
    bench.staged()
    if (offer(count) or 1) < count:
        pair.sender.send("hello", **pair.sender.hello)
        pair.sender.expect(msg.Error, code="unsupported")
        return
    for ue in pair.both:
        ue.join()
    pair.finish()


CASES.add("subcarriers.none_offered", "C30", partial(_offers, lambda count: None))
CASES.add("subcarriers.one_fewer_offered", "C30", partial(_offers, lambda count: count - 1))
CASES.add("subcarriers.most_offered", "C30", partial(_offers, lambda count: 256))
