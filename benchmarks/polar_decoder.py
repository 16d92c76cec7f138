"""A fast link simulator for the PDCCH's polar code, with a DCI of 40 bits.

It follows TS 38.212 clauses 5.1, 5.3.1, 5.4.1 and 7.3. The receiver tries successive cancellation,
and if that fails, a list of 8 paths, of which it takes the best with a valid CRC. Both use min-sum.
The code is linear and its bits are scrambled, so the all-zero codeword stands for every other.
The standard's tables are from R. G. Maunder's transcription in robmaunder/polar-3gpp-matlab.
"""

import math

import numba
import numpy as np

DCI_BITS, CRC_BITS, CCE_BITS, PATHS = 40, 24, 108, 8
BITS = DCI_BITS + CRC_BITS
CRC24C = 0x1B2B117
# fmt: off
RELIABILITY_ORDER = np.array([  # Table 5.3.1.2-1, for up to 512 bits
    0, 1, 2, 4, 8, 16, 32, 3, 5, 64, 9, 6, 17, 10, 18, 128, 12, 33, 65, 20, 256, 34, 24, 36, 7, 129,
    66, 11, 40, 68, 130, 19, 13, 48, 14, 72, 257, 21, 132, 35, 258, 26, 80, 37, 25, 22, 136, 260,
    264, 38, 96, 67, 41, 144, 28, 69, 42, 49, 74, 272, 160, 288, 192, 70, 44, 131, 81, 50, 73, 15,
    320, 133, 52, 23, 134, 384, 76, 137, 82, 56, 27, 97, 39, 259, 84, 138, 145, 261, 29, 43, 98, 88,
    140, 30, 146, 71, 262, 265, 161, 45, 100, 51, 148, 46, 75, 266, 273, 104, 162, 53, 193, 152, 77,
    164, 268, 274, 54, 83, 57, 112, 135, 78, 289, 194, 85, 276, 58, 168, 139, 99, 86, 60, 280, 89,
    290, 196, 141, 101, 147, 176, 142, 321, 31, 200, 90, 292, 322, 263, 149, 102, 105, 304, 296,
    163, 92, 47, 267, 385, 324, 208, 386, 150, 153, 165, 106, 55, 328, 113, 154, 79, 269, 108, 224,
    166, 195, 270, 275, 291, 59, 169, 114, 277, 156, 87, 197, 116, 170, 61, 281, 278, 177, 293, 388,
    91, 198, 172, 120, 201, 336, 62, 282, 143, 103, 178, 294, 93, 202, 323, 392, 297, 107, 180, 151,
    209, 284, 94, 204, 298, 400, 352, 325, 155, 210, 305, 300, 109, 184, 115, 167, 225, 326, 306,
    157, 329, 110, 117, 212, 171, 330, 226, 387, 308, 216, 416, 271, 279, 158, 337, 118, 332, 389,
    173, 121, 199, 179, 228, 338, 312, 390, 174, 393, 283, 122, 448, 353, 203, 63, 340, 394, 181,
    295, 285, 232, 124, 205, 182, 286, 299, 354, 211, 401, 185, 396, 344, 240, 206, 95, 327, 402,
    356, 307, 301, 417, 213, 186, 404, 227, 418, 302, 360, 111, 331, 214, 309, 188, 449, 217, 408,
    229, 159, 420, 310, 333, 119, 339, 218, 368, 230, 391, 313, 450, 334, 233, 175, 123, 341, 220,
    314, 424, 395, 355, 287, 183, 234, 125, 342, 316, 241, 345, 452, 397, 403, 207, 432, 357, 187,
    236, 126, 242, 398, 346, 456, 358, 405, 303, 244, 189, 361, 215, 348, 419, 406, 464, 362, 409,
    219, 311, 421, 410, 231, 248, 369, 190, 364, 335, 480, 315, 221, 370, 422, 425, 451, 235, 412,
    343, 372, 317, 222, 426, 453, 237, 433, 347, 243, 454, 318, 376, 428, 238, 359, 457, 399, 434,
    349, 245, 458, 363, 127, 191, 407, 436, 465, 246, 350, 460, 249, 411, 365, 440, 374, 423, 466,
    250, 371, 481, 413, 366, 468, 429, 252, 373, 482, 427, 414, 223, 472, 455, 377, 435, 319, 484,
    430, 488, 239, 378, 459, 437, 380, 461, 496, 351, 467, 438, 251, 462, 442, 441, 469, 247, 367,
    253, 375, 444, 470, 483, 415, 485, 473, 474, 254, 379, 431, 489, 486, 476, 439, 490, 463, 381,
    497, 492, 443, 382, 498, 445, 471, 500, 446, 475, 487, 504, 255, 477, 491, 478, 383, 493, 499,
    502, 494, 501, 447, 505, 506, 479, 508, 495, 503, 507, 509, 510, 511,
])
CRC_INTERLEAVER = np.array([  # Table 5.3.1.1-1, for 64 bits
    1, 4, 6, 8, 10, 11, 13, 15, 18, 19, 20, 22, 23, 26, 27, 29, 32, 34, 38, 39, 40, 2, 5, 7, 9, 12,
    14, 16, 21, 24, 28, 30, 33, 35, 41, 0, 3, 17, 25, 31, 36, 42, 37, 43, 44, 45, 46, 47, 48, 49,
    50, 51, 52, 53, 54, 55, 56, 57, 58, 59, 60, 61, 62, 63,
])
SUB_BLOCKS = np.array([  # Table 5.4.1.1-1
    0, 1, 2, 4, 3, 5, 6, 7, 8, 16, 9, 17, 10, 18, 11, 19, 12, 20, 13, 21, 14, 22, 15, 23, 24, 25,
    26, 28, 27, 29, 30, 31,
])
# fmt: on
LEFT, RIGHT, JOIN, FROZEN, BIT = range(5)  # the steps of a walk through the code's tree
KNOWN_SNR = 1e15  # of a shortened bit
UNUSED = 1e30  # the cost of a path that the list does not hold
LANES = 128  # blocks side by side
fast = numba.njit(fastmath=True, error_model="numpy", _nrt=False, cache=True)


