"""The error of a linear estimator, from what it makes of random channels and of noise."""

from collections.abc import Callable

import numpy as np

from controller.estimation.observation import Observation
from controller.estimation.plan import TrainingPlan

# These were set by trial on emulated frames, to make the mean guess meet the mean error.
_NOISE_PROBES = 6
"""A few directions that the plan hardly hears may hold most of the noise. Each probe costs a solution at set-up."""
_LEAST_SHARE = 0.02
"""Of a measured energy: a channel with less cannot be told from chance."""
_LEAST_BALANCE = 0.3
"""Matched sums hardly tell the terminals apart, nor does an estimate that misses most of the channel."""
_NOISE = 2
"""The last of the three causes, after the two terminals' channels."""


class LinearError:
    """Each terminal's error, estimate and matched sums have energies that are linear in (‖H1‖², ‖H2‖², σ²).

    `_error`, `_estimate` and `_matched` are these maps: (terminals, causes).
    """

    def __init__(self, plan: TrainingPlan, solve: Callable[[Observation], np.ndarray]) -> None:
        self._antennas = plan.ue_antennas
        rng = np.random.default_rng(0)
        owners = np.repeat([0, 1], plan.ue_antennas)

        def energies(channel: np.ndarray, noise: float) -> list[np.ndarray]:
            probe = Observation(plan)
            probe.add(plan.receive(channel) + noise * np.exp(2j * np.pi * rng.random(plan.selection.shape)))
            found = solve(probe)
            return [self._by_terminal(part) for part in (found - channel, found, probe.matched)]

        unit = np.exp(2j * np.pi * rng.random((plan.elements, len(owners)))) / np.sqrt(plan.elements)
        channels = [unit * (owners == ue) / np.sqrt(count) for ue, count in enumerate(plan.ue_antennas)]
        to_channels = [energies(channel, noise=0) for channel in channels]
        to_noise = np.mean([energies(np.zeros_like(unit), noise=1) for _ in range(_NOISE_PROBES)], axis=0)
        self._error, self._estimate, self._matched = np.stack([*to_channels, to_noise], axis=2)

    def nmse(self, observation: Observation, channel: np.ndarray) -> tuple[float, float]:
        """The channels' energies come from the estimate; or from the matched sums, where that is mostly noise."""
        noise = observation.noise_var
        found = self._by_terminal(channel)
        mostly_noise = (2 * noise * self._estimate[:, _NOISE] > found).any()
        response = self._matched if mostly_noise else self._estimate
        energies = self._by_terminal(observation.matched) if mostly_noise else found

        powers, *_ = np.linalg.lstsq(response[:, :_NOISE], energies - noise * response[:, _NOISE])
        powers = np.maximum(powers, _LEAST_SHARE * energies / np.maximum(response.diagonal(), 1e-300))
        error_share = 1 if mostly_noise else self._error.diagonal()
        powers = np.maximum(powers, _LEAST_BALANCE * error_share * powers.max())
        errors = self._error @ np.append(powers, noise)
        first, second = np.divide(errors, powers, out=np.ones(2), where=found > 0).tolist()
        return first, second

    def _by_terminal(self, x: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.vecdot(x.T, x.T).real, [0, self._antennas[0]])
