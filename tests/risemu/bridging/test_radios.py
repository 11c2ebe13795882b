"""Radios that come late, stall, restart or send rubbish; addresses; and the command."""

import json
import signal
import subprocess

import numpy as np
import pytest
import zmq

import risemu
from hw_model.noise import gaussian
from risemu.bridging import ports, session
from risemu.bridging.radios import Radios, is_local
from tests.risemu.bridging.peers import fetch, open_socket, receive, reply, running, through, transmit
from tests.support import RISEMU, STREET, cli, scenario

PLATE = scenario(surface__baseline="plate", surface__shape=(4, 4), channel__evolution="continuous")
SENT = gaussian(np.random.default_rng(0), 3000).astype(np.complex64)


def undisturbed(samples):
    return through(PLATE, 1e6, {1: samples})[0][2][0]


def test_a_transmitter_and_a_receiver_may_each_die_with_a_request_open():
    with running(PLATE, 1e6) as bridge:
        (tx,), (rx,) = bridge.tx[1], bridge.rx[2]
        with zmq.Context() as process, process.socket(zmq.REP) as first, process.socket(zmq.REQ) as receiver:
            first.bind(tx)
            receiver.connect(rx)
            reply(first, SENT[:1000])
            early = fetch(receiver, 1000)
            first.recv()
            receiver.send(b"\0")
        transmit(tx, SENT[1000:])
        late = receive(rx, 2000)
    assert np.array_equal(np.concatenate([early, late]), undisturbed(SENT))


def test_a_socket_of_the_wrong_kind_does_not_keep_the_right_one_out():
    with running(PLATE, 1e6) as bridge:
        with zmq.Context() as process, process.socket(zmq.PUB) as wrong:
            monitor = wrong.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            wrong.bind(bridge.tx[1][0])
            was_turned_away = monitor.poll(20_000)
            wrong.disable_monitor()
            monitor.close()
        assert was_turned_away
        transmit(bridge.tx[1][0], SENT)
        assert len(receive(bridge.rx[2][0], 3000)) == 3000
        assert not any(bridge.finish().bad_replies.values())


def test_bad_replies_are_counted_and_named_and_end_nothing(monkeypatch, caplog):
    monkeypatch.setattr(ports, "_MOST_MESSAGE_BYTES", 2**24)
    spoilt = SENT.copy()
    spoilt[[1005, 1500, 1900]] = np.nan, 1j * np.inf, 3e38
    with running(PLATE, 1e6) as bridge, open_socket(zmq.REP, bridge.tx[1][0]) as transmitter:
        too_large = bytes(8 * ports.MAX_REPLY_SAMPLES + 8), bytes(2**24 + 8)
        for payload in (SENT[:1000], b"seven b", b"", *too_large, spoilt[1000:2000], bytes(8004)):
            reply(transmitter, payload)
        transmitter.recv()
        transmitter.send_multipart([b"a header", SENT])
        reply(transmitter, SENT[2000:])
        heard = receive(bridge.rx[2][0], 3000)
        summary = bridge.finish()
    spoilt[[1005, 1500, 1900]] = 0
    assert np.array_equal(heard, undisturbed(spoilt))
    assert summary.bad_replies == {"not_whole": 3, "too_large": 2, "not_finite": 1}
    for words in ("7 bytes was no whole number", "too large", "NaN"):
        (warning,) = (warning for warning in summary.warnings if words in warning)
        assert bridge.tx[1][0] in warning and caplog.text.count(warning) == 1


def test_a_stalled_receiver_holds_the_transmitter_up_and_loses_nothing():
    block = np.ones(2**17, np.complex64)
    with running(PLATE, 4e6) as bridge, open_socket(zmq.REP, bridge.tx[1][0]) as transmitter:
        blocks = 0
        while transmitter.poll(5000 if blocks < 8 else 300) and blocks < 40:
            reply(transmitter, block)
            blocks += 1
        assert 8 <= blocks <= 10
        assert len(receive(bridge.rx[2][0], blocks * len(block))) == blocks * len(block)
        assert transmitter.poll(5000)


def test_radios_that_wait_for_each_other_in_lockstep_go_on():
    """srsRAN sends no more than it has read, so the filter may keep no sample back."""
    setting = PLATE.changed({"radio.subcarriers": 4, "radio.bandwidth_hz": 1e6})
    with running(setting, 1e6, {1: 1, 2: 1}, {1: 1, 2: 1}) as bridge:
        transmitters = [open_socket(zmq.REP, bridge.tx[ue][0]) for ue in (1, 2)]
        receivers = [open_socket(zmq.REQ, bridge.rx[ue][0]) for ue in (1, 2)]
        for _ in range(5):
            for transmitter in transmitters:
                reply(transmitter, SENT[:100])
            assert [len(fetch(receiver, 100)) for receiver in receivers] == [100, 100]
        for socket in transmitters + receivers:
            socket.close()
        assert all(each["latency_samples"] > 0 for each in bridge.finish().receivers)


def test_a_station_reaches_all_its_users_each_with_noise_of_its_own():
    heard, summary = through(PLATE.changed({"ue.users": 3}), 1e6, {1: np.r_[SENT, 0 * SENT]}, {2: 1, 4: 2})
    antennas = np.concatenate([heard[2], heard[4]])
    assert (abs(np.corrcoef(antennas[:, :3000], SENT)[-1]) > 0.3).all()
    assert abs(np.corrcoef(antennas[:, 3000:]) - np.eye(3)).max() < 0.08
    assert [each["ue"] for each in summary.receivers] == [2, 4]


