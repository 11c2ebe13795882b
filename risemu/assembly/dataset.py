"""Making a data set: the pilots of many frames through the board, without protocol, estimator or data phase."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from controller.estimation.observation import Observation
from controller.estimation.pilot_design import design_pilots
from controller.estimation.settings import EstimatorSettings
from controller.reflection.choice import built_in, make_optimizer
from controller.training.receiving.chains import Chains, Prepared, as_calibrated
from hw_model import checks
from hw_model.board import OnAir
from hw_model.capabilities import MediumCan
from risemu.assembly.board import build_board
from risemu.assembly.calibration import start_up
from risemu.assembly.firmware import trainer_settings
from risemu.children.signals import raising_on_signal
from risemu.errors import InputError, blamed_on_input
from risemu.formats.captures import datasets
from risemu.formats.captures.files import Capture
from risemu.formats.notes import note
from risemu.formats.output import spare_inputs, write_atomically
from risemu.formats.readers.arrays import write_stream
from risemu.results.rates import true_link_of
from risemu.scenario.model import Scenario

Progress = Callable[[int], AbstractContextManager[Callable[[int], None]]]
"""Given the number of frames, yields a function that is told of finished ones."""
_USERS_CLASS = EstimatorSettings(name="users:Estimator")
"""Never loaded. A plan depends on whether the estimator is a user's, and not on which."""
_BATCH_FRAMES = 32
_BATCH_ENTRIES = 2**16
"""Each step is done for a batch of frames, as its code then stays in the processor's cache. Their paths must too."""


