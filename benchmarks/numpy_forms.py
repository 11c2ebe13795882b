"""What our methods are measured against: the same problems in plain NumPy."""

import numpy as np
from scipy.linalg import block_diag, dft

ITERATIONS = 20


def llrs(values, threshold):
    sizes = abs(values)
    return values * (np.maximum(sizes - threshold, 0) / np.where(sizes > 0, sizes, 1))


def low_rank(matrix, threshold):
    u, s, vh = np.linalg.svd(matrix, full_matrices=False)
    return u @ (llrs(s, threshold)[:, None] * vh)


class NumpyAdmm:
    """Scaled-form ADMM on OP2, on the per-profile statistics, with a copy of H for each of the three terms."""

    def __init__(self, plan, weights):
        self.plan = plan
        self.tau_y, self.tau_z = weights
        a = plan.sensing
        self.rho = self.tau_z
        self.rho_data = 8 * self.tau_z / np.mean(np.sum(abs(a) ** 2, axis=2))
        self.to_data = np.linalg.inv(plan.pilot_gram + self.rho_data * np.eye(len(plan.pilots)))
        self.adjoint = np.ascontiguousarray(self.rho_data * a.conj().mT)
        self.to_channel = np.linalg.inv(self.adjoint @ a + 2 * self.rho * np.eye(a.shape[2]))
        self.terminals = block_diag(*(dft(n, "sqrtn") for n in plan.ue_antennas))

    def sparse(self, h):
        beams = np.fft.fft2((h @ self.terminals).reshape(*self.plan.ris_shape, -1), axes=(0, 1), norm="ortho")
        kept = np.fft.ifft2(llrs(beams, self.tau_z / self.rho), axes=(0, 1), norm="ortho")
        return kept.reshape(h.shape) @ self.terminals.conj().T

    def __call__(self, observation, iterations=ITERATIONS):
        blocks, _, group = self.plan.sensing.shape
        matched = observation.matched
        h = dual_y = dual_z = np.zeros((self.plan.elements, matched.shape[1]), complex)
        heard = dual_data = np.zeros_like(matched)
        for _ in range(iterations):
            data = np.einsum("pkl,pl->pk", self.to_data, matched + self.rho_data * (heard + dual_data))
            y = low_rank(h + dual_y, self.tau_y / self.rho)
            z = self.sparse(h + dual_z)
            prior = (y - dual_y + z - dual_z).reshape(blocks, group, -1)
            solved = self.to_channel @ (
                self.adjoint @ (data - dual_data).reshape(blocks, -1, h.shape[1]) + self.rho * prior
            )
            h = solved.reshape(h.shape)
            heard = (self.plan.sensing @ solved).reshape(matched.shape)
            dual_data = dual_data + heard - data
            dual_y = dual_y + h - y
            dual_z = dual_z + h - z
        return h


class DensePseudoInverse:
    """The chapter's form: Z is a thresholded least-squares fit through the pseudo-inverse of the Kronecker matrix."""

    MAX_ENTRIES = 6e6

    def __init__(self, plan, weights):
        self.tau_y, self.tau_z = weights
        self.shape = (plan.elements, len(plan.pilots))
        self.rho = self.tau_z
        surface = np.kron(*(dft(side, "sqrtn") for side in plan.ris_shape))
        self.basis = np.kron(surface, block_diag(*(dft(n, "sqrtn") for n in plan.ue_antennas)).conj())
        rows = block_diag(*plan.sensing)[plan.selection]
        measuring = np.einsum("trn,kt->trnk", rows, plan.pilots).reshape(plan.selection.size, -1)
        self.inverse = np.linalg.pinv(np.vstack([measuring @ self.basis, self.rho**0.5 * self.basis]))

    @classmethod
    def fits(cls, plan):
        unknowns = plan.elements * len(plan.pilots)
        return (plan.selection.size + unknowns) * unknowns <= cls.MAX_ENTRIES

    def __call__(self, observation):
        h = dual = np.zeros(self.shape, complex)
        for _ in range(ITERATIONS):
            y = low_rank(h - dual, self.tau_y / self.rho)
            fit = self.inverse @ np.concatenate([observation.samples.ravel(), self.rho**0.5 * (y + dual).ravel()])
            h = (self.basis @ llrs(fit, self.tau_z / self.rho / 20)).reshape(self.shape)
            dual = dual + y - h
        return h


def numpy_gradient(link, codebook):
    """The chapter's ascent with step 2.5 for 500 iterations, and rounding. Returns the states."""
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, len(link.incoming))
    for _ in range(500):
        on_circle = np.exp(1j * phases) / 2
        g = link.end_to_end(on_circle + 0.5j)
        weighted = np.linalg.solve(np.eye(len(g)) / link.snr + g @ g.conj().T, g).conj()
        phases -= (
            2.5 * 2 / np.log(2) * (on_circle * np.einsum("ni,ik,nk->n", link.outgoing, weighted, link.incoming)).imag
        )
    return codebook.nearest(np.exp(1j * phases) / 2 + 0.5j)
