"""The lightest codewords of the PDCCH, with its CRC: python benchmarks/polar_weights.py

A random search: bring the generator into systematic form on random positions, and try
all sums of one or two rows. With a codeword of weight d, no BLER is below Q(sqrt(d snr)).
"""

import collections
import functools

import numpy as np
from polar_channels import PUBLISHED_DB
from polar_decoder import BITS, CRC_INTERLEAVER, DCI_BITS, Code

ROUNDS = 500


def generator(code: Code) -> np.ndarray:
    """(DCI bits, coded bits)."""
    remainders = code.syndromes[np.argsort(CRC_INTERLEAVER)][:DCI_BITS]
    crc = remainders[:, None] >> np.arange(BITS - DCI_BITS)[::-1] & 1
    data = np.hstack([np.eye(DCI_BITS, dtype=int), crc])[:, CRC_INTERLEAVER]
    transform = functools.reduce(np.kron, [[[1, 0], [1, 1]]] * (code.size.bit_length() - 1))
    return (data @ transform[code.is_data] % 2)[:, code.sent]


def light_codewords(rng, code: Code) -> set[int]:
    rows = [int("".join(map(str, row)), 2) for row in generator(code)]
    found, limit = set(), len(code.sent)
    for _ in range(ROUNDS):
        positions = iter(rng.permutation(len(code.sent)).tolist())
        for own in range(DCI_BITS):
            pivot = rows[own]
            position = next((at for at in positions if pivot >> at & 1), pivot.bit_length() - 1)
            rows = [row ^ pivot if row >> position & 1 else row for row in rows]
            rows[own] = pivot
        sums = [a ^ b for i, a in enumerate(rows) for b in [0, *rows[:i]]]
        found.update(word for word in sums if word.bit_count() <= limit)
        limit = 1.3 * min(map(int.bit_count, found))
        found = {word for word in found if word.bit_count() <= limit}
    return found


if __name__ == "__main__":
    for level in PUBLISHED_DB:
        words = light_codewords(np.random.default_rng(1), Code(level))
        counts = sorted(collections.Counter(map(int.bit_count, words)).items())
        print(f"level {level}:", ", ".join(f"{count} of weight {d}" for d, count in counts[:6]))
