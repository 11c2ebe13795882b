"""Test vectors for a firmware or an HDL bench: what the board gives, and what should come of it."""

from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from controller.estimation.interface import make_estimator
from controller.estimation.observation import Observation
from controller.estimation.pilot_design import PilotDesign
from controller.hardware import BURST_SLOTS
from controller.reflection.choice import built_in, make_optimizer
from controller.training.outside import messages
from controller.training.outside.messages import Profiles
from controller.training.outside.packets import LinkFault
from hw_model.front_end.adc import AdcBurst
from hw_model.geometry import along_axes
from risemu.assembly.bench import BoardBench
from risemu.assembly.outside_firmware import link_to, starting
from risemu.errors import InputError, RunError, blamed_on_input
from risemu.formats.vector_files import Table
from risemu.scenario.model import Scenario

MAX_VALUES = 2**22
NMSE_MARGIN_DB = 10
RATE_SHARE = 0.9
"""The marks for a firmware under test, relative to ours. They leave room for single precision and a simpler method."""
_AXES = {
    "absorption": "state", "reflection": "state", "response": "element", "chain_gains": "chain",
    "pilots": "slot antenna", "profiles": "frame waveguide profile element", "selection": "frame slot chain",
    "direct": "frame receiver sender", "steps": "frame burst", "codes": "frame slot chain iq",
    "h1": "frame element antenna", "h2": "frame element antenna", "states": "frame element", "rate": "frame",
    "min_rate": "frame", "max_nmse": "frame",
}  # fmt: skip


def make_vectors(scenario: Scenario, frames: int) -> tuple[dict[str, float], list[Table]]:
    """The constants and the tables. The profiles are those of the scenario's firmware. Raises InputError, RunError."""
    board = BoardBench(scenario)
    surface = board.surface
    drawn = []
    with ExitStack() as stack, blamed_on_input(scenario.estimator.name, scenario.optimizer.name):
        link = stack.enter_context(closing(link_to(scenario.firmware))) if scenario.firmware.given else None
        with starting():
            training = board.training(link.synchronize(board.surface_body()).slots if link else 0)
        for index in range(frames):
            train = board.draw(index, training)
            profiles = Profiles(training.states, training.plan.selection)
            try:
                profiles = link.train(train, surface, training.plan.slots) if link else profiles
            except LinkFault as fault:
                raise RunError(f"firmware: {fault}") from None
            drawn.append(_frame(board, training, profiles))
            if frames * sum(map(np.size, drawn[-1].values())) > MAX_VALUES:
                raise InputError(f"these vectors would pass {MAX_VALUES} values; ask for fewer frames")
    if len({np.shape(frame["profiles"]) for frame in drawn}) > 1:
        raise RunError("firmware: profiles.count differs from frame to frame, which the tables cannot hold")
    pilots = training.plan.pilots.T * np.repeat(board.scenario.radio.tx_amplitudes, board.antennas)
    arrays = messages.surface_tables(surface, board.calibration) | {"pilots": pilots.astype(training.plan.pilots.dtype)}
    arrays |= {name: np.array([frame[name] for frame in drawn]) for name in drawn[0]}
    constants = {
        "frames": frames, "ny": surface.shape[0], "nz": surface.shape[1], "chains": surface.chains,
        "waveguides": surface.blocks, "adc_bits": surface.adc_bits, "hermitian": int(board.hermitian),
        "spacing_wavelengths": float(along_axes(surface.spacing_wavelengths)[0]), "noise_var": float(board.noise_var),
        "slots": training.plan.slots, "burst_slots": BURST_SLOTS, "antennas1": board.antennas[0],
        "antennas2": board.antennas[1], "sender": board.sender, "orthogonal": int(training.pilot_kind == "orthogonal"),
    }  # fmt: skip
    return constants, [Table(name, tuple(_AXES[name].split()), values) for name, values in arrays.items()]


def _frame(board: BoardBench, training: PilotDesign, profiles: Profiles) -> dict[str, np.ndarray | float]:
    bursts = board.listen(profiles)
    states = board.best_states()
    nmse, rate = _what_ours_reaches(board, training, profiles, bursts)
    return {
        "profiles": profiles.states,
        "selection": profiles.selection % profiles.states.shape[1],
        "direct": board.link.direct,
        "steps": np.array([burst.step for burst in bursts]),
        "codes": np.concatenate([burst.codes for burst in bursts]),
        "h1": board.channels[0],
        "h2": board.channels[1],
        "states": states,
        "rate": board.rate(states),
        "min_rate": RATE_SHARE * min(rate, board.rate(states)),
        "max_nmse": nmse * 10 ** (NMSE_MARGIN_DB / 10),
    }


def _what_ours_reaches(
    board: BoardBench, training: PilotDesign, profiles: Profiles, bursts: list[AdcBurst]
) -> tuple[float, float]:
    """The NMSE and the rate from these very codes, so that the tolerances can be met."""
    surface = board.surface
    tables = messages.surface_tables(board.surface, board.calibration)
    coefficients = surface.absorption.coefficients(profiles.states)
    waveguide = tables["response"].conj()
    plan = replace(training.plan, profiles=coefficients, selection=profiles.selection, waveguide=waveguide)
    samples, distortions = zip(*(burst.linearized(surface.adc_bits) for burst in bursts), strict=True)
    observation = Observation(plan)
    observation.add(np.concatenate(samples) / tables["chain_gains"])
    observation.noise_var = board.noise_var + float(np.mean(distortions))
    found = make_estimator(plan, board.scenario.estimator).estimate(observation, None).checked(plan)
    found = found.divided_by(board.scenario.radio.tx_amplitudes)
    incoming, outgoing = (found.h2, found.h1) if board.sender else (found.h1, found.h2)
    outgoing = outgoing.conj() if board.hermitian else outgoing
    believed = replace(board.link, incoming=np.ascontiguousarray(incoming), outgoing=np.ascontiguousarray(outgoing))
    states = make_optimizer(surface.reflection, built_in(board.scenario.optimizer)).optimize(believed, None).states
    return board.nmse((found.h1, found.h2)), board.rate(states)
