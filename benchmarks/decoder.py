"""Our LDPC decoder beside PyPI's `ldpc` (pip install ldpc), on base graph 1 with Z = 384, rate 1/2 and QPSK."""

from common import header, row, timed  # isort: skip

import numpy as np
from scipy.sparse import csr_matrix

from ue_emulator.coding.decoder import LLR_UNIT, MOST_ITERATIONS
from ue_emulator.coding.graphs import lifted
from ue_emulator.coding.transport import HarqBuffer, encode

SIZE, LIFTING, ROWS, COLUMNS = 1053, 384, 24, 46
SENT = (COLUMNS - 2) * LIFTING


def heard(rng, snr_db):
    """A payload, and its LLRs in the order of the codeword."""
    payload, snr = rng.bytes(SIZE), 10 ** (snr_db / 10)
    signs = 1 - 2.0 * encode(payload, 1, SENT, bits_per_symbol=1)
    return payload, 2 * snr * signs + 2 * snr**0.5 * rng.standard_normal(SENT)


def ours(llrs):
    """With the rounding, the rate matching and the checksum."""
    block = HarqBuffer(SIZE, 1)
    block.add(np.rint(LLR_UNIT * llrs).astype(np.int16), bits_per_symbol=1)
    return block.decode()


def theirs(**options):
    """Only its `decode` is timed."""
    from ldpc import BpDecoder

    graph, checks = lifted(1, LIFTING), np.arange(LIFTING)
    edges = graph.first_edges[ROWS]
    rows = np.repeat(np.arange(ROWS), np.diff(graph.first_edges[: ROWS + 1]))[:, None] * LIFTING + checks
    columns = graph.columns[:edges, None] * LIFTING + (checks + graph.shifts[:edges, None]) % LIFTING
    matrix = csr_matrix((np.ones(rows.size, np.uint8), (rows.ravel(), columns.ravel())))
    decoder = BpDecoder(matrix, error_rate=0.1, input_vector_type="syndrome", **options)

    def decode(llrs):
        llrs = np.concatenate([np.full(2 * LIFTING, 1e-9), llrs])
        hard = (llrs < 0).astype(np.uint8)
        decoder.update_channel_probs(1 / (1 + np.exp(abs(llrs))))
        errors, ms = timed(decoder.decode, (matrix @ hard) % 2)
        return np.packbits((hard ^ errors)[: 8 * SIZE]).tobytes(), ms

    return decode


def measure(name, decode, blocks, snr_db=1.6):
    rng = np.random.default_rng(1)
    failed, times_ms = 0, []
    for payload, llrs in (heard(rng, snr_db) for _ in range(blocks)):
        found, ms = decode(llrs)
        failed += found != payload
        times_ms.append(ms)
    row(name, snr_db, f"{failed} of {blocks}", 8 * SIZE / np.mean(times_ms) / 1000)


if __name__ == "__main__":
    ours(heard(np.random.default_rng(0), 3)[1])
    header("Decoder", "SNR, dB", "Blocks that fail", "Mbit/s")
    for snr_db in (1.6, 1.2, 1.0):
        measure("ours", lambda llrs: timed(ours, llrs), 2000, snr_db)
    for schedule in ("parallel", "serial"):
        for method, scaling in (("minimum_sum", 0.75), ("minimum_sum", 0.8), ("product_sum", 1.0)):
            decoder = theirs(
                bp_method=method, ms_scaling_factor=scaling, schedule=schedule, max_iter=2 * MOST_ITERATIONS
            )
            measure(f"ldpc, {schedule} {method} {scaling}", decoder, 100 if method == "minimum_sum" else 10)
