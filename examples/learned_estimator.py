"""A small learned estimator, in NumPy alone: an unrolled iteration whose shrinkage in beamspace is learned.

Each layer steps toward the samples, goes to beamspace, and scales every beam by a gain that depends on its height over
the noise. The gains are piecewise linear, so least squares trains a layer, and the layers are trained in turn.
The steps come from the plan, so the weights also serve another seed's pilots. It is for one subcarrier.

python learned_estimator.py DATASET.npz ... --out weights.npz
risemu run --set estimator.name=learned_estimator:Learned --set estimator.options.weights=weights.npz
"""

import argparse
from pathlib import Path

import numpy as np

from risemu import Capture, ChannelEstimate

LAYERS = 12
KNOTS = np.array([0, 1, 1.5, 2, 3, 5, 10, 40])
"""The heights of a beam over the noise, in amplitude, at which a gain is learned."""


class Unrolled:
    """Frames on their way through the layers. Channels are (frames, elements, N1 + N2)."""

    def __init__(self, sensing, samples, noise_var):
        self.sensing = sensing
        self.samples = samples.reshape(len(samples), -1)
        self.noise_var = np.reshape(noise_var, (-1, 1))
        self.estimate = np.zeros((len(samples), *sensing.shape), complex)
        self.earlier = self.estimate

    def features(self):
        """What the next layer weighs: (features, frames, elements, N1 + N2)."""
        sensing = self.sensing
        step = sensing.step(self.samples, self.estimate, self.noise_var)
        pairs = zip(sensing.by_ue(self.estimate + step), sensing.by_ue(step), strict=True)
        bands = np.concatenate([bands_of(noisy, rms(own), sensing.ris_shape) for noisy, own in pairs], axis=-1)
        return np.concatenate([bands, [self.estimate, self.earlier]])

    def advance(self, features, weights):
        self.earlier = self.estimate
        self.estimate = np.tensordot(weights, features, 1)


class Sensing:
    """The plan as a matrix from channels to samples."""

    def __init__(self, plan):
        self.ris_shape = plan.ris_shape
        self.first_antennas = plan.ue_antennas[0]
        self.shape = plan.elements, sum(plan.ue_antennas)
        units = np.eye(np.prod(self.shape)).reshape(-1, *self.shape)
        self.matrix = np.array([plan.receive(unit).ravel() for unit in units])
        self.inputs, self.gains, self.outputs = np.linalg.svd(self.matrix, full_matrices=False)

    def by_ue(self, channels):
        return np.split(channels, [self.first_antennas], axis=-1)

    def step(self, samples, estimate, noise_var):
        """The linear MMSE estimate of what is still missing, scaled to be unbiased."""
        left = samples - estimate.reshape(len(estimate), -1) @ self.matrix
        missing = (abs(left) ** 2).mean(axis=1, keepdims=True) - noise_var
        variance = np.maximum(missing, 0.1 * noise_var) / np.mean(self.gains**2)
        weights = self.gains / (self.gains**2 + noise_var / variance)
        weights *= len(self.matrix) / (weights @ self.gains)[:, None]
        return (left @ self.outputs.conj().T * weights @ self.inputs.conj().T).reshape(estimate.shape)


def rms(channels):
    return np.sqrt(np.mean(abs(channels) ** 2, axis=(1, 2))) + 1e-300


def bands_of(channels, noise, ris_shape):
    """One UE's channels, split by the height of their beams into a part for each knot. The parts add up to them."""
    frames, elements, antennas = channels.shape
    sizes = *ris_shape, antennas
    along_y, along_z, along_ue = (oversampled_dft(size) for size in sizes)
    scaled = (channels / noise[:, None, None]).astype(np.complex64).reshape(frames, *sizes)
    beams = np.einsum("fyza,yi,zj,ak->fijk", scaled, along_y, along_z, along_ue, optimize=True)
    heights = abs(beams) * np.sqrt(beams[0].size / scaled[0].size)
    places = np.interp(heights, KNOTS, range(len(KNOTS))).astype(np.float32)
    back = along_y.conj(), along_z.conj(), along_ue.conj()
    parts = [
        np.einsum("fijk,yi,zj,ak->fyza", beams * np.maximum(1 - abs(places - knot), 0), *back, optimize=True)
        for knot in range(len(KNOTS))
    ]
    return np.reshape(parts, (-1, frames, elements, antennas)) * noise[:, None, None]


def oversampled_dft(size):
    """Twice as many beams as elements, as paths come from anywhere between them."""
    return np.fft.fft(np.eye(size), 2 * size, norm="ortho").astype(np.complex64)


class Learned:
    def __init__(self, plan, settings):
        self.sensing = Sensing(plan)
        with np.load(settings.options["weights"]) as file:
            self.layers = file["layers"]

    def estimate(self, observation, prior):
        state = Unrolled(self.sensing, observation.samples[None], observation.noise_var)
        for weights in self.layers:
            state.advance(state.features(), weights)
        return ChannelEstimate(*self.sensing.by_ue(state.estimate[0]))


def load(path):
    """A data set's frames before the first layer, and their true channels."""
    data = dict(np.load(path))
    names = "profiles", "selection", "pilots", "waveguide", "ris_shape", "ue_antennas"
    plan, _ = Capture(data["samples"][0], **{name: data[name] for name in names}).to_plan()
    state = Unrolled(Sensing(plan), data["samples"], data["frame_noise_var"])
    return state, np.concatenate([data["H1"], data["H2"]], axis=-1)


def train(paths):
    """The weights of each layer. Frames count by their relative gain, so that noisy ones do not drown the others."""
    states, truths = zip(*map(load, paths), strict=True)
    layers = []
    for layer in range(LAYERS):
        features = [state.features() for state in states]
        gram = 0
        target = 0
        for state, truth, own in zip(states, truths, features, strict=True):
            errors = rms(truth - state.estimate)[:, None, None]
            columns = (own / errors).reshape(len(own), -1).view(float)
            gram += columns @ columns.T
            target += columns @ (truth / errors).ravel().view(float)
        layers.append(np.linalg.lstsq(gram, target)[0])
        for state, own in zip(states, features, strict=True):
            state.advance(own, layers[-1])
        nmse = [np.mean((rms(h - state.estimate) / rms(h)) ** 2) for state, h in zip(states, truths, strict=True)]
        print(f"layer {layer + 1}: NMSE on each training set {np.round(10 * np.log10(nmse), 1)} dB")
    return np.array(layers)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train the estimator on files from `risemu dataset`.")
    parser.add_argument("datasets", nargs="+", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()
    np.savez(arguments.out, layers=train(arguments.datasets))
