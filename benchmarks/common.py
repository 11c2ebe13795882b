"""Import this first: every benchmark of a method runs on one core."""

import os
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"


def timed(function, *arguments):
    """The result, and the milliseconds that it took."""
    begun = time.perf_counter()
    result = function(*arguments)
    return result, 1000 * (time.perf_counter() - begun)


def row(*cells):
    print(
        "| "
        + " | ".join(
            f"{c:.3g}" if isinstance(c, float) and c < 1000 else f"{c:.0f}" if isinstance(c, float) else str(c)
            for c in cells
        )
        + " |",
        flush=True,
    )


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def draws(shape, count, antennas=(3, 3)):
    """Pairs H1, H2 of the geometric model, with three paths each."""
    from hw_model.channel.geometric import GeometricMedium
    from hw_model.settings import ChannelSettings, RadioSettings

    source = GeometricMedium(ChannelSettings(), RadioSettings(), shape, 2026)
    return [[hop.at(0) for hop in source.draw((1, 2), antennas, index, 0).hops] for index in range(count)]
