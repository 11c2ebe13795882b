"""Calibrating on a source in a known direction.

Pilots from unknown directions would not do: a phase tilt across the surface only shifts all directions alike, so they
cannot show it, and the reflection, which does not share the tilt, would miss.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from controller.calibration.factors import Calibration, at_carrier
from controller.estimation.pilot_design import PilotDesign, design_pilots
from controller.estimation.plan import TrainingPlan
from hw_model.geometry import steering
from hw_model.surface.design import Surface

_MOST_SUBCARRIERS = 16
"""The factors are the same on all of them, so more would only lower the noise, and cost time. A round number."""
_MAX_ROUNDS = 200
_SETTLED = 0.05
"""Noise variances that a round must gain for another to follow: a tenth of what noise moves one parameter by."""
_DEAD_BELOW = 0.08
"""In power; an element that weak is called dead if its error is small enough to be sure. It lies 11 dB down, beyond
any live element's gain error and above a dead one's noise."""
_WORST_ERROR = 0.1
"""Factors with a larger squared error are refused: they would be no better than a phase error of 18°."""
_MOST_UNEXPLAINED = 0.1
"""The share of the samples' energy that may be left beyond the noise. A board's own errors leave far less."""


class Recording(NamedTuple):
    """The first UE is the beacon. Its gains, one for each antenna and subcarrier, are this recording's own."""

    plan: TrainingPlan
    samples: np.ndarray
    noise_var: float | None


def beacon_training(surface: Surface, slots: int, seed: int) -> PilotDesign:
    """Chains on one waveguide take the same profiles at different times, which sets their phases against each other."""
    training = design_pilots(surface, "designed", slots, (1, 1), seed)
    count = training.states.shape[1]
    chain = np.arange(surface.chains)
    starts = chain // surface.blocks * count // (surface.chains // surface.blocks)
    selection = (np.arange(slots)[:, None] + starts) % count + count * (chain % surface.blocks)
    pilots = np.stack([training.plan.pilots[0], np.zeros_like(training.plan.pilots[1])])
    plan = replace(training.plan, selection=selection, pilots=pilots)
    return replace(training, plan=plan)


def beacon_wave(plan: TrainingPlan, azimuth_deg: float, elevation_deg: float) -> np.ndarray:
    """(…, elements, 1). A wave *from* a direction travels toward its opposite."""
    azimuth, elevation = np.radians([[azimuth_deg], [elevation_deg]])
    ratio = 1.0 if plan.subcarrier_hz is None or not plan.carrier_hz else 1 + plan.subcarrier_hz / plan.carrier_hz
    uy = -np.sin(azimuth) * np.cos(elevation)
    uz = -np.sin(elevation)
    wave = steering(plan.ris_shape, uy, uz, plan.spacing_wavelengths, frequency_ratio=ratio)
    return np.broadcast_to(wave, (*plan.band, plan.elements, 1))