@pytest.mark.parametrize(("rms", "words"), [(90, "39 dB above --tx-rms 1"), (0.01, "40 dB below"), (0.7, None)])
def test_a_level_far_from_tx_rms_is_warned_of_whatever_its_pauses(rms, words):
    _, summary = through(PLATE, 1e6, {1: np.r_[np.zeros(20_000), np.full(500, rms)]})
    warnings = [warning for warning in summary.warnings if "--tx-rms" in warning]
    assert [words in warning for warning in warnings] == [True] * bool(words)


class FailsLater:
    def __init__(self, surface, options):
        self.frames = 0

    def decide(self, seen):
        self.frames += 1
        return "train" if self.frames < 3 else 1 / 0


def test_a_policy_that_keeps_failing_ends_the_bridge_with_its_cause():
    setting = scenario(policy__name=f"{__name__}:FailsLater", surface__shape=(4, 4))
    with running(setting, 1e4) as bridge, open_socket(zmq.REP, bridge.tx[1][0]) as transmitter:
        reply(transmitter, SENT)
        with pytest.raises(risemu.Incomplete, match="ZeroDivisionError") as caught:
            bridge.finish(stops=False)
    assert caught.value.summary.frames_completed == 2


def test_an_address_that_is_not_local_is_warned_of():
    assert all(map(is_local, ["ipc://a", "tcp://localhost:1", "tcp://127.0.0.2:1", "tcp://[::1]:1"]))
    assert not any(map(is_local, ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://192.0.2.1:1", "tcp://example.org:1"]))
    warnings = []
    session.warn_of_remote(Radios({1: ["ipc://a"]}, {2: ["tcp://*:1"]}), lambda about, text: warnings.append(text))
    assert [warning.split(",")[0] for warning in warnings] == ["tcp://*:1 is not a local address"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--tx ipc://a --rx 2=ipc://b", "--tx takes ID=URL"),
        ("--tx 1=a --rx 2=ipc://b", "not an address"),
        ("--tx 1=tcp://127.0.0.1:* --rx 2=ipc://b", "the radio's host and port"),
        ("--tx 1=ipc://a --rx 1=ipc://b", "give --rx for UE 2"),
        ("--tx 1=ipc://a --rx 2=ipc://b --rx 1=ipc://c", "give --tx for UE 2"),
        ("--tx 1=ipc://a --rx 3=ipc://b", "ue.users or ue.pairs"),
        ("--tx 1=ipc://a --rx 2=ipc://./a", "given 2 times"),
        ("--tx 1=ipc://a --rx 2=ipc://precious", "would replace a file"),
        ("--tx 1=ipc://a --rx 2=ipc://b --noise-rms 0", "--noise-rms must be a number from"),
        ("--tx 1=ipc://a --rx 2=ipc://b --tx-rms nan", "--tx-rms must be a number from"),
        ("--tx 1=ipc://a --rx 2=ipc://b --set radio.subcarriers=64", "taps, and the limit is 1024"),
        (
            f"--channels {STREET} --rx 2=ipc://b " + " ".join(f"--tx 1=ipc://{n}" for n in range(9)),
            "the channel file only",
        ),
    ],
)
def test_bad_input_is_refused(tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "precious").write_text("data")
    assert words in cli("bridge", "--sample-rate-hz", "23.04e6", *arguments.split()).complaint
    assert (tmp_path / "precious").read_text() == "data"


def test_a_port_that_is_taken_fails_the_run(tmp_path):
    with open_socket(zmq.REP, "tcp://127.0.0.1:*") as taken:
        url = taken.last_endpoint.decode()
        done = cli("bridge", "--sample-rate-hz", "1e6", "--tx", f"1=ipc://{tmp_path}/a", "--rx", f"2={url}")
    assert done.status == 1 and f"cannot listen at {url}" in done.stderr


def test_seconds_end_it_once_the_receiver_has_them_all():
    with running(PLATE, 1e6, seconds=0.002) as bridge:
        transmit(bridge.tx[1][0], SENT)
        assert len(receive(bridge.rx[2][0], 2000)) == 2000
        assert "UE 2 fetched 2,000 samples, with an SNR of" in bridge.finish(stops=False).describe()[2]


def test_the_command_runs_over_tcp_until_it_is_signalled():
    with open_socket(zmq.REP, "tcp://127.0.0.1:*") as transmitter:
        ends = ["--tx", f"1={transmitter.last_endpoint.decode()}", "--rx", "2=tcp://127.0.0.1:*"]
        arguments = [*RISEMU, "bridge", "--sample-rate-hz", "1e6", *ends, "--json"]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            try:
                ready = next(line for line in process.stderr if "is ready" in line)
                reply(transmitter, SENT)
                heard = receive(ready.split(" at ")[1].split(". ")[0], 3000)
            finally:
                process.send_signal(signal.SIGTERM)
            summary = json.loads(process.stdout.read())
    assert process.returncode == 0
    assert np.array_equal(heard, through(None, 1e6, {1: SENT})[0][2][0])
    assert summary["samples"] == 3000 and summary["pace"]["reached"] > 0 and 0.2 < summary["absorbed_share"] < 0.6
