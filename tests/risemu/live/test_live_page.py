"""The live page of a real controller, over HTTP and in a real browser."""

import http.client
import json
import re
import shutil
import signal
import socket
import subprocess
import threading
from contextlib import ExitStack, closing
from types import SimpleNamespace
from typing import NamedTuple

import psutil
import pytest
import zmq

from protocol import codec
from risemu.address import Address
from risemu.conformance import wire
from risemu.conformance.targets import free_urls
from risemu.live import feed
from risemu.processes.discovery import discover
from tests.support import RISEMU, cli, eventually, scenario

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
MARKUP = "<img src=x onerror=alert(1)>"
NONCE = 0x7A3B5C9D1E2F4061


class Watched(NamedTuple):
    port: int
    urls: dict
    process: subprocess.Popen

    def get(self, path, method="GET", **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            connection.request(method, path, headers=headers)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()

    def status(self):
        return json.loads(self.get("/status.json")[1])

    def serve(self, frames):
        addresses = [f"--{name}={url}" for name, url in self.urls.items()]
        with subprocess.Popen([*RISEMU, "ue", *addresses, f"--frames={frames}"]) as first:
            assert cli("ue", "--id=2", *addresses, f"--frames={frames}").status == first.wait() == 0


def announced_port(process):
    line = next(line for line in process.stderr if "live page" in line)
    return int(re.fullmatch(r"note: the live page is at http://127\.0\.0\.1:(\d+)/\n", line)[1])


@pytest.fixture(scope="module")
def watched():
    """After five frames, UE 9 joins and stays, and sends markup and its secrets."""
    urls = free_urls()
    addresses = [f"--{name}={url}" for name, url in urls.items()]
    command = [*RISEMU, "controller", *addresses, "--watch=0", "--set=timers.lease_ms=600000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process, ExitStack() as stack:
        stack.callback(process.terminate)
        page = Watched(announced_port(process), urls, process)
        eventually(lambda: page.status()["ready"])
        page.serve(frames=5)
        with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
            peer.rcvtimeo = 30000
            peer.connect(urls["control"])
            peer.send(wire.pack("hello", ue=9, nonce=NONCE, antennas=2))
            session = codec.decode(peer.recv()).session
            for kind in (str(session), MARKUP):
                peer.send(wire.pack(kind, session=session))
                peer.recv()
        eventually(lambda: MARKUP in page.status()["messages"][-1]["fields"])
        yield page, session


def test_the_status_has_it_all_but_no_secret(watched):
    page, session = watched
    status = page.status()
    assert (status["frames_completed"], status["state"]) == (5, "IDLE")
    assert status["ues"] == [{"ue": 9, "state": "IDLE", "antennas": 2, "role": None, "peer": None}]
    assert len(status["surface"]["states"]) == 256 and len(set(status["surface"]["states"])) > 1
    assert min(status["frames"]["rate_delivered"]) > 1 and min(status["frames"]["turnaround_us"]) > 0
    assert [message["type"] for message in status["messages"][-6:]] == ["hello", "welcome", *["malformed", "error"] * 2]
    assert str(session) not in str(status) and str(NONCE) not in str(status)


def in_a_browser(page, tmp_path):
    options = ["--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={tmp_path}", "--enable-logging=stderr"]
    options += ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    options += ["--virtual-time-budget=600", "--dump-dom", f"http://127.0.0.1:{page.port}/"]
    done = subprocess.run([BROWSER, *options], capture_output=True, text=True, timeout=120)
    assert ":CONSOLE" not in done.stderr  # a script's error, or a load that the page's policy has refused
    return re.sub(r' title="[^"]*"', "", done.stdout)


@pytest.mark.skipif(not BROWSER, reason="no Chromium is installed")
def test_a_browser_shows_it_and_a_peers_markup_stays_text(watched, tmp_path):
    page, _ = watched
    shown = in_a_browser(page, tmp_path)
    assert '<dd id="frames">5 / 0</dd>' in shown and re.findall(r'<g id="(\w+)" class="now"', shown) == ["IDLE"]
    assert "<td>9</td><td>IDLE</td>" in shown and "UEs 1 and 2, frame 4." in shown
    assert [path.count("L") for path in re.findall(r'class="plot"[^>]*><path d="([^"]*)', shown)][-2:] == [4, 4]
    assert '<div id="coded" hidden' in shown and '<div id="cell" hidden' in shown
    assert "&lt;img src=x" in shown and "<img" not in shown


def test_it_is_read_only_on_loopback_and_answers_to_no_other_sites_name(watched):
    page, _ = watched
    (server,) = psutil.Process(page.process.pid).children()
    assert [c.laddr.ip for c in server.net_connections() if c.status == psutil.CONN_LISTEN] == ["127.0.0.1"]
    for host in ("localhost:8080", "[::1]:80", "127.0.0.1"):
        assert page.get("/status.json", Host=host)[0] == 200
    for host in ("rebound.example", f"127.0.0.1.rebound.example:{page.port}", "localhost@rebound.example", ""):
        assert page.get("/status.json", Host=host)[0] == page.get("/", Host=host)[0] == 403
    assert page.get("/", "POST")[0] == 501 and page.get("/../pyproject.toml")[0] == 404
    assert Address.parse("Lab-PC:80").answers_to("lab-pc")


def test_bad_addresses_are_named(watched):
    page, _ = watched
    for text in ("http", "70000", "1:2:3"):
        assert "--watch takes a port" in cli("run", "--watch", text).complaint
    taken = cli("controller", "--control=tcp://127.0.0.1:*", "--air=tcp://127.0.0.1:*", "--watch", page.port)
    assert taken.status == 1 and "already in use" in taken.stderr


def test_the_controller_never_waits_for_the_pages_process(monkeypatch):
    monkeypatch.setattr(feed, "_UPDATE_S", 0)
    taken = []
    reading = threading.Event()

    def assign(status):
        taken.append(status)
        assert reading.wait(30)

    with closing(feed.Feed(scenario(), SimpleNamespace(assign=assign))) as stuck:
        stuck.update()
        eventually(lambda: taken)
        for _ in range(100):
            stuck.update()
        assert len(taken) == 1
        reading.set()


def test_frames_go_on_past_stuck_browsers_and_even_a_stopped_server(watched):
    page, _ = watched
    (server,) = psutil.Process(page.process.pid).children()
    with ExitStack() as stack:
        for request in (b"", b"GET / HT", b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n") * 5:
            stack.enter_context(socket.create_connection(("127.0.0.1", page.port))).sendall(request)
        assert page.status()["frames_completed"] == 5
        server.suspend()
        stack.callback(server.resume)
        page.serve(frames=20)
        assert discover(page.urls["control"], timeout_s=30).frames == 25
    eventually(lambda: page.status()["frames_completed"] == 25)


def test_a_run_has_the_page_too_and_leaves_no_server_behind():
    keys = ["--preset=passive", "--set=surface.shape=[4,4]", "--set=ue.pairs=2"]
    with subprocess.Popen(
        [*RISEMU, "run", "--frames=1000000", "--watch=0", *keys], stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            page = Watched(announced_port(run), {}, run)
            eventually(lambda: (status := page.status())["frames_completed"] and len(status["ues"]) == 4)
            family = psutil.Process(run.pid).children(recursive=True)
        finally:
            run.send_signal(signal.SIGINT)
            run.communicate()
    assert [member for member in family if member.is_running()] == []


@pytest.mark.skipif(not BROWSER, reason="no Chromium is installed")
def test_a_coded_cell_shows_its_packets_and_users(tmp_path):
    keys = ["--preset=network", "--set=surface.shape=[4,4]", "--set=ue.users=2", "--set=emulation.pace=0.2"]
    command = [*RISEMU, "run", "--udp=0:9", "--watch=0", *keys]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
        try:
            page = Watched(announced_port(run), {}, run)
            status = eventually(lambda: len((now := page.status())["packets"]["time_s"]) > 2 and now)
            shown = in_a_browser(page, tmp_path)
        finally:
            run.terminate()
    idle, busy = (user["rate_bps_hz"]["delivered"] for user in status["users"])
    assert idle == 0 < busy and max(status["packets"]["mbit_s"]) == pytest.approx(0.12 * busy, rel=0.5)
    assert '<div id="coded">' in shown and re.search(r'id="throughput">\d', shown)
    assert re.search(r"<td>3</td><td>[\d.]+</td>", shown)
