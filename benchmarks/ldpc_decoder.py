"""A fast link simulator for one NR code block, for error rates that Sionna is too slow to count.

It follows TS 38.212 clauses 5.2.2 to 5.4.2, with the base graphs of an installed Sionna. It
decodes as Sionna does by default: exact LLRs, then 20 flooding iterations of belief propagation.
The code is linear and its bits are scrambled, so the all-zero codeword stands for every other.
"""

import functools
import importlib.util
from pathlib import Path

import numba
import numpy as np

ITERATIONS = 20
LIFTING_SETS = (2, 3, 5, 7, 9, 11, 13, 15)  # Table 5.3.2-1: these times powers of 2, up to 384
RV_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}  # Table 5.4.2.1-2
LLR_LIMIT = 20
# Messages are likelihood ratios, which need no logarithms. These limits keep them in float32.
ONE, SUREST, LARGEST = np.float32(1), np.float32(1 - 2e-7), np.float32(1e18)
fast = numba.njit(fastmath=True, error_model="numpy", _nrt=False, cache=True)


def sionna_folder() -> Path:
    return Path(importlib.util.find_spec("sionna").origin).parent


@functools.cache
def base_graph(number: int) -> np.ndarray:
    """For each edge: its row, its column, and its shift in each lifting set."""
    path = sionna_folder() / f"phy/fec/ldpc/codes/5G_bg{number}.csv"
    edges = np.genfromtxt(path, delimiter=";", skip_header=2, filling_values=0).astype(int)
    edges[:, 0] = np.maximum.accumulate(edges[:, 0])
    return edges


@fast
def fill(array, value):
    for i in range(len(array)):  # numba does not vectorise an assignment to a slice
        array[i] = value


@fast
def update_checks(edges, posterior, messages, product, scratch):
    """One row of the base graph: the tanh rule, with each new message multiplied into `product`."""
    width = messages.shape[1]
    tanh, others, running = scratch[0], scratch[1], scratch[2, 0]
    fill(running, ONE)
    for edge in range(len(edges)):
        belief, old = posterior[edges[edge, 0], edges[edge, 1] :], messages[edge]
        own, before = tanh[edge], others[edge]
        for i in range(width):
            own[i] = (belief[i] - old[i]) / (belief[i] + old[i])
        for i in range(width):
            before[i] = running[i]
            running[i] *= own[i]
    fill(running, SUREST)
    for edge in range(len(edges) - 1, -1, -1):
        total, new = product[edges[edge, 0], edges[edge, 1] :], messages[edge]
        own, before = tanh[edge], others[edge]
        for i in range(width):
            extrinsic = min(max(before[i] * running[i], -SUREST), SUREST)
            new[i] = (ONE + extrinsic) / (ONE - extrinsic)
            running[i] *= own[i]
        for i in range(width):
            total[i] = min(max(total[i] * new[i], ONE / LARGEST), LARGEST)


@fast
def update_bits(channel, posterior, product):
    """Each column is kept twice over, so that a cyclic shift is a plain offset."""
    width = channel.shape[1]
    for column in range(len(channel)):
        first, second, prior = product[column], product[column, width:], channel[column]
        belief, copy = posterior[column], posterior[column, width:]
        for i in range(width):
            belief[i] = min(max(first[i] * second[i], ONE / LARGEST), LARGEST) * prior[i]
        for i in range(width):
            copy[i] = belief[i]
        fill(first, ONE)


@fast
def find_wrong(posterior, columns, counts, wrong):
    """Which of the codewords side by side have a wrong bit in these first columns."""
    fill(counts, 0)
    for column in range(columns):
        belief = posterior[column]
        for i in range(len(counts)):
            counts[i] += np.float32(belief[i] <= ONE)
    for lane in range(len(wrong)):
        any_wrong = False
        for i in range(lane, len(counts), len(wrong)):
            any_wrong |= counts[i] > 0
        wrong[lane] &= any_wrong


@numba.njit(cache=True)
def decode(channels, edges, row_starts, systematic_columns, lanes, iterations):
    """Which codewords fail. `channels` is (groups, columns, Z x lanes), for `lanes` at a time."""
    _, columns, width = channels.shape
    posterior = np.empty((columns, 2 * width), np.float32)
    product = np.ones_like(posterior)
    messages = np.empty((len(edges), width), np.float32)
    scratch = np.empty((3, np.diff(row_starts).max(), width), np.float32)
    failed = np.ones((len(channels), lanes), np.bool_)
    for group, channel in enumerate(channels):
        wrong = failed[group]
        fill(messages.ravel(), ONE)
        update_bits(channel, posterior, product)
        for _ in range(iterations):
            for row in range(len(row_starts) - 1):
                own = slice(row_starts[row], row_starts[row + 1])
                update_checks(edges[own], posterior, messages[own], product, scratch)
            update_bits(channel, posterior, product)
            # Stop early only once the core parity is right too, which then stays so.
            find_wrong(posterior, systematic_columns + 4, scratch[0, 0], wrong)
            if not wrong.any():
                break
        find_wrong(posterior, systematic_columns, scratch[0, 0], wrong)
    return failed.ravel()


