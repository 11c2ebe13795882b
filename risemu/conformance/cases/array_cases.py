"""The cases for large arrays, which probe from a part of their antennas, on both sides."""

from functools import partial

from protocol import messages as msg
from protocol.messages import Channel
from risemu.conformance.benches.controller_bench import ControllerBench
from risemu.conformance.benches.ue_bench import UeBench
from risemu.conformance.case import Catalogue, Skip

CONTROLLER_CASES = Catalogue("controller")
UE_CASES = Catalogue("ue")


def _serves_who_offers_it(sender: int, bench: ControllerBench) -> None:
    """The bench holds `probe_antennas` to the offers in every frame, and sends probes and gains to match."""
    pair = bench.pair(sender=sender, arrays=(True, True))
    for _ in range(2):
        pair.finish()


def _needs_the_offer(bench: ControllerBench) -> None:
    ue = bench.stranger()
    bench.staged()
    ue.send("hello", **ue.hello | {"antennas": 17, "arrays": None})
    ue.expect(msg.Error, Channel.CONTROL, code="malformed")


def _probes_from_its_first_antennas(role: msg.Role, bench: UeBench) -> None:
    bench.begin("WAITING", role)
    if not bench.hello.arrays:
        raise Skip("this UE does not say `arrays`")
    bench.changes = {"sound": {"probe_antennas": 1, "peer_antennas": 64}}
    bench.finish()
    bench.changes = {}
    bench.finish()


CONTROLLER_CASES.add("arrays.lower_id_sends", "C41", partial(_serves_who_offers_it, 0))
CONTROLLER_CASES.add("arrays.higher_id_sends", "C41", partial(_serves_who_offers_it, 1))
CONTROLLER_CASES.add("arrays.needs_the_offer", "C41", _needs_the_offer)
UE_CASES.add("arrays.sender", "U26", partial(_probes_from_its_first_antennas, "send"))
UE_CASES.add("arrays.receiver", "U26", partial(_probes_from_its_first_antennas, "receive"))