def crc_syndromes() -> np.ndarray:
    """What each bit adds to the CRC's remainder, in the order of decoding."""
    remainders = [1]
    while len(remainders) < BITS:
        shifted = remainders[-1] << 1
        remainders.append(shifted ^ CRC24C if shifted >> CRC_BITS else shifted)
    return np.array(remainders[::-1])[CRC_INTERLEAVER]


def walk(is_data: np.ndarray, start: int = 0) -> list[tuple[int, int, int]]:
    """Each step, with the start and the size of its node."""
    size, half = len(is_data), len(is_data) // 2
    if not is_data.any():
        return [(FROZEN, start, size)]
    if size == 1:
        return [(BIT, start, size)]
    left, right = walk(is_data[:half], start), walk(is_data[half:], start + half)
    return [(LEFT, start, size), *left, (RIGHT, start, size), *right, (JOIN, start, size)]


@fast
def min_sum(a, b):
    return max(min(a, b), -max(a, b))


@fast
def cancel(steps, tree, least):
    """Each lane's least LLR of a data bit, if all before it were right. Above 0, the lane decodes.

    A node of n bits has its LLRs in rows n to 2n of `tree`.
    """
    for lane in range(len(least)):
        least[lane] = 1
    for index in range(len(steps)):
        step, size = steps[index, 0], steps[index, 2]
        half = size // 2
        if step == BIT:
            for lane in range(len(least)):
                least[lane] = min(least[lane], tree[1, lane])
        elif step in (LEFT, RIGHT) and steps[index + 1, 0] != FROZEN:
            for row in range(half):
                a, b, child = tree[size + row], tree[size + half + row], tree[half + row]
                for lane in range(len(least)):
                    child[lane] = min_sum(a[lane], b[lane]) if step == LEFT else a[lane] + b[lane]


@fast
def advance(step, start, size, llrs, signs, costs):
    """Take a step other than BIT on every path. `llrs` is a tree with a column for each."""
    half = size // 2
    a, b, child = llrs[size * PATHS :], llrs[(size + half) * PATHS :], llrs[half * PATHS :]
    left, right = signs[start * PATHS :], signs[(start + half) * PATHS :]
    if step == LEFT:
        for i in range(half * PATHS):
            child[i] = min_sum(a[i], b[i])
    elif step == RIGHT:
        for i in range(half * PATHS):
            child[i] = left[i] * a[i] + b[i]
    elif step == JOIN:
        for i in range(half * PATHS):
            left[i] *= right[i]
    else:
        for row in range(size):
            for path in range(PATHS):
                costs[path] -= min(a[row * PATHS + path], np.float32(0))
        for i in range(size * PATHS):
            left[i] = 1


@fast
def fork(start, syndrome, llrs, signs, costs, remainders, doubts):
    """Decide a data bit on each path. The best opposite decisions then replace the worst paths.

    Returns whether path 0, which is kept for the codeword that was sent, has survived.
    """
    for path in range(PATHS):
        is_one = path > 0 and llrs[1, path] < 0
        signs[start, path] = -1 if is_one else 1
        remainders[path] ^= syndrome * is_one
        doubts[path] = costs[path] + abs(llrs[1, path])
    if llrs[1, 0] < 0:
        costs[0], doubts[0] = doubts[0], costs[0]
    while True:
        best, worst = doubts.argmin(), costs.argmax()
        if doubts[best] >= costs[worst]:
            return True
        if worst == 0:
            return False
        for row in range(len(signs)):  # the rest of the tree is the channel, which all share
            llrs[row, worst], signs[row, worst] = llrs[row, best], signs[row, best]
        signs[start, worst] = -signs[start, best]
        costs[worst], remainders[worst] = doubts[best], remainders[best] ^ syndrome
        doubts[best] = doubts[worst] = UNUSED


