import csv
import itertools
import os
import pty
import re
import threading
import tty
from contextlib import contextmanager, suppress

import numpy as np
import pytest

import risemu
from protocol.messages import Ready
from protocol.roles.ue_role import UeRole
from risemu.assembly.controller import EmulatedController
from risemu.formats.patterns.patterns import panel_hex
from tests.support import STREET, cli, scenario

STATES = [0.5, -0.25j]


@contextmanager
def emulated_panel(answer=lambda shown: "#OK", read_back=str.lower):
    """An OpenSourceRIS on a pseudo-terminal. Yields its port and the patterns that it was sent."""
    (ours, theirs), shown = pty.openpty(), []
    tty.setraw(theirs)

    def serve():
        with suppress(OSError), os.fdopen(ours, "r+b", 0) as line:
            for command in (raw.decode().strip().upper() for raw in line):
                if re.fullmatch("!0X[0-9A-F]{64}", command):
                    shown.append(command[3:])
                    line.write(f"a line of chatter\r\n{answer(shown)}\r\n".encode())
                elif command == "?PATTERN":
                    line.write(f"#0X{read_back(shown[-1])}\r\n".encode())

    (thread := threading.Thread(target=serve)).start()
    yield os.ttyname(theirs), shown
    os.close(theirs)
    thread.join()


def frames_with(port, count, timeout_s=30):
    station = EmulatedController(scenario(surface__reflection_bits=2, panel={"port": port, "timeout_s": timeout_s}))
    with station.panel_attached():
        return list(itertools.islice(station.emulate(count), count))


@pytest.mark.parametrize(
    ("iy", "iz", "digits"), [(0, 15, "8" + "0" * 63), (15, 15, "0001" + "0" * 60), (15, 0, "0" * 63 + "1")]
)
def test_the_first_bit_is_top_left_and_the_rest_follow_row_by_row(iy, iz, digits):
    assert panel_hex((np.arange(256) == 16 * iy + iz).astype(int)) == digits


def test_the_panel_is_shown_each_frames_states():
    with emulated_panel() as (port, shown):
        frames = frames_with(port, 3)
    assert shown == [panel_hex(detail.states) for _, detail in frames] and len(set(shown)) == 3


@pytest.mark.parametrize(
    ("panel", "cause"),
    [
        ({"answer": lambda _: "#ERROR"}, "refused"),
        ({"answer": lambda _: ""}, "did not answer"),
        ({"read_back": lambda _: "0" * 64}, "another pattern"),
    ],
)
def test_no_ack_goes_out_if_the_panel_fails(monkeypatch, panel, cause):
    heard, receive = [], UeRole.receive
    monkeypatch.setattr(
        UeRole, "receive", lambda ue, channel, message, now: heard.append(message) or receive(ue, channel, message, now)
    )
    with emulated_panel(**panel) as (port, _):
        frames = frames_with(port, 2, 0.1 if "answer" in cause else 30)
    assert [(row.status, cause in row.cause) for row, _ in frames] == [("hardware", True)] * 2
    assert heard and not any(isinstance(message, Ready) for message in heard)


def test_frames_go_on_after_one_refusal():
    with emulated_panel(answer=lambda shown: "#OK" if len(shown) > 1 else "#BUSY") as (port, _):
        assert [row.status for row, _ in frames_with(port, 2)] == ["hardware", "done"]


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(risemu.InputError, match="nowhere"):
        frames_with(str(tmp_path / "nowhere"), 1)


def test_csv_hex_and_npz_hold_the_same_states(tmp_path):
    for suffix in ("npz", "csv", "hex"):
        assert cli("optimize", STREET, "--bits", 2, "--out", tmp_path / f"s.{suffix}").status == 0
    stored, rows = np.load(tmp_path / "s.npz"), list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert (tmp_path / "s.hex").read_text().split() == [f"!0x{panel_hex(states)}" for states in stored["states"]]
    assert len(rows) == 24 * 256
    for row in rows[::97]:
        assert stored["reflection"][int(row["draw"]), 16 * int(row["iy"]) + int(row["iz"])] == complex(
            float(row["real"]), float(row["imag"])
        )
    assert "two states" in cli("optimize", STREET, "--bits", 3, "--out", tmp_path / "t.hex").complaint


@pytest.mark.parametrize(
    "text",
    [
        "real,imag\n0.5,0\n0,-0.25\n",
        "sep=;\r\nPanel A, 5.5 GHz\r\n\r\nRe;Im;note\r\n0,5;0;off\r\n;;\r\n0;−0,25;on\r\n",
        'Imag, Real\n"0","0,5"\n"-0,25","0"',
        "state\tAmplitude\tPhase (°)\n2\t0.25\t-90\n1\t0.5\t0\n",
        "magnitude_db phase_rad\n-6.0206 0\n-12.0412   -1.570796\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    np.testing.assert_allclose(risemu.read_codebook(tmp_path / "t.csv").values, STATES, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.5,0\n0,1", "no header"),
        ("magnitude,phase\n1,0\n1,3", "phase_deg"),
        ("real,imag\n0,5,0\n0,1", "decimal commas"),
        ("real,imag\n0.5,nan\n0,1", "line 2: imag"),
        ("real,imag\n0.5\n0,1", "line 2: imag"),
        ("real,imag\n1,0\n1,0", "differ"),
        ("real,imag\n", "2 to"),
        ("magnitude,phase_deg\n-3,0\n-3,180", "magnitude_db"),
        ("state,real,imag\n0,1,0\n2,0,1", "gaps"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    assert cause in cli("optimize", STREET, "--codebook", tmp_path / "t.csv").complaint
