import select
import socket
import sys
from contextlib import closing

import pytest

from ue_emulator.link.queue import PacketQueue
from ue_emulator.ports.udp import UdpListener


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of a socket's overflows")
def test_a_burst_past_the_systems_buffer_is_queued_or_counted():
    queue = PacketQueue()
    with closing(UdpListener("127.0.0.1", 0, queue)) as listener, socket.socket(type=socket.SOCK_DGRAM) as client:
        for _ in range(200):
            client.sendto(bytes(60_000), ("127.0.0.1", listener.port))
        while ready := select.select(listener.descriptors(), [], [], 0)[0]:
            listener.read(ready[0], 0)
    queued = len(list(iter(lambda: queue.take(0, 0), None)))
    assert 0 < queued < 200 and queued + queue.dropped == 200
