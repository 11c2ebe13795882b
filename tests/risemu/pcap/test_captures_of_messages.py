"""Captures from real sockets, read back by `risemu messages` and, as an independent reader, by tshark."""

import json
import os
import shlex
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import msgpack
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from controller.training.outside.packets import LEADING_FIELDS
from protocol import codec
from protocol import messages as msg
from protocol.tap import Tap
from risemu.assembly.controller import EmulatedController
from risemu.conformance import wire
from risemu.conformance.targets import free_urls
from risemu.pcap import pcapng
from risemu.pcap.capture import CaptureWriter, read_capture
from risemu.pcap.masking import Masks
from risemu.pcap.records import Record
from tests.risemu.assembly.training import faulty_firmware
from tests.support import RISEMU, cli, eventually, scenario, serving
from ue_emulator.link.manifest import Entry, Manifest

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
NOBODY = 65534
SECRET = 0x7A3B5C9D1E2F4061
A_FRAME = Counter(sound=2, probe=3, direct=1, grant=2, pilots=2, ready=2, data=2, report=1, done=2)


def firmware(*arguments):
    return shlex.join([sys.executable, faulty_firmware.__file__, *arguments])


def listed(path, *options):
    return cli("messages", path, "--json", *options).json["messages"]


def tshark_bytes(path, *options):
    """Never as root, for whom tshark 4.4 ignores Lua scripts. Another user cannot enter pytest's folders."""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    user = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if is_root else {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "risemu.lua").write_text(cli("dissector").stdout)
        shutil.copyfile(path, folder / "capture")
        for readable in (folder, *folder.iterdir()):
            readable.chmod(0o755)
        command = ["tshark", "-X", "lua_script:risemu.lua", "-r", "capture", *options]
        done = subprocess.run(command, capture_output=True, cwd=folder, env=os.environ | {"HOME": name}, **user)
    assert done.returncode == 0 and b"Lua" not in done.stderr, done.stderr
    return done.stdout


def tshark(path, *options):
    printed = tshark_bytes(path, *options).decode()
    assert "Lua" not in printed
    return printed


def dissected(path, names):
    options = (f"-e{name}" for name in ("_ws.expert.message", *names))
    packets = [packet["_source"]["layers"] for packet in json.loads(tshark(path, "-Tjson", *options))]
    assert not [packet for packet in packets if "Lua" in str(packet.get("_ws.expert.message"))]
    return packets


def write(path, payloads):
    with closing(CaptureWriter(path)) as writer:
        tap = Tap("controller", [writer])
        for payload in payloads:
            tap.note(time.monotonic_ns(), False, "control", b"route", payload)
        tap.flush()


@pytest.fixture(scope="module")
def captured(tmp_path_factory):
    """Two pairs with two frames each, on an outside firmware."""
    path = tmp_path_factory.mktemp("capture") / "new folder" / "run.pcapng"
    keys = (
        "ue.pairs=2",
        "timers.retry_ms=300",
        "surface.shape=[4,4]",
        f"firmware.command={firmware('PythonFirmware')}",
    )
    assert cli("run", "--frames=2", "--pcap", path, "--json", *(f"--set={key}" for key in keys)).json
    return path


def test_a_run_is_captured_whole_and_in_order(captured):
    messages = listed(captured)
    times = [message["unix_time_s"] for message in messages]
    assert times == sorted(times) and abs(times[0] - captured.stat().st_mtime) < 600
    assert not [message for message in messages if message["fault"]]
    for frame in range(4):
        chosen = listed(captured, f"--frame={frame}")
        assert Counter(m["type"] for m in chosen if m["socket"] != "board") >= A_FRAME
        on_board = [(m["type"], m["direction"]) for m in chosen if m["socket"] == "board" and m["type"] != "estimate"]
        assert on_board == [("train", "out"), ("profiles", "in"), ("samples", "out"), ("states", "in")]
    third = listed(captured, "--ue=3")
    assert {message["peer"] for message in third} == {"UE 3"}
    assert {m["fields"]["peer"] for m in third if m["type"] == "request"} == {4}
    pilots = next(message for message in third if message["type"] == "pilots")
    assert (pilots["socket"], pilots["direction"]) == ("air", "in")
    assert pilots["fields"]["samples"]["rms"] == pytest.approx(3**-0.5)
    assert len(cli("messages", captured).stdout.splitlines()) == len(messages)


