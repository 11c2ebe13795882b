"""The cases for a UE."""

import time
from functools import partial
from typing import Any

from protocol import messages as msg
from protocol.messages import Channel
from risemu.conformance import wire
from risemu.conformance.benches.ue_bench import STATES
from risemu.conformance.benches.ue_bench import UeBench as Bench
from risemu.conformance.case import Catalogue, Skip

CASES = Catalogue("ue")
_LONGEST_SILENCE_S = 10
_FOLLOWED = {
    "JOINING": ("welcome",),
    "ATTACHING": ("attached",),
    "WAITING": ("sound", "abort"),
    "SOUNDING": ("probe", "grant", "abort"),
    "TRAINING": ("ready", "abort"),
    "DATA": ("data", "done", "abort"),
}
"""What moves a UE on. Anything else must leave it where it is."""


def _steps(state: str, goal: str | None, role: msg.Role | None, changes: dict[str, Any], bench: Bench) -> None:
    bench.begin(state, role)
    bench.changes = changes
    if goal:
        bench.advance(goal)
    else:
        bench.finish()


@CASES.case("U2")
def joins(bench: Bench) -> None:
    bench.begin("JOINING")
    bench.finish()
    bench.finish()


@CASES.case("U1")
def valid_messages(bench: Bench) -> None:
    bench.begin("WAITING")
    bench.finish()


def _repeats(state: str, bench: Bench) -> None:
    bench.begin(state)
    bench.expect_repeats()


for _state in STATES:
    CASES.add(f"repeats.{_state.lower()}", "U3", partial(_repeats, _state))


@CASES.case("U3")
def repeats_report(bench: Bench) -> None:
    bench.begin("DATA", "receive")
    bench.send("data")
    bench.expect_report(0)
    bench.expect_repeats()


@CASES.case("U4")
def backs_off(bench: Bench) -> None:
    bench.begin("WAITING")
    bench.send("busy", retry_ms=900)
    begun = time.monotonic()
    while bench.receive(begun + 0.4):  # what was on its way
        pass
    message = bench.receive(begun + 0.9 + bench.patience_s)
    waited_s = time.monotonic() - begun
    bench.check(
        message == bench.pending and waited_s > 0.85,
        "request after 0.9 s",
        f"{wire.describe(message)} after {waited_s:.2f} s",
    )


CASES.add("receiver_probes", "U5", partial(_steps, "WAITING", "SOUNDING", "receive", {}))
CASES.add("direct_link", "U6", partial(_steps, "SOUNDING", "TRAINING", "receive", {}))
for _name, _grant in {
    "orthogonal": {"slots": 7},
    "random": {"kind": "random", "seed": 2**63 - 1},
    "second-of-pair": {"first_row": 2},
    "backoff": {"backoff_db": 17},
    "long": {"slots": 2500},
}.items():
    CASES.add(f"pilots.{_name}", "U7", partial(_steps, "SOUNDING", "TRAINING", None, {"grant": _grant}))


@CASES.case("U9")
def counts_errors(bench: Bench) -> None:
    bench.begin("DATA", "receive")
    ready = msg.Ready(**bench.fields("ready"))
    heard = bench.heard_data(ready)
    heard[ready.reference_slots : ready.reference_slots + 5] *= -1
    for first in (0, 40):
        bench.send("data", slot=ready.slot + first, samples=msg.pack_samples(heard[first : first + 40]))
    bench.expect_report(5)


@CASES.case("U9")
def data_overtakes_ready(bench: Bench) -> None:
    bench.begin("TRAINING", "receive")
    bench.send("data")
    bench.expect_repeats()
    bench.send("ready")
    bench.expect_report(0)


def _ignores(state: str, kind: str, fields: dict[str, Any], bench: Bench) -> None:
    bench.begin(state)
    bench.send(kind, **fields)
    bench.expect_repeats()
    bench.finish()


for _name, _state, _kind, _fields in (
    ("nonce", "JOINING", "welcome", {"nonce": 0}),
    ("session", "WAITING", "sound", {"session": 1}),
    ("request", "WAITING", "sound", {"seq": 2**62}),
    ("frame", "TRAINING", "abort", {"frame": 1}),
    ("error", "WAITING", "error", {"code": "unknown_session", "session": 1}),
):
    CASES.add(f"stale.{_name}", "U10", partial(_ignores, _state, _kind, _fields))


@CASES.case("U11")
def malformed(bench: Bench) -> None:
    bench.begin("WAITING")
    for frames in wire.malformed_variants("sound", bench.fields("sound")).values():
        bench.send_frames(Channel.CONTROL, frames)
    bench.expect_repeats()
    bench.finish()


CASES.add("unknown_keys", "U11", partial(_steps, "WAITING", None, None, {"sound": {"vendor": "acme"}}))


def _asks_again(state: str, bench: Bench) -> None:
    bench.begin(state)
    bench.send("abort")
    bench.expect_request()
    bench.finish()


