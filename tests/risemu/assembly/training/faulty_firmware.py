"""The Python firmware with one fault each: `python faulty_firmware.py NAME`."""

import os
import struct
import subprocess
import sys
import time
import zlib
from pathlib import Path

import numpy as np

from risemu.conformance.python_firmware import ESTIMATE, PROFILES, READY, STATES, PythonFirmware

STAGES = 0x85


class Quick(PythonFirmware):
    """Random states, the same in each frame, and no estimate."""

    def estimate(self, measured, pilot_energy):
        return np.zeros((self.elements, measured.shape[1]))

    def optimize(self, incoming, outgoing):
        return np.random.default_rng(1).integers(len(self.reflection), size=self.elements)

    def send(self, kind, body):
        if kind != ESTIMATE:
            super().send(kind, body)


class Secretive(PythonFirmware):
    def send(self, kind, body):
        if kind != ESTIMATE:
            super().send(kind, body)


class Counting(PythonFirmware):
    """Reports two million instructions."""

    def send(self, kind, body):
        body = body[:4] + struct.pack("<I", 2) if kind == READY else body
        super().send(kind, struct.pack("<Q", 2_000_000) + body[8:] if kind == STATES else body)


def stages(*named):
    names = b"".join(name.ljust(16, b"\0") for name, _ in named)
    return struct.pack(f"<I{len(names)}s{len(named)}Q", len(named), names, *(time for _, time in named))


class Staged(Counting):
    """Names three quarters of them, one stage in two parts."""

    def send(self, kind, body):
        if kind == STATES:
            super().send(STAGES, stages((b"search", 700_000), (b"ascent", 500_000), (b"search", 300_000)))
        super().send(kind, body)


def after_stages(*named):
    def send(self, kind, body):
        PythonFirmware.send(self, STAGES, stages(*named))
        PythonFirmware.send(self, kind, body)

    return send


def hang(self, kind, body):
    if len(sys.argv) > 2:
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"], stdout=subprocess.DEVNULL)
        Path(sys.argv[2]).write_text(f"{os.getpid()} {child.pid}\n")
    time.sleep(60)


def out_of_sequence(self, kind, body):
    self.sequence += 1
    PythonFirmware.send(self, kind, body)


def corrupt(self, kind, body):
    self.write(b"\xc0\x01\x84" + bytes(30) + b"\xc0")


def changed(change):
    return lambda self, kind, body: PythonFirmware.send(self, kind, change(body))


SLIPS = {
    "crash": (STATES, lambda *_: os._exit(3)),
    "hang": (STATES, hang),
    "noise": (STATES, lambda self, *packet: (self.write(b"printf\n"), PythonFirmware.send(self, *packet))),
    "checksum": (STATES, corrupt),
    "sequence": (STATES, out_of_sequence),
    "state": (STATES, changed(lambda body: body[:22] + b"\x09\x00" + body[24:])),
    "short": (STATES, changed(lambda body: body[:-2])),
    "time": (STATES, changed(lambda body: struct.pack("<Q", 2**62) + body[8:])),
    "profile": (PROFILES, changed(lambda body: body[:-2] + b"\xff\x00")),
    "nan": (ESTIMATE, changed(lambda body: struct.pack("<f", np.nan) + body[4:])),
    "huge": (ESTIMATE, changed(lambda body: np.full(len(body) // 4, 3e38, "<f4").tobytes())),
    "stage-name": (STATES, after_stages((b"fit", 1), (b"<b>", 1))),
    "stage-time": (STATES, after_stages((b"fit", 2**62), (b"set", 2**62))),
    "order": (PROFILES, lambda self, kind, body: PythonFirmware.send(self, STATES, body)),
}


class Slipping(PythonFirmware):
    """Slips in the second frame since its start."""

    seen = 0

    def optimize(self, incoming, outgoing):
        return np.zeros(self.elements, int)

    def send(self, kind, body):
        when, slip = SLIPS[sys.argv[1]]
        self.seen += kind == when
        (slip if kind == when and self.seen == 2 else PythonFirmware.send)(self, kind, body)


class Allergic(Quick):
    """Crashes whenever it meets the codes of its very first frame, which it notes in a file."""

    def on_samples(self, body):
        note, mark = Path(sys.argv[2]), str(zlib.crc32(body))
        if not note.exists():
            note.write_text(mark)
        if note.read_text() == mark:
            os._exit(1)
        super().on_samples(body)


class Credulous(Quick):
    def is_sound(self, packet):
        return len(packet) >= 8


class AnyVersion(Quick):
    def handle(self, version, kind, body):
        super().handle(1, kind, body)


class Unchecked(Quick):
    def on_train(self, body):
        super().on_train(body[: 16 + 8 * (96 * 6 + 9)])


class Unforgetting(Quick):
    frames = 0

    def optimize(self, incoming, outgoing):
        self.frames += 1
        return np.full(self.elements, self.frames % 3)


class Overflowing(Quick):
    def on_surface(self, body):
        if len(body) > 2**15:
            os._exit(1)
        super().on_surface(body)


class Dividing(Quick):
    def on_samples(self, body):
        self.scale = 1 / int(np.frombuffer(body, "<i4", offset=8).max())
        super().on_samples(body)


class Timeless(Quick):
    def send(self, kind, body):
        super().send(kind, bytes(8) + body[8:] if kind == STATES else body)


class Uncalibrated(PythonFirmware):
    def on_train(self, body):
        self.response = np.exp(-0.01 * (np.arange(self.elements) % 64) * (0.6 - 827.67j))
        super().on_train(body)


class OneWay(PythonFirmware):
    def on_surface(self, body):
        super().on_surface(body)
        self.hermitian = 0


class OneGain(PythonFirmware):
    def on_samples(self, body):
        bursts = -(-self.slots // struct.unpack_from("<I", body)[0])
        super().on_samples(body[:4] + body[4:8] * bursts + body[4 + 4 * bursts :])


class Conjugating(PythonFirmware):
    def estimate(self, measured, pilot_energy):
        return super().estimate(measured, pilot_energy).conj()


CAUGHT_BY = {
    "state": "frames",
    "Credulous": "passes-over.wrong-checksum",
    "AnyVersion": "other-version",
    "Unchecked": "wrong-length.long-train",
    "Unforgetting": "surface-resets",
    "Overflowing": "large-surface",
    "Dividing": "codes.silence",
    "Timeless": "time",
    "Quick": "rate.usual",
    "OneWay": "rate.hermitian",
    "Uncalibrated": "rate.calibrated",
    "Conjugating": "estimate.usual",
    "OneGain": "estimate.changing-gain",
}

if __name__ == "__main__":
    (Slipping if sys.argv[1] in SLIPS else globals()[sys.argv[1]]).main()