@needs_tshark
def test_tshark_sees_what_the_listing_does(captured):
    board = {name for fields in LEADING_FIELDS.values() for name in fields} | {"sequence", "type"}
    names = ["frame.time_epoch", "frame.packet_flags_direction", "risemu.type", "risemu.socket", "risemu.src"]
    packets = dissected(captured, [*names, *(f"risemu.board.{name}" for name in board)])
    for packet, message in zip(packets, listed(captured), strict=True):
        assert float(packet["frame.time_epoch"][0]) == pytest.approx(message["unix_time_s"], abs=1e-6)
        assert int(packet["frame.packet_flags_direction"][0], 0) == {"in": 1, "out": 2}[message["direction"]]
        assert packet["risemu.socket"] + packet["risemu.src"] == [message["socket"], message["src"]]
        assert packet.get("risemu.type", packet.get("risemu.board.type")) == [message["type"]]
        for name in board & set(message["fields"]) if message["socket"] == "board" else ():
            value = message["fields"][name]
            expected = value if isinstance(value, list) else [value]
            assert list(map(float, packet[f"risemu.board.{name}"])) == pytest.approx(expected, rel=1e-5)
    grants = [m for m in listed(captured, "--ue=3") if m["type"] == "grant"]
    assert len(tshark(captured, "-Y", 'risemu.type == "grant" && risemu.ue == 3').splitlines()) == len(grants) >= 2


@needs_tshark
def test_tshark_reads_a_coded_frames_blocks_and_what_they_lack(tmp_path):
    entries = [Entry(7, 1053, 1, 2, True, 60), Entry(9, 300, 2, 0, False, 70000)]
    data = msg.Data(session=1, frame=2, slot=3, samples=bytes(8), manifest=Manifest(5, 7, entries).pack())
    write(tmp_path / "coded.pcapng", map(codec.encode, (data, msg.Done(session=1, seq=1, frame=2, missing=(0, 88)))))
    names = ("block.floor", "block.past_floor", "block.size", "block.version", "block.symbols", "missing")
    printed = tshark(tmp_path / "coded.pcapng", "-Tfields", *(f"-erisemu.{name}" for name in names))
    assert printed.split() == ["7", "0,2", "1053,300", "2,0", "60,70000", "0,88"]


@needs_tshark
def test_every_field_of_every_message_can_be_filtered_on(tmp_path):
    examples = {"integer": 2**62 + 1, "number": -0.25, "string": "wörd", "boolean": True, "array": [7, 300]}
    messages = []
    for kind in msg.BY_TYPE.values():
        fields = {}
        for name, schema in kind.model_json_schema()["properties"].items():
            schema = schema.get("anyOf", [schema])[0]
            fields[name] = b"\x01\x02" if schema.get("format") == "binary" else examples[schema.get("type", "string")]
        secrets = dict.fromkeys({"session", "nonce"} & set(fields), SECRET)
        messages.append({"v": 1, "type": kind.type} | fields | secrets)
    path = tmp_path / "all.pcapng"
    write(path, map(msgpack.packb, messages))
    packets = dissected(path, {f"risemu.{name}" for fields in messages for name in fields})
    for packet, fields in zip(packets, messages, strict=True):
        for name, value in fields.items():
            shown = [text.replace(":", "").replace("True", "1") for text in packet[f"risemu.{name}"]]
            if name in ("session", "nonce") or value is True:
                assert shown == ["1"]
            elif isinstance(value, bytes):
                assert shown == [value.hex()]
            else:
                assert shown == list(map(str, value if isinstance(value, list) else [value]))


@pytest.fixture(scope="module")
def refused(tmp_path_factory):
    """A live session, whose secrets are then sent in every flawed form. Gives the capture, and those secrets."""
    path = tmp_path_factory.mktemp("refused") / "refused.pcapng"
    with (
        closing(CaptureWriter(path)) as writer,
        serving(EmulatedController(scenario()), tap=(tap := Tap("controller", [writer]))) as (urls, _),
        zmq.Context() as context,
        context.socket(zmq.DEALER) as socket,
    ):
        socket.rcvtimeo = 30000
        socket.connect(urls[msg.Channel.CONTROL])
        socket.send(wire.pack("hello", ue=7, nonce=SECRET, antennas=1))
        session = codec.decode(socket.recv()).session
        flawed = [
            *wire.malformed_variants("release", {"session": session}).values(),
            [wire.pack("release", session=float(session))],
            [wire.pack("release", session=session, extra=bytes(codec.MAX_MESSAGE_BYTES))],
            [json.dumps({"type": "release", "session": session}).encode()],
            [struct.pack("<2Q", session, SECRET)],
            [wire.pack(f"\x1b[2J{session}")],
            [wire.pack("release", src="controller", token=session)],
        ]
        for frames in [*flawed, [wire.pack("report", session=session, frame=5, bits=1, bit_errors=0, evm=0)]]:
            socket.send_multipart(frames)
            assert isinstance(codec.decode(socket.recv()), msg.Error)
        tap.flush()
        eventually(lambda: len(listed(path)) == 2 * (len(flawed) + 2))
    return path, (session, SECRET)


