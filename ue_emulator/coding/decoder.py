"""Layered min-sum decoding of one code block, from log-likelihood ratios (LLRs) in integers of 16 bits.

An LLR is LLR_UNIT · ln(P(0) / P(1)). Each row of the base graph is a layer of Z checks that share no bit, so LANES of
them are updated at once. For that, their bits in each column must be neighbours in memory. So a column has room for its
beliefs twice in a row, of which a *window* of Z is up to date. It slides to the shift of the edge that is in turn.
"""

import numpy as np
from numpy import int16

from hw_model.compiler.jit import ZERO, kernel, kernel_that_allocates
from ue_emulator.coding.graphs import CORE_ROWS, Graph
from ue_emulator.coding.lanes import LANES, load, splat, store, where_equal

LLR_UNIT = 16
MOST_ITERATIONS = 30
"""More would save few blocks, and add to the time of each one that fails."""
_OFFSET = 5
_SHRINK_SHIFT = 3
"""Min-sum overstates what a check knows. Its message loses an eighth, and then `_OFFSET`; of the pairs that were
tried, this one failed least at the rates 1/5, 1/2 and 5/6."""
_STRONGEST_MESSAGE = 1000
"""A bit is in at most 30 checks, so its belief stays within 16 bits."""


@kernel_that_allocates
def decode_each(graph: Graph, llrs: np.ndarray, bits: np.ndarray) -> int:
    """As `decode`, for a code block in each row, until one fails. Returns how many it has found."""
    for block in range(len(llrs)):
        if not decode(graph, llrs[block], bits[block]):
            return block
    return len(llrs)


@kernel_that_allocates
def decode(graph: Graph, llrs: np.ndarray, bits: np.ndarray) -> int:
    """Find the first `bits` of the codeword whose `llrs` are given, with zeros for what was not sent.

    They may end at any column after the core. Returns the iterations that it took, or 0 if it found no codeword.
    """
    lifting = graph.lifting
    width = -(-lifting // LANES) * LANES
    by_column = llrs.reshape(-1, lifting)
    rows = _heard_rows(graph, by_column)
    # Vectors overrun a column at both ends.
    beliefs = np.zeros((graph.message_columns + rows[-1] + 1, 2 * (LANES + lifting)), int16)
    windows = np.zeros(len(beliefs), np.int64)
    for column in range(len(beliefs)):
        _copy(by_column[column], beliefs[column, LANES:])
    messages = np.zeros((graph.first_edges[rows[-1] + 1], width), int16)
    starts = np.empty(len(beliefs), np.int64)
    signs = np.empty(width, int16)
    for iteration in range(1, MOST_ITERATIONS + 1):
        for row in rows:
            _line_up(graph, row, beliefs, windows, starts)
            _update_layer(beliefs, starts, messages[graph.first_edges[row] : graph.first_edges[row + 1]])
        if _core_holds(graph, beliefs, windows, starts, signs) and _decide(lifting, beliefs, windows, bits):
            return iteration
    return 0


@kernel_that_allocates
def _heard_rows(graph: Graph, by_column: np.ndarray) -> np.ndarray:
    """A row whose own parity was not sent can tell the others nothing."""
    rows = np.empty(len(by_column) - graph.message_columns, np.int64)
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
def _line_up(graph: Graph, row: int, beliefs: np.ndarray, windows: np.ndarray, starts: np.ndarray) -> None:
    """Slide the windows of a row's columns. For each of its edges, `starts` gets the window's place in `beliefs`."""
    first = graph.first_edges[row]
    for edge in range(first, graph.first_edges[row + 1]):
        column = graph.columns[edge]
        _slide(beliefs[column], graph.lifting, windows[column], graph.shifts[edge])
        windows[column] = graph.shifts[edge]
        starts[edge - first] = column * beliefs.shape[1] + LANES + graph.shifts[edge]


@kernel
def _slide(column: np.ndarray, lifting: int, old: int, new: int) -> None:
    """What leaves the window at one end enters it at the other."""
    for at in range(LANES + old, LANES + new, LANES):
        store(column, at + lifting, load(column, at))
    for at in range(old, new, -LANES):
        store(column, at, load(column, at + lifting))


@kernel
def _update_layer(beliefs: np.ndarray, starts: np.ndarray, messages: np.ndarray) -> None:
    """Each check tells a bit the sign that the others call for, as strongly as the weakest of them."""
    edges, width = messages.shape
    for z in range(0, width, LANES):
        least = splat(_STRONGEST_MESSAGE)
        second = least
        signs = splat(0)
        for edge in range(edges):
            own = load(beliefs, starts[edge] + z) - load(messages, edge * width + z)  # the belief without this check
            store(messages, edge * width + z, own)
            second = min(second, max(least, abs(own)))
            least = min(least, abs(own))
            signs = signs ^ own
        to_weakest = max(second - (second >> splat(_SHRINK_SHIFT)) - splat(_OFFSET), splat(0))
        to_others = max(least - (least >> splat(_SHRINK_SHIFT)) - splat(_OFFSET), splat(0))
        for edge in range(edges):
            own = load(messages, edge * width + z)
            strength = where_equal(abs(own), least, to_weakest, to_others)
            negative = (signs ^ own) >> splat(15)  # all ones, or none
            answer = (strength ^ negative) - negative
            store(messages, edge * width + z, answer)
            store(beliefs, starts[edge] + z, own + answer)


@kernel
def _core_holds(graph: Graph, beliefs: np.ndarray, windows: np.ndarray, starts: np.ndarray, signs: np.ndarray) -> bool:
    """The core's rows take in the whole message, so the later ones need no look."""
    for row in range(CORE_ROWS):
        _line_up(graph, row, beliefs, windows, starts)
        for z in range(0, len(signs), LANES):
            parity = splat(0)
            for edge in range(graph.first_edges[row + 1] - graph.first_edges[row]):
                parity = parity ^ load(beliefs, starts[edge] + z)
            store(signs, z, parity)
        broken = int16(0)
        for z in range(graph.lifting):
            broken = int16(broken | signs[z])
        if broken < 0:
            return False
    return True


@kernel
def _decide(lifting: int, beliefs: np.ndarray, windows: np.ndarray, bits: np.ndarray) -> bool:
    """False if a bit is in the balance. Silence would otherwise pass for the codeword of zeros, checksum and all."""
    undecided = False
    for column in range(-(-len(bits) // lifting)):
        _slide(beliefs[column], lifting, windows[column], ZERO)
        windows[column] = 0
        upright = beliefs[column, LANES:]
        decided = bits[column * lifting : (column + 1) * lifting]
        for z in range(len(decided)):
            decided[z] = upright[z] < 0
            undecided |= upright[z] == 0
    return not undecided


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for z in range(len(source)):
        target[z] = source[z]
