"""IP across the link, between network namespaces that these tests make and remove."""

import json
import os
import shutil
import socket
import subprocess
import sys

import pytest

from tests.support import RISEMU, eventually
from ue_emulator.link.errors import Undeliverable
from ue_emulator.link.queue import PacketQueue
from ue_emulator.ports.tun import Tun

TIMERS = ("--set=timers.lease_ms=900", "--set=timers.silence_ms=600", "--set=data.queue_ms=5000")


class Hosts:
    """A namespace for each UE. They reach the controller through files, so only the link joins them."""

    def __init__(self, folder):
        self._options = ("--preset=network", *TIMERS, f"--control=ipc://{folder}/c", f"--air=ipc://{folder}/a")
        self._names, self._processes = {}, []

    def inside(self, ue):
        if ue not in self._names:
            name = f"risemu-test-{os.getpid()}-{ue}"
            if subprocess.run(["ip", "netns", "add", name], capture_output=True).returncode:
                pytest.skip("needs the right to make network namespaces")
            self._names[ue] = name
        return ["ip", "netns", "exec", self._names[ue]]

    def run(self, ue, *command):
        return subprocess.run([*self.inside(ue), *command], capture_output=True, text=True, timeout=120)

    def start(self, *command):
        self._processes.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True))
        return self._processes[-1]

    def controller(self, *options):
        return self.start(*RISEMU, "controller", *self._options, *options)

    def ue(self, ue, *options):
        own = (f"--id={ue}", "--tun=ris0", f"--address=10.45.0.{ue}/24", "--json")
        return self.start(*self.inside(ue), *RISEMU, "ue", *self._options, *own, *options)

    def pings(self, ue, peer, *options):
        return self.run(ue, "ping", "-c1", "-W1", *options, f"10.45.0.{peer}").returncode == 0

    def close(self):
        for process in self._processes:
            process.kill()
            process.communicate()
        for name in self._names.values():
            subprocess.run(["ip", "netns", "delete", name], check=True)


@pytest.fixture
def hosts(tmp_path_factory):
    if not (shutil.which("ip") and shutil.which("ping") and os.access("/dev/net/tun", os.W_OK)):
        pytest.skip("needs Linux with iproute2, ping and /dev/net/tun")
    hosts = Hosts(tmp_path_factory.mktemp("ipc"))
    yield hosts
    hosts.close()


ECHO = """
import socket
server = socket.create_server(("", 7000))
print(flush=True)
peer, _ = server.accept()
while data := peer.recv(100): peer.sendall(data)
"""
ASK = """
import socket, sys
peer = socket.create_connection(("10.45.0.2", 7000))
for line in sys.stdin:
    peer.sendall(line.encode())
    print(peer.recv(100).decode(), end="", flush=True)
"""


def echoed(client, text):
    print(text, file=client.stdin, flush=True)
    return client.stdout.readline().strip()


def test_ping_and_tcp_cross_and_outlive_restarts_and_only_what_was_made_is_removed(hosts):
    assert hosts.run(2, "ip", "tuntap", "add", "ris0", "mode", "tun").returncode == 0
    before = [hosts.run(ue, "sh", "-c", "ip -4 -brief address; ip -brief link; ip route").stdout for ue in (1, 2)]
    controller, first, second = hosts.controller(), hosts.ue(1), hosts.ue(2)
    eventually(lambda: hosts.pings(1, 2))
    eventually(lambda: hosts.pings(2, 1, "-s", "9000"))

    hosts.start(*hosts.inside(2), sys.executable, "-c", ECHO).stdout.readline()
    client = hosts.start(*hosts.inside(1), sys.executable, "-c", ASK)
    assert echoed(client, "before") == "before"
    controller.kill()
    controller.wait()
    hosts.controller()
    first.kill()
    first.wait()
    first = hosts.ue(1)
    eventually(lambda: hosts.pings(1, 2))
    assert echoed(client, "after") == "after"

    for ue in (first, second):
        ue.terminate()
        assert json.load(ue.stdout)["packets_received"] > 0 and ue.wait() == 0
    assert [
        hosts.run(ue, "sh", "-c", "ip -4 -brief address; ip -brief link; ip route").stdout for ue in (1, 2)
    ] == before


