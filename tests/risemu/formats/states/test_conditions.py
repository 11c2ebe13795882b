"""Conditions of a measurement must not pass for further states."""

import numpy as np
import pytest

import risemu


@pytest.mark.parametrize(
    ("text", "condition"),
    [
        ("index,Cap,scan,mag,phase_deg\n0,1,0,1,0\n1,1,25,1,25\n2,2,0,1,170\n3,2,25,1,195\n", "scan"),
        ("Cap,Temp,mag,phase_deg\n1,0,1,0\n1,25,1,25\n1,50,1,50\n2,0,1,170\n2,25,1,195\n", "Temp"),
    ],
    ids=["a row counter", "a measurement missing"],
)
def test_a_column_whose_values_repeat_is_named(tmp_path, caplog, text, condition):
    (tmp_path / "t.csv").write_text(text)
    risemu.read_codebook(tmp_path / "t.csv")
    assert f"'{condition}' is not used" in caplog.text


@pytest.mark.parametrize(("one", "other"), [("TE", "TM"), ("0deg", "30deg")])
def test_columns_side_by_side_are_a_choice_if_the_rows_hold_the_states(tmp_path, one, other):
    header = f"Freq [GHz],Cap [pF],mag {one},phase {one} (deg),mag {other},phase {other} (deg)\n"
    rows = "".join(f"{ghz},0,0.9,0,0.8,20\n{ghz},1,0.9,180,0.8,120\n" for ghz in (5, 6))
    (tmp_path / "t.csv").write_text(header + rows)
    with pytest.raises(risemu.InputError, match=f"a codebook is for one.*column={one}"):
        risemu.read_codebook(tmp_path / "t.csv")
    np.testing.assert_allclose(risemu.read_codebook(f"{tmp_path}/t.csv:column={one}").values, [0.9, -0.9], atol=1e-9)
