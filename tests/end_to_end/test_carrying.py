"""Files and datagrams through real processes, on loopback."""

import json
import random
import re
import resource
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress

import pytest

import risemu
from risemu.address import Address
from tests.support import RISEMU, cli, command, eventually, scenario

SMALL = ("--set=surface.shape=[8,8]",)


def test_a_file_arrives_whole_despite_faults_and_blocks_that_fail_again_and_again(tmp_path):
    data = random.Random(1).randbytes(30_000)
    (tmp_path / "file").write_bytes(data)
    hard = scenario(
        channel__speed_m_s=10,
        data__tries=1,
        faults={"loss": 0.05, "duplication": 0.2, "reordering": 0.1, "holdback_ms": 10},
        timers={"retry_ms": 20},
        ue__sender=2,
    )
    summary = risemu.run(hard, send=tmp_path / "file", receive=tmp_path / "copy", out=tmp_path / "out")
    assert (tmp_path / "copy").read_bytes() == data
    assert (summary.link["packet_bytes"], summary.link["packets_dropped"]) == (len(data), 0)
    assert summary.link["retransmissions"] > 0
    assert "Queue and packet delay" in (tmp_path / "out" / "report.html").read_text()


def test_a_file_arrives_through_a_blockage_that_leaves_a_tenth_of_the_rate(tmp_path):
    data = random.Random(1).randbytes(3000)
    (tmp_path / "file").write_bytes(data)
    channel = {"evolution": "continuous", "paths": 1, "blockage_frame": 3, "blockage_loss_db": 34}
    blocked = scenario(channel=channel, surface__shape=(4, 4), training__slots=4000, tracking__hold=True)
    risemu.run(blocked, send=tmp_path / "file", receive=tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == data


def test_an_empty_file_replaces_a_copy_only_when_told_to(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "copy").write_text("earlier")
    (tmp_path / "copy").chmod(0o600)
    files = ("--send", tmp_path / "file", "--receive", tmp_path / "copy")
    assert "--overwrite" in cli("run", *files).complaint
    done = cli("run", *files, "--overwrite")
    assert "counted from the bytes that arrived" in done.stdout and (tmp_path / "copy").read_bytes() == b""
    assert (tmp_path / "copy").stat().st_mode & 0o777 == 0o600


def test_a_file_that_is_cut_while_it_is_sent_leaves_no_copy(tmp_path):
    (file := tmp_path / "file").write_bytes(bytes(1_000_000))
    with pytest.raises(risemu.RunError, match="file has changed while it was being sent"):
        risemu.run(send=file, receive=tmp_path / "copy", on_frame=lambda _: file.write_bytes(b""))
    assert list(tmp_path.iterdir()) == [file]


def test_a_hang_up_ends_the_run_and_leaves_no_draft(tmp_path):
    (file := tmp_path / "file").write_bytes(bytes(5_000_000))
    arguments = [*RISEMU, "run", *SMALL, "--send", file, "--receive", tmp_path / "copy"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        eventually(lambda: any(draft.stat().st_size for draft in tmp_path.glob(".*")))
        run.send_signal(signal.SIGHUP)
        assert run.communicate(timeout=60)[1].endswith("error: interrupted\n") and run.returncode == 1
    assert list(tmp_path.iterdir()) == [file]


def test_a_copy_that_finds_no_room_fails_the_run_under_its_own_name(tmp_path):
    (file := tmp_path / "file").write_bytes(bytes(100_000))
    done = command(
        *("run", "--send", "file", "--receive", "copy"),
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
    )
    assert done.status == 1 and done.stderr.endswith("cannot write copy: File too large\n")
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize(
    ("option", "cause"), [("--set=radio.snr_db=-80", "noise"), ("--frames=2", "the frames ran out")]
)
def test_a_file_that_does_not_arrive_gives_status_1_and_leaves_the_old_copy(tmp_path, option, cause):
    (tmp_path / "file").write_bytes(bytes(50_000))
    (tmp_path / "copy").write_text("earlier")
    files = ("--send", tmp_path / "file", "--receive", tmp_path / "copy", "--overwrite")
    done = cli("run", *SMALL, "--set=training.slots=18", option, *files)
    assert done.status == 1 and cause in done.stderr.splitlines()[-1]
    assert (tmp_path / "copy").read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run --send file", "go together"),
        ("run --send missing --receive copy", "does not exist"),
        ("run --send . --receive copy", "ordinary file"),
        ("run --send file --receive file --overwrite", "would replace the input"),
        ("run --send file --receive copy --udp 1:2", "either a file or datagrams"),
        ("run --send file --receive copy/", "names a folder"),
        ("run --send file/ --receive copy", "ordinary file"),
        pytest.param(f"run --send file --receive {300 * 'x'}", "too long", id="a long copy"),
        pytest.param(f"run --send {300 * 'x'} --receive copy", "too long", id="a long file"),
        ("run --send file --receive out/frames.csv --out out", "needs for its results"),
        ("run --send file --receive out --out out/run", "needs for its results"),
        ("run --send file --receive states/frame-000001.csv --out .", "needs for its results"),
        ("run --send file --receive copy --pcap copy", "also uses"),
        ("run --pcap out/../out/summary.json --out out", "needs for its results"),
        ("controller --pcap out/frames.csv --out out", "needs for its results"),
        ("run --udp 9000", "two ports"),
        ("run --udp 9000:70000", "up to 65535"),
        ("run --udp 9000:9000", "round and round"),
        ("ue --udp-listen a..b:9000", "no host's name"),
        ("ue --tun a --udp-listen 0", "one way in"),
        ("ue --address 10.0.0.1/24", "give --tun"),
        ("ue --tun a --address 10.0.0.1", "and its prefix"),
        ("ue --tun far-too-long-a-name", "1 to 15 bytes"),
    ],
)
def test_wrong_usage_names_its_cause(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("kept")
    assert cause in cli(*arguments.split()).complaint
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_results_do_not_replace_the_file_to_send_under_any_name(tmp_path):
    (tmp_path / "report.html").write_text("kept")
    (tmp_path / "link").symlink_to("report.html")
    for name in ("report.html", "link"):
        done = cli("run", "--send", tmp_path / name, "--receive", tmp_path / "copy", "--out", tmp_path, "--overwrite")
        assert "needs for its results" in done.complaint and (tmp_path / name).read_text() == "kept"


def test_a_ue_with_a_port_has_no_time_limit_unless_one_is_set(monkeypatch):
    limits_ms = []
    monkeypatch.setattr(
        "risemu.processes.ue.serve_ues", lambda roles, *_: limits_ms.append(roles[0]._timers.give_up_ms)
    )
    for options in ((), ("--udp-target=9",), ("--udp-target=9", "--set=timers.give_up_ms=50")):
        assert cli("ue", *options).status == 0
    assert limits_ms[0] == 120_000 and limits_ms[1] > 1e12 and limits_ms[2] == 50


def test_each_of_two_ports_may_have_a_host():
    assert Address.parse_two("1:2", "") == (("127.0.0.1", 1), ("127.0.0.1", 2))
    assert Address.parse_two("0.0.0.0:1:2", "") == (("0.0.0.0", 1), ("127.0.0.1", 2))
    assert Address.parse_two("1:[::1]:2", "") == (("127.0.0.1", 1), ("::1", 2))


def udp_socket():
    opened = socket.socket(type=socket.SOCK_DGRAM)
    opened.bind(("127.0.0.1", 0))
    opened.settimeout(60)
    return opened


@contextmanager
def carrying_to(target, *more):
    """Yields the process, and the address that it listens at. Its queue outlasts the start."""
    options = ("--preset=network", "--set=data.queue_ms=60000", "--json", f"--udp=0:{target.getsockname()[1]}")
    options += more
    with subprocess.Popen([*RISEMU, "run", *options], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            found = next(filter(None, (re.search(r"datagrams to (\S+):(\d+)", line) for line in run.stderr)))
            yield run, (found[1], int(found[2]))
        finally:
            run.terminate()


def test_datagrams_of_any_size_cross_and_replies_find_their_senders_until_a_signal():
    sizes = (0, 1, 1400, 65507)
    with udp_socket() as target, udp_socket() as first, udp_socket() as second, carrying_to(target) as (run, listen):
        assert listen[0] == "127.0.0.1"
        for size in sizes:
            asked = {client: random.randbytes(size) for client in (first, second)}
            for client, data in asked.items():
                client.sendto(data, listen)
            for data, source in [target.recvfrom(65535) for _ in asked]:
                target.sendto(data[::-1], source)
            assert [client.recvfrom(65535) for client in asked] == [(data[::-1], listen) for data in asked.values()]
        first.sendto(b"after the last reply's frame", listen)
        target.recv(100)
        run.send_signal(signal.SIGINT)
        summary = json.load(run.stdout)
        assert run.wait(30) == 0
    assert (summary["link"]["packets"], summary["link"]["packets_dropped"]) == (4 * len(sizes) + 1, 0)
    assert summary["link"]["packet_bytes"] == 4 * sum(sizes) + len(b"after the last reply's frame")
    assert summary["pace"]["asked"] == 1


@pytest.mark.parametrize("moment", ["with a full queue", "before any frame"])
def test_every_datagram_has_arrived_or_is_dropped_when_the_run_is_stopped(moment):
    cut_off = ["--set=faults.partitions_ms=[[0,1e6]]"] * (moment == "before any frame")
    with udp_socket() as target, udp_socket() as client, carrying_to(target, *cut_off) as (run, listen):
        target.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**21)
        for _ in range(200):
            client.sendto(bytes(10_000), listen)
        arrived = [] if cut_off else [target.recv(65535)]
        run.send_signal(signal.SIGINT)
        link = json.load(run.stdout)["link"]
        target.setblocking(False)
        with suppress(BlockingIOError):
            while True:
                arrived.append(target.recv(65535))
    assert (link["packets"], link["packets_dropped"]) == (len(arrived), 200 - len(arrived))
    assert link["packet_bytes"] == 10_000 * len(arrived) < 2_000_000


def test_a_ue_that_gives_up_counts_its_queue_as_dropped(tmp_path):
    nobody = (f"--control=ipc://{tmp_path}/c", f"--air=ipc://{tmp_path}/a", "--set=timers.give_up_ms=1000")
    arguments = [*RISEMU, "ue", *nobody, "--udp-listen=0", "--json"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as ue, udp_socket() as client:
        port = int(re.search(rb":(\d+) cross", ue.stderr.readline())[1])
        for _ in range(30):
            client.sendto(b"waits", ("127.0.0.1", port))
        assert json.load(ue.stdout)["packets_dropped"] == 30 and ue.wait(30) == 1


def test_a_port_that_is_taken_ends_the_run():
    with udp_socket() as taken:
        done = cli("run", "--udp", f"{taken.getsockname()[1]}:9")
    assert done.status == 1 and "cannot take datagrams" in done.stderr


def test_more_users_than_processes_all_get_their_frames(tmp_path):
    summary = risemu.run(scenario(ue__users=9, surface__shape=(4, 4)), frames=2, out=tmp_path)
    assert [(user["ue"], user["frames_completed"]) for user in summary.users] == [(ue, 2) for ue in range(2, 11)]
    assert len(summary.pids) == 9 and "<td>UE 10</td>" in (tmp_path / "report.html").read_text()
