"""Keeping each frame's samples, estimate and states."""

import math
from dataclasses import dataclass
from pathlib import Path

from risemu.formats import patterns
from risemu.formats.calibrations import write_calibration
from risemu.formats.captures import Capture, write_capture
from risemu.formats.estimates import write_estimate
from risemu.results.frame_row import FrameRow
from risemu.results.scoring import FrameDetail


@dataclass(frozen=True)
class Recorder:
    folder: Path
    capture_format: str
    sample_rate_hz: float

    def keep(self, row: FrameRow, detail: FrameDetail) -> None:
        def path(kind: str, suffix: str) -> Path:
            return self.folder / kind / f"frame-{row.frame:06}.{suffix}"

        shape = detail.plan.ris_shape
        suffix = self.capture_format.replace("sigmf", "sigmf-meta")
        capture = Capture.from_plan(detail.plan, detail.samples, detail.noise_var, detail.amplitudes)
        write_capture(path("captures", suffix), capture, sample_rate_hz=self.sample_rate_hz)
        if math.isnan(row.firmware_us) or not math.isnan(row.nmse):  # a user's firmware need not tell its estimate
            write_estimate(path("estimates", "mat" if suffix == "mat" else "npz"), detail.estimate, capture)
        if (start := detail.calibration) and start.start and not (self.folder / "calibration.npz").exists():
            write_calibration(self.folder / "calibration.npz", start.start)
            if beacon := start.beacon:
                capture = Capture.from_plan(beacon.plan, beacon.samples, beacon.noise_var or 0, (1, 1))
                write_capture(
                    self.folder / "captures" / f"beacon.{suffix}", capture, sample_rate_hz=self.sample_rate_hz
                )
        patterns.write_csv(
            path("states", "csv"), detail.states[None], detail.coefficients[None], shape, overwrite=False
        )
        if patterns.fits_panel(shape, detail.codebook):
            patterns.write_hex(path("states", "hex"), detail.states[None], shape, overwrite=False)
