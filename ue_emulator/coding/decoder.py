"""Layered min-sum decoding of one code block, from log-likelihood ratios (LLRs) in integers of 16 bits.

An LLR is LLR_UNIT · ln(P(0) / P(1)). Each row of the base graph is a layer of Z checks that share no bit, so every
inner loop runs over Z neighbours in memory, and the compiler turns it into vector instructions. Two things keep it so:
- The casts to `int16`, without which numba would compute in 64 bits.
- A column's beliefs stay rotated as the last layer left them, and are stored twice in a row. Any other rotation is then
  a plain slice.
"""

import numpy as np
from numpy import int16

from hw_model.compiler.jit import kernel, kernel_that_allocates
from ue_emulator.coding.graphs import CORE_ROWS, Graph

LLR_UNIT = 16
MOST_ITERATIONS = 30
"""More would save few blocks, and add to the time of each one that fails."""
_OFFSET = 5
_SHRINK_SHIFT = 3
"""Min-sum overstates what a check knows. Its message loses an eighth, and then `_OFFSET`; of the pairs that were
tried, this one failed least at the rates 1/5, 1/2 and 5/6."""
_STRONGEST_MESSAGE = 1000
"""A bit is in at most 30 checks, so its belief stays within 16 bits."""
_LANES = 32
"""Rows are padded to a multiple of this, so that no loop ends in single steps."""


@kernel_that_allocates
def decode(graph: Graph, llrs: np.ndarray, bits: np.ndarray) -> int:
    """Find the first `bits` of the codeword whose `llrs` are given, with zeros for what was not sent.

    Returns the iterations that it took, or 0 if it found no codeword.
    """
    lifting = graph.lifting
    width = -(-lifting // _LANES) * _LANES
    by_column = llrs.reshape(-1, lifting)
    rows = _heard_rows(graph, by_column)
    beliefs = np.zeros((len(by_column), 2 * width), int16)
    rotations = np.zeros(len(by_column), np.int64)
    for column in range(graph.message_columns + rows[-1] + 1):
        _copy(by_column[column], beliefs[column])
        _copy(by_column[column], beliefs[column, lifting:])
    messages = np.zeros((graph.first_edges[rows[-1] + 1], width), int16)
    checks = np.empty((3, width), int16)
    for iteration in range(1, MOST_ITERATIONS + 1):
        for row in rows:
            _update_layer(graph, row, beliefs, rotations, messages, checks)
        if _core_holds(graph, beliefs, rotations, checks[0]) and _decide(lifting, beliefs, rotations, bits):
            return iteration
    return 0


@kernel_that_allocates
def _heard_rows(graph: Graph, by_column: np.ndarray) -> np.ndarray:
    """A row whose own parity was not sent can tell the others nothing."""
    rows = np.empty(len(graph.first_edges) - 1, np.int64)
    count = 0
    for row in range(len(rows)):
        heard = int16(row < CORE_ROWS)
        parity = by_column[graph.message_columns + row]
        for z in range(len(parity)):
            heard = int16(heard | parity[z])
        if heard:
            rows[count] = row
            count += 1
    return rows[:count]


@kernel
def _update_layer(
    graph: Graph, row: int, beliefs: np.ndarray, rotations: np.ndarray, messages: np.ndarray, checks: np.ndarray
) -> None:
    least = checks[0]
    second = checks[1]
    signs = checks[2]
    for z in range(len(least)):
        least[z] = _STRONGEST_MESSAGE
        second[z] = _STRONGEST_MESSAGE
        signs[z] = 0
    edges = range(graph.first_edges[row], graph.first_edges[row + 1])
    for edge in edges:
        seen = beliefs[graph.columns[edge], _start_of(graph, edge, rotations) :]
        _hear_bits(seen, messages[edge], least, second, signs)
    for edge in edges:
        column = graph.columns[edge]
        _answer_bits(beliefs[column], messages[edge], least, second, signs)
        _copy(beliefs[column, : graph.lifting], beliefs[column, graph.lifting :])
        rotations[column] = graph.shifts[edge]


@kernel
def _start_of(graph: Graph, edge: int, rotations: np.ndarray) -> int:
    """From where a column's beliefs lie in the order of the edge's checks."""
    start = graph.shifts[edge] - rotations[graph.columns[edge]]
    return start + graph.lifting * (start < 0)


@kernel
def _hear_bits(
    beliefs: np.ndarray, messages: np.ndarray, least: np.ndarray, second: np.ndarray, signs: np.ndarray
) -> None:
    """The checks' last `messages` become the bits' own: what they believe without these checks."""
    for z in range(len(messages)):
        own = int16(beliefs[z] - messages[z])
        strength = max(own, int16(-own))
        messages[z] = own
        second[z] = min(second[z], max(least[z], strength))
        least[z] = min(least[z], strength)
        signs[z] ^= own


@kernel
def _answer_bits(
    beliefs: np.ndarray, messages: np.ndarray, least: np.ndarray, second: np.ndarray, signs: np.ndarray
) -> None:
    """Each check tells a bit the sign that the others call for, as strongly as the weakest of them."""
    for z in range(len(messages)):
        own = messages[z]
        weakest = least[z]
        next_weakest = second[z]
        others = next_weakest if max(own, int16(-own)) == weakest else weakest
        strength = max(int16(others - (others >> _SHRINK_SHIFT) - _OFFSET), int16(0))
        answer = int16(-strength) if int16(signs[z] ^ own) < 0 else strength
        messages[z] = answer
        beliefs[z] = own + answer


@kernel
def _core_holds(graph: Graph, beliefs: np.ndarray, rotations: np.ndarray, signs: np.ndarray) -> bool:
    """The core's rows take in the whole message, so the later ones need no look."""
    for row in range(CORE_ROWS):
        signs[:] = 0
        for edge in range(graph.first_edges[row], graph.first_edges[row + 1]):
            seen = beliefs[graph.columns[edge], _start_of(graph, edge, rotations) :]
            for z in range(len(signs)):
                signs[z] ^= seen[z]
        broken = int16(0)
        for z in range(graph.lifting):
            broken = int16(broken | signs[z])
        if broken < 0:
            return False
    return True


@kernel
def _decide(lifting: int, beliefs: np.ndarray, rotations: np.ndarray, bits: np.ndarray) -> bool:
    """False if a bit is in the balance. Silence would otherwise pass for the codeword of zeros, checksum and all."""
    undecided = 0
    for column in range(-(-len(bits) // lifting)):
        upright = beliefs[column, lifting - rotations[column] :]
        decided = bits[column * lifting : (column + 1) * lifting]
        for z in range(len(decided)):
            decided[z] = upright[z] < 0
            undecided += upright[z] == 0
    return undecided == 0


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for z in range(len(source)):
        target[z] = source[z]
