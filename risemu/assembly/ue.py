"""Puts a UE together from a scenario."""

import math
import random
from collections.abc import Mapping
from typing import NamedTuple

from hw_model.settings import MAX_SUBCARRIERS
from protocol.messages import Role
from protocol.roles.controller_role import secret
from protocol.roles.ue_role import Identity, UeRole
from protocol.settings import FaultSettings
from protocol.transport.faults import Faults
from risemu.scenario.model import Scenario
from ue_emulator.link.clock import AirClock
from ue_emulator.link.layer import LinkLayer
from ue_emulator.link.manifest import filler_stream
from ue_emulator.ports.port import Filler, Port
from ue_emulator.radio import TerminalRadio
from ue_emulator.scanning import FindWaves


class Terminal(NamedTuple):
    role: UeRole
    radio: TerminalRadio
    link: LinkLayer | None
    """With FEC."""


def make_ue(
    scenario: Scenario,
    ue: int,
    frames: int | None = None,
    peer: int | None = None,
    role: Role | None = None,
    port: Port | None = None,
    renews: bool = False,
) -> Terminal:
    """By default an odd id pairs with the next one, and the scenario says which of them sends. A `port` needs FEC.

    A UE with a process of its own `renews`, which saves it a round trip in each frame.
    """
    settings = scenario.ue
    if scenario.surface.baseline:  # with no surface to keep time with, the UEs are taken to keep it with each other
        settings = settings.model_copy(update={"timing_offset_slots": (0, 0), "frequency_offset_hz": (0, 0)})
    peer = peer or settings.peers_of(ue)[0]
    side = int(ue > peer)
    cfo_per_slot = 2 * math.pi * settings.frequency_offset_hz[side] / scenario.radio.slot_rate_hz
    find_waves = _wave_finder(scenario)
    radio = TerminalRadio(settings.antennas[side], settings.timing_offset_slots[side], cfo_per_slot, find_waves)
    role = role or ("send" if side + 1 == settings.sender else "receive")
    offered = MAX_SUBCARRIERS if scenario.radio.subcarriers > 1 else None
    identity = Identity(
        ue,
        peer,
        role,
        settings.antennas[side],
        secret(),
        max_subcarriers=offered,
        codes=scenario.coded,
        station=settings.is_station(ue),
        fits=find_waves is not None,
        renews=renews,
    )
    link = None
    if scenario.coded:
        link = _make_link(scenario, radio, port or Filler(role == "send", seed=f"{scenario.seed} {ue} {peer}"))
        link.needs_code &= not identity.station  # which must go on for its other users
    return Terminal(UeRole(identity, scenario.timers, radio, frames, link), radio, link)


def make_terminals(
    scenario: Scenario,
    ue: int,
    frames: int | None = None,
    ports: Mapping[int, Port] | None = None,
    renews: bool = False,
) -> list[Terminal]:
    """One for each of its peers, of which a base station has several. `ports` is by the peer's id."""
    peers = scenario.ue.peers_of(ue)
    terminals = [make_ue(scenario, ue, frames, peer, port=(ports or {}).get(peer), renews=renews) for peer in peers]
    for terminal in terminals:
        terminal.role.fellows = [fellow.role for fellow in terminals]
    return terminals


def _wave_finder(scenario: Scenario) -> FindWaves | None:
    if not (scenario.is_passive and scenario.passive.method == "sparse"):
        return None
    from controller.training.passive.wave_fit import WaveFinder  # which loads the compiler

    return WaveFinder()


def _make_link(scenario: Scenario, radio: TerminalRadio, port: Port) -> LinkLayer:
    from ue_emulator import coded_modem  # which loads the compiler

    coded_modem.warm_up()
    return LinkLayer(
        coded_modem.CodedModem(radio),
        port.source,
        port.deliver,
        stream=filler_stream(secret()) if isinstance(port, Filler) else secret(),
        tries=None if port.persistent else scenario.data.tries,
        clock=port.clock,
        needs_code=port.from_user,
    )


def make_clock(scenario: Scenario) -> AirClock:
    return AirClock(scenario.emulation.pace, scenario.radio.slot_us / 1e6)


def make_faults(scenario: Scenario, ue: int, start: float) -> Faults | None:
    if scenario.faults == FaultSettings():
        return None
    return Faults(scenario.faults, random.Random(f"{scenario.seed} {ue}"), start)