def test_a_station_sends_each_packet_to_its_user_only(hosts):
    cell = "--set=ue.users=2"
    hosts.inside(1)
    hosts.controller(cell)
    for ue in (1, 2, 3):
        hosts.ue(ue, cell)
    for user in (2, 3):
        eventually(lambda: hosts.pings(1, user))  # noqa: B023
    eventually(lambda: hosts.pings(1, 2, "-s", "6000"))
    assert not hosts.pings(1, 99, "-s", "6000")
    heard = [int(hosts.run(ue, "cat", "/sys/class/net/ris0/statistics/rx_bytes").stdout) for ue in (2, 3)]
    assert heard[0] > 6000 > 3000 > heard[1]

    listeners = [hosts.start(*hosts.inside(user), sys.executable, "-c", HEAR) for user in (2, 3)]
    for listener in listeners:
        listener.stdout.readline()
    assert hosts.run(1, sys.executable, "-c", BROADCAST).returncode == 0
    assert [listener.stdout.read().split() for listener in listeners] == [["10.45.0.255", "255.255.255.255"]] * 2


HEAR = """
import socket
listener = socket.socket(type=socket.SOCK_DGRAM)
listener.bind(("", 7000))
listener.settimeout(30)
print(flush=True)
for _ in range(2): print(listener.recv(100).decode())
"""
BROADCAST = """
import socket
sender = socket.socket(type=socket.SOCK_DGRAM)
sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
sender.bind(("10.45.0.1", 0))
for address in ("10.45.0.255", "255.255.255.255"): sender.sendto(address.encode(), (address, 7000))
"""
ATTACH = """
import sys
from ipaddress import ip_interface
from ue_emulator.ports.interface import tun_interface
with tun_interface("ris0", ip_interface(sys.argv[1])): print(open("/sys/class/net/ris0/tun_flags").read())
"""


def test_an_attached_interface_keeps_its_flags_and_another_prefix_is_refused(hosts):
    made = hosts.run(1, "sh", "-c", "ip tuntap add ris0 mode tun pi vnet_hdr && ip address add 10.45.0.1/24 dev ris0")
    assert made.returncode == 0

    def flags():
        return hosts.run(1, "cat", "/sys/class/net/ris0/tun_flags").stdout.strip()

    before = flags()
    assert hosts.run(1, sys.executable, "-c", ATTACH, "10.45.0.1/24").stdout.strip() == "0x1801" != before
    assert flags() == before
    assert "has 10.45.0.1/24 already" in hosts.run(1, sys.executable, "-c", ATTACH, "10.45.0.1/16").stderr
    assert flags() == before


BURST = """
import select, socket
from ipaddress import ip_interface
from ue_emulator.link.queue import PacketQueue
from ue_emulator.ports.interface import tun_interface
from ue_emulator.ports.tun import Tun
with tun_interface("ris0", ip_interface("10.45.0.1/24")) as descriptor:
    tun, client = Tun("ris0", descriptor, [2], PacketQueue, routes=False), socket.socket(type=socket.SOCK_DGRAM)
    for _ in range(2000):
        client.sendto(b"burst", ("10.45.0.2", 9))
    while select.select([descriptor], [], [], 0)[0]:
        tun.read(descriptor, 0)
queue = tun.ports[2].queue
print(sum(packet.data.endswith(b"burst") for packet in iter(lambda: queue.take(0, 0), None)), queue.dropped)
"""


def test_a_burst_past_the_interfaces_queue_is_queued_or_counted(hosts):
    queued, dropped = map(int, hosts.run(1, sys.executable, "-c", BURST).stdout.split())
    assert queued < 2000 and queued + dropped == pytest.approx(2000, abs=5)  # the system has packets of its own


def test_without_rights_the_message_has_the_remedy(hosts):
    done = hosts.run(1, "setpriv", "--bounding-set=-net_admin", *RISEMU, "ue", "--tun=ris0")
    assert done.returncode == 2 and "ip tuntap add ris0 mode tun user" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="a pair of sockets stands for the interface")
def test_what_is_no_ip_packet_is_dropped_and_counted_either_way():
    ours, kernels = socket.socketpair(type=socket.SOCK_DGRAM)
    ours.setblocking(False)
    sound, malformed = b"\x45" + bytes(19), [b"", b"\x45" + bytes(18), b"\x60" + bytes(38), b"\x75" + bytes(99)]
    with ours, kernels:
        tun = Tun("none", ours.fileno(), [2], PacketQueue, routes=False)
        port = tun.ports[2]
        for packet in (*malformed, sound):
            kernels.send(packet)
        for packet in (*malformed, sound + bytes(65535)):
            with pytest.raises(Undeliverable):
                port.deliver(packet)
        assert port.deliver(sound) == len(sound)
        tun.read(ours.fileno(), 0)
        assert (kernels.recv(100), port.source.take(0, 0).data, port.source.take(0, 0)) == (sound, sound, None)
    assert (port.source.accepted, port.source.dropped) == (len(malformed) + 1, len(malformed))
