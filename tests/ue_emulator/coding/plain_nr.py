"""TS 38.212 read bit by bit, in the standard's letters. It shares only the tables of shifts with the product."""

import csv
import math

from tests.support import ROOT

CRC_24A = (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0)
CRC_24B = (24, 23, 6, 5, 1, 0)
SETS = (2, 3, 5, 7, 9, 11, 13, 15)
NULL = None


def with_crc(bits, powers):
    """5.1"""
    rest = bits + [0] * 24
    for k in range(len(bits)):
        if rest[k]:
            for power in powers:
                rest[k + 24 - power] ^= 1
    return bits + rest[-24:]


def segmented(b, graph):
    """5.2.2. Returns the code blocks, Z and the index of its set."""
    longest = 8448 if graph == 1 else 3840
    count = 1 if len(b) <= longest else math.ceil(len(b) / (longest - 24))
    size = len(b) // count
    blocks = [b] if count == 1 else [with_crc(b[r * size : (r + 1) * size], CRC_24B) for r in range(count)]
    k_b = 22 if graph == 1 else 10 if len(b) > 640 else 9 if len(b) > 560 else 8 if len(b) > 192 else 6
    sizes = [(a * 2**j, index) for index, a in enumerate(SETS) for j in range(8) if a * 2**j <= 384]
    z, index = min(each for each in sizes if k_b * each[0] >= len(blocks[0]))
    k = (22 if graph == 1 else 10) * z
    return [block + [NULL] * (k - len(block)) for block in blocks], z, index


def encoded(c, graph, z, index):
    """5.3.2: solves H · [c w] = 0 by elimination. A check is a number, with a bit for each column."""
    checks = [0] * (46 if graph == 1 else 42) * z
    for entry in csv.DictReader((ROOT / f"ue_emulator/coding/base_graph_{graph}.csv").read_text().splitlines()):
        for i in range(z):
            checks[int(entry["row"]) * z + i] |= 1 << int(entry["column"]) * z + (i + int(entry[f"set{index}"])) % z
    by_last_column = {}
    for check in checks:
        while (last := check.bit_length() - 1) in by_last_column:
            check ^= by_last_column[last]
        by_last_column[last] = check
    word = sum(1 << k for k, bit in enumerate(c) if bit)
    parity_columns = range(len(c), len(c) + len(checks))
    for column in parity_columns:
        word |= (by_last_column[column] & word).bit_count() % 2 << column
    return c[2 * z :] + [word >> column & 1 for column in parity_columns]


def rate_matched(d, graph, z, length, redundancy_version, q_m):
    """5.4.2, with a full buffer."""
    k = ((0, 17, 33, 56) if graph == 1 else (0, 13, 25, 43))[redundancy_version] * z
    e = []
    while len(e) < length:
        if d[k % len(d)] is not NULL:
            e.append(d[k % len(d)])
        k += 1
    return [e[i * length // q_m + j] for j in range(length // q_m) for i in range(q_m)]


def coded_bits(payload, graph, g, redundancy_version, q_m=2):
    a = [byte >> 7 - k & 1 for byte in payload for k in range(8)]
    blocks, z, index = segmented(with_crc(a, CRC_24A), graph)
    count = len(blocks)
    bits = []
    for r, block in enumerate(blocks):
        rounded = math.floor if r <= count - g // q_m % count - 1 else math.ceil
        bits += rate_matched(
            encoded(block, graph, z, index), graph, z, q_m * rounded(g / (q_m * count)), redundancy_version, q_m
        )
    return bits
