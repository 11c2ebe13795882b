"""Plans and channels with ranges and delays, for the estimators' tests."""

import dataclasses

import numpy as np

from controller.estimation.observation import Observation
from hw_model.noise import gaussian
from risemu import Paths
from tests.support import plan_for

CARRIER_HZ = 28e9


def band_of(count, bandwidth_hz=100e6):
    return (np.arange(count) - count // 2) * bandwidth_hz / count


def plan_with(rng, slots, subcarrier_hz=None, spacing=0.5, kind="designed", **surface):
    """Subcarriers get random pilots, and waveguides whose phase grows with the frequency."""
    plan = dataclasses.replace(plan_for(slots, kind, **surface), spacing_wavelengths=spacing, carrier_hz=CARRIER_HZ)
    if subcarrier_hz is None:
        return plan
    pilots = 1j ** rng.integers(4, size=(*plan.pilots.shape, len(subcarrier_hz))) * abs(plan.pilots[..., None])
    lengths = np.arange(plan.elements) % plan.profiles.shape[2]
    waveguide = plan.waveguide * np.exp(-8.3j * lengths * subcarrier_hz[:, None] / CARRIER_HZ)
    return dataclasses.replace(plan, pilots=pilots, waveguide=waveguide, subcarrier_hz=subcarrier_hz)


def draw_paths(rng, plan, range_wavelengths=None, count=3):
    """The first path comes from the given range, and the others from around it."""
    ranges = range_wavelengths and range_wavelengths * np.append(1, rng.uniform(0.6, 1.5, count - 1))
    delays_s = rng.uniform(0, 100e-9, count) if plan.band else None
    cosines = rng.uniform(-0.65, 0.65, (count, 3))
    gains = rng.uniform(0.3, 0.8, count) * np.exp(2j * np.pi * rng.random(count))
    return Paths(cosines, gains, None if ranges is None else 1 / ranges, delays_s)


def channel_of(plan, paths):
    geometry = plan.spacing_wavelengths, plan.carrier_hz, plan.subcarrier_hz
    pairs = zip(paths, plan.ue_antennas, strict=True)
    return np.concatenate([own.channel(plan.ris_shape, count, *geometry) for own, count in pairs], axis=-1)


def observe(plan, channel, noise_var, rng):
    observation = Observation(plan)
    observation.add(plan.receive(channel) + noise_var**0.5 * gaussian(rng, *observation.samples.shape))
    observation.noise_var = noise_var
    return observation


def error(channel, estimate):
    """The NMSE, averaged over the terminals."""
    pairs = zip(np.split(channel, [estimate.h1.shape[-1]], axis=-1), (estimate.h1, estimate.h2), strict=True)
    return np.mean([np.sum(abs(true - found) ** 2) / np.sum(abs(true) ** 2) for true, found in pairs])
