"""HARQ with the real modem and decoder, while the MCS and the frame's length change under a block."""

import random

import numpy as np
import pytest

from hw_model.noise import gaussian
from protocol.messages import Done, Ready, pack_samples
from risemu.assembly.ue import make_ue
from tests.support import scenario
from ue_emulator.ports.mailbox import Mailbox

CLEAN_DB = 45
FADED_DB = -15


def ready(modulation, code_rate, segments=4):
    layout = {"segments": segments, "segment_slots": 64, "reference_slots": 4, "modulation": modulation}
    precoder = pack_samples(np.eye(2)[:, : len(modulation)] / len(modulation) ** 0.5)
    return Ready(session=1, seq=1, frame=1, slot=0, precoder=precoder, seed=7, code_rate=code_rate, **layout)


def carry(packets, faded, clean, persistent):
    """One frame that fades, and then clean ones with the MCS that `clean` gives. Returns what has arrived."""
    rng = np.random.default_rng(0)
    coded = scenario(data__code="ldpc", ue__antennas=(2, 2))
    outbox, inbox = Mailbox(), Mailbox()
    outbox.persistent = persistent
    sender, receiver = make_ue(coded, 1, port=outbox).link, make_ue(coded, 2, port=inbox).link
    for packet in packets:
        outbox.outgoing.put(packet, 0)
    for frame in range(1000):
        order, snr_db = (clean(), CLEAN_DB) if frame else (faded, FADED_DB)
        (_, sent), manifest = sender.send(order, 1, 0)
        heard = 10 ** (snr_db / 20) * sent + gaussian(rng, *sent.shape)
        missing = receiver.receive(order, 1, heard, manifest)["missing"]
        sender.conclude(Done(session=1, seq=1, frame=1, missing=missing), 0)
        if not sender.backlog(0):
            break
    return list(inbox.arrived)


@pytest.mark.parametrize("persistent", [False, True], ids=["packets", "file"])
@pytest.mark.parametrize(("before", "after", "code_rate"), [(10, 4, 0.93), (8, 2, 0.75), (10, 2, 0.93)])
def test_a_block_from_a_faded_frame_gets_through_smaller_ones(before, after, code_rate, persistent):
    packets = [random.Random(number).randbytes(150) for number in range(4)]
    assert carry(packets, ready((before,), 0.93), lambda: ready((after,), code_rate), persistent) == packets


@pytest.mark.parametrize("seed", range(60))
def test_every_packet_gets_through_a_clean_channel_whatever_the_mcs(seed):
    rng = random.Random(seed)

    def any_mcs():
        modulation = tuple(rng.choice((2, 4, 6, 8, 10)) for _ in range(rng.randint(1, 2)))
        return ready(modulation, rng.choice((0.2, 0.5, 0.75, 0.93)), rng.choice((1, 2, 4, 12)))

    choices = [any_mcs() for _ in range(rng.choice((1, 1, 2, 8)))]
    packets = [rng.randbytes(rng.choice((0, 40, 400))) for _ in range(6)]
    assert carry(packets, any_mcs(), lambda: rng.choice(choices), persistent=seed % 3 == 0) == packets
