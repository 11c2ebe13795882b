"""How much power a scene's receiver gets over the surface, and with which states."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from controller.reflection.choice import make_optimizer
from controller.reflection.interface import Link
from controller.reflection.settings import OptimizerSettings
from hw_model import checks
from hw_model.surface.codebook import Codebook
from hw_model.surface.impairments import Impairments
from risemu.errors import InputError
from risemu.formats.notes import note
from risemu.formats.patterns.pattern_files import Pattern, read_pattern
from risemu.offline.set_up import SetUp
from risemu.scenario.model import Scenario

_FAINT = 1e-3
"""The SNR at which the optimizer works. So low, the rate grows with the power alone, to within this share."""
_COMMON_PHASES = 64
"""Tried for a start of the optimizer. The best of so many is off by 3° at most, which costs about 0.01 dB."""
_FREQUENCY_SPAN = 0.1
_FREQUENCY_STEPS = 100
"""To either side of the carrier."""
_OTHER_STATES_FROM = 0.05
"""The distance between a stored response and today's, past which a pattern was made for other states."""
_NO_POWER = 1e-30
_MAP_ELEMENTS = 2_400_000
_MAP_PLACES = (100, 2304)
"""A map has this many elements times places, within these bounds on the places, and so takes a few seconds."""


class Curve(NamedTuple):
    """Of a single tone. All four arrays have the same length."""

    values: np.ndarray
    """The azimuths in degrees, or the frequencies in hertz."""
    path_gain_db: np.ndarray
    rx_power_dbm: np.ndarray
    plate_gain_db: np.ndarray


class Coverage(NamedTuple):
    """Path gains of a single tone, (x, y), with the receiver at each place of a grid at its own height."""

    x_m: np.ndarray
    y_m: np.ndarray
    path_gain_db: np.ndarray
    best_path_gain_db: np.ndarray
    """With the best states for that place."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """What `predict` gives. No power at all is shown as −300 dB."""

    path_gain_db: float
    """The mean over antenna pairs and subcarriers, with the antennas' gains in it."""
    rx_power_dbm: float
    """At a receiving antenna, from the sender's `radio.tx_power_dbm`."""
    plate_gain_db: float
    """The path gain with a metal plate of the panel's size in its place."""
    states: np.ndarray
    """(elements,)."""
    codebook: Codebook = field(repr=False)
    scenario: Scenario = field(repr=False)

    def over_azimuth(self, azimuths_deg: ArrayLike | None = None) -> Curve:
        """At the carrier, with the states kept and the receiver moved round the surface's centre."""
        if azimuths_deg is None:
            scene = _set_up(self.scenario).scene
            narrow_beams = scene.cell_m[0] * scene.surface.shape[0] > 32 * scene.radio.wavelength_m
            step_deg = 0.25 if narrow_beams else 0.5
            azimuths_deg = np.arange(-90 + step_deg, 90, step_deg)
        azimuths_deg = checks.real_array("azimuths_deg", azimuths_deg, ("azimuths",))
        if (abs(azimuths_deg) >= 90).any():
            raise InputError("azimuths_deg must lie in front of the surface, between -90 and 90")
        at_carrier = _set_up(self.scenario).at_frequency(self.scenario.radio.carrier_hz)
        set_ups = [at_carrier.with_receiver_at(azimuth) for azimuth in azimuths_deg]
        return self._curve(azimuths_deg, set_ups, [self.codebook] * len(set_ups))

    def over_frequency(self, frequencies_hz: ArrayLike | None = None) -> Curve:
        """With the states kept. By default 10% to either side of the carrier, as far as measured states are known."""
        if frequencies_hz is None:
            frequencies_hz = self._usual_frequencies_hz()
        hertz = checks.real_array("frequencies_hz", frequencies_hz, ("frequencies",))
        if (hertz <= 0).any():
            raise InputError("frequencies_hz must be above zero")
        set_up = _set_up(self.scenario)
        return self._curve(hertz, [set_up.at_frequency(f) for f in hertz], [self.codebook.tuned(f) for f in hertz])

    def over_room(self, x_m: ArrayLike | None = None, y_m: ArrayLike | None = None) -> Coverage:
        """At the carrier. By default the grid spans the surface, the UEs and the scatterers, with a margin."""
        set_up = _set_up(self.scenario).at_frequency(self.scenario.radio.carrier_hz)
        usual_x_m, usual_y_m = _grid_over(set_up)
        x_m = checks.real_array("x_m", usual_x_m if x_m is None else x_m, ("places",))
        y_m = checks.real_array("y_m", usual_y_m if y_m is None else y_m, ("places",))
        if (x_m <= 0).any():
            raise InputError("x_m must be above 0, in front of the surface")
        codebook = self.codebook.tuned(self.scenario.radio.carrier_hz)
        optimizer = make_optimizer(codebook, OptimizerSettings())
        gains = np.empty((2, len(x_m), len(y_m)))
        with threadpool_limits(1):
            for row, column in np.ndindex(gains.shape[1:]):
                moved = set_up.with_receiver_on(x_m[row], y_m[column])
                link = moved.link()
                known = replace(moved, impairments=None).link() if moved.impairments else link
                for kind, states in enumerate((self.states, optimizer.optimize(_faint(known), None).states)):
                    gains[kind, row, column] = np.mean(abs(link.end_to_end(codebook.coefficients(states))) ** 2)
        return Coverage(x_m, y_m, _decibels(gains[0]), _decibels(gains.max(axis=0)))

    def _usual_frequencies_hz(self) -> np.ndarray:
        radio = self.scenario.radio
        reach_hz = max(_FREQUENCY_SPAN * radio.carrier_hz, radio.bandwidth_hz / 2 if radio.subcarriers > 1 else 0)
        steps = np.arange(-_FREQUENCY_STEPS, _FREQUENCY_STEPS + 1)
        hertz = radio.carrier_hz + reach_hz * steps / _FREQUENCY_STEPS
        lowest, highest = self.codebook.sweep.range_hz if self.codebook.sweep else (0, math.inf)
        return hertz[((lowest <= hertz) & (hertz <= highest)) | (steps == 0)]

    def _curve(self, values: np.ndarray, set_ups: list[SetUp], codebooks: list[Codebook]) -> Curve:
        with threadpool_limits(1):
            pairs = zip(set_ups, codebooks, strict=True)
            gains_db = _decibels([set_up.path_gain(book.coefficients(self.states)) for set_up, book in pairs])
            plate_db = _decibels([set_up.plate_gain() for set_up in set_ups])
        return Curve(values, gains_db, gains_db + self.scenario.sender_power_dbm, plate_db)


