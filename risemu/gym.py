"""A Gymnasium environment over `risemu.Stepper`. Importing this module registers it as `risemu/Surface-v0`."""

import math
from pathlib import Path
from typing import Any, Literal

import numpy as np

import risemu
from risemu.errors import InputError, import_extra

import_extra("gymnasium", "gym")

import gymnasium  # noqa: E402
from gymnasium import spaces  # noqa: E402

from controller.training.passive.beam_sweep import BeamSweep  # noqa: E402
from controller.training.passive.limits import MAX_PATTERN_STATES  # noqa: E402
from hw_model import checks  # noqa: E402

OBSERVED = ("sinr_db", "rx_power_db", "delivered_bps_hz", "doppler_hz", "age_ms", "pair")
"""What an observation holds. The received power is over the noise, and pairs or users count from 0."""
_LOWEST = np.array([-200, -200, 0, 0, 0, 0], np.float32)
_HIGHEST = np.array([200, 200, 200, 1e6, 1e6, 32], np.float32)
_TRUTH = ("rate_achieved", "rate_perfect_csi", "rate_random")
_USUAL_FRAMES = 200
ActionKind = Literal["schedule", "beam", "states"]


class SurfaceEnv(gymnasium.Env):
    """One step is one frame, and its reward is `rate_delivered`, in bit/s/Hz over that frame's air time.

    `scenario` is a `Scenario` or a file; unset, it is the default one on a time-correlated channel, at walking speed.
    `action` is "schedule" (0 holds, 1 trains), "beam" (one of `beams` = (along y, along z) directions; unset, one for
    each element) or "states". An episode is cut after `frames`; unset, at the end of a file's time axis or after 200.
    """

    def __init__(
        self,
        scenario: risemu.Scenario | str | Path | None = None,
        action: ActionKind = "schedule",
        frames: int | None = None,
        beams: tuple[int, int] | None = None,
        render_mode: None = None,
    ) -> None:
        if action not in ("schedule", "beam", "states"):
            raise InputError(f'action must be "schedule", "beam" or "states", not {action!r}')
        if isinstance(scenario, str | Path):
            scenario = risemu.load_scenario(scenario)
        walking = {"channel.evolution": "continuous", "channel.speed_m_s": 1.4}
        self.stepper = risemu.Stepper(scenario or risemu.Scenario().changed(walking))
        self._kind = action
        self._seconds = None if frames else self.stepper.scenario.file_duration_s
        self._frames = checks.count("frames", _USUAL_FRAMES if frames is None else frames)
        self._steps = 0
        self._delivered: dict[tuple[int, int], float] = {}
        self._noise_dbm = self.stepper.scenario.noise_dbm
        self._beams = self._beam_codebook(beams) if action == "beam" else np.empty(0)
        self.observation_space = spaces.Box(_LOWEST, _HIGHEST)
        self.action_space = self._action_space()

    def _beam_codebook(self, beams: tuple[int, int] | None) -> np.ndarray:
        surface = self.stepper.surface
        beams = checks.counts("beams", beams or surface.shape)
        if math.prod(beams) * surface.elements > MAX_PATTERN_STATES:
            raise InputError(f"{beams} beams would pass {MAX_PATTERN_STATES} states; give fewer `beams`")
        return BeamSweep(surface.shape, beams, surface.reflection, water_filling=False).patterns

    def _action_space(self) -> spaces.Space:
        surface = self.stepper.surface
        if self._kind != "states":
            return spaces.Discrete(2 if self._kind == "schedule" else len(self._beams))
        if surface.reflection.values is None:  # phases, in half turns
            return spaces.Box(-1, 1, (surface.elements,), np.float32)
        return spaces.MultiDiscrete(np.full(surface.elements, len(surface.reflection.values)))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[np.ndarray, dict]:
        """A seed becomes the scenario's. Without one, each episode draws its own."""
        super().reset(seed=seed)
        self.stepper.reset(int(self.np_random.integers(2**63)) if seed is None else seed)
        self._steps = 0
        self._delivered = {}
        return self._observation(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        seen, row = self.stepper.step(self._as_steppers(action))
        self._steps += 1
        self._delivered[seen.ues] = row.rate_delivered
        is_cut = seen.time_s >= self._seconds if self._seconds else self._steps >= self._frames
        info = {name: getattr(row, name) if row.completed else 0.0 for name in _TRUTH}
        air_s = row.air_slots / self.stepper.scenario.radio.slot_rate_hz
        info |= {"completed": row.completed, "held": row.held, "air_s": air_s, "ue": row.ue2}
        return self._observation(), float(row.rate_delivered), False, is_cut, info

    def _as_steppers(self, action: Any) -> Any:
        if self._kind == "states":
            return action if self.stepper.surface.reflection.values is not None else np.pi * np.asarray(action, float)
        if not self.action_space.contains(action):
            raise InputError(f"the action {action!r} is not in {self.action_space}")
        return ("hold", "train")[int(action)] if self._kind == "schedule" else self._beams[int(action)]

    def _observation(self) -> np.ndarray:
        """Of the pair that the next action is for. Before its first report, only its number is not 0."""
        seen = self.stepper.upcoming
        values = np.zeros(len(OBSERVED))
        if report := seen.report:
            power_db = report.rx_power_dbm - self._noise_dbm
            values[:-1] = report.sinr_db, power_db, self._delivered[seen.ues], report.doppler_hz, 1000 * seen.age_s
        values[-1] = self.stepper.scenario.ue.links.index(seen.ues)
        return values.astype(np.float32).clip(_LOWEST, _HIGHEST)

    def close(self) -> None:
        self.stepper.close()


gymnasium.register("risemu/Surface-v0", entry_point="risemu.gym:SurfaceEnv")
