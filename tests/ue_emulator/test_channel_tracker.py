import numpy as np
import pytest

from hw_model.noise import gaussian
from protocol.messages import Grant, Ready, Sound, pack_samples
from protocol.sequences import pilots
from ue_emulator import modem
from ue_emulator.channel_tracker import track
from ue_emulator.radio import TerminalRadio


def ready(segments, spacing, reference_slots):
    layout = {"segments": segments, "segment_slots": spacing, "reference_slots": reference_slots, "modulation": (4, 4)}
    return Ready(session=1, seq=1, frame=1, slot=0, seed=0, precoder=pack_samples(np.ones(1)), **layout)


def error_db(rng, order, shifts, amplitude):
    """Each path has a Doppler shift of its own, in cycles per slot."""
    phasors = np.exp(2j * np.pi * np.outer(np.arange(order.slots), shifts))
    channel = np.tensordot(phasors, amplitude * gaussian(rng, len(shifts), 3, 2), 1)
    heard = np.einsum("trs,ts->tr", channel, modem.transmit(order)) + gaussian(rng, order.slots, 3)
    found = track(order, heard)
    true = channel[np.arange(order.slots) % order.segment_slots >= order.reference_slots]
    true = true.reshape(order.segments, -1, 3, 2)
    return 10 * np.log10(np.mean(abs(found.channel - true) ** 2)), found.doppler


def test_a_still_channel_is_averaged_over_all_data_pilots(rng):
    errors, spreads = zip(*(error_db(rng, ready(8, 64, 4), [0], 3) for _ in range(20)), strict=True)
    assert np.mean(errors) == pytest.approx(-10 * np.log10(9 * 4), abs=1) and np.median(spreads) == 0


def test_a_moving_channel_is_followed_to_near_the_noise_and_its_spread_found(rng):
    error, spread = error_db(rng, ready(32, 16, 2), np.linspace(-0.012, 0.012, 7), 30)
    assert error < 6 and 0.011 < spread < 0.03


@pytest.mark.parametrize("shift", [0.0025, -0.0125, 0.05])
def test_a_cfo_is_found_even_beyond_the_data_pilots_own_rate(rng, shift):
    assert error_db(rng, ready(8, 64, 8), [shift], 10)[0] < -8


@pytest.mark.parametrize("shift", np.linspace(2e-5, 4e-4, 8))
def test_a_small_offset_is_not_taken_for_its_alias(rng, shift):
    assert error_db(rng, ready(5, 103, 2), [shift], 3000)[0] < 25


def test_corrections_follow_the_specification_and_cancel_a_clocks_errors():
    frame = {"session": 1, "seq": 1, "frame": 1}
    grant = Grant(**frame, slot=30, slots=6, kind="random", seed=3, first_row=0, rows=4, backoff_db=0)
    plain = pilots("random", 3, 6, 0, 2, 4)

    def sent(radio):
        radio.probe(Sound(**frame, slot=20, slots=4, peer_antennas=2, advance=0.25, shift=0.01), 20)
        return radio.pilots(grant)[1]

    early = 0.75 * plain + 0.25 * np.vstack([plain[1:], [0, 0]])
    assert np.allclose(sent(TerminalRadio(2)), early * np.exp(-2j * np.pi * 0.01 * np.arange(10, 16))[:, None])
    assert np.allclose(sent(TerminalRadio(2, 0.25, 2 * np.pi * 0.01)), plain)
