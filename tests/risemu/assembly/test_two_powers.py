"""UEs of unequal transmit powers."""

import numpy as np
import pytest

import risemu
from controller.configuration.shared import _from_first
from controller.link_adaptation.interface import EffectiveChannel
from controller.reflection.interface import Link
from controller.training.interface import Csi
from hw_model.noise import gaussian
from risemu.assembly.controller import EmulatedController
from tests.support import db, emulated, mean, scenario

SMALL = {"surface__shape": (8, 8), "channel__direct_gain_db": 15, "training__slots": 200}


@pytest.mark.parametrize("chains", [4, 0])
@pytest.mark.parametrize(("sender", "snr_db"), [(1, 20), (2, 5)])
def test_a_link_is_as_good_as_its_senders_power(chains, sender, snr_db):
    keys = SMALL | {"ue__sender": sender, "surface__rf_chains": chains, "ue__antennas": (2, 2)}
    keys |= {"passive__method": "cascaded"}
    unequal = emulated(3, **keys, radio__snr_db=20, radio__tx_power_dbm=(30, 15))
    equal = emulated(3, **keys, radio__snr_db=snr_db)
    assert mean(unequal, "rate_perfect_csi") == pytest.approx(mean(equal, "rate_perfect_csi"))
    assert mean(unequal, "rate_achieved") == pytest.approx(mean(equal, "rate_achieved"), rel=0.01)
    assert mean(unequal, "rate_delivered") == pytest.approx(mean(equal, "rate_delivered"), rel=0.1)
    assert db(mean(unequal, "nmse")) < -15


def test_the_way_back_has_the_other_ues_power(rng):
    link = Link(gaussian(rng, 8, 2), gaussian(rng, 8, 4), gaussian(rng, 4, 2), snr=5 / 2)
    gains = link.end_to_end(np.ones(8))
    back = EffectiveChannel(gains, link.snr, sender=1, sinr_backoff=1, power_back=10).sent_by(0)
    assert (back.snr, back.sent_by(1).snr) == pytest.approx((50 / 4, 5 / 2))
    from_first = _from_first(Csi(link, error=0, power_back=10), sender=1)
    np.testing.assert_allclose(from_first.end_to_end(np.ones(8)), back.snr**0.5 * back.gains)


def test_a_capture_holds_the_pilots_as_they_were_sent():
    given = scenario(**SMALL, radio__tx_power_dbm=(10, 30), training__power_control=False)
    ((_, detail),) = EmulatedController(given).emulate(1)
    assert detail.amplitudes == pytest.approx((1, 10))
    heard = detail.plan.receive(np.hstack([detail.truth[0], 10 * detail.truth[1]]))
    assert np.mean(abs(detail.samples - heard) ** 2) == pytest.approx(detail.noise_var, rel=0.2)


def test_energy_and_received_power_count_each_ues_own():
    keys = {"scene__ue_positions_m": [(2, 1, 0), (2, -1, 1)], "surface__shape": (8, 8), "ue__sender": 2}
    keys |= {"radio__tx_power_dbm": (30, 20)}
    found = risemu.predict(scenario(**keys))
    assert found.rx_power_dbm == pytest.approx(found.path_gain_db + 20)
    (row,) = emulated(1, **keys)
    assert row.rx_power_dbm == pytest.approx(found.rx_power_dbm, abs=1)
    first_mj = 1000 * (row.probe_slots + row.pilot_slots + row.feedback_slots) / 120e3
    assert first_mj < row.ues_mj < first_mj + 100 * row.air_slots / 120e3
