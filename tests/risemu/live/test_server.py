"""The page's server, on loopback, with clients that are slow."""

import http.client
import select
import socket
import threading
from contextlib import ExitStack, closing

import pytest

from risemu.address import Address
from risemu.live import server as live
from tests.support import eventually


@pytest.fixture
def address():
    with live._Server(Address("127.0.0.1", 0), {"ready": True}) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server.server_address
        server.shutdown()


def test_a_hundred_slow_clients_get_few_threads_and_keep_nobody_out(address, monkeypatch):
    monkeypatch.setattr(live, "_LONGEST_WHEN_FULL_S", 0.2)
    monkeypatch.setattr(live, "_LONGEST_S", 600)
    before = threading.active_count()
    with ExitStack() as stack:
        for _ in range(100):
            stack.enter_context(socket.create_connection(address)).sendall(b"GET / HT")
        browser = stack.enter_context(closing(http.client.HTTPConnection(*address, timeout=30)))
        browser.request("GET", "/status.json")
        assert browser.getresponse().status == 200
        eventually(lambda: threading.active_count() <= before + 32)


def test_a_trickle_of_bytes_does_not_outlast_the_time_limit(address, monkeypatch):
    monkeypatch.setattr(live, "_LONGEST_S", 0.2)
    with socket.create_connection(address) as client:
        for _ in range(1000):
            if select.select([client], [], [], 0.02)[0]:
                return
            client.sendall(b"G")
    pytest.fail("the server never hung up")
