"""The smallest pair of radios: one sends a tone through the bridge, and the other draws what it receives.

python examples/bridge/tone.py docs/img/bridge.png
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import zmq
from matplotlib.figure import Figure

import risemu

RATE_HZ = 1.92e6
SECONDS = 0.06
NOISE_RMS = 0.01
TX, RX = "tcp://127.0.0.1:2000", "tcp://127.0.0.1:2001"


def tone_through(scenario):
    tone = np.ones(round(SECONDS * RATE_HZ), np.complex64)
    with ThreadPoolExecutor() as pool, zmq.Context() as context:
        ends = {"tx": {1: TX}, "rx": {2: RX}, "noise_rms": NOISE_RMS}
        bridge = pool.submit(risemu.bridge, scenario, sample_rate_hz=RATE_HZ, seconds=SECONDS, **ends)
        with context.socket(zmq.REP) as transmitter, context.socket(zmq.REQ) as receiver:
            transmitter.bind(TX)
            transmitter.recv()
            transmitter.send(tone)
            receiver.connect(RX)
            heard = tone[:0]
            while len(heard) < len(tone):
                receiver.send(b"\0")
                heard = np.append(heard, np.frombuffer(receiver.recv(), np.complex64))
        print(*bridge.result().describe(), sep="\n")
    return heard


def main():
    room = risemu.load_scenario(Path(__file__).with_name("room.toml"))
    figure = Figure((8, 3.6), layout="constrained")
    cases = {"Training in every frame": False, "Reusing the configuration": True}
    for axes, (title, holds) in zip(figure.subplots(2, sharex=True, sharey=True), cases.items(), strict=True):
        heard = tone_through(room.changed({"tracking.hold": holds}))
        power = (abs(heard.reshape(-1, 48) / NOISE_RMS) ** 2).mean(axis=1)
        axes.plot(np.linspace(0, 1000 * SECONDS, len(power)), 10 * np.log10(power), linewidth=0.8)
        axes.set_title(title, fontsize=10)
    axes.set(xlabel="Air time, ms", xlim=(0, 1000 * SECONDS))
    figure.supylabel("Power over the noise, dB", fontsize=10)
    figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "tone.png", dpi=100)


if __name__ == "__main__":
    main()
