"""A case for each message in each of a session's states. The answers are written out here, apart from our tables."""

from functools import partial
from typing import Any

import numpy as np

from protocol import messages as msg
from risemu.conformance import wire
from risemu.conformance.benches.controller_bench import STATES, ControllerBench, Pair
from risemu.conformance.case import Catalogue

CASES = Catalogue("controller")
# From the receiver, after one whole frame in IDLE. COMPUTING may be over before the message is read.
_ANSWERS = {
    #                 IDLE     WAITING  SOUNDING      TRAINING      COMPUTING      DATA
    "request again": ("done",  "busy",  "sound",      "grant",      "grant|ready", "ready"),
    "probe":         ("stale", "stale", "",           "",           "",            ""),
    "direct":        ("done",  "stale", "unexpected", "grant",      "grant|ready", "ready"),
    "pilots":        ("stale", "stale", "unexpected", "",           "",            ""),
    "feedback":      ("done",  "stale", "unexpected", "unexpected", "grant|ready", "ready"),
    "data":          ("stale", "stale", "unexpected", "unexpected", "unexpected",  "unexpected"),
    "report":        ("done",  "stale", "unexpected", "unexpected", "unexpected",  "unexpected"),
    "discover":      ("capabilities",) * 6,
    "hello":         ("welcome",) * 6,
    "attach":        ("attached",) * 6,
}  # fmt: skip


def _send(pair: Pair, event: str) -> None:
    ue = pair.receiver
    kind = event.split()[0]
    if kind == "probe" and msg.Sound in ue.latest:
        ue.send_block(kind, *pair.probe(ue), msg.MAX_BLOCK_SLOTS)
    elif kind == "pilots" and msg.Grant in ue.latest:
        slot, pilots = pair.pilots(ue)
        ue.send_block(kind, slot, pilots[:256])
    elif issubclass(msg.BY_TYPE[kind], msg.SampleBlock):
        ue.send_block(kind, 0, np.ones((1, ue.width)))
    else:
        request = {"peer": pair.sender.id, "role": "receive"} | ue.request
        fields = {
            "request": request,
            "direct": pair.direct(),
            "feedback": pair.feedback(),
            "report": pair.report(),
            "hello": ue.hello,
        }
        ue.send(kind, **fields.get(kind, {}))


def _in_state(bench: ControllerBench, state: str) -> Pair:
    pair = bench.pair(state)
    if state == "IDLE":
        pair.finish()
        bench.staged()
    return pair


def _for_this_surface(answer: str, state: str, event: str, bench: ControllerBench) -> str:
    if not bench.passive:
        return "anything" if event == "feedback" else answer  # such a controller need not know the message
    if (state, event) == ("TRAINING", "pilots"):
        return "unexpected"  # only the sender has any
    return answer.replace("grant", "scan")


def _harmless(state: str, event: str, answer: str, bench: ControllerBench) -> None:
    pair = _in_state(bench, state)
    ue = pair.receiver
    channel = msg.BY_TYPE[event.split()[0]].channel
    answer = _for_this_surface(answer, state, event, bench)
    _send(pair, event)
    if not answer:
        ue.expect_nothing()
    elif answer == "anything":
        ue.send("discover")
        ue.may_come += (msg.Error, msg.FrameStatus)
        ue.expect(msg.Capabilities)
        ue.may_come = ue.may_come[:-2]
    elif answer in ("stale", "unexpected"):
        ue.expect(msg.Error, channel, code=answer)
    else:
        kinds = tuple(msg.BY_TYPE[name] for name in answer.split("|"))
        message = ue.next(channel, kinds)
        bench.check(isinstance(message, kinds), answer.replace("|", " or "), wire.describe(message))
    made = list(bench.made)
    pair.finish()
    bench.made[:] = [*made, ("the frame to complete", "it completed")]


def _ending(state: str, event: str, bench: ControllerBench) -> None:
    pair = _in_state(bench, state)
    ue = pair.receiver
    in_frame = state not in ("IDLE", "WAITING")
    ue.may_come += (msg.Abort,)
    if event == "release":
        ue.send("release")
        ue.expect(msg.Released)
    else:
        ue.ask(pair.sender.id, "receive")
        ue.expect(msg.Busy, seq=ue.request["seq"])
    if in_frame:
        pair.sender.expect(msg.Abort, code="abandoned")
    else:
        pair.sender.expect_nothing()


def _without_session(event: str, bench: ControllerBench) -> None:
    pair = bench.pair()
    pair.receiver.send("release")
    pair.receiver.expect(msg.Released)
    bench.staged()
    _send(pair, event)
    code: dict[str, Any] = {} if event == "feedback" and not bench.passive else {"code": "unknown_session"}
    pair.receiver.expect(msg.Error, msg.BY_TYPE[event].channel, **code)


for _kind in msg.FROM_UE:
    if issubclass(_kind, msg.InSession):
        CASES.add(f"state.none.{_kind.type}", "C11", partial(_without_session, _kind.type))
for _place, _state in enumerate(STATES):
    for _event, _answers in _ANSWERS.items():
        CASES.add(f"state.{_state.lower()}.{_event}", "C25", partial(_harmless, _state, _event, _answers[_place]))
    for _event, _requirement in (("request", "C15"), ("release", "C23")):
        CASES.add(f"state.{_state.lower()}.{_event}", _requirement, partial(_ending, _state, _event))