def draw(rng, order: int, res: int, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """(2, REs, blocks) each: the noise on each axis, and which level was sent on it."""
    shape = (2, res, blocks)
    noise = rng.standard_normal(shape, np.float32)
    if order == 2:  # both levels are alike
        return noise, np.zeros(shape, np.uint8)
    return noise, rng.integers(2 ** (order // 2), size=shape, dtype=np.uint8)


def demap(snr: np.ndarray, order: int, noise: np.ndarray, sent: np.ndarray) -> np.ndarray:
    """(order x REs, blocks): LLRs of scrambled zeros, with clause 5.4.2.2's interleaver undone."""
    blocks = noise.shape[-1]
    half_distance = np.sqrt(3 * snr / (2**order - 1)).astype(np.float32)[:, None]
    if order == 2:
        return (2 * half_distance * (half_distance + noise)).reshape(-1, blocks)
    levels = np.arange(2 ** (order // 2))
    gray = ((levels ^ levels >> 1) >> np.arange(order // 2)[::-1, None] & 1).astype(np.float32)
    received = noise + 2 * half_distance * sent
    points = 2 * half_distance * levels.astype(np.float32)[:, None, None, None]
    density = np.exp(np.maximum(-0.5 * (received - points) ** 2, -60)).reshape(len(levels), -1)
    llrs = np.log(((1 - gray) @ density) / (gray @ density))
    return (llrs * np.take(1 - 2 * gray, sent.ravel(), axis=1)).reshape(-1, blocks)


class Code:
    """`bits`, CRC included, sent as `coded_bits` in each of these redundancy versions."""

    def __init__(self, bits: int, coded_bits: int, versions=(0,)):
        rate = bits / coded_bits
        graph = 2 if bits <= 292 or (bits <= 3840 and rate <= 0.67) or rate <= 0.25 else 1
        self.bits, self.systematic_columns = bits, {1: 22, 2: 10}[graph]
        used = (
            22 if graph == 1 else 10 if bits > 640 else 9 if bits > 560 else 8 if bits > 192 else 6
        )
        self.z, lifting_set = min(
            (base << power, index)
            for index, base in enumerate(LIFTING_SETS)
            for power in range(8)
            if bits / used <= base << power <= 384
        )
        self.lanes = 8 * max(1, 24 // self.z) if self.z < 96 else max(1, 384 // self.z)
        rows, columns, *shifts = base_graph(graph).T
        self.size = (columns.max() + 1) * self.z
        self.fillers = slice(bits, self.systematic_columns * self.z)
        buffer = np.delete(np.arange(self.size), self.fillers)[2 * self.z :]
        starts = [np.searchsorted(buffer, (2 + RV_COLUMNS[graph][rv]) * self.z) for rv in versions]
        self.sent = [buffer[(start + np.arange(coded_bits)) % len(buffer)] for start in starts]
        self.buffer_bits = len(buffer)
        # A check tells nothing if its own parity bit was not sent, nor does a column of fillers.
        heard = np.isin(rows + self.systematic_columns, np.concatenate(self.sent) // self.z)
        filler = (columns * self.z >= bits) & (columns < self.systematic_columns)
        kept = (heard | (rows < 4)) & ~filler
        self.edges = np.column_stack([columns, shifts[lifting_set] % self.z * self.lanes])[kept]
        self.row_starts = np.flatnonzero(np.diff(rows[kept], prepend=-1, append=-1))
        self.batch = self.lanes * max(1, 40_000 // (max(coded_bits, 2 * bits) * self.lanes))

    def combine(self, llrs: list[np.ndarray]) -> np.ndarray:
        """(the mother code's bits, blocks), from each transmission's LLRs."""
        size = (self.edges[:, 0].max() + 1) * self.z
        total = np.zeros((size, llrs[0].shape[1]), np.float32)
        total[self.fillers] = LLR_LIMIT
        for positions, values in zip(self.sent, llrs, strict=True):
            for start in range(0, len(positions), self.buffer_bits):
                lap = slice(start, start + self.buffer_bits)
                total[positions[lap]] += values[lap]
        return total

    def fails(self, llrs: list[np.ndarray], iterations: int = ITERATIONS) -> np.ndarray:
        """For each block, whether it is decoded wrongly. Their number is a multiple of `lanes`."""
        ratios = np.exp(self.combine(llrs).clip(-LLR_LIMIT, LLR_LIMIT))
        groups = ratios.reshape(len(ratios), -1, self.lanes).swapaxes(0, 1)
        channels = np.ascontiguousarray(groups).reshape(len(groups), -1, self.z * self.lanes)
        return decode(
            channels, self.edges, self.row_starts, self.systematic_columns, self.lanes, iterations
        )

    def count(self, rng, snr: np.ndarray, order: int, errors: int, blocks: int) -> tuple[int, int]:
        """Errors and blocks, up to either limit. `snr` is (transmissions, REs)."""
        failed = sent = 0
        while failed < errors and sent < blocks:
            llrs = [demap(each, order, *draw(rng, order, len(each), self.batch)) for each in snr]
            failed += int(self.fails(llrs).sum())
            sent += self.batch
        return failed, sent
