"""Choosing the absorption profiles and pilots of a training phase."""

from dataclasses import dataclass
from math import prod

import numpy as np

from controller.estimation.hadamard import hadamard_is_negative, hadamard_order, state_pair
from controller.estimation.plan import TrainingPlan
from hw_model.geometry import spans
from hw_model.surface.design import Surface
from protocol import sequences
from protocol.fields import SUBARRAY


@dataclass(frozen=True, eq=False)
class PilotDesign:
    plan: TrainingPlan
    states: np.ndarray
    """The codebook states behind `plan.profiles`, for the hardware."""
    pilot_kind: sequences.PilotKind
    pilot_seed: int
    repeats: float
    """How often a chain meets the same profile with the same pilots, on average."""


def design_pilots(
    surface: Surface, kind: str, slots: int, antennas: tuple[int, ...], seed: int, estimator: str = ""
) -> PilotDesign:
    """A "designed" or "random" training phase. A short one keeps no more profiles than it has room to use.

    `antennas` are those of a pair, or of a base station and each of its users.
    """
    if kind not in ("designed", "random"):
        raise ValueError(f"unknown training kind '{kind}'; choose designed or random")
    rng = np.random.default_rng(seed)
    rows = sum(antennas)
    if surface.sensors is not None:
        states, choice = _wired(surface.sensors, surface.elements, slots)
    elif kind == "designed":
        # Profiles that are used only once let the ADMM blame every sample on the UE with fewer, louder antennas.
        is_short = slots * surface.chains < 2 * surface.elements
        twice = estimator == "admm" and is_short and antennas[0] != antennas[1]
        states, choice = _designed(surface, slots, period=rows, twice=twice, rng=rng)
    else:
        states, choice = _random(surface, slots, rng)
    profiles = surface.absorption.coefficients(states)
    selection = choice + states.shape[1] * (np.arange(surface.chains) % surface.blocks)
    # Tones that ran across the subcarriers would look like delays.
    tones = kind == "designed" and not surface.band
    # A short run of them would show only a part of a large array's aperture.
    tones = tones and max(antennas) <= SUBARRAY
    # Tones repeat, and a one-bit converter would distort them alike each time.
    pilot_kind: sequences.PilotKind = "orthogonal" if tones and surface.adc_bits > 1 else "random"
    symbols = slots * prod(surface.band)
    shares = [
        sequences.pilots(pilot_kind, seed, symbols, first_row=span.start, antennas=own, rows=rows).T
        for span, own in zip(spans(antennas), antennas, strict=True)
    ]
    plan = TrainingPlan(
        profiles=profiles,
        selection=selection,
        pilots=np.vstack(shares).reshape(rows, slots, *surface.band),
        waveguide=surface.waveguide,
        ris_shape=surface.shape,
        ue_antennas=(antennas[0], rows - antennas[0]),
        spacing_wavelengths=surface.spacing_wavelengths,
        carrier_hz=surface.carrier_hz,
        subcarrier_hz=surface.subcarrier_hz,
        user_antennas=antennas[1:] if len(antennas) > 2 else (),
    )
    repeats = 1.0
    if pilot_kind == "orthogonal":
        pilot_phase = np.arange(slots)[:, None] % rows
        repeats = selection.size / len(np.unique(selection * rows + pilot_phase))
    return PilotDesign(plan=plan, states=states, pilot_kind=pilot_kind, pilot_seed=seed, repeats=repeats)


def _wired(sensors: np.ndarray, elements: int, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """Each chain hears its own element in every slot."""
    states = (sensors[:, None] == np.arange(elements)).astype(np.int8)
    return states[None], np.tile(np.arange(len(sensors)), (slots, 1))


def _random(surface: Surface, slots: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The chapter's training: states (blocks, profiles, group), and each chain's profile in each slot."""
    group = surface.group
    listeners = surface.chains // surface.blocks
    if listeners == 1:
        choice = rng.integers(group, size=(slots, surface.chains))
    else:
        choice = np.array([rng.choice(group, listeners, replace=False) for _ in range(slots)])
    if slots * listeners < group:
        for own in np.split(choice, surface.blocks, axis=1):
            own[:] = np.unique(own, return_inverse=True)[1].reshape(own.shape)
    book = surface.absorption
    states = book.random_states(rng, (surface.blocks, min(group, slots * listeners), group))
    while (deaf := ~book.coefficients(states).any(axis=-1)).any():
        states[deaf] = book.random_states(rng, (deaf.sum(), group))
    return states, choice


def _designed(
    surface: Surface, slots: int, period: int, twice: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of a scrambled Hadamard matrix, written in two states.

    The pilots repeat every `period` slots. Each of their phases walks through all rows from a start of its own, so a
    short training repeats no profile, and a long one shows every profile to every phase equally often. With `twice`,
    each profile stays for two slots.
    """
    blocks = surface.blocks
    group = surface.group
    listeners = surface.chains // blocks
    order = hadamard_order(group)
    lap, phase = np.divmod(np.arange(slots)[:, None], period)
    walk = (phase * order // period + lap * listeners + np.arange(listeners)) % order
    if twice:
        walk = walk[np.arange(slots) // 2]
    used, choice = np.unique(walk, return_inverse=True)

    shuffled = np.tile(np.arange(order), (blocks, 1))
    rows = rng.permuted(shuffled, axis=1)[:, used, None]
    columns = rng.permuted(shuffled, axis=1)[:, None, :group]
    minus = hadamard_is_negative(order, rows, columns) ^ rng.integers(2, size=rows.shape, dtype=bool)
    if len(used) == order:
        # Columns that all lean one way keep the states' common offset from cancelling a direction of the matrix.
        minus ^= 2 * minus.sum(axis=1, keepdims=True) > order
    else:
        minus ^= rng.integers(2, size=columns.shape, dtype=bool)
    book = surface.absorption
    pair = state_pair(book, alone=group == 1)
    if not book.coefficients(pair)[1]:
        minus[minus.all(axis=-1)] = False
    return pair[minus.astype(np.int8)], np.tile(choice.reshape(walk.shape), blocks)
