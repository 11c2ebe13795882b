import numpy as np
import pytest
from scipy.io import savemat

import risemu

HOPS = {"H1": np.full((16, 1), 1j), "H2": np.full((16, 1), 1j), "ris_shape": [4, 4]}


def test_a_single_real_number_is_named_if_it_is_called_a_direct_link(tmp_path, caplog):
    savemat(tmp_path / "h.mat", HOPS | {"h_d": 0.7, "h_bs": 25.0, "direction": 30.0})
    risemu.read_channels(tmp_path / "h.mat")
    assert "channel_file.names.Hd=h_d" in caplog.text and caplog.text.count("is not used") == 1


@pytest.mark.parametrize("name", ["h.mat", "h.npz"])
def test_a_cell_or_object_array_with_a_channels_name_is_named(tmp_path, caplog, name):
    cells = np.empty((2, 2), object)
    cells.fill(np.full((2, 2), 1j))
    arrays = HOPS | {"Hdir": cells, "options": cells, "channel_model": "umi"}
    savemat(tmp_path / name, arrays) if name == "h.mat" else np.savez(tmp_path / name, **arrays)
    risemu.read_channels(tmp_path / name)
    assert "'Hdir' is not used" in caplog.text and caplog.text.count("is not used") == 1
