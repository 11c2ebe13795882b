import select
import socket
import sys
from contextlib import closing

import pytest

from ue_emulator.link.errors import Undeliverable
from ue_emulator.link.queue import PacketQueue
from ue_emulator.ports.udp import UdpForwarder, UdpListener


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells of a socket's overflows")
def test_a_burst_past_the_systems_buffer_is_queued_or_counted():
    queue = PacketQueue()
    with closing(UdpListener("127.0.0.1", 0, queue)) as listener, socket.socket(type=socket.SOCK_DGRAM) as client:
        for _ in range(200):
            client.sendto(bytes(60_000), ("127.0.0.1", listener.port))
        while ready := select.select(listener.descriptors(), [], [], 0)[0]:
            listener.read(ready[0], 0)
    queued = len(list(iter(lambda: queue.take(0, 0), None)))
    assert 0 < queued < 200 and queued + queue.dropped == queue.accepted == 200


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells which address was asked")
@pytest.mark.parametrize(("bound", "asked"), [("0.0.0.0", "127.0.0.2"), ("::", "127.0.0.2"), ("::", "::1")])
def test_a_reply_comes_from_the_address_that_was_asked(bound, asked):
    queue = PacketQueue()
    try:
        listener = UdpListener(bound, 0, queue)
        client = socket.socket(socket.AF_INET6 if ":" in asked else socket.AF_INET, socket.SOCK_DGRAM)
        client.connect((asked, listener.port))
    except OSError:
        pytest.skip("needs IPv6")
    with closing(listener), client:
        client.settimeout(10)
        client.send(b"echo")
        listener.read(select.select(listener.descriptors(), [], [], 10)[0][0], 0)
        assert listener.deliver(queue.take(0, 0).data) == len(b"echo")
        assert client.recv(100) == b"echo"


@pytest.mark.skipif(sys.platform != "linux", reason="Linux refuses at once")
def test_each_datagram_for_a_port_where_nothing_listens_is_dropped_once():
    with socket.socket(type=socket.SOCK_DGRAM) as gone:
        gone.bind(("127.0.0.1", 0))
        target = gone.getsockname()
    with closing(UdpForwarder(*target, PacketQueue())) as forwarder:
        for _ in range(3):
            with pytest.raises(Undeliverable):
                forwarder.deliver(b"flow and data")
        assert forwarder.source.dropped == 0
