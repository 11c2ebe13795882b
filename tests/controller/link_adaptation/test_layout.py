import itertools

import numpy as np
import pytest

from controller.link_adaptation.layout import choose_layout
from protocol.messages import Ready, pack_samples
from protocol.settings import FrameSettings


@pytest.mark.parametrize("fixed", [{}, {"segments": 3}, {"segment_slots": 20}, {"reference_slots": 12}])
def test_every_layout_is_valid_keeps_what_was_set_and_fits_520_slots(fixed):
    for streams, doppler, sinr in itertools.product((1, 2, 3, 6), (None, 0, 1e-3, 0.02, 0.5), (0.01, 1, 1e4)):
        layout = choose_layout(FrameSettings(**fixed), streams, doppler, sinr)._asdict()
        reference_slots = layout["reference_slots"] if doppler is None else 0
        own = {"modulation": (2,) * streams, "precoder": pack_samples(np.ones(1))}
        assert Ready(session=1, seq=1, frame=1, slot=0, seed=0, **own, **layout).slots <= 512 + max(8, reference_slots)
        assert layout | fixed == layout


def test_data_pilots_sample_the_doppler_spectrum():
    for doppler in (0.002, 0.01, 0.04):
        assert 0.25 < choose_layout(FrameSettings(), 2, doppler, 100).segment_slots * doppler < 0.5
