"""The fades that the PDCCH cannot survive: python benchmarks/polar_gaps.py

It prints `GAPS` for schedulers/phy/polar_gaps.py. Each set of parts is erased in turn while the
rest is strong. If that loses blocks, the set's SNR is raised until it no longer does.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from polar_channels import PUBLISHED_DB, bundle_count
from polar_decoder import LANES, Code
from scipy.stats import norm

STRONG_SNR, ERASED_SNR = 100.0, 1e-6
WEAK_SNRS = np.array([0.003, 0.03, 0.1, 0.2, 0.35, 0.6, 1.0])  # over the level
TYPICAL_SNR = 0.2  # likewise
MUCH_WORSE = 0.8  # in Q^-1(BLER)
FATAL_BLER = 0.05
BLOCKS = 2**11


def part_count(level: int, symbols: int) -> int:
    """The six places of the band if they hold equal shares, or else up to eight parts."""
    bundles = bundle_count(level, symbols)
    return 6 if bundles % 6 == 0 else min(bundles, 8)


def bler(rng, code: Code, symbols: int, is_weak: np.ndarray, snr: float, blocks: int) -> float:
    snrs = np.tile(np.where(is_weak, snr, STRONG_SNR), (LANES, 1))
    return code.fails(rng, snrs, blocks, symbols).mean()


def gaps(rng, level: int, symbols: int) -> Iterator[tuple[str, float, float]]:
    """Those that hold no smaller one, and the next largest if they are much worse than it."""
    code = Code(level)
    snrs = WEAK_SNRS / level
    found = {}  # the margin of each at `TYPICAL_SNR`
    for flags in sorted(itertools.product((0, 1), repeat=part_count(level, symbols)), key=sum)[:-1]:
        is_weak = np.array(flags, bool)
        held = [
            margin for smaller, margin in found.items() if is_weak[np.flatnonzero(smaller)].all()
        ]
        if not held and bler(rng, code, symbols, is_weak, ERASED_SNR, LANES) < FATAL_BLER:
            continue
        if held:
            if level > 4 or sum(flags) > min(map(sum, found)) + 1:
                continue
            typical_bler = bler(rng, code, symbols, is_weak, TYPICAL_SNR / level, BLOCKS)
            if norm.isf(typical_bler) > min(held) - MUCH_WORSE:
                continue
        blers = np.array([bler(rng, code, symbols, is_weak, snr, BLOCKS) for snr in snrs])
        slope, offset = fitted_line(snrs, blers)
        found[flags] = slope * np.sqrt(TYPICAL_SNR / level) + offset
        yield "".join(".x"[flag] for flag in flags), slope, offset


def fitted_line(snrs: np.ndarray, blers: np.ndarray) -> np.ndarray:
    """The slope and the offset of Q^-1(BLER) against the amplitude."""
    is_usable = (blers > 0) & (blers < 1)
    margins = norm.isf(blers[is_usable])
    precisions = norm.pdf(margins) / np.sqrt(blers * (1 - blers))[is_usable]
    return np.polyfit(np.sqrt(snrs[is_usable]), margins, 1, w=precisions)


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for level, symbols in itertools.product(PUBLISHED_DB, (1, 2, 3)):
        for pattern, slope, offset in gaps(rng, level, symbols):
            print(f'    Gap({level}, {symbols}, "{pattern}", {slope:.2f}, {offset:.2f}),')