def test_refused_and_malformed_messages_are_kept_with_their_cause(refused):
    path, _ = refused
    _, _, *exchanges, stale, refusal = listed(path)
    for message, answer in zip(exchanges[::2], exchanges[1::2], strict=True):
        assert message["fault"].startswith(answer["fields"]["code"]) and message["ue"] == answer["ue"] == 7
    assert (stale["type"], refusal["fields"]["code"], refusal["frame"]) == ("report", "stale", 5)
    assert all(map(str.isprintable, cli("messages", path).stdout.splitlines()))


def test_no_secret_is_in_a_capture_in_any_form(refused):
    path, secrets = refused
    for secret in secrets:
        forms = secret.to_bytes(8)[:7], secret.to_bytes(8, "little"), str(secret).encode(), struct.pack(">d", secret)
        assert [form for form in forms if form in path.read_bytes()] == []
    hello, welcome, *_, stale, _ = (message["fields"] for message in listed(path))
    assert hello["nonce"] == welcome["nonce"] != welcome["session"] == stale["session"]


@needs_tshark
def test_the_dissector_takes_malformed_messages_and_lets_none_pose_as_another(refused):
    path, _ = refused
    packets = dissected(path, ["risemu.fault", "risemu.src"])
    assert [("risemu.fault" in packet, packet["risemu.src"]) for packet in packets] == [
        (bool(message["fault"]), [message["src"]]) for message in listed(path)
    ]


@given(st.integers(2, 2**63 - 1), st.binary(min_size=1, max_size=40))
def test_masking_changes_only_the_secret(session, mean):
    message = msg.Feedback(session=session, frame=3, mean=mean, mean_step=0.5)
    masked = codec.decode(Masks().apply(codec.encode(message), valid=True))
    assert masked == message.model_copy(update={"session": 1})


def test_a_cut_or_damaged_file_gives_the_rest_and_says_so(tmp_path):
    path = tmp_path / "damaged.pcapng"
    write(path, [wire.pack("hello", ue=ue, nonce=0, antennas=1) for ue in (1, 2, 3)])
    whole = path.read_bytes()
    header = len(pcapng.file_header())
    block = (len(whole) - header) // 3

    def read(content):
        path.write_bytes(content)
        found = list(read_capture(path))
        ues = [codec.decode(record.payload).ue for record in found if isinstance(record, Record)]
        return ues, len(found) > len(ues)

    for end in range(header, len(whole)):
        count, rest = divmod(end - header, block)
        assert read(whole[:end]) == ([1, 2, 3][:count], rest > 0)
    for at in range(header + block, header + 2 * block):
        ues, said = read(whole[:at] + bytes([whole[at] ^ 0x40]) + whole[at + 1 :])
        assert (ues, said) in (([1, 2, 3], False), ([1, 3], True))
    assert read(bytes(header) + whole[header:]) == ([1, 2, 3], True)
    path.write_bytes(whole[:-9])
    done = cli("messages", path, "--json")
    assert len(done.json["messages"]) == 2 and "cut short" in done.json["damage"][0] and "cut short" in done.stderr


@pytest.mark.parametrize("body", [b"", bytes(range(40))])
def test_a_block_of_unknown_type_is_skipped(tmp_path, body):
    write(path := tmp_path / "c.pcapng", [wire.pack("hello", ue=1, nonce=0, antennas=1)])
    header = pcapng.file_header()
    length = (len(body) + 12).to_bytes(4, "little")
    path.write_bytes(header + b"\x01\x02\0\0" + length + body + length + path.read_bytes()[len(header) :])
    found = cli("messages", path, "--json").json
    assert len(found["messages"]) == 1 and not found["damage"]


@pytest.mark.parametrize(("name", "start"), [("gzip", "1f8b0800"), ("zstd", "28b52ffd"), ("lz4", "04224d18")])
def test_compression_is_named_even_where_it_left_packets_as_they_were(tmp_path, name, start):
    write(path := tmp_path / "c.pcapng", [wire.pack("hello", ue=1, nonce=0, antennas=1)])
    path.write_bytes(bytes.fromhex(start) + path.read_bytes())
    assert f"compressed with {name}" in cli("messages", path).complaint