def predict(
    scenario: Scenario,
    *,
    state: float | None = None,
    pattern: str | Path | ArrayLike | None = None,
    draw: int | None = None,
) -> Prediction:
    """For the first pair of a scene, where it starts. Raises InputError.

    The states are those that give the most power, unless `state` sets all elements alike or `pattern` gives one for
    each: as an array, or as a file that `optimize` wrote, of which `draw` picks one.
    """
    scenario = Scenario.checked("scenario", scenario).anchored()
    if state is not None and pattern is not None:
        raise InputError("give a state or a pattern, not both")
    if draw is not None and not isinstance(pattern, str | Path):
        raise InputError("a draw picks one of the patterns of a file, and none was given")
    set_up = _set_up(scenario)
    codebook = scenario.build_surface().reflection
    shape = scenario.surface.shape
    with threadpool_limits(1):
        if isinstance(pattern, str | Path):
            stored = read_pattern(Path(pattern), shape, None if draw is None else checks.count("draw", draw, least=0))
            states = _of_file(stored, codebook, Path(pattern))
        elif pattern is not None:
            given = checks.array("pattern", pattern)
            states = _as_states("pattern", given.ravel() if given.shape == shape else given, codebook, shape)
        elif state is not None:
            states = _as_states("state", np.full(math.prod(shape), checks.array("state", state, ())), codebook, shape)
        else:
            states = _best_states(replace(set_up, impairments=None).link(), codebook)
        path_gain_db = float(_decibels(set_up.path_gain(codebook.responses(states))))
        plate_gain_db = float(_decibels(set_up.plate_gain()))
    return Prediction(
        path_gain_db=path_gain_db,
        rx_power_dbm=scenario.sender_power_dbm + path_gain_db,
        plate_gain_db=plate_gain_db,
        states=states,
        codebook=codebook,
        scenario=scenario,
    )


