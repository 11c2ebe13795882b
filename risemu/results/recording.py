"""Keeping each frame's samples, estimate and states."""

import math
from dataclasses import dataclass
from pathlib import Path

from risemu.formats.captures.calibrations import write_calibration
from risemu.formats.captures.estimates import write_estimate
from risemu.formats.captures.files import Capture, write_capture
from risemu.formats.patterns import patterns
from risemu.results.frame_detail import FrameDetail, HeardDetail
from risemu.results.frame_row import FrameRow


@dataclass(frozen=True)
class Recorder:
    folder: Path
    capture_format: str
    sample_rate_hz: float

    def keep(self, row: FrameRow, detail: FrameDetail) -> None:
        """A passive surface has only states."""
        if isinstance(detail, HeardDetail):
            self._keep_heard(row, detail)
        shape = detail.ris_shape
        states = detail.states[None]
        patterns.write_csv(self._path(row, "states", "csv"), states, detail.coefficients[None], shape, overwrite=False)
        if patterns.fits_panel(shape, detail.codebook):
            patterns.write_hex(self._path(row, "states", "hex"), states, shape, overwrite=False)

    def _path(self, row: FrameRow, kind: str, suffix: str) -> Path:
        return self.folder / kind / f"frame-{row.frame:06}.{suffix}"

    def _keep_heard(self, row: FrameRow, detail: HeardDetail) -> None:
        suffix = self.capture_format.replace("sigmf", "sigmf-meta")
        capture = Capture.from_plan(detail.plan, detail.samples, detail.noise_var, detail.amplitudes)
        write_capture(self._path(row, "captures", suffix), capture, sample_rate_hz=self.sample_rate_hz)
        if math.isnan(row.firmware_us) or not math.isnan(row.nmse):  # a user's firmware need not tell its estimate
            write_estimate(self._path(row, "estimates", "mat" if suffix == "mat" else "npz"), detail.estimate, capture)
        if (start := detail.calibration) and start.start and not (self.folder / "calibration.npz").exists():
            write_calibration(self.folder / "calibration.npz", start.start)
            if beacon := start.beacon:
                capture = Capture.from_plan(beacon.plan, beacon.samples, beacon.noise_var or 0, (1, 1))
                write_capture(
                    self.folder / "captures" / f"beacon.{suffix}", capture, sample_rate_hz=self.sample_rate_hz
                )