@numba.njit(cache=True)
def list_fails(steps, syndromes, channel):
    """Whether list decoding loses a block with these LLRs."""
    llrs = np.zeros((2 * len(channel), PATHS), np.float32)
    signs = np.ones((len(channel), PATHS), np.float32)
    for row, llr in enumerate(channel):
        for path in range(PATHS):
            llrs[len(channel) + row, path] = llr
    flat_llrs, flat_signs = llrs.ravel(), signs.ravel()
    costs, doubts, remainders = np.full(PATHS, UNUSED), np.empty(PATHS), np.zeros(PATHS, np.int64)
    costs[0], bit = 0, 0
    for index in range(len(steps)):
        step, start, size = steps[index, 0], steps[index, 1], steps[index, 2]
        if step != BIT:
            advance(step, start, size, flat_llrs, flat_signs, costs)
        elif fork(start, syndromes[bit], llrs, signs, costs, remainders, doubts):
            bit += 1
        else:
            return True
    return np.any((remainders == 0) & (costs < costs[0]))


@fast
def receive(amplitudes, noise, offsets, first, llrs):
    for bit in range(len(llrs)):
        amplitude, own, out = amplitudes[bit], noise[offsets[bit] + first :], llrs[bit]
        for lane in range(len(out)):
            out[lane] = amplitude[lane] * (amplitude[lane] + own[lane])


@numba.njit(cache=True)
def decode(steps, syndromes, amplitudes, noise, offsets, blocks):
    """Which blocks fail. `amplitudes` is (groups, bits, LANES), and its groups repeat."""
    size = amplitudes.shape[1]
    tree, least = np.empty((2 * size, LANES), np.float32), np.empty(LANES, np.float32)
    failed = np.zeros(blocks, np.bool_)
    for first in range(0, blocks, LANES):
        receive(amplitudes[first // LANES % len(amplitudes)], noise, offsets, first, tree[size:])
        cancel(steps, tree, least)
        for lane in range(LANES):
            if least[lane] <= 0:
                failed[first + lane] = list_fails(steps, syndromes, tree[size:, lane])
    return failed


class Code:
    """A DCI on `level` CCEs."""

    def __init__(self, level: int):
        coded_bits = CCE_BITS * level
        self.size = size = min(2 ** math.ceil(math.log2(coded_bits)), 512)
        interleaved = np.arange(size).reshape(32, -1)[SUB_BLOCKS].ravel()
        self.shortened = frozen = interleaved[:0]
        if coded_bits >= size:
            self.sent = np.resize(interleaved, coded_bits)
        elif coded_bits * 7 / 16 < BITS:
            self.sent, self.shortened = np.split(interleaved, [coded_bits])
            frozen = self.shortened
        else:  # at every level, over 3/4 of the bits are sent
            punctured, self.sent = np.split(interleaved, [size - coded_bits])
            frozen = np.union1d(punctured, range(math.ceil(3 * size / 4 - coded_bits / 2)))
        usable = RELIABILITY_ORDER[np.isin(RELIABILITY_ORDER, np.setdiff1d(range(size), frozen))]
        self.is_data = np.isin(range(size), usable[-BITS:])
        self.steps, self.syndromes = np.array(walk(self.is_data)), crc_syndromes()

    def fails(self, rng, snrs: np.ndarray, blocks: int, symbols: int = 1) -> np.ndarray:
        """For each block, whether it is lost. `snrs` is (a multiple of LANES, bundles), repeated.

        The coded bits fill the bundles in order of frequency, one OFDM symbol after another.
        """
        bundles = snrs.shape[1]
        bundle_of_bit = np.arange(len(self.sent)) * bundles * symbols // len(self.sent) % bundles
        copies = np.zeros((self.size, bundles), np.float32)
        np.add.at(copies, (self.sent, bundle_of_bit), 1)
        bit_snrs = copies @ snrs.astype(np.float32).reshape(-1, LANES, bundles).swapaxes(1, 2)
        bit_snrs[:, self.shortened] = KNOWN_SNR
        # Drawing noise would take most of the time. So each bit reads one pool from its own offset.
        noise = rng.standard_normal(2**16 + blocks, np.float32)
        offsets = rng.choice(2**16, self.size, replace=False)
        return decode(self.steps, self.syndromes, np.sqrt(bit_snrs), noise, offsets, blocks)
