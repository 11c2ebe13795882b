import pytest

import risemu
from ue_emulator.coding import second_core


def test_two_cores_deliver_what_one_does(monkeypatch):
    def outcomes():
        rows = risemu.emulate(risemu.load_scenario(preset="broadband", seed=101), 4)
        return [figure for row in rows for figure in (row.packet_bytes, row.bit_errors, row.evm)]

    shared = outcomes()
    assert 8 * min(shared[::3]) > second_core._WORTH_SHARING_BITS
    monkeypatch.setattr(second_core, "_WORTH_SHARING_BITS", 2**40)
    assert outcomes() == pytest.approx(shared, rel=1e-9)