@needs_tshark
def test_a_capture_that_wireshark_has_saved_reads_the_same(captured, tmp_path):
    (tmp_path / "saved.pcapng").write_bytes(tshark_bytes(captured, "-w", "-"))
    assert listed(tmp_path / "saved.pcapng") == listed(captured)


def test_bad_files_are_named_and_nothing_is_lost(tmp_path):
    path = tmp_path / "notes.txt"
    assert "No such file" in cli("messages", path).complaint
    path.write_text("notes")
    assert "not a pcapng capture" in cli("messages", path).complaint
    for command in ("run", "controller", "ue", "conformance"):
        assert "exists already" in cli(command, "--pcap", path).complaint
        assert "is a folder" in cli(command, "--pcap", tmp_path, "--overwrite").complaint
    assert "not an address" in cli("ue", "--pcap", path, "--overwrite", "--control", "nowhere").complaint
    assert path.read_text() == "notes"
    path.write_text("seed = 1")
    assert "also uses" in cli("run", path, "--pcap", path, "--overwrite").complaint


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file sizes")
def test_a_kill_leaves_whole_frames_and_a_full_disk_ends_only_the_capture(tmp_path):
    """With keys and faults. The UEs' disk is full after 50 kB."""
    import resource

    cli("keygen", tmp_path / "keys", *(f"--id={ue}" for ue in (1, 2, 3, 4)))
    shared = [f"--{name}={url}" for name, url in free_urls().items()]
    shared += ["--keys=keys", "--set=ue.pairs=2", "--set=faults.duplication=0.2"]
    controller = subprocess.Popen([*RISEMU, "controller", *shared, "--pcap=all.pcapng", "--out=out"], cwd=tmp_path)
    ues = subprocess.Popen(
        [*RISEMU, "ue", *shared, "--all-but=2", "--frames=5", "--pcap=ues.pcapng", "--json"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    try:
        second = cli("ue", *shared, "--keys", tmp_path / "keys", "--id=2", "--frames=5", "--json")
        output, errors = ues.communicate(timeout=120)
    finally:
        for process in (controller, ues):
            process.kill()
            process.wait()
    assert (second.json["frames_completed"], json.loads(output)["frames_completed"], ues.returncode) == (5, 15, 0)
    assert errors.count("the capture ues.pcapng ends after") == 1
    full = cli("messages", tmp_path / "ues.pcapng", "--json").json
    assert len(full["messages"]) > 10 and not full["damage"]
    assert {m["dst"] for m in full["messages"] if m["direction"] == "out"} == {"controller"}
    done = {message["frame"] for message in listed(tmp_path / "all.pcapng") if message["type"] == "done"}
    assert len(done) >= (tmp_path / "out" / "frames.csv").read_text().count(",done,") >= 9


def test_a_capture_leaves_room_for_the_results(tmp_path, monkeypatch, caplog):
    path = tmp_path / "small disk.pcapng"
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10_000 - path.stat().st_size))
    write(path, [wire.pack("discover")] * 200)
    assert 4500 < path.stat().st_size <= 5000
    assert f"ends after {len(listed(path))} messages: its disk is nearly full" in caplog.text


def test_a_failed_case_shows_its_messages(tmp_path):
    def forget_to_welcome(loop):
        loop.role._welcome = lambda session, hello: None

    with serving(EmulatedController(scenario()), forget_to_welcome) as (urls, _):
        target = [f"--{name}={url}" for name, url in urls.items()]
        files = ["--junit", tmp_path / "junit.xml", "--pcap", tmp_path / "case.pcapng"]
        done = cli("conformance", "controller", *target, *files, "--case=C27", "--patience-s=0.5")
    lines = ElementTree.parse(tmp_path / "junit.xml").find(".//failure").text.splitlines()
    assert done.status == 1 and all(line in done.stdout for line in lines)
    kinds = ["discover", "capabilities", "hello"]
    assert [line.partition("control ")[2].split()[0] for line in lines[:3]] == kinds
    assert [message["type"] for message in listed(tmp_path / "case.pcapng")][:3] == kinds


def test_conformance_captures_a_ue_and_a_firmwares_damaged_packets(tmp_path):
    path = tmp_path / "sides.pcapng"
    assert cli("conformance", "--case=U1", "--case=firmware.*checksum*", "--pcap", path).status == 0
    messages = listed(path)
    assert ("hello", "in") in {(message["type"], message["direction"]) for message in messages}
    assert any(m["socket"] == "board" and "checksum does not match" in (m["fault"] or "") for m in messages)