for _state, _followed in _FOLLOWED.items():
    for _kind in (kind.type for kind in msg.FROM_CONTROLLER):
        _name = f"state.{_state.lower()}.{_kind}"
        if _state == "WAITING" and _kind in ("resume", "scan"):
            continue  # that depends on what the UE offers; see hold_cases.py and passive_cases.py
        if _state in ("WAITING", "TRAINING") and _kind == "skip":
            continue  # likewise, in joint_cases.py
        if _kind not in _followed:
            # A second welcome offers another session, so that following it would show.
            _fields = {"welcome": {"session": 1}, "data": {"slot": 0}}.get(_kind, {})
            CASES.add(_name, "U12", partial(_ignores, _state, _kind, _fields))
        elif _kind == "abort":
            CASES.add(_name, "U13", partial(_asks_again, _state))
        else:
            CASES.add(_name, "U12", partial(_steps, _state, None, None, {}))


@CASES.case("U14")
def forgotten(bench: Bench) -> None:
    bench.begin("TRAINING")
    bench.send("error", code="unknown_session")
    _await_hello(bench, bench.patience_s)


@CASES.case("U15")
def silence(bench: Bench) -> None:
    bench.begin("WAITING")
    route = bench.routes[Channel.CONTROL]
    _await_hello(bench, _LONGEST_SILENCE_S + 1)
    renewed = bench.routes[Channel.CONTROL] != route
    bench.check(renewed, "a new connection", "a new connection" if renewed else "the old one")


def _await_hello(bench: Bench, wait_s: float) -> None:
    message = bench.await_hello(wait_s)
    bench.check(message == bench.hello, "the same hello", wire.describe(message))


CASES.add("sender_probes", "U5", partial(_steps, "WAITING", "SOUNDING", "send", {}))


def _sends_data(bits: int, bench: Bench) -> None:
    bench.begin("TRAINING", "send")
    bench.changes = {"ready": {"modulation": (bits,) * len(bench.fields("ready")["modulation"]), "segments": 40}}
    bench.finish()


for _bits in (2, 4, 6, 8):
    CASES.add(f"data.{2**_bits}-qam", "U8", partial(_sends_data, _bits))


def _syncs(role: msg.Role, changes: dict[str, Any], bench: Bench) -> None:
    """The second frame has no corrections, and must show none."""
    bench.begin("WAITING", role)
    if not bench.hello.syncs:
        raise Skip("this UE does not say `syncs`")
    for bench.changes in (changes, {}):
        bench.finish()


CASES.add("sync.probe", "U18", partial(_syncs, "send", {"sound": {"slots": 40, "sync_seed": 11}}))
CASES.add("sync.advance", "U18", partial(_syncs, "send", {"sound": {"advance": 0.25}, "grant": {"advance": -0.125}}))
CASES.add("sync.shift", "U18", partial(_syncs, "send", {"sound": {"shift": 0.01}, "grant": {"advance": 0.25}}))
CASES.add("sync.direct_link", "U18", partial(_syncs, "receive", {"sound": {"slots": 40, "sync_seed": 11}}))


def _wideband(role: msg.Role, bench: Bench) -> None:
    """A narrowband frame follows."""
    bench.begin("WAITING", role)
    if (offered := bench.hello.max_subcarriers or 1) == 1:
        raise Skip("this UE offers no subcarriers")
    for bench.changes in ({"sound": {"subcarriers": min(offered, 12)}}, {}):
        bench.finish()


CASES.add("subcarriers.sender", "U19", partial(_wideband, "send"))
CASES.add("subcarriers.receiver", "U19", partial(_wideband, "receive"))


@CASES.case("U19")
def too_many_subcarriers(bench: Bench) -> None:
    bench.begin("WAITING")
    if not bench.hello.max_subcarriers:
        raise Skip("this UE offers no subcarriers")
    bench.send("sound", subcarriers=bench.hello.max_subcarriers + 1)
    bench.expect_repeats()
    bench.finish()


@CASES.case("U16")
def releases(bench: Bench) -> None:
    """Also every message in the state RELEASING, which a UE does not come back from."""
    bench.begin("WAITING")
    strays = {
        kind: wire.pack(kind.type, **bench.fields(kind.type))
        for kind in msg.FROM_CONTROLLER
        if kind is not msg.Released
    }
    bench.gone = True
    bench.send("error", code="closed")
    bench.expect(msg.Release)
    for kind in sorted(strays, key=lambda kind: kind.channel):
        bench.send_frames(kind.channel, [strays[kind]])
    bench.send("released")
    _expect_end(bench)


@CASES.case("U17")
def other_version(bench: Bench) -> None:
    bench.begin("JOINING")
    bench.gone = True
    bench.send("error", code="version", session=0, v=2**31, versions=[2**31])
    _expect_end(bench)


def _expect_end(bench: Bench) -> None:
    late = bench.next_new(0.5) or bench.receive(time.monotonic() + 1.2)
    bench.check(late is None, "nothing more", wire.describe(late))
