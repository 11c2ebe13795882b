"""A sweep over time: its impulse response, and a gate that keeps only the panel's own echo."""

import warnings
from dataclasses import replace

import numpy as np

from hw_model.surface.state_sweep import StateSweep
from risemu.errors import InputError, import_extra

_LEAST_FREQUENCIES = 16
_LEAST_CELLS = 4
"""Of 1 / bandwidth, in a gate. One echo is three of them wide, so a narrower gate would cut into it."""
_GATE = ("tukey", 0.5)
"""Flat over its middle half, so that an echo keeps its size when a state delays it a little."""
_OVERSAMPLING = 4


def even_step_hz(sweep: StateSweep) -> float | None:
    """None unless there are enough frequencies, evenly spaced, to tell delays."""
    if sweep.frequencies_hz is None or len(sweep.frequencies_hz) < _LEAST_FREQUENCIES:
        return None
    steps = np.diff(sweep.frequencies_hz)
    return float(steps.mean()) if np.allclose(steps, steps.mean(), rtol=1e-2) else None


def impulse_responses(sweep: StateSweep, step_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Delays in ns over one period, from a little before zero, and the magnitudes (delays, states) there."""
    window = np.hanning(len(sweep.responses))
    count = _OVERSAMPLING * len(window)
    early = count // 20
    magnitudes = abs(np.fft.ifft(window[:, None] * sweep.responses, count, axis=0)) * count / window.sum()
    return (np.arange(count) - early) * 1e9 / (count * step_hz), np.roll(magnitudes, early, axis=0)


def gated(sweep: StateSweep, gate_ns: tuple[float, float]) -> StateSweep:
    """Only what arrives between those delays. Raises InputError."""
    hertz = sweep.frequencies_hz
    step_hz = even_step_hz(sweep)
    if hertz is None or step_hz is None:
        raise InputError(f"a gate needs {_LEAST_FREQUENCIES} or more frequencies, evenly spaced")
    start_ns, stop_ns = gate_ns
    span_ns = stop_ns - start_ns
    period_ns = 1e9 / step_hz
    shortest_ns = _LEAST_CELLS * period_ns / len(hertz)
    if max(span_ns, -start_ns, stop_ns) > period_ns:
        raise InputError(
            f"steps of {step_hz / 1e6:g} MHz tell delays only up to {period_ns:g} ns; the gate passes that"
        )
    if span_ns < shortest_ns:
        raise InputError(f"this sweep's bandwidth needs a gate of at least {shortest_ns:.3g} ns")
    skrf = import_extra("skrf", "touchstone")
    frequency = skrf.Frequency.from_f(hertz, unit="Hz")
    # scikit-rf reaches only half a period to either side of zero, so the gate's middle is moved there.
    advance = np.exp(1j * np.pi * hertz * (start_ns + stop_ns) * 1e-9)
    kept = []
    for response in sweep.responses.T:
        with warnings.catch_warnings(action="ignore"):
            network = skrf.Network(frequency=frequency, s=response * advance)
            network = network.time_gate(center=0, span=span_ns, t_unit="ns", window=_GATE)
        kept.append(network.s[:, 0, 0] / advance)
    return replace(sweep, responses=np.column_stack(kept))
