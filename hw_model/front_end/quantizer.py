"""How to load a uniform quantizer with a Gaussian input: in a converter, and in a UE's feedback."""

# Step and mean squared error of the best uniform quantizer for a unit Gaussian, by bits.
_BEST_UNIFORM = {
    1: (1.5958, 0.36338),
    2: (0.99569, 0.11885),
    3: (0.58602, 0.037440),
    4: (0.33520, 0.011543),
    5: (0.18814, 0.0034952),
    6: (0.10406, 0.0010400),
    7: (0.056868, 0.00030433),
    8: (0.030762, 0.000087686),
}
_FULL_SCALE = 8.0
"""In standard deviations, for finer converters: twice what the best 8-bit quantizer spans. It gives up about one bit
for headroom, as pilots can have higher peaks than a Gaussian."""


def loading(bits: int) -> tuple[float, float]:
    """The step and the mean squared error, for an input of unit variance."""
    step = 2 * _FULL_SCALE / 2**bits
    return _BEST_UNIFORM.get(bits, (step, step**2 / 12))