class _Recorder:
    """A scenario's board, and the part of the firmware that turns ADC codes into an estimator's samples."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._board = build_board(scenario)
        surface = self._board.surface
        calibration = start_up(scenario, self._board).calibration
        antennas = scenario.ue.antennas
        training = scenario.training
        slots = scenario.shortest_training(antennas) if training.slots == "auto" else training.slots
        with blamed_on_input():
            design = design_pilots(as_calibrated(surface, calibration), training.kind, slots, antennas, scenario.seed)
            self._optimizer = make_optimizer(surface.reflection, built_in(scenario.optimizer), bool(surface.band))
        self._plan = design.plan
        self._prepared = Prepared(design, scenario.estimator)
        self._chains = Chains(self._board, trainer_settings(scenario), calibration)
        by_ue = np.split(np.moveaxis(design.plan.pilots, 0, -1), antennas[:1], axis=-1)
        self._pilots = [own.reshape(slots, -1) for own in by_ue]
        switch_slots = scenario.processing.absorption_switch_us / scenario.radio.slot_us
        pilot_slots = slots + surface.pause_slots(design.plan.selection, switch_slots)
        self._middle = (pilot_slots - 1) / 2
        self._period = pilot_slots + scenario.frame.segments * scenario.frame.segment_slots
        self._links = scenario.ue.links

    @property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """Of one frame's part of the large arrays."""
        plan = self._plan
        first, second = plan.ue_antennas
        return {
            "samples": (plan.slots, *plan.band, plan.selection.shape[1]),
            "H1": (*plan.band, plan.elements, first),
            "H2": (*plan.band, plan.elements, second),
            "Hd": (*plan.band, second, first),
        }

    def require_readable(self, frames: int) -> None:
        plan = self._plan
        datasets.require_readable(frames, self._shapes, plan.elements * math.prod(plan.profiles.shape[:2]))

    def note_repeats(self, frames: int) -> None:
        """A network that is trained on few channels learns them by heart."""
        scenario = self._scenario
        if stored := scenario.stored_channels():
            if frames > len(stored.h1) * (scenario.ue.users or 1):
                note(f"the data set comes back to the {len(stored.h1)} draws of the channel file, with new noise")
        elif MediumCan.STAY_CORRELATED in self._board.medium.part.can and not scenario.moves and frames > 1:
            note("nothing moves in this scenario, so a pair's frames have the same channel, with new noise")

    def record(self, frames: int, advance: Callable[[int], None]) -> dict[str, np.ndarray]:
        by_frame = {name: np.empty((frames, *shape), complex) for name, shape in self._shapes.items()}
        by_frame["frame_noise_var"] = np.empty(frames)
        states = []
        hops = self._draw(0).channels.hops
        batch = min(max(_BATCH_ENTRIES // sum(hop.arrival.size for hop in hops), 1), _BATCH_FRAMES)
        for first in range(0, frames, batch):
            drawn = {number: self._draw(number) for number in range(first, min(first + batch, frames))}
            for number, on_air in drawn.items():
                observation = self._listen(on_air)
                by_frame["samples"][number] = observation.samples
                by_frame["frame_noise_var"][number] = observation.noise_var
            for number, on_air in drawn.items():
                for name, hop in zip(("H1", "H2", "Hd"), (*on_air.channels.hops, on_air.channels.direct), strict=True):
                    by_frame[name][number] = hop.at(self._middle)
            states += [self._best_states(on_air) for on_air in drawn.values()]
            advance(len(drawn))
        noise_var = float(by_frame["frame_noise_var"].mean())
        capture = Capture.from_plan(self._plan, by_frame["samples"][0], noise_var, amplitudes=(1, 1))
        labels = {"states": states, "codebook": self._board.surface.reflection.values}
        arrays = vars(capture) | by_frame | labels | {"ues": np.resize(self._links, (frames, 2))}
        return {name: np.asarray(value) for name, value in arrays.items() if value is not None}

    def _draw(self, number: int) -> OnAir:
        """The pairs take turns."""
        index, turn = divmod(number, len(self._links))
        sender = self._scenario.ue.sender - 1
        self._board.draw(self._links[turn], self._plan.ue_antennas, sender, index, number * self._period)
        return self._board.on_air

    def _listen(self, on_air: OnAir) -> Observation:
        self._board.on_air = on_air
        self._chains.listen(self._prepared, on_air.first_slot)
        for side, pilots in enumerate(self._pilots):
            self._board.radiate(side, on_air.first_slot, pilots)
        self._chains.read(self._prepared)
        return self._prepared.observation

    def _best_states(self, on_air: OnAir) -> np.ndarray:
        link = true_link_of(on_air.link, on_air.data_noise_var, self._middle)
        return self._optimizer.optimize(link, None).states


def _require_samples(scenario: Scenario) -> None:
    """Raises InputError where a user's estimator would get none."""
    obstacles = (
        ("surface.baseline", scenario.surface.baseline, "a baseline receives no samples"),
        ("surface.rf_chains = 0", scenario.is_passive, "a passive surface receives no samples"),
        ("firmware.command or firmware.url", scenario.firmware.given, "our own firmware plans its training"),
    )
    for key, is_set, reason in obstacles:
        if is_set:
            raise InputError(f"{key} cannot apply to a data set, as {reason}")


def _note_assumptions(scenario: Scenario) -> None:
    """About what a run does with its probes and estimates, which a data set lacks."""
    if any(scenario.ue.timing_offset_slots) or any(scenario.ue.frequency_offset_hz):
        note("the data set takes the UEs' timing and frequency offsets as fully corrected; a run leaves a little")
    if scenario.calibration.mode == "online":
        note("the data set keeps its first calibration, so the chains' drift stays in its samples")


def dataset(
    scenario: Scenario | None = None,
    frames: int = 100,
    out: str | Path | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> dict[str, np.ndarray]:
    """The arrays of a [data set](formats.md#data-set), by name. They are also written to `out`, an .npz or .mat file.

    `progress(frames)` is a context manager that yields a function, which is told of each finished frame. Raises
    InputError or RunError.
    """
    frames = checks.count("frames", frames)
    scenario = Scenario.checked("scenario", scenario or Scenario()).anchored()
    _require_samples(scenario)
    recorder = _Recorder(scenario.model_copy(update={"estimator": _USERS_CLASS}))
    recorder.require_readable(frames)

    def record() -> dict[str, np.ndarray]:
        _note_assumptions(scenario)
        recorder.note_repeats(frames)
        with threadpool_limits(1), progress(frames) if progress else nullcontext(lambda steps: None) as advance:
            return recorder.record(frames, advance)

    if out is None:
        return record()
    path = Path(out)
    datasets.require_suffix(path)
    spare_inputs([path], scenario.files())
    # The file is opened first, so that a place that cannot be written costs no waiting.
    with raising_on_signal(), write_atomically(path, overwrite) as draft, draft.open("wb") as file:
        arrays = record()
        # Noise does not compress, and trying would take longer than all the rest.
        write_stream(file, arrays, matlab=path.suffix.lower() == ".mat", compress=False)
    return arrays
