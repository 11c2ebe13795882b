"""The Cramér–Rao bound of the path model."""

import numpy as np

from controller.estimation.interface import Paths
from controller.estimation.plan import TrainingPlan
from hw_model.geometry import positions, ramp, steering


def cramer_rao(plan: TrainingPlan, paths: tuple[Paths, Paths], noise_var: float) -> tuple[float, float]:
    """Each terminal's least ‖H − Ĥ‖² / ‖H‖², for an unbiased estimator that is told the number of paths.

    A path's real parameters θ are its gain and its three cosines, its inverse range if `paths` has one, and its delay
    in a wideband plan. With D = ∂H/∂θ and Φ = `plan.receive`, the Fisher information is F = (2/σ²) Re (ΦD)ᴴ(ΦD) and the
    bound is trace(Re DᴴD · F⁺) / ‖H‖². It is infinite if the samples leave a part of H undetermined, and NaN for a
    terminal without a channel.
    """
    fishers = []
    metrics = []
    energies = np.zeros(2)
    offsets_hz = [None] if plan.subcarrier_hz is None else plan.subcarrier_hz
    for narrow, offset_hz in zip(plan.subcarriers if plan.band else (plan,), offsets_hz, strict=True):
        slopes = [_slopes(plan, paths[ue], ue, offset_hz) for ue in (0, 1)]
        surface, terminal = (np.hstack(side) for side in zip(*slopes, strict=True))
        fishers.append(_fisher(narrow, surface, terminal))
        metrics.append(((surface.conj().T @ surface) * (terminal.conj().T @ terminal)).real)
        for ue, (own, (arriving, leaving)) in enumerate(zip(paths, slopes, strict=True)):
            count = len(own.gains)
            energies[ue] += np.sum(abs((arriving[:, :count] * own.gains) @ leaving[:, :count].T) ** 2)
    fisher = np.sum(fishers, axis=0)
    metric = np.sum(metrics, axis=0)
    owner = np.repeat([0, 1], [arriving.shape[1] for arriving, _ in slopes])

    # Equilibrating makes the rank decision independent of the paths' strengths.
    size = np.sqrt(metric.diagonal())
    scale = np.divide(1, np.outer(size, size), out=np.zeros_like(metric), where=np.outer(size, size) > 0)
    values, vectors = np.linalg.eigh(fisher * scale)
    known = values > 1e-13 * values.max(initial=0)
    bounds = []
    for ue, energy in enumerate(energies):
        spread = np.sum(vectors * ((metric * scale * (owner == ue)) @ vectors), axis=0)
        error = np.inf if spread[~known].sum() > 1e-6 else noise_var / 2 * np.sum(spread[known] / values[known])
        bounds.append(float(error / energy) if energy else np.nan)
    return bounds[0], bounds[1]


def _fisher(plan: TrainingPlan, surface: np.ndarray, terminal: np.ndarray) -> np.ndarray:
    """Re (ΦD)ᴴ(ΦD) on one subcarrier."""
    blocks, _, group = plan.sensing.shape
    weights, modes = plan.pilot_modes
    count = surface.shape[1]
    combined = (plan.sensing @ surface.reshape(blocks, group, count)).reshape(len(weights), count)
    profile, mode = np.nonzero(weights)
    seen = terminal.T @ (modes[profile, :, mode].conj().T * np.sqrt(weights[profile, mode]))
    seen *= combined.T[:, profile]
    return seen.view(float) @ seen.view(float).T


def _slopes(plan: TrainingPlan, paths: Paths, ue: int, offset_hz: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Every ∂H/∂θ is an outer product: its factors (elements, parameters · paths) and (N1 + N2, parameters · paths).

    The first are those in the gains' real parts. A change of phase that all elements share is left to the gain.
    """
    if not len(paths.gains):
        return np.zeros((plan.elements, 0)), np.zeros((len(plan.pilots), 0))
    uy, uz, ud = paths.cosines.T
    antennas = plan.ue_antennas[ue]
    ratio = 1 + offset_hz / plan.carrier_hz if offset_hz and plan.carrier_hz else 1.0
    arrival = steering(plan.ris_shape, uy, uz, plan.spacing_wavelengths, paths.inverse_ranges, ratio)
    if offset_hz and paths.delays_s is not None:
        arrival *= np.exp(-2j * np.pi * offset_hz * paths.delays_s)

    # The derivatives of the wave's logarithm, −log(stretch) − j2π · ratio · length; see `waves`.
    y, z = positions(plan.ris_shape, plan.spacing_wavelengths)[..., None]
    c = 0 if paths.inverse_ranges is None else paths.inverse_ranges
    q = y**2 + z**2
    w = uy * y + uz * z
    stretch = np.sqrt(1 + c * (c * q + 2 * w))
    rates = [-place / stretch * (c / stretch + 2j * np.pi * ratio) for place in (y, z)]
    if paths.inverse_ranges is not None:
        length = (c * q + 2 * w) / (1 + stretch)
        rates.append(-(c * q + w) / stretch**2 - 1j * np.pi * ratio * (q - length**2) / stretch)
    if offset_hz is not None:
        rates.append(-2j * np.pi * offset_hz)

    weighted = paths.gains * arrival
    departure = ramp(ud, antennas).conj()
    surface = np.hstack([arrival, 1j * arrival, *(rate * weighted for rate in rates), 1j * np.pi * weighted])
    terminal = np.zeros((len(plan.pilots), surface.shape[1]), complex)
    first = ue * plan.ue_antennas[0]
    slope = np.arange(antennas)[:, None] * departure
    terminal[first : first + antennas] = np.hstack([departure] * (2 + len(rates)) + [slope])
    return surface, terminal
