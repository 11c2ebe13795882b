import asyncio
import gc
import threading

import psutil
import pytest

import risemu
from risemu.assembly.controller import EmulatedController
from risemu.conformance.targets import free_urls
from tests.support import emulated, scenario, serving

pytestmark = pytest.mark.asyncio
SMALL = {"surface__shape": (4, 4), "channel__paths": 1}


def held():
    """Processes, descriptors, threads and tasks."""
    gc.collect()
    me = psutil.Process()
    return {child.pid for child in me.children()}, me.num_fds(), set(threading.enumerate()), asyncio.all_tasks()


async def both(a, b):
    return await asyncio.wait_for(asyncio.gather(a.frame(), b.frame()), 60)


async def test_each_call_is_one_frame_of_the_emulation():
    before = held()
    async with (
        risemu.aio.controller(scenario(**SMALL, radio__snr_db=-10)) as surface,
        risemu.aio.Ue(1, surface) as a,
        risemu.aio.Ue(2, surface) as b,
    ):
        frames = [await both(a, b) for _ in range(3)]
    assert held() == before
    expected = [(row.bits, row.bit_errors) for row in emulated(3, **SMALL, radio__snr_db=-10)]
    assert [(received.bits, received.bit_errors) for _, received in frames] == expected
    assert [(row.bits, row.bit_errors) for row in surface.rows] == expected
    assert {(sent.role, sent.bits, received.role) for sent, received in frames} == {("send", None, "receive")}


async def test_ues_at_urls_outlast_lost_messages_an_ended_lease_and_a_cancelled_frame():
    timers = {"lease_ms": 400, "retry_ms": 20, "silence_ms": 400}
    lossy = scenario(**SMALL, timers=timers, faults__loss=0.2)
    with serving(EmulatedController(lossy)) as (urls, loop):
        async with (
            risemu.aio.Ue(5, *urls.values(), scenario=lossy, peer=9, role="receive") as a,
            risemu.aio.Ue(9, **urls, scenario=lossy, peer=5, role="send") as b,
        ):
            assert (await both(a, b))[0].bits > 0
            async with asyncio.timeout(30):
                while loop.role.sessions.by_token:
                    await asyncio.sleep(0.02)
            assert loop.frames_completed == 1
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(a.frame(), 0.1)
            assert (await both(a, b))[0].bits > 0


async def test_leaving_frees_the_id():
    with serving(EmulatedController(patient := scenario(**SMALL, timers__lease_ms=600_000))) as (urls, _):
        for _ in range(2):
            async with risemu.aio.Ue(1, **urls, scenario=patient) as a, risemu.aio.Ue(2, **urls, scenario=patient) as b:
                assert (await both(a, b))[1].aborted == 0


@pytest.mark.parametrize("moment", ["starting", "in a frame"])
async def test_cancelling_leaves_nothing_behind(moment):
    reached = asyncio.Event()

    async def forever():
        if moment == "starting":
            reached.set()
        async with (
            risemu.aio.controller(scenario(**SMALL)) as surface,
            risemu.aio.Ue(1, surface) as a,
            risemu.aio.Ue(2, surface) as b,
        ):
            while await asyncio.gather(a.frame(), b.frame()):
                reached.set()

    before = held()
    task = asyncio.create_task(forever())
    await asyncio.wait_for(reached.wait(), 120)
    assert held()[0] > before[0]
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert held() == before


async def test_failures_name_their_cause():
    with pytest.raises(risemu.InputError, match="nowhere"):
        async with risemu.aio.controller(scenario(estimator__name="nowhere:Thing")):
            pass
    with pytest.raises(risemu.RunError, match="killed by SIGKILL"):
        async with risemu.aio.controller(scenario(**SMALL)) as surface, risemu.aio.Ue(1, surface) as alone:
            psutil.Process(surface.pid).kill()
            await alone.frame()
    with pytest.raises(risemu.RunError, match="no answer from the controller"):
        async with risemu.aio.Ue(1, **free_urls(), scenario=scenario(timers__give_up_ms=50)) as alone:
            await alone.frame()
    with pytest.raises(risemu.InputError, match="air URL"):
        risemu.aio.Ue(1, "tcp://127.0.0.1:5555")


async def test_a_frame_that_is_still_awaited_ends_with_its_ue():
    before = held()
    async with risemu.aio.Ue(1, **free_urls()) as alone:
        waiting = asyncio.create_task(alone.frame())
        await asyncio.sleep(0)
        with pytest.raises(risemu.RunError, match="at a time"):
            await alone.frame()
    with pytest.raises(risemu.RunError, match="closed during"):
        await waiting
    assert held() == before


async def test_packets_cross_both_ways_whether_or_not_the_peer_is_waiting_yet():
    packets = [b"", bytes(range(256)) * 20, b"last"]
    async with risemu.aio.controller(scenario(data__code="ldpc")) as surface, risemu.aio.Ue(1, surface) as one:
        async with risemu.aio.Ue(2, surface) as two:
            await asyncio.gather(one.frame(), two.frame())
            for packet in packets:
                await one.send(packet)
            assert [await two.receive() for _ in packets] == packets
            await asyncio.gather(one.flush(), one.frame())
            with pytest.raises(risemu.InputError, match="too large"):
                await one.send(bytes(70_000))
            await two.send(b"on the way out")
        assert (await one.receive(), one.dropped) == (b"on the way out", 0)
        waiting = asyncio.ensure_future(one.receive())
        await asyncio.sleep(0)
    with pytest.raises(risemu.RunError, match="was closed"):
        await waiting


async def test_packets_that_are_left_behind_count_as_dropped(monkeypatch, tmp_path):
    monkeypatch.setattr(risemu.aio, "_GRACE_S", 0.01)
    nobody = [f"ipc://{tmp_path}/{name}" for name in "ca"]
    async with risemu.aio.Ue(1, *nobody, scenario=scenario(data__code="ldpc")) as one:
        await one.send(b"first")
        await one.send(b"second")
        assert one.dropped == 0
    assert one.dropped == 2


async def test_packets_need_the_code_at_both_ends():
    async with risemu.aio.controller() as surface, risemu.aio.Ue(2, surface) as two:
        with pytest.raises(risemu.InputError, match="need FEC"):
            await two.receive()
        async with risemu.aio.Ue(1, surface, scenario=scenario(data__code="ldpc")) as one:
            peer = asyncio.ensure_future(two.frame())
            with pytest.raises(risemu.RunError, match="the controller or UE 2 lacks"):
                await one.receive()
            peer.cancel()
