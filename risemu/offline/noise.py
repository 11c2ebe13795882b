"""The noise level of samples that come without one."""

import copy

from controller.estimation.linear.sensing import Sensing, normalize
from controller.estimation.observation import Observation
from controller.estimation.refined import Refined
from controller.estimation.settings import EstimatorSettings


def estimate_noise(observation: Observation) -> float:
    """What the paths leave unexplained; or, if that is clearly lower, what no still channel at all could explain."""
    sensing = Sensing.build(observation.plan)
    probe = copy.copy(observation)
    power = observation.energy / sensing.samples
    if not power:
        return 0.0
    probe.noise_var = 1e-9 * power
    left = (Refined(observation.plan, EstimatorSettings()).estimate(probe).residual or 0) * probe.noise_var
    spare = sensing.samples - sensing.measurements
    outside = normalize(sensing, probe, sensing.per_measurement())[2]
    beyond = max(outside, 0) * power / max(spare, 1)
    return beyond if spare >= 8 and left > beyond * (1 + 2 / spare**0.5) else left