def _set_up(scenario: Scenario) -> SetUp:
    if scenario.channel.file:
        raise InputError("a prediction is for a scene in free space; for a channel file, use `risemu optimize`")
    if not (scene := scenario.scene_channels):
        raise InputError(
            "a prediction needs a scene: give a scenario with scene.ue_positions_m, or try --preset near-field"
        )
    impairments = None
    if scenario.impaired:
        impairments = Impairments(
            scenario.impairments, scenario.surface, scenario.build_surface(), scenario.radio.slot_rate_hz, scenario.seed
        )
    return SetUp(scene, scenario.ue.antennas, sender=scenario.ue.sender - 1, impairments=impairments)


def _as_states(name: str, values: np.ndarray, codebook: Codebook, shape: tuple[int, int]) -> np.ndarray:
    per_element = (math.prod(shape),)
    if codebook.values is None:
        return checks.real_array(name, values, per_element)
    return checks.indices(name, values, per_element, count=len(codebook.values))


def _of_file(pattern: Pattern, codebook: Codebook, path: Path) -> np.ndarray:
    states = _as_states(f"for this surface, the pattern {path}", pattern.states, codebook, (len(pattern.states), 1))
    today = codebook.coefficients(states)
    if pattern.responses is not None and abs(pattern.responses - today).max() > _OTHER_STATES_FROM:
        note(f"{path.absolute()} was made for other states than this surface has; only the states' numbers are used")
    return states


def _grid_over(set_up: SetUp) -> tuple[np.ndarray, np.ndarray]:
    """The centres of square cells."""
    scene = set_up.scene
    points = np.array([(0, 0, 0), *scene.settings.ue_positions_m, *scene.settings.scatterers_m])[:, :2]
    margin_m = 0.2 * np.ptp(points, axis=0).max()
    depth_m, right_m = points.max(axis=0) + margin_m
    left_m = points[:, 1].min() - margin_m
    places = np.clip(_MAP_ELEMENTS / math.prod(scene.surface.shape), *_MAP_PLACES)
    step_m = math.sqrt(depth_m * (right_m - left_m) / places)
    return np.arange(step_m / 2, depth_m, step_m), np.arange(left_m + step_m / 2, right_m, step_m)


def _faint(link: Link) -> Link:
    strongest = (abs(link.direct) + abs(link.outgoing.mT) @ abs(link.incoming)).max() or 1
    return Link.unchecked(**vars(link) | {"snr": _FAINT / (link.direct.size * strongest**2)})


def _best_states(link: Link, codebook: Codebook) -> np.ndarray:
    """The optimizer climbs from its own starts, and from the best alignment of all elements with a common phase."""
    faint = _faint(link)
    optimizer = make_optimizer(codebook, OptimizerSettings(), wideband=link.direct.ndim == 3)

    def power(states: np.ndarray) -> float:
        return float(np.sum(abs(link.end_to_end(codebook.responses(states))) ** 2))

    aligned = max(_alignments(link, codebook), key=power)
    return max((aligned, *(optimizer.optimize(faint, start).states for start in (None, aligned))), key=power)


def _alignments(link: Link, codebook: Codebook) -> list[np.ndarray]:
    """For the strongest way from the sender to the receiver, on the middle subcarrier."""
    outgoing, incoming, _ = (array[len(array) // 2] for array in link.by_subcarrier())
    arriving, leaving = (np.linalg.svd(hop, full_matrices=False).U[:, 0] for hop in (incoming, outgoing))
    shares = arriving * leaving
    phasors = np.exp(2j * np.pi * np.arange(_COMMON_PHASES) / _COMMON_PHASES)
    if codebook.values is None:
        return [-np.angle(phasor * shares) for phasor in phasors]
    outermost = np.unique(np.outer(phasors, codebook.values).real.argmax(axis=1))  # which bounds the work
    return [outermost[np.outer(phasor * shares, codebook.values[outermost]).real.argmax(axis=1)] for phasor in phasors]


def _decibels(ratios: ArrayLike) -> np.ndarray:
    return 10 * np.log10(np.maximum(ratios, _NO_POWER))
