"""Time and rate of the optimizers beside plain NumPy and exhaustive search: python benchmarks/optimizers.py"""

import itertools
import tracemalloc

from common import draws, header, row, timed  # isort: split

import numpy as np
from numpy_forms import numpy_gradient

from controller.reflection.choice import make_optimizer
from risemu import Codebook, Link, OptimizerSettings

BOOK = Codebook.from_bits(2)
OURS = {name: make_optimizer(BOOK, OptimizerSettings(name=name)) for name in ("discrete", "gradient")}
METHODS = {name: lambda link, own=own: own.optimize(link, None).states for name, own in OURS.items()}
METHODS["NumPy gradient"] = lambda link: numpy_gradient(link, BOOK)


def links(shape, count):
    return [Link(h1, h2, np.zeros((3, 3), complex), 10 / 3) for h1, h2 in draws(shape, count)]


header("Elements", "Method", "Rate, bit/s/Hz", "Time, ms", "Peak allocation, KiB")
for side in (8, 16, 32, 64):
    cases = links((side, side), 15)
    for name, method in METHODS.items():
        method(cases[0])
        states, times = zip(*(timed(method, link) for link in cases), strict=True)
        rate = np.mean([link.rate(BOOK.coefficients(own)) for link, own in zip(cases, states, strict=True)])
        tracemalloc.start()
        method(cases[0])
        row(side**2, name, f"{rate:.2f}", float(np.median(times)), tracemalloc.get_traced_memory()[1] // 1024)
        tracemalloc.stop()

print()
for snr_db in (0, 20):
    cases = [Link(h1, h2, np.zeros((3, 3), complex), 10 ** (snr_db / 10) / 3) for h1, h2 in draws((10, 10), 40)]
    ours, chapters = (
        np.mean([link.rate(BOOK.coefficients(METHODS[name](link))) for link in cases])
        for name in ("discrete", "NumPy gradient")
    )
    print(f"On 100 elements at {snr_db} dB, discrete is {ours / chapters - 1:.1%} above the chapter's gradient")

every = np.array(list(itertools.product(BOOK.values, repeat=12)))
shares = []
for link in links((3, 4), 200):
    g = np.einsum("sn,ni,nk->sik", every, link.outgoing, link.incoming, optimize=True)
    best = np.linalg.slogdet(np.eye(3) + link.snr * g @ g.conj().mT)[1].max() / np.log(2)
    shares.append(link.rate(BOOK.coefficients(METHODS["discrete"](link))) / best)
print(f"\nOn 12 elements, discrete reaches {np.mean(shares):.2%} of exhaustive search; at worst {min(shares):.1%}")
