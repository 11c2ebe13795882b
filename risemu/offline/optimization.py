"""Finding the reflection states for each draw of a channel file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from controller.reflection.choice import make_optimizer
from controller.reflection.interface import Link, Reflection
from controller.reflection.multiuser.precoding import precode, rates_of
from controller.reflection.multiuser.sum_rate import OFFLINE, SumRate
from controller.reflection.multiuser.users import Audience, Users
from controller.reflection.settings import OptimizerSettings
from hw_model import cascade, checks
from hw_model.settings import RadioSettings
from hw_model.surface.codebook import Codebook
from risemu.errors import InputError, blamed_on_input
from risemu.formats.channels.channels import Channels, file_order
from risemu.formats.patterns import grids, patterns
from risemu.formats.readers.arrays import write_arrays
from risemu.scenario.conflicts import why_not_at_once
from risemu.scenario.keys import method_name
from ue_emulator.settings import UeSettings

STATE_SUFFIXES = (".npz", ".mat", ".csv", ".hex")


@dataclass(frozen=True, eq=False)
class Optimized(checks.Checked):
    channels: Channels
    states: np.ndarray
    """(draws, elements), in our element order."""
    reflection: np.ndarray
    """Their complex responses, at the carrier."""
    rates: np.ndarray
    """OP1's objective for each draw, in bit/s/Hz; or the weighted sum rate of users that are served at once."""
    precoders: np.ndarray | None
    """With water-filling: (draws, N1, N1), where unused streams are zero. With users that are served at once, each has
    as many columns, one after another."""
    user_rates: np.ndarray | None = None
    """Of those users: (draws, users)."""

    def __post_init__(self) -> None:
        channels = checks.instance("channels", self.channels, Channels)
        draws = len(channels.h1)
        shape = draws, channels.h1.shape[-2]
        self._keep(
            states=checks.array("states", self.states, shape),
            reflection=checks.array("reflection", self.reflection, shape),
            rates=checks.real_array("rates", self.rates, (draws,)),
        )
        if self.precoders is not None:
            antennas = channels.antennas[0]
            streams = antennas if self.user_rates is None else "streams"
            self._keep(precoders=checks.array("precoders", self.precoders, (draws, antennas, streams)))
        if self.user_rates is not None:
            self._keep(user_rates=checks.real_array("user_rates", self.user_rates, (draws, channels.users)))

    def write(self, path: str | Path, overwrite: bool = False, grid: bool = False) -> None:
        """Arrays keep the channel file's element order, so that they fit its matrices; .csv and .hex name places.

        With `grid`, only the states are written, as the panel is seen from the front. A .hex file is that anyway.
        """
        self.__post_init__()  # the arrays may have been changed in place
        path = Path(path)
        channels = self.channels
        if path.suffix.lower() == ".hex":
            patterns.write_hex(path, self.states, channels.ris_shape, overwrite)
        elif grid:
            grids.write_grids(path, self.states, channels.ris_shape, overwrite)
        elif path.suffix.lower() == ".csv":
            patterns.write_csv(path, self.states, self.reflection, channels.ris_shape, overwrite)
        else:
            arrays = {name: channels.in_file_order(getattr(self, name)) for name in ("reflection", "states")}
            others: dict[str, Any] = {
                "rate_bps_hz": self.rates,
                "user_rate_bps_hz": self.user_rates,
                "precoder": self.precoders,
                "ris_shape": channels.ris_shape,
            }
            others |= {mark: 1 for mark, applies in file_order(channels)._asdict().items() if applies}
            write_arrays(path, arrays | others, overwrite)


def optimize(
    channels: Channels,
    snr_db: float,
    codebook: int | str | Codebook = 3,
    optimizer: str | OptimizerSettings = "discrete",
    hermitian: bool = False,
    element: str = "lorentzian",
    *,
    multiplexing: str = "time",
    weights: Sequence[float] | None = None,
) -> Optimized:
    """Solve OP1, log₂ det(I + SNR · G Gᴴ), for each draw. Raises InputError.

    `codebook` may be b or "continuous", of an `element` that is "lorentzian" or "ideal". With `multiplexing` set to
    "space", the states and a precoder serve all the channels' users at once, for the sum rate with these `weights`.
    """
    channels = checks.rechecked("channels", channels, Channels)
    ues = UeSettings(multiplexing=multiplexing, weights=weights)  # type: ignore[arg-type]
    snr = 10 ** (checks.number("the SNR, snr_db,", snr_db, least=-300, most=300) / 10)
    book = _codebook(codebook, element, channels)
    named = OptimizerSettings(name=method_name(optimizer)) if isinstance(optimizer, str) else optimizer
    settings = OptimizerSettings.checked("optimizer", named)
    if hermitian and channels.hc is not None:
        raise InputError('a cascaded channel already holds the way out, so channel.reciprocity cannot be "hermitian"')
    if ues.at_once:
        return _at_once(channels, snr, book, _audience(channels, ues, settings), hermitian)
    if weights is not None:
        raise InputError('weights are for users that are served at once; set ue.multiplexing = "space"')
    channels.note_first_user()
    found = []
    rates = []
    with threadpool_limits(1), blamed_on_input(settings.name):
        solver = make_optimizer(book, settings, wideband=bool(channels.band))
        for draw in range(len(channels.h1)):
            link = _link(channels, draw, snr, hermitian)
            reflection = solver.optimize(link, None)
            found.append(reflection)
            responses = book.responses(reflection.states)
            if channels.hc is not None:
                link = _with_misfit(link, channels.hc[draw], responses)
            rates.append(link.rate(responses, reflection.precoder))
    states = np.array([reflection.states for reflection in found])
    return Optimized(
        channels=channels,
        states=states,
        reflection=book.coefficients(states),
        rates=np.array(rates),
        precoders=_padded_precoders(found, channels.antennas[0]),
    )


