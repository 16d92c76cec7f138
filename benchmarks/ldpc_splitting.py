"""Block error rates too low to count, by splitting on the SNR.

A population of noise vectors that defeat the decoder is carried up a ladder of SNRs. With F and G
the failures at one SNR and the next, P(G) = P(F) P(G | F) / P(F | G). Between rungs, the survivors
are copied and then decorrelated by mixing in fresh noise, which is kept if they still fail.

A kind of failure that the population never finds is missed, so this errs low if it errs.
"""

import math
from collections.abc import Iterator

import numpy as np
from ldpc_decoder import Code, demap, draw

MOVES = 12
SURVIVING_SHARE = 0.15  # the aim for each rung


def climb(
    rng, code: Code, order: int, gains: np.ndarray, snr_db: float, step_db: float
) -> Iterator[tuple[float, float]]:
    """SNRs with their BLERs, to below 1e-7. At the first, errors must be common enough to count."""
    size = max(300, 30_000 // code.bits) // code.lanes * code.lanes

    def fails(snr_db: float, noise: np.ndarray, sent: np.ndarray) -> np.ndarray:
        return code.fails([demap(10 ** (snr_db / 10) * gains, order, noise, sent)])

    noise, sent = draw(rng, order, len(gains), size)
    bler, last_db, fresh_share = 1.0, None, 0.3
    while bler > 1e-7:
        survivors = np.flatnonzero(fails(snr_db, noise, sent))
        if len(survivors) == 0:
            return
        copies = np.resize(rng.permutation(survivors), size)
        noise, sent = noise.take(copies, axis=-1), sent.take(copies, axis=-1)
        for _ in range(MOVES):
            new_noise, new_sent = draw(rng, order, len(gains), size)
            new_noise = math.sqrt(1 - fresh_share) * noise + math.sqrt(fresh_share) * new_noise
            new_sent = np.where(rng.random(sent.shape) < fresh_share / 2, new_sent, sent)
            kept = fails(snr_db, new_noise, new_sent)
            noise, sent = np.where(kept, new_noise, noise), np.where(kept, new_sent, sent)
            fresh_share = min(1.0, fresh_share * math.exp(kept.mean() - 0.35))
        bler *= len(survivors) / size
        if last_db is not None:
            bler /= fails(last_db, noise, sent).mean()
            step_db *= np.clip(
                np.log(SURVIVING_SHARE) / np.log(0.99 * len(survivors) / size), 0.7, 1.5
            )
        yield snr_db, bler
        last_db, snr_db = snr_db, round(snr_db + step_db, 2)
