from contextlib import closing

import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from protocol import codec
from protocol import messages as msg
from protocol.actions import Send
from protocol.messages import Channel
from protocol.roles.controller_role import ControllerRole
from protocol.roles.ue_role import UeRole
from protocol.tables import CONTROLLER_TABLE, UE_TABLE
from protocol.transport import access, zmq_link
from risemu.assembly.controller import EmulatedController
from tests.support import ANY_PORTS, cli, scenario, serving


def test_every_message_row_of_both_tables_names_a_handler():
    rows = [(ControllerRole, rule) for (_, event), rule in CONTROLLER_TABLE.items() if event.islower()]
    for role, rule in rows + [(UeRole, rule) for rule in UE_TABLE.values()]:
        assert callable(getattr(role, f"_{rule.handler}"))


def test_the_rate_limit_allows_a_burst_then_its_rate_and_only_hits_the_flooder():
    limiter = zmq_link.RateLimiter()
    allowed = sum(limiter.allows("flooder", tick / 50_000) for tick in range(50_000))
    assert allowed == pytest.approx(zmq_link.MAX_BURST + zmq_link.MAX_RATE_PER_S, abs=3)
    assert limiter.allows("honest", 1)


def test_a_message_to_a_vanished_or_stalled_reader_is_dropped_and_counted():
    with (
        closing(zmq_link.ControllerSockets(ANY_PORTS)) as sockets,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as reader,
    ):
        block = msg.Data(session=1, frame=1, slot=0, samples=bytes(100_000))
        sockets.send(Send(Channel.AIR, b"nobody", block))
        assert sockets.dropped == 1
        reader.rcvhwm, reader.linger = 1, 0
        reader.connect(sockets.urls[Channel.AIR])
        reader.send(b"here")
        ((_, route, _, _),) = sockets.receive(30)
        for _ in range(1500):
            sockets.send(Send(Channel.AIR, route, block))
        assert sockets.dropped > 100


@pytest.mark.parametrize("channel", list(Channel))
def test_only_a_listed_key_gets_through(tmp_path, channel):
    assert cli("keygen", tmp_path).status == 0
    (tmp_path / "allowed" / "ue2.key").unlink()
    with closing(zmq_link.ControllerSockets(ANY_PORTS, access.controller_keys(tmp_path))) as sockets:
        keys = access.ue_keys(tmp_path, 2)
        for curve in (True, False):
            with (
                zmq.Context() as context,
                context.socket(zmq.DEALER) as stranger,
                stranger.get_monitor_socket() as monitor,
            ):
                stranger.linger, monitor.rcvtimeo = 0, 30_000
                if curve:
                    stranger.curve_secretkey, stranger.curve_publickey, stranger.curve_serverkey = (
                        keys.secret,
                        keys.public,
                        keys.controller,
                    )
                stranger.connect(sockets.urls[channel])
                stranger.send(b"stranger")
                ends = (
                    (zmq.EVENT_HANDSHAKE_FAILED_AUTH,)
                    if curve
                    else (zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL, zmq.EVENT_DISCONNECTED)
                )
                while (event := recv_monitor_message(monitor)["event"]) not in ends:
                    assert event != zmq.EVENT_HANDSHAKE_SUCCEEDED
        with closing(zmq_link.UeSockets(sockets.urls, access.ue_keys(tmp_path, 1))) as listed:
            listed.send(Send(channel, None, msg.Discover()))
            assert [b"discover" in payload for _, _, payload, _ in sockets.receive(30)] == [True]


def test_a_key_named_for_a_ue_serves_that_id_only(tmp_path):
    assert cli("keygen", tmp_path, "--name", "lab").status == 0
    with serving(EmulatedController(scenario()), keys=access.controller_keys(tmp_path)) as (urls, loop):

        def answer(key, message):
            with closing(zmq_link.UeSockets(urls, access.ue_keys(tmp_path, key))) as sockets:
                sockets.send(Send(message.channel, None, message))
                ((_, payload),) = sockets.receive(30)
            return codec.decode(payload)

        refusal = answer(1, msg.Hello(ue=2, nonce=1, antennas=3))
        assert (refusal.code, refusal.detail) == ("unsupported", "this key serves UE 1 only, not UE 2")
        assert not loop.role.sessions.by_token
        attach = msg.Attach(session=answer(2, msg.Hello(ue=2, nonce=2, antennas=3)).session)
        assert [answer(key, attach).type for key in (1, 2)] == ["error", "attached"]
        assert answer("lab", msg.Hello(ue=7, nonce=3, antennas=3)).type == "welcome"


def test_the_conformance_suite_gets_a_key_for_any_id(tmp_path):
    assert "cannot name a key" in cli("keygen", tmp_path, "--name", "../ue1").complaint
    cli("keygen", tmp_path, "--name", "conformance")
    with serving(EmulatedController(scenario()), keys=access.controller_keys(tmp_path)) as (urls, _):
        addresses = [f"--{channel}={url}" for channel, url in urls.items()]
        assert cli("conformance", "controller", *addresses, "--keys", tmp_path, "--case", "C10", "--json").json[
            "passed"
        ]


def test_keys_are_private_and_never_replaced(tmp_path):
    cli("keygen", tmp_path)
    before = (tmp_path / "ue1.key_secret").read_bytes()
    assert cli("keygen", tmp_path, "--id", 1, "--id", 3, "--json").json == {"made": [str(tmp_path / "ue3.key_secret")]}
    assert (tmp_path / "ue1.key_secret").read_bytes() == before
    assert (tmp_path / "ue1.key_secret").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("url", ["tcp://*:5555", "tcp://0.0.0.0:5555", "tcp://[::]:5555", "tcp://eth0:5555"])
def test_a_bind_beyond_loopback_needs_keys_or_an_opt_out(url):
    with pytest.raises(ValueError, match="--keys"):
        access.bind_address(url, may_be_public=False)
    assert access.bind_address(url, may_be_public=True) == url


def test_confusing_bind_and_connect_says_which_is_which():
    assert "only the controller does" in cli("ue", "--control", "tcp://*:5555").complaint
