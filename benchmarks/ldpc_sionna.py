"""The LDPC model beside Sionna's encoder and decoder, on selective channels and with HARQ.

python benchmarks/ldpc_sionna.py [fast]

Each case is sent at the SNRs at which the model predicts given error rates. Its miss is how much
more SNR the real code needs for the rate that was counted: a positive miss is an optimistic model.

Sionna takes about 10 ms to decode a block. So at 1e-3 it is spared the blocks that the fast decoder
puts right early; at 0.1 it gets them all, which checks that screen.
With `fast`, the decoder is that of ldpc_decoder.py, on more channels.
"""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from ldpc_decoder import Code
from scipy.optimize import brentq

from schedulers.phy.ldpc import ldpc_block_error

UNSCREENED_BLOCKS = 280


class Case(NamedTuple):
    bits: int
    order: int
    rate_x1024: int
    harq: str = ""  # a second transmission, on another channel: "ir" or "chase"

    @property
    def res(self) -> int:
        return math.ceil(1024 * self.bits / self.rate_x1024 / self.order)

    @property
    def versions(self) -> list[int]:
        return {"": [0], "chase": [0, 0], "ir": [0, 2]}[self.harq]


CASES = [
    Case(272, 2, 64),
    Case(272, 2, 193),
    Case(272, 2, 449),
    Case(272, 4, 490),
    Case(272, 6, 567),
    Case(272, 6, 772),
    Case(104, 2, 308),
    Case(544, 4, 434),
    Case(272, 2, 308, "ir"),
    Case(272, 2, 602, "ir"),
    Case(272, 4, 616, "ir"),
    Case(272, 6, 666, "ir"),
    Case(272, 2, 602, "chase"),
    Case(272, 4, 490, "chase"),
]


def channel_gains(rng, case: Case) -> np.ndarray:
    """(transmissions, REs) of mean 1: 8 Rayleigh taps, over a grant of two symbols."""
    taps = rng.normal(size=(len(case.versions), 8, 2)) @ [1, 1j] * np.exp(-np.arange(8) / 6)
    subcarriers = np.abs(np.fft.fft(taps, math.ceil(case.res / 2))) ** 2
    gains = np.tile(subcarriers, 2)[:, : case.res]
    return gains / gains.mean()


def model_snr_db(case: Case, gains: np.ndarray, bler: float) -> float:
    combined = gains.sum(axis=0) if case.harq == "chase" else gains.ravel()
    return brentq(
        lambda db: ldpc_block_error(10 ** (db / 10) * combined, case.bits, case.order) - bler,
        -30,
        60,
    )


def sionna_code(case: Case) -> tuple[Callable, Callable]:
    """An encoder to (blocks, transmissions, coded bits), and its decoder."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    coded_bits = case.res * case.order
    if coded_bits <= 5 * case.bits:
        encoder = LDPC5GEncoder(case.bits, coded_bits, case.order)
        decoder = LDPC5GDecoder(encoder, harq_mode=bool(case.harq))
        return lambda u: encoder(u, rv=case.versions), partial(decoder, rv=case.versions)

    # Sionna refuses rates below 1/5. Two redundancy versions cover its circular buffer, though.
    assert not case.harq
    encoder = LDPC5GEncoder(case.bits, 5 * case.bits)
    decoder = LDPC5GDecoder(encoder, harq_mode=True)
    positions = np.add.outer(encoder.get_start_positions_comp([0, 2]), np.arange(encoder.n))
    _, buffer = np.unique(positions % encoder.n_cb_comp, return_index=True)
    interleaver, _ = encoder.generate_out_int(coded_bits, case.order)
    sent = torch.tensor(buffer[interleaver % encoder.n_cb_comp])

    def decode(llr):
        combined = torch.zeros(len(llr), 2 * encoder.n).index_add(1, sent, llr[:, 0])
        return decoder(combined.reshape(len(llr), 2, -1), rv=[0, 2])

    return lambda u: encoder(u, rv=[0, 2]).flatten(1)[:, None, sent], decode


def is_hard(code: Code, order: int, codewords, llr) -> np.ndarray:
    """Which blocks the fast decoder has not yet put right after 12 of the 20 iterations."""
    towards_sent = ((2 * codewords - 1) * llr).numpy()
    by_re = towards_sent.reshape(*llr.shape[:2], -1, order)
    return code.fails([each.T.reshape(-1, len(llr)) for each in by_re.swapaxes(0, 1)], 12)


def count_with_sionna(rng, case: Case, snr: np.ndarray, errors: int, blocks: int):
    import torch
    from sionna.phy.mapping import Demapper, Mapper

    torch.set_num_threads(1)
    encode, decode = sionna_code(case)
    mapper, demapper = Mapper("qam", case.order), Demapper("app", "qam", case.order)
    code = Code(case.bits, case.res * case.order, case.versions)
    noise_power, batch = torch.tensor(1 / snr, dtype=torch.float32), 12 * code.lanes
    failed = sent = 0
    while failed < errors and sent < blocks:
        message = torch.tensor(rng.integers(2, size=(batch, case.bits)), dtype=torch.float32)
        codewords = encode(message)
        noise = rng.normal(size=(batch, *snr.shape, 2)) @ [1, 1j] / np.sqrt(2 * snr)
        received = mapper(codewords) + torch.tensor(noise, dtype=torch.complex64)
        llr = demapper(received, noise_power.expand(received.shape))
        hard = is_hard(code, case.order, codewords, llr)
        chosen = hard | (blocks <= UNSCREENED_BLOCKS)
        if chosen.any():
            decoded = decode(llr[chosen]).reshape(-1, case.bits)
            wrong = (decoded != message[chosen]).any(dim=1).numpy()
            assert hard[chosen][wrong].all(), "the screen would have hidden an error"
            failed += int(wrong.sum())
        sent += batch
    return failed, sent


def count_fast(rng, case: Case, snr: np.ndarray, errors: int, blocks: float):
    code = Code(case.bits, case.res * case.order, case.versions)
    return code.count(rng, snr, case.order, errors, blocks)


def main(fast: bool) -> None:
    count = count_fast if fast else count_with_sionna
    channels, blocks_at = (
        (3, {1e-2: 4000}) if fast else (1, {1e-1: UNSCREENED_BLOCKS, 1e-3: 200_000})
    )
    misses_db = []
    print("bits order rate  harq  channel  SNR, dB  predicted  counted  errors  miss, dB")
    for number, case in enumerate(CASES):
        for channel in range(channels):
            rng = np.random.default_rng([number, channel])
            gains = channel_gains(rng, case)
            for target, blocks in blocks_at.items():
                snr_db = model_snr_db(case, gains, target)
                failed, sent = count(rng, case, 10 ** (snr_db / 10) * gains, 30, blocks)
                misses_db.append(snr_db - model_snr_db(case, gains, max(failed, 0.5) / sent))
                print(
                    f"{case.bits:4} {case.order:5} {case.rate_x1024:4} {case.harq:>5} {channel:8} "
                    f"{snr_db:8.2f} {target:10.0e} {failed / sent:8.1e} {failed:7} "
                    f"{misses_db[-1]:+9.2f}",
                    flush=True,
                )
    rms_db = np.sqrt(np.mean(np.square(misses_db)))
    print(f"{rms_db:.2f} dB rms, from {min(misses_db):+.2f} to {max(misses_db):+.2f} dB")


if __name__ == "__main__":
    main(fast=sys.argv[1:] == ["fast"])
