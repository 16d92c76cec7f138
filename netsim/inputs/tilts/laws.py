"""What every tilted input has: a list of laws, and their likelihood ratios."""

import numpy as np

from schedulers.jit import Floats

# The strengths of laws, as their divergence from the true one. A law of n nats makes an event with
# a probability of about exp(-n) usual.
NATS = np.array([0.4, 1, 2, 3.2, 4.6, 6.2, 8, 10, 12, 14, 16, 18, 20.5, 23, 26])


class Tilt:
    """One kind of randomness. Law 0 is the true one.

    Attributes:
        subject: what its other laws make likelier, in words.
        prior: how often each law is tried before anything has been learnt.
        log_ratios: for the latest draw, the log of each law's density over the true one.
    """

    subject = ""

    def __init__(self, weights: Floats | None = None, true_share: float = 0.5) -> None:
        """`weights` are those of the other laws in the prior. Without them it has none."""
        self.prior = np.ones(1)
        if weights is not None and weights.size:
            others = weights.ravel() / weights.sum()
            self.prior = np.append(true_share, (1 - true_share) * others)
        self.log_ratios = np.zeros(len(self.prior))

    @property
    def has_laws(self) -> bool:
        return len(self.prior) > 1


def strengths_for(strengths: Floats, nats: Floats) -> Floats:
    """The strength that has each of `NATS`, from the nats of some rising `strengths`."""
    rising = np.maximum.accumulate(nats.clip(1e-9))
    found: Floats = np.exp(np.interp(np.log(NATS), np.log(rising), np.log(strengths)))
    return found


def ladder(most: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 11, 16 and so on, up to `most`."""
    steps = {round(2 ** (half / 2)) for half in range(2 * most.bit_length())}
    return sorted(step for step in steps if step <= most)
