"""A terminal's radio: what it sends in each phase, what it makes of what it hears, and its clocks' errors."""

from functools import lru_cache

import numpy as np

from protocol import sequences
from protocol.fields import Burst
from protocol.messages import Feedback, Grant, Opening, Ready, Resume, Scan, Sound, Steering, unpack_samples
from ue_emulator import modem, scanning

_pilots = lru_cache(4)(sequences.pilots)
_probe = lru_cache(4)(sequences.probe)


@lru_cache(4)
def _probe_inverse(slots: int, antennas: int, sync_seed: int | None) -> np.ndarray:
    return np.linalg.pinv(_probe(slots, antennas, sync_seed))


class TerminalRadio:
    def __init__(
        self,
        antennas: int,
        timing_offset_slots: float = 0,
        cfo_per_slot: float = 0,
        find_waves: scanning.FindWaves | None = None,
    ) -> None:
        """`cfo_per_slot` is the carrier frequency offset (CFO) in radians; its phase is zero as a frame starts."""
        self._antennas = antennas
        self._find_waves = find_waves
        self._own_timing_offset = timing_offset_slots
        self._own_cfo = cfo_per_slot
        # What is left of the two after this frame's corrections.
        self._timing_offset = timing_offset_slots
        self._cfo = cfo_per_slot
        self._frame_slot = 0
        self._subcarriers = 1
        self.reception: modem.Reception | None = None
        """The latest data phase."""

    def probe(self, sound: Sound, slot: int) -> Burst:
        self._start_frame(sound)
        probing = min(self._antennas, sound.probe_antennas or self._antennas)
        probe = _probe(len(sound.probe_from(slot)), probing, sound.sync_seed)
        if probing < self._antennas:
            probe = np.pad(probe, ((0, 0), (0, self._antennas - probing)))
        return self._emit(slot, np.tile(probe, self._subcarriers))

    def pilots(self, grant: Grant) -> Burst:
        self._correct(grant)
        pilots = _pilots(
            grant.kind,
            grant.seed,
            slots=grant.slots * self._subcarriers,
            first_row=grant.first_row,
            antennas=self._antennas,
            rows=grant.rows,
        )
        return self._emit(grant.slot, pilots.reshape(grant.slots, -1) * 10 ** (-grant.backoff_db / 20))

    def resume(self, resume: Resume) -> None:
        self._start_frame(resume)

    def scan_pilots(self, scan: Scan) -> Burst:
        self._start_frame(scan)
        probe = _probe(scan.pattern_slots, self._antennas, None)
        return self._emit(scan.slot, np.tile(probe, (scan.patterns, self._subcarriers)))

    def measure_scan(self, scan: Scan, heard: np.ndarray) -> Feedback:
        self._start_frame(scan)
        heard = heard * self._carrier(scan.slot, len(heard)).conj()
        by_pattern = heard.reshape(scan.patterns, scan.pattern_slots, -1)
        gains = (_probe_inverse(scan.pattern_slots, scan.peer_antennas, None) @ by_pattern).mT
        gains = gains.reshape(scan.patterns, self._subcarriers, self._antennas, -1)
        if scan.places and self._find_waves:
            return scanning.report_paths(scan, gains, self._find_waves)
        return scanning.feed_back(scan, gains)

    def data(self, ready: Ready, labels: np.ndarray | None = None) -> Burst:
        """Without `labels`, the known sequence."""
        precoder = unpack_samples(ready.precoder, len(ready.modulation))
        sent = modem.transmit(ready, self._subcarriers, labels) @ precoder.T
        return self._emit(ready.slot, sent.reshape(ready.slots, -1))

    def measure_direct(self, sound: Sound, heard: np.ndarray) -> np.ndarray:
        """Least squares on the sender's probe, shrunk so that a blocked link is reported as (nearly) zero."""
        heard = heard * self._carrier(sound.probe_slots(of_sender=True).start, sound.slots).conj()
        probing = min(sound.peer_antennas, sound.probe_antennas or sound.peer_antennas)
        fit = _probe_inverse(sound.slots, probing, sound.sync_seed)
        gains = (fit @ heard).T
        error_var = float(np.sum(abs(fit) ** 2)) / len(fit)
        power = float(np.mean(abs(gains) ** 2))
        return gains * (1 - error_var / max(power, error_var))

    def demodulate(self, ready: Ready, heard: np.ndarray) -> tuple[int, int, float, float | None]:
        reception = modem.receive(ready, self.down_converted(ready, heard), self._subcarriers)
        self.reception = reception
        return reception.bits, reception.bit_errors, reception.evm, reception.doppler

    def down_converted(self, ready: Ready, heard: np.ndarray) -> np.ndarray:
        """With this terminal's own carrier."""
        return heard * self._carrier(ready.slot, len(heard)).conj() if self._cfo else heard

    def _start_frame(self, opening: Opening) -> None:
        self._frame_slot = opening.slot
        self._subcarriers = opening.subcarriers or 1
        self._timing_offset = self._own_timing_offset
        self._cfo = self._own_cfo
        if isinstance(opening, Steering):
            self._correct(opening)

    def _correct(self, order: Steering) -> None:
        if order.advance is not None:
            self._timing_offset = self._own_timing_offset - order.advance
        if order.shift is not None:
            self._cfo = self._own_cfo - 2 * np.pi * order.shift

    def _emit(self, slot: int, samples: np.ndarray) -> Burst:
        """Whole slots of delay move the burst; with rectangular pulses, the rest leaks each symbol into a neighbour."""
        whole = round(self._timing_offset)
        if fraction := self._timing_offset - whole:
            leaked = abs(fraction) * samples
            samples = samples - leaked
            if fraction > 0:
                samples[1:] += leaked[:-1]
            else:
                samples[:-1] += leaked[1:]
        if self._cfo:
            samples = samples * self._carrier(slot, len(samples))
        return max(slot + whole, 0), samples

    def _carrier(self, slot: int, slots: int) -> np.ndarray:
        if not self._cfo:
            return np.ones((1, 1))
        return np.exp(1j * self._cfo * (slot - self._frame_slot + np.arange(slots)))[:, None]
