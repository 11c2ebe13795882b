"""A scene as a measurement set-up: one pair at rest, a panel or a metal plate, and a receiver that can be moved."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.reflection.interface import Link
from hw_model.channel.scene import SceneMedium
from hw_model.geometry import along_axes
from hw_model.surface.impairments import Impairments

_PLATE_STEP = 0.125
"""Wavelengths between the points that stand for a plate. At this step a sum is within 0.25 dB of the integral in any
direction; at an element's spacing it would have grating lobes, which a plate has not."""
_MOST_PLATE_TERMS = 2**16
"""Points times paths, which bounds the time. A larger plate gets a coarser step, down to the panel's own."""


@dataclass(frozen=True)
class SetUp:
    scene: SceneMedium
    antennas: tuple[int, int]
    sender: int
    """0 for the first UE, 1 for the second."""
    impairments: Impairments | None = None

    def link(self) -> Link:
        """At an SNR of 1, where the first pair starts."""
        channels = self.scene.draw(ues=(1, 2), antennas=self.antennas, index=0, slot=0)
        incoming = channels.hops[self.sender].at(0)
        outgoing = channels.hops[1 - self.sender].at(0)
        if self.impairments:
            incoming = self.impairments.reflection[:, None] * self.impairments.couple(incoming)
            outgoing = self.impairments.couple(outgoing)
        direct = channels.direct.at(0)
        return Link.unchecked(
            incoming=incoming, outgoing=outgoing, direct=direct.mT if self.sender else direct, snr=1.0
        )

    def path_gain(self, responses: np.ndarray) -> float:
        """The mean over antenna pairs and subcarriers. `responses` are (elements,), or (K, elements)."""
        return float(np.mean(abs(self.link().end_to_end(responses)) ** 2))

    def plate_gain(self) -> float:
        """The same, for a metal plate of the panel's size in its place."""
        surface = self.scene.surface
        spacings = along_axes(surface.spacing_wavelengths)
        terms = math.prod(surface.shape) * (1 + len(self.scene.settings.scatterers_m))
        parts = np.ceil(spacings / _PLATE_STEP).clip(1, max(math.isqrt(_MOST_PLATE_TERMS // terms), 1)).astype(int)
        finer = {"shape": tuple((parts * surface.shape).tolist()), "spacing_wavelengths": tuple(spacings / parts)}
        plate = replace(self, scene=replace(self.scene, surface=surface.model_copy(update=finer)), impairments=None)
        return plate.path_gain(np.full(math.prod(finer["shape"]), -1.0))

    @property
    def receiver_m(self) -> tuple[float, float, float]:
        return self.scene.settings.ue_positions_m[1 - self.sender]

    def with_receiver_at(self, azimuth_deg: float) -> Self:
        """At the same distance and height."""
        x, y, _ = self.receiver_m
        radius_m = math.hypot(x, y)
        azimuth = math.radians(azimuth_deg)
        return self.with_receiver_on(radius_m * math.cos(azimuth), radius_m * math.sin(azimuth))

    def with_receiver_on(self, x_m: float, y_m: float) -> Self:
        """At the same height."""
        positions_m = list(self.scene.settings.ue_positions_m)
        positions_m[1 - self.sender] = x_m, y_m, self.receiver_m[2]
        settings = self.scene.settings.model_copy(update={"ue_positions_m": tuple(positions_m)})
        return replace(self, scene=replace(self.scene, settings=settings))

    def at_frequency(self, hertz: float) -> Self:
        """One tone, with the same lengths in metres and the same antenna gains."""
        scene = self.scene
        spacings = along_axes(scene.surface.spacing_wavelengths) * hertz / scene.radio.carrier_hz
        surface = scene.surface.model_copy(update={"spacing_wavelengths": tuple(spacings)})
        radio = scene.radio.model_copy(update={"carrier_hz": hertz, "subcarriers": 1})
        return replace(self, scene=replace(scene, surface=surface, radio=radio))
