import numpy as np
import pytest

from docs.generate import PATH_FEEDBACK, PATH_SCAN, path_vectors, shown
from protocol import codec, feedback, path_report
from protocol.errors import PeerError
from protocol.messages import Feedback
from protocol.path_report import Waves


def test_codes_are_as_the_specification_says():
    """k = 16 of 64 along y, no code for z and the receiver, k = 16 of 32 for the sender, phase 8, level 20."""
    bits = "010000" + "10000" + "01000" + "10100" + "000000" + "00000" + "00000" + "11111" + "000000"
    waves = path_report.decode(int(bits, 2).to_bytes(6), strongest=3, places=2, sizes=(4, 1, 1, 2))
    iy, t = np.ogrid[:4, :2]
    assert waves.cascade((4, 1, 1, 2))[:, 0] == pytest.approx(0.3j * 1j ** (iy - 2.0) * (-1.0) ** (t - 1))


def test_the_golden_vector_follows_from_the_specifications_formula():
    bits = f"{int.from_bytes(PATH_FEEDBACK.paths):080b}"
    iy, iz, t = np.ogrid[:2, :3, :2]
    channel = 0
    for path in (bits[:26], bits[26:52]):
        ky, kz, kt, phase, level = (int(path[a:b], 2) for a, b in ((0, 5), (5, 11), (11, 16), (16, 21), (21, 26)))
        phases = phase / 32 + ky * (iy - 1) / 32 + kz * (iz - 1) / 64 + kt * (t - 1) / 32
        channel = channel + PATH_FEEDBACK.step * 10 ** (-level / 20) * np.exp(2j * np.pi * phases)
    assert bits[73:] == "11111" + "00"
    assert path_vectors()[-2:] == [f"C[n], t={antenna}  {shown(channel[..., antenna])}" for antenna in (0, 1)]
    assert [codec.decode(codec.encode(each)) for each in (PATH_SCAN, PATH_FEEDBACK)] == [PATH_SCAN, PATH_FEEDBACK]


@pytest.mark.parametrize("sizes", [(16, 16, 3, 3), (1, 70, 1, 4), (1, 1, 1, 1)])
@pytest.mark.parametrize("count", [0, 1, 6])
def test_a_report_keeps_the_channel_to_within_two_percent_of_its_energy(sizes, count):
    rng = np.random.default_rng(count)
    waves = Waves(rng.normal(size=(count, 2)) @ [1, 1j], rng.uniform(-2, 2, (count, 4)))
    packed, strongest = path_report.encode(waves, 8, sizes)
    error = path_report.decode(packed, strongest, 8, sizes).cascade(sizes) - waves.cascade(sizes)
    assert len(packed) == path_report.size_bytes(8, sizes)
    assert np.mean(abs(error) ** 2) <= 0.02 * np.sum(abs(waves.gains) ** 2)


def test_the_weakest_paths_are_dropped():
    packed, strongest = path_report.encode(Waves(np.array([1, 10, 0.1j]), np.zeros((3, 4))), 2, (2, 2, 2, 2))
    assert path_report.decode(packed, strongest, 2, (2, 2, 2, 2)).gains == pytest.approx([10, 1])


@pytest.mark.parametrize("flaw", [{"paths": bytes(4)}, {"paths": None}, {"step": None}, {"error": None}])
def test_a_report_that_does_not_fit_its_scan_is_malformed(flaw):
    sound = Feedback(session=1, frame=0, mean=bytes(2), mean_step=1.0, step=1.0, paths=bytes(5), error=0.1)
    expected = feedback.Expected(patterns=8, bits=None, gains=1, path_bytes=5)
    expected.check(sound)
    with pytest.raises(PeerError, match="paths of 5 bytes"):
        expected.check(sound.model_copy(update=flaw))
