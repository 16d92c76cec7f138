"""Measure the PDCCH's polar code: python benchmarks/polar_measure.py awgn|fading > FILE.csv

On AWGN, errors are counted. On fading channels, deep fades are drawn more often and weighted back.
A point's `deviation` is the standard error of its BLER, as a share of it.
"""

import itertools
import sys

import numpy as np
from polar_channels import PUBLISHED_DB, Case
from polar_decoder import LANES, Code

ERRORS, FEWEST_ERRORS, MOST_BLOCKS = 200, 10, 2**28
FADES = 2**15
LAST_BLER = 1e-5  # a fading curve ends with its first point below this
SELECTIVE = ("rayleigh-2", "rayleigh-3", "rayleigh-6", "tdl-30", "tdl-100", "tdl-300")
CHANNELS = {1: ("rayleigh-1", *SELECTIVE), 2: SELECTIVE, 3: SELECTIVE}  # by the OFDM symbols


def measure_awgn(rng) -> None:
    print("level,snr_db,errors,blocks")
    for level, published_db in PUBLISHED_DB.items():
        code = Code(level)
        for snr_db in itertools.count(round(published_db, 1) - 4.5, 0.5):
            snrs, errors, blocks = np.full((LANES, 1), 10 ** (snr_db / 10)), 0, 0
            while errors < ERRORS and blocks < MOST_BLOCKS:
                batch = min(max(blocks, 2**12), 2**16)
                errors += code.fails(rng, snrs, batch).sum()
                blocks += batch
            if errors:
                print(f"{level},{snr_db:.1f},{errors},{blocks}", flush=True)
            if errors < FEWEST_ERRORS:
                break


def measure_case(rng, case: Case) -> None:
    code = Code(case.level)
    snr_db, step_db, bler = PUBLISHED_DB[case.level] - 10 * np.log10(case.antennas) - 2, 4.0, 0.5
    while bler > LAST_BLER:
        snr_db = round(snr_db + step_db, 1)
        snrs, weights = case.draw(rng, snr_db, FADES)
        losses = weights * code.fails(rng, snrs, FADES, case.symbols)
        before, bler = bler, losses.sum()
        deviation = np.sqrt(FADES) * losses.std() / bler
        print(*case, snr_db, f"{bler:.3g}", f"{deviation:.2g}", sep=",", flush=True)
        step_db = min(step_db * 1.2 / np.log10(before / bler), 12)  # for 1.2 decades more


def measure_fading(rng) -> None:
    print("channel,level,symbols,antennas,snr_db,bler,deviation")
    for symbols, channels in CHANNELS.items():
        for channel, level, antennas in itertools.product(channels, PUBLISHED_DB, (1, 2)):
            measure_case(rng, Case(channel, level, symbols, antennas))


if __name__ == "__main__":
    measure = {"awgn": measure_awgn, "fading": measure_fading}.get("".join(sys.argv[1:]))
    measure(np.random.default_rng(1)) if measure else sys.exit(__doc__)