@dataclass
class _Equations:
    """samples[k, t, r] = chains[r] · (pilots[k, t] · gains[k]) · (profile of r at t) · (wave[k] ∘ elements)."""

    profiles: np.ndarray
    selection: np.ndarray
    wave: np.ndarray
    pilots: np.ndarray
    samples: np.ndarray

    @classmethod
    def build(cls, recording: Recording, direction_deg: tuple[float, float]) -> "_Equations":
        plan = recording.plan
        subcarriers = math.prod(plan.band)
        kept = np.unique(np.linspace(0, subcarriers - 1, min(subcarriers, _MOST_SUBCARRIERS)).round().astype(int))
        wave = plan.waveguide.conj() * beacon_wave(plan, *direction_deg)[..., 0]
        wave = wave.reshape(subcarriers, len(plan.profiles), -1)
        pilots = plan.pilots[: plan.ue_antennas[0]].reshape(-1, plan.slots, subcarriers).T
        samples = recording.samples.reshape(plan.slots, subcarriers, -1).swapaxes(0, 1)
        return cls(plan.profiles, plan.selection, wave=wave[kept], pilots=pilots[kept], samples=samples[kept])

    def fit_gains(self, elements: np.ndarray, chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the beacon sent, (k, t, 1), by least squares; and what each chain's profile makes of it, (k, t, r)."""
        at_elements = self.wave * elements.reshape(self.wave.shape[1:])
        combined = self.profiles @ at_elements.transpose(1, 2, 0)
        seen = combined.reshape(-1, len(self.wave)).T[:, self.selection]
        heard = seen * chains
        gram = self.pilots.conj().mT @ (self.pilots * (abs(heard) ** 2).sum(axis=2, keepdims=True))
        matched = self.pilots.conj().mT @ (heard.conj() * self.samples).sum(axis=2, keepdims=True)
        gains = np.linalg.pinv(gram, hermitian=True) @ matched
        return self.pilots @ gains, seen

    def at_full_strength(self, sent: np.ndarray) -> np.ndarray:
        """`sent`, scaled to explain the samples' energy through elements of random phases.

        Along a detuned waveguide the phase wraps many times. The data sheet then explains next to nothing, the first
        fit of the gains is near zero, and so weak a beacon would teach nothing about the elements.
        """
        per_profile = abs(self.profiles) ** 2 @ np.mean(abs(self.wave) ** 2, axis=0)[..., None]
        expected = np.sum(abs(sent) ** 2 * per_profile.ravel()[self.selection])
        return sent * np.sqrt(np.vdot(self.samples, self.samples).real / (expected or 1))

    def normal_equations(self, excitation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the elements' factors, waveguide by waveguide, given all else as `excitation` (k, t, r)."""
        blocks, count, _ = self.profiles.shape
        adjoint = self.profiles.conj().mT
        weights = np.zeros((blocks * count, len(self.wave)))
        sums = np.zeros(weights.shape, complex)
        np.add.at(weights, self.selection, np.moveaxis(abs(excitation) ** 2, 0, -1))
        np.add.at(sums, self.selection, np.moveaxis(excitation.conj() * self.samples, 0, -1))
        wave = self.wave.transpose(1, 2, 0)
        matched = np.sum(wave.conj() * (adjoint @ sums.reshape(blocks, count, -1)), axis=2, keepdims=True)

        # The subcarriers' weights are mostly multiples of each other, so one costly product serves them all.
        by_profile, strengths, by_subcarrier = np.linalg.svd(weights, full_matrices=False)
        gram = np.zeros((blocks, wave.shape[1], wave.shape[1]), complex)
        for term in np.flatnonzero(strengths > 1e-9 * strengths[0]):
            weight = strengths[term] * by_profile[:, term].reshape(blocks, count, 1)
            gram += (adjoint @ (weight * self.profiles)) * ((wave.conj() * by_subcarrier[term]) @ wave.mT)
        return gram, matched


def calibrate(recordings: Sequence[Recording], direction_deg: tuple[float, float]) -> Calibration:
    """Alternating least squares over the beacon's gains, the chains' factors and the elements'. Raises ValueError."""
    _require_determined(recordings)
    plan = recordings[0].plan
    systems = [_Equations.build(recording, direction_deg) for recording in recordings]
    elements = np.ones(plan.elements, complex)
    chains = np.ones(plan.selection.shape[1], complex)
    samples = np.vstack([system.samples.reshape(-1, len(chains)) for system in systems])
    energy = np.vdot(samples, samples).real
    if not energy:
        raise ValueError("the captures' samples are all zero")
    stated = float(np.mean([recording.noise_var or 0 for recording in recordings]))
    least_noise = max(stated, 1e-10 * energy / samples.size)
    prior = np.eye(plan.profiles.shape[2])  # of unit power, which holds down the elements that are hardly heard

    left = np.inf
    for round_ in range(_MAX_ROUNDS):
        sent, seen = zip(*(system.fit_gains(elements, chains) for system in systems), strict=True)
        heard = np.vstack([(x * v).reshape(-1, len(chains)) for x, v in zip(sent, seen, strict=True)])
        if len(plan.profiles) < len(chains):
            chains = np.vecdot(heard.T, samples.T) / np.maximum((abs(heard) ** 2).sum(axis=0), 1e-300)
        before = left
        left = float((abs(samples - heard * chains) ** 2).sum())
        noise = max(least_noise, left / max(samples.size - plan.elements, 1))
        if round_ == 0:
            sent = tuple(system.at_full_strength(x) for system, x in zip(systems, sent, strict=True))
            noise = stated or noise

        parts = [system.normal_equations(x * chains) for system, x in zip(systems, sent, strict=True)]
        gram, matched = (sum(part) / noise for part in zip(*parts, strict=True))
        audible = np.einsum("bii->bi", gram).real.ravel() + 1e-300
        elements = np.linalg.solve(gram + prior, matched).ravel()
        elements /= np.sqrt(np.average(abs(elements) ** 2, weights=audible)) or 1
        if before - left < _SETTLED * noise:
            break

    variances = np.einsum("bii->bi", np.linalg.inv(gram + prior)).real.ravel()
    error = float(np.average(variances, weights=audible))
    by_noise = stated * (samples.size + 5 * samples.size**0.5)
    if stated and left > by_noise + _MOST_UNEXPLAINED * energy:
        raise ValueError("the samples do not fit one still source; does the beacon move, or is something else heard?")
    if not error < _WORST_ERROR:
        raise ValueError(f"the beacon is too weak or too short: the factors would be off by {error**0.5:.0%}")
    return _normalized(elements, variances=variances, chains=chains, plan=plan, error=error)


def _normalized(
    elements: np.ndarray, variances: np.ndarray, chains: np.ndarray, plan: TrainingPlan, error: float
) -> Calibration:
    power = abs(elements) ** 2
    sure = variances < _DEAD_BELOW / 2
    if sure.any():
        alive = ~sure | (power > _DEAD_BELOW * np.quantile(power[sure], 0.75))
        elements = elements * alive / np.sqrt(power[alive & sure].mean())
    chains = chains / np.sqrt(np.mean(abs(chains) ** 2))
    if (abs(chains) < 0.01).any():
        raise ValueError(f"chain {abs(chains).argmin()} hears nothing of the beacon")
    return Calibration(
        elements=_without_mean_phase(elements),
        chains=_without_mean_phase(chains),
        ris_shape=plan.ris_shape,
        waveguide=at_carrier(plan.waveguide, plan.subcarrier_hz),
        error=error,
    )


def _without_mean_phase(factors: np.ndarray) -> np.ndarray:
    return factors * np.exp(-1j * np.angle(factors.sum()))


def _require_determined(recordings: Sequence[Recording]) -> None:
    first = recordings[0].plan
    blocks, _, group = first.profiles.shape
    chains = first.selection.shape[1]
    nominal = at_carrier(first.waveguide, first.subcarrier_hz)
    used = []
    equations = 0
    for recording in recordings:
        plan = recording.plan
        alike = (plan.ris_shape, len(plan.profiles), plan.selection.shape[1]) == (first.ris_shape, blocks, chains)
        if not alike or not np.allclose(at_carrier(plan.waveguide, plan.subcarrier_hz), nominal):
            raise ValueError("the captures are not all of one surface")
        beacon, silent = np.split(plan.pilots, plan.ue_antennas[:1])
        if silent.any() or not beacon.any():
            raise ValueError("in a beacon's capture the first UE sends, and the second UE's pilots are all zero")
        sending = beacon.reshape(len(beacon), plan.slots, -1).any(axis=(0, 2))
        selection = plan.selection[sending]
        block, profile = np.divmod(np.unique(selection), plan.profiles.shape[1])
        used.append([plan.profiles[own, profile[block == own]] for own in range(blocks)])
        equations += len(np.unique(selection * chains + np.arange(chains)))

    fewest = min(_rank(np.vstack(own)) for own in zip(*used, strict=True))
    if fewest < group:
        raise ValueError(
            f"the beacon was heard through only {fewest} independent profiles on a waveguide of {group} elements; "
            "it needs as many as there are elements"
        )
    chain_factors = chains - 1 if blocks < chains else 0
    if equations < first.elements + len(recordings) - 1 + chain_factors:
        raise ValueError("the captures, or their chains, share too few profiles to be set against each other")


def _rank(profiles: np.ndarray) -> int:
    """By pivoted Cholesky, which for a long waveguide takes a tenth of the time of singular values."""
    _, _, rank, _ = lapack.zpstrf(profiles.conj().T @ profiles)
    return int(rank)
