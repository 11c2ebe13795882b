"""A UE written from docs/reference/protocol.md alone: it imports nothing of risemu's.

    python examples/minimal_ue.py ID CONTROL AIR FRAMES

An odd id sends to the next one. It has three antennas, repeats lost messages, and leaves out reconnecting.
"""

import secrets
import sys

import msgpack
import numpy as np
import zmq

ANTENNAS = 3
AIR_TYPES = ("attach", "probe", "pilots", "data")


def splitmix(seed, index):
    z = (seed + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def qpsk(seed, index):
    return np.exp(0.5j * np.pi * ((splitmix(seed, index) >> 62) + 0.5))


def tones(period, count):
    return np.exp(2j * np.pi * np.outer(range(period), range(count)) / period)


def pilot(grant, t, n):
    row = grant["first_row"] + n
    rows, seed = grant["rows"], grant["seed"]
    if grant["kind"] == "random":
        return qpsk(seed, t * rows + row)
    chirp = (-1 if grant["first_row"] else 1) * n**2 / ANTENNAS
    return qpsk(seed, t) * np.exp(1j * np.pi * (2 * row * t / rows + chirp))


def constellation(bits):
    """Indexed by label."""
    side = 2 ** (bits // 2)
    level = {position ^ position >> 1: 2 * position - side + 1 for position in range(side)}
    return (
        np.array([level[label // side] + 1j * level[label % side] for label in range(side**2)])
        * (1.5 / (side**2 - 1)) ** 0.5
    )


def data_phase(ready):
    """The symbols (slots, streams), which slots are references, and the payload's labels."""
    streams = len(ready["modulation"])
    length, references = ready["segment_slots"], ready["reference_slots"]
    slots = range(ready["segments"] * length + references)
    labels = np.array(
        [[splitmix(ready["seed"], t * streams + s) >> 64 - b for s, b in enumerate(ready["modulation"])] for t in slots]
    )
    symbols = np.column_stack([constellation(bits)[labels[:, s]] for s, bits in enumerate(ready["modulation"])])
    is_reference = np.array(slots) % length < references
    symbols[is_reference] = np.tile(tones(references, streams), (ready["segments"] + 1, 1))
    return symbols, is_reference, labels[~is_reference]


def demodulate(ready, heard):
    symbols, is_reference, labels = data_phase(ready)
    channel = np.linalg.lstsq(symbols[is_reference], heard[is_reference])[0]
    equalized = heard[~is_reference] @ np.linalg.pinv(channel)
    errors = 0
    for s, bits in enumerate(ready["modulation"]):
        decided = abs(equalized[:, s, None] - constellation(bits)).argmin(axis=1)
        errors += int(np.bitwise_count(decided ^ labels[:, s]).sum())
    evm = float(np.sqrt(np.mean(abs(equalized - symbols[~is_reference]) ** 2)))
    return {"bits": len(labels) * sum(ready["modulation"]), "bit_errors": errors, "evm": min(evm, 1e6)}


class Aborted(Exception):
    pass


class Ue:
    def __init__(self, ue, control, air):
        self.sending, self.peer = ue % 2 == 1, ue + 1 if ue % 2 else ue - 1
        self.control, self.air = (zmq.Context.instance().socket(zmq.DEALER) for _ in range(2))
        for socket, url in ((self.control, control), (self.air, air)):
            socket.linger = 0
            socket.connect(url)
        self.known, self.nonce = {}, secrets.randbits(63)
        """The session, request and frame that this UE is in."""
        self.ask("hello", ue=ue, nonce=self.nonce, antennas=ANTENNAS)
        self.known["session"] = self.wait("welcome")["session"]
        self.ask("attach")
        self.wait("attached", self.air)

    def send(self, name, **fields):
        socket = self.air if name in AIR_TYPES else self.control
        socket.send(msgpack.packb({"v": 1, "type": name, **self.known, **fields}))

    def ask(self, name, **fields):
        self.repeat = lambda: self.send(name, **fields)
        self.repeat()

    def wait(self, name, socket=None):
        for _ in range(300):
            ready = [
                socket
                for socket, _ in zmq.zmq_poll([(s, zmq.POLLIN) for s in {self.control, socket or self.control}], 200)
            ]
            if not ready:
                self.repeat()
            for message in (msgpack.unpackb(socket.recv()) for socket in ready):
                if all(message.get(key, value) == value for key, value in (self.known | {"nonce": self.nonce}).items()):
                    if message["type"] == "abort":
                        raise Aborted
                    if message["type"] == name:
                        return message
        sys.exit(f"no {name} came")

    def transmit(self, name, slot, samples):
        for at in range(0, len(samples), 1024):
            self.send(name, slot=slot + at, samples=samples[at : at + 1024].astype("<c8").tobytes())

    def hear(self, name, slots):
        heard = b""
        while len(heard) < 8 * ANTENNAS * slots:
            heard += self.wait(name, self.air)["samples"]
        return np.frombuffer(heard, "<c8").reshape(slots, ANTENNAS)

    def frame(self):
        self.known = {"session": self.known["session"], "seq": self.known.get("seq", 0) + 1}
        self.ask("request", peer=self.peer, role="send" if self.sending else "receive")
        sound = self.wait("sound")
        self.known["frame"], slots = sound["frame"], sound["slots"]
        self.transmit("probe", sound["slot"] + slots * self.sending, tones(slots, ANTENNAS) / ANTENNAS**0.5)
        if not self.sending:
            probe = tones(slots, sound["peer_antennas"]) / sound["peer_antennas"] ** 0.5
            self.ask("direct", gains=np.linalg.lstsq(probe, self.hear("probe", slots))[0].T.astype("<c8").tobytes())

        grant = self.wait("grant")
        pilots = np.array([[pilot(grant, t, n) for n in range(ANTENNAS)] for t in range(grant["slots"])])
        self.transmit("pilots", grant["slot"], pilots * 10 ** (-grant["backoff_db"] / 20) / ANTENNAS**0.5)

        ready = self.wait("ready")
        symbols = data_phase(ready)[0]
        if self.sending:
            self.transmit(
                "data", ready["slot"], symbols @ np.frombuffer(ready["precoder"], "<c8").reshape(ANTENNAS, -1).T
            )
        else:
            self.ask("report", **demodulate(ready, self.hear("data", len(symbols))))
        self.wait("done")


if __name__ == "__main__":
    ue, completed = Ue(int(sys.argv[1]), *sys.argv[2:4]), 0
    while completed < int(sys.argv[4]):
        try:
            ue.frame()
            completed += 1
        except Aborted:
            continue
    ue.ask("release")
    ue.wait("released")
    print(f"{completed} frames completed")