def _audience(channels: Channels, ues: UeSettings, settings: OptimizerSettings) -> Audience:
    users = channels.users
    if reason := why_not_at_once(settings):
        raise InputError(f'ue.multiplexing = "space" cannot apply, as {reason}')
    if len(weights := ues.weights or (1,) * users) != users:
        raise InputError(f"ue.weights has {len(weights)} values, and the channels have {users} users")
    return Audience((channels.antennas[1],) * users, np.array(weights, float), leaks=np.zeros(users))


def _at_once(channels: Channels, snr: float, book: Codebook, audience: Audience, hermitian: bool) -> Optimized:
    solver = SumRate(book, OFFLINE)
    each = [channels.of_user(user) for user in range(channels.users)]
    states = []
    precoders = []
    rates = []
    with threadpool_limits(1):
        for draw in range(len(channels.h1)):
            links = [_link(own, draw, snr, hermitian) for own in each]
            found = solver.optimize(Users(tuple(links), audience))
            responses = book.responses(found.states)
            for user, own in enumerate(each):
                if own.hc is not None:
                    links[user] = _with_misfit(links[user], own.hc[draw], responses)
            gains = Users(tuple(links), audience).end_to_end(responses)
            states.append(found.states)
            precoders.append(precode(gains, audience, found.precoder).precoder)
            rates.append(rates_of(gains, audience, precoders[-1]))
    return Optimized(
        channels=channels,
        states=np.array(states),
        reflection=book.coefficients(np.array(states)),
        rates=np.array(rates) @ audience.weights,
        precoders=np.array(precoders),
        user_rates=np.array(rates),
    )


def _codebook(given: int | str | Codebook, element: str, channels: Channels) -> Codebook:
    """Measured states are taken at their own carrier, if they were given one, and else at the channels'."""
    if not isinstance(given, Codebook):
        return Codebook.from_bits(given.lower() if isinstance(given, str) else given, element)
    if element not in ("lorentzian", given.element):
        raise InputError("element is for a number of bits, and a Codebook already has its states")
    book = checks.rechecked("codebook", given, Codebook)
    if book.sweep and book.sweep.varies:
        carrier_hz = book.carrier_hz or channels.carrier_hz
        channels.require_frequencies("a table of states over frequency")
        if carrier_hz or channels.band:
            book = book.tuned(carrier_hz or RadioSettings().carrier_hz, channels.subcarrier_hz)
    if book.band_values is not None and book.band_values.shape[:1] != channels.band:
        raise InputError(f"the codebook's band_values are for {len(book.band_values)} subcarriers, unlike the channels")
    return book


def _link(channels: Channels, draw: int, snr: float, hermitian: bool) -> Link:
    no_direct = np.zeros((*channels.band, *channels.antennas[::-1]))
    outgoing = channels.h2[draw].conj() if hermitian else channels.h2[draw]
    return Link(
        incoming=np.ascontiguousarray(channels.h1[draw], complex),
        outgoing=np.ascontiguousarray(outgoing, complex),
        direct=np.ascontiguousarray(no_direct if channels.hd is None else channels.hd[draw], complex),
        snr=snr,
    )


def _with_misfit(link: Link, hc: np.ndarray, responses: np.ndarray) -> Link:
    """The link that gives the file's own rate under these states, also where its factors do not explain all of it."""
    misfit = hc - cascade.join(link.incoming, link.outgoing)
    return replace(link, direct=link.direct + np.einsum("...n,...nrt->...rt", responses, misfit))


def _padded_precoders(found: list[Reflection], antennas: int) -> np.ndarray | None:
    if all(reflection.precoder is None for reflection in found):
        return None
    padded = np.zeros((len(found), antennas, antennas), complex)
    for square, reflection in zip(padded, found, strict=True):
        if reflection.precoder is not None:
            square[:, : reflection.precoder.shape[1]] = reflection.precoder
    return padded
