"""Debian's GNU Radio on both sides of the bridge. `make test-gnuradio` runs this."""

import json
import os
import signal
import subprocess

from tests.support import RISEMU, ROOT

PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
EXAMPLES = ROOT / "examples" / "bridge"
PACKETS = 1000


def packets_through(folder, *overrides):
    """How many arrive, and the bridge's summary."""
    tx, rx = f"ipc://{folder}/tx", f"ipc://{folder}/rx"
    command = [*RISEMU, "bridge", EXAMPLES / "room.toml", "--sample-rate-hz", "1e6", "--tx", f"1={tx}"]
    command += ["--rx", f"2={rx}", "--json", *(f"--set={key}" for key in overrides)]
    modem = [PYTHON, EXAMPLES / "gnuradio_ofdm.py", "--tx", tx, "--rx", rx, "--packets", str(PACKETS)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as bridge:
        try:
            counted = subprocess.run(modem, stdout=subprocess.PIPE, text=True, timeout=300, check=True)
        finally:
            bridge.send_signal(signal.SIGINT)
        summary = json.loads(bridge.stdout.read())
    assert bridge.returncode == 0
    assert summary["samples"] >= PACKETS * 960 and not any(summary["bad_replies"].values())
    assert 0.8 < summary["transmitters"][0]["rms"] < 1.2
    return json.loads(counted.stdout.splitlines()[-1])["arrived"], summary


def test_the_ofdm_modem_carries_packets_over_the_surface(tmp_path):
    arrived, _ = packets_through(tmp_path)
    assert arrived > 0.95 * PACKETS


def test_a_surface_that_trains_in_every_frame_costs_it_packets(tmp_path):
    arrived, summary = packets_through(tmp_path, "tracking.hold=false")
    assert 0.3 < arrived / PACKETS < 1 - summary["absorbed_share"] < 0.8


def test_none_arrives_without_the_surface(tmp_path):
    arrived, summary = packets_through(tmp_path, "surface.baseline=absent")
    assert arrived == 0 and summary["snr_db"] is None
