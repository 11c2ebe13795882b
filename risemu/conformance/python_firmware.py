"""A small firmware that speaks the board link on its standard input and output. It needs only NumPy.

It holds each profile for one period of the pilots, which parts the antennas; finds each UE's paths by matching pursuit
on a fine grid; and then gives each element in turn its best state.
"""

import struct
import time
import zlib
from io import BufferedIOBase

import numpy as np

SURFACE = 1
TRAIN = 2
SAMPLES = 3
READY = 0x81
PROFILES = 0x82
ESTIMATE = 0x83
STATES = 0x84
REFUSAL = 0xFF
NANOSECONDS = 1

# Enough to pass the conformance suite. Larger values cost time or pilots, and gain some rate; none was tuned.
SLOTS = 96
MAX_ELEMENTS = 4096
MAX_PATHS = 8
OVERSAMPLING = 8
SWEEPS = 3


def arrays(body: bytes, offset: int, *layouts: tuple[str, int]) -> list[np.ndarray]:
    """The rest of a body."""
    record = np.dtype([("", dtype, (count,)) for dtype, count in layouts])
    if len(body) != offset + record.itemsize:
        raise ValueError("the length is wrong")
    return list(np.frombuffer(body, record, offset=offset)[0])


class PythonFirmware:
    def __init__(self, source: BufferedIOBase, sink: BufferedIOBase) -> None:
        self.source = source
        self.sink = sink
        self.due = {SURFACE}

    def serve(self) -> None:
        pending = b""
        while chunk := self.source.read1(2**16):
            *packets, pending = (pending + chunk).split(b"\xc0")
            for escaped in packets:
                packet = escaped.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
                if self.is_sound(packet):
                    version, kind, self.sequence = struct.unpack_from("<BBH", packet)
                    self.handle(version, kind, packet[4:-4])

    def is_sound(self, packet: bytes) -> bool:
        return len(packet) >= 8 and packet[-4:] == struct.pack("<I", zlib.crc32(packet[:-4]))

    def handle(self, version: int, kind: int, body: bytes) -> None:
        try:
            if version != 1 or kind not in self.due:
                raise ValueError("this version or type is not expected")
            self.due = {SURFACE} if kind == SURFACE else {SURFACE, TRAIN}
            {SURFACE: self.on_surface, TRAIN: self.on_train, SAMPLES: self.on_samples}[kind](body)
            self.due = {SURFACE, TRAIN, SAMPLES} if kind == TRAIN else {SURFACE, TRAIN}
        except (ValueError, struct.error) as error:
            self.send(REFUSAL, str(error).encode())

    def send(self, kind: int, body: bytes) -> None:
        packet = struct.pack("<BBH", 1, kind, self.sequence) + body
        packet += struct.pack("<I", zlib.crc32(packet))
        self.write(b"\xc0" + packet.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0")

    def write(self, data: bytes) -> None:
        self.sink.write(data)
        self.sink.flush()

    def on_surface(self, body: bytes) -> None:
        ny, nz, self.chains, self.guides, absorbing, reflecting, _, self.hermitian = struct.unpack_from("<8H", body)
        (self.noise_var,) = struct.unpack_from("<f", body, 20)
        self.shape = (ny, nz)
        self.elements = ny * nz
        if self.elements > MAX_ELEMENTS:
            raise ValueError(f"this firmware takes up to {MAX_ELEMENTS} elements")
        tables = arrays(body, 28, *(("<c8", n) for n in (absorbing, reflecting, self.elements, self.chains)))
        self.absorption, self.reflection, self.response, self.chain_gains = tables
        self.send(READY, struct.pack("<II", SLOTS, NANOSECONDS))

    def on_train(self, body: bytes) -> None:
        slots, _, _, self.n1, n2, self.sender, orthogonal = struct.unpack_from("<3I4B", body)
        period = self.n1 + n2
        group = self.elements // self.guides
        pilots, direct = arrays(body, 16, ("<c8", slots * period), ("<c8", self.n1 * n2))
        if not orthogonal or slots < 2 * period:
            raise ValueError("this firmware needs two periods or more of orthogonal pilots")
        laps = slots // period
        listeners = self.chains // self.guides
        self.pilots = pilots[: laps * period**2].reshape(laps, period, period)
        self.slots = slots
        self.direct = direct.reshape((self.n1, n2) if self.sender else (n2, self.n1))
        states = np.random.default_rng(0).integers(len(self.absorption), size=(self.guides, laps * listeners, group))
        choice = np.arange(laps)[:, None] * listeners + np.arange(self.chains) // self.guides
        sensing = np.zeros((laps, self.chains, self.guides, group), complex)
        for chain in range(self.chains):
            sensing[:, chain, chain % self.guides] = self.absorption[states[chain % self.guides, choice[:, chain]]]
        sensing = sensing.reshape(laps, self.chains, -1) * self.response * self.chain_gains[:, None]
        # What all profiles have in common would make every direction look like the waveguide's own.
        self.sensing = (sensing - sensing.mean(axis=0)).reshape(-1, self.elements)
        selection = choice[np.arange(slots) // period % laps]
        self.send(PROFILES, struct.pack("<I", states.shape[1]) + np.append(states, selection).astype("<u2").tobytes())

    def on_samples(self, body: bytes) -> None:
        begun = time.perf_counter_ns()
        burst_slots = max(struct.unpack_from("<I", body)[0], 1)
        steps, codes = arrays(body, 4, ("<f4", -(-self.slots // burst_slots)), ("<i4", 2 * self.slots * self.chains))
        bursts = np.arange(self.slots) // burst_slots
        samples = (codes + 0.5).view(complex).reshape(self.slots, -1) * steps[bursts, None]
        laps, period, _ = self.pilots.shape
        heard = samples[: laps * period].reshape(laps, period, -1).mT @ self.pilots.conj()
        energy = (abs(self.pilots[0]) ** 2).sum(axis=0)
        measured = ((heard - heard.mean(axis=0)) / energy).reshape(-1, period)
        h1, h2 = (self.estimate(measured[:, ue], energy[ue][0]) for ue in (slice(self.n1), slice(self.n1, None)))
        incoming, outgoing = (h2, h1) if self.sender else (h1, h2)
        states = self.optimize(incoming, outgoing)
        elapsed = time.perf_counter_ns() - begun
        self.send(ESTIMATE, np.append(h1, h2).astype("<c8").tobytes())
        self.send(STATES, struct.pack("<Q", elapsed) + states.astype("<u2").tobytes())

    def estimate(self, measured: np.ndarray, pilot_energy: float) -> np.ndarray:
        grid = OVERSAMPLING * np.array(self.shape)
        places = np.indices(self.shape).reshape(2, -1).T
        waves: list[np.ndarray] = []
        rest = measured
        channel = np.zeros((self.elements, measured.shape[1]), complex)
        while len(waves) < MAX_PATHS and np.mean(abs(rest) ** 2) * pilot_energy > 1.5 * self.noise_var:
            back = (rest.T @ self.sensing.conj()).reshape(-1, *self.shape)
            peak = np.unravel_index((abs(np.fft.fft2(back, tuple(grid))) ** 2).sum(axis=0).argmax(), grid)
            waves.append(np.exp(2j * np.pi * places @ (peak / grid)))
            steering = np.array(waves).T
            channel = steering @ np.linalg.lstsq(self.sensing @ steering, measured)[0]
            rest = measured - self.sensing @ channel
        return channel

    def optimize(self, incoming: np.ndarray, outgoing: np.ndarray) -> np.ndarray:
        scale = (self.noise_var * incoming.shape[1]) ** -0.5
        outgoing = (outgoing.conj() if self.hermitian else outgoing) * (self.response != 0)[:, None]
        shares = scale * outgoing[:, :, None] * incoming[:, None]
        states = np.zeros(self.elements, int)
        link = scale * self.direct + self.reflection[0] * shares.sum(axis=0)
        identity = np.eye(len(self.direct))
        for _, n in np.ndindex(SWEEPS, self.elements):
            trials = link + (self.reflection - self.reflection[states[n]])[:, None, None] * shares[n]
            states[n] = np.linalg.slogdet(identity + trials @ trials.conj().mT)[1].argmax()
            link = trials[states[n]]
        return states

    @classmethod
    def main(cls) -> None:
        with open(0, "rb", closefd=False) as source, open(1, "wb", closefd=False) as sink:
            cls(source, sink).serve()


if __name__ == "__main__":
    PythonFirmware.main()
