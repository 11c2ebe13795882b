"""The bridge's samples a second at 23.04 MS/s, beside those of GNU Radio's `channel_model` with as many taps.

In turns, each stands between two radios on loopback TCP, which send a millisecond at a time and do nothing else. Then
both channels run alone, without sockets or firmware. Processor time is that of all the relay's threads and processes.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import common
import numpy as np
import psutil
import zmq

import risemu
from hw_model.noise import gaussian
from hw_model.stream.noise import ThermalNoise
from hw_model.stream.schedule import FramePlan, SurfaceSchedule
from risemu.assembly.board import build_board
from risemu.bridging.air import Levels, build_links
from risemu.bridging.radios import Radios

HERE = Path(__file__).parent
ROOM = HERE.parent / "examples" / "bridge" / "room.toml"
GNURADIO = [os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3"), HERE / "bridge_gnuradio.py"]
RATE_HZ = 23.04e6
BLOCK = gaussian(np.random.default_rng(0), 23_040).astype(np.complex64)
BLOCKS = 1000
ROUNDS = 5
WALKING = "--set=scene.ue_velocities_m_s=[[0,0,0],[0.7,-1.2,0]]"


def free_url():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def cpu_s(process):
    return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children(recursive=True)))


def stream(transmitter, receiver, samples):
    """Both radios in one loop. Each call leaves the receiver with a request open."""
    poller = zmq.Poller()
    poller.register(transmitter, zmq.POLLIN)
    poller.register(receiver, zmq.POLLIN)
    count = 0
    while count < samples:
        ready = dict(poller.poll(120_000))
        assert ready, "the relay has stalled"
        if transmitter in ready:
            transmitter.recv()
            transmitter.send(BLOCK, copy=False)
        if receiver in ready:
            count += len(receiver.recv(copy=False)) // 8
            receiver.send(b"\0")
    return count


@contextmanager
def between_radios(command_for):
    """Yields a function that streams for a while, and returns the MS/s and the processor nanoseconds a sample."""
    tx, rx = free_url(), free_url()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with zmq.Context() as context, psutil.Popen(command_for(tx, rx), **quiet) as relay:
        transmitter, receiver = context.socket(zmq.REP), context.socket(zmq.REQ)

        def measure():
            stream(transmitter, receiver, 300 * len(BLOCK))  # which uses up what it did ahead of time
            begun_cpu_s = cpu_s(relay)
            count, ms = common.timed(stream, transmitter, receiver, BLOCKS * len(BLOCK))
            return count / ms / 1000, 1e9 * (cpu_s(relay) - begun_cpu_s) / count

        try:
            transmitter.bind(tx)
            receiver.connect(rx)
            receiver.send(b"\0")
            stream(transmitter, receiver, 1)
            yield measure
        finally:
            relay.send_signal(signal.SIGTERM)
            context.destroy(linger=0)


def ours(*more):
    command = [sys.executable, "-m", "risemu", "bridge", ROOM, f"--sample-rate-hz={RATE_HZ}", *more]
    return between_radios(lambda tx, rx: [*command, f"--tx=1={tx}", f"--rx=2={rx}"])


def our_channel_alone():
    """Its taps, MS/s and nanoseconds."""
    scenario = risemu.load_scenario(ROOM).anchored()
    board = build_board(scenario)
    forever = FramePlan([(0, np.zeros(board.surface.elements, int))], stop_slot=10**9, draws={})
    schedule = SurfaceSchedule(lambda: forever, RATE_HZ / scenario.radio.slot_rate_hz, settle_slots=0)
    (link,) = build_links(scenario, board, schedule, Radios({1: [""]}, {2: [""]}), Levels(RATE_HZ, 1, 0.01)).values()
    noise = ThermalNoise([0], 0.01)

    def carry(first, blocks):
        for number in range(first, first + blocks):
            heard = np.zeros((1, len(BLOCK)), np.complex64)
            link.carry([BLOCK], number * len(BLOCK), heard)
            noise.add_to(heard[0])

    carry(0, 1)
    begun_cpu_s = time.process_time()
    _, ms = common.timed(carry, 1, ROUNDS * BLOCKS)
    count = ROUNDS * BLOCKS * len(BLOCK)
    return link.taps, count / ms / 1000, 1e9 * (time.process_time() - begun_cpu_s) / count


def main():
    taps, *alone = our_channel_alone()
    common.header(f"{taps} taps", "MS/s", "processor ns a sample")
    with (
        ours() as standing,
        ours(WALKING) as walking,
        between_radios(lambda *urls: [*GNURADIO, str(taps), *urls]) as gnu,
    ):
        rounds = [[measure() for measure in (standing, walking, gnu)] for _ in range(ROUNDS)]
    names = "The bridge, with reuse", "The same, with a walking UE", "channel_model between the same radios"
    for name, figures in zip(names, np.median(rounds, axis=0), strict=True):
        common.row(name, *figures)
    common.row("The bridge's channel alone", *alone)
    common.row("channel_model alone", *json.loads(subprocess.check_output([*GNURADIO, str(taps)]).splitlines()[-1]))


if __name__ == "__main__":
    main()
