"""Keeping each frame's samples, estimate and states."""

from dataclasses import dataclass
from pathlib import Path

from risemu.formats.captures import Capture, write_capture
from risemu.formats.channels import Channels, write_channels
from risemu.formats.patterns import write_states_csv
from risemu.rows import FrameRow
from risemu.scoring import FrameDetail


@dataclass(frozen=True)
class Recorder:
    folder: Path
    capture_format: str

    def keep(self, row: FrameRow, detail: FrameDetail) -> None:
        shape, estimate = detail.plan.ris_shape, detail.estimate
        capture = Capture.from_plan(detail.plan, detail.samples, detail.noise_var, detail.amplitudes)
        write_capture(self._path("captures", row, self.capture_format), capture)
        channels = Channels(estimate.h1[None], estimate.h2[None], None, shape, None)
        write_channels(self._path("estimates", row, "mat" if self.capture_format == "mat" else "npz"), channels)
        write_states_csv(self._path("states", row, "csv"), detail.states, shape, False)

    def _path(self, kind: str, row: FrameRow, suffix: str) -> Path:
        (self.folder / kind).mkdir(exist_ok=True)
        return self.folder / kind / f"frame-{row.frame:06}.{suffix}"
