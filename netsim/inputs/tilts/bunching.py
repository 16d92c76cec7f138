"""Packets that fall anywhere in a range, by a random offset, jitter or an alarm's spread.

A law multiplies each one's odds of falling in an interval around the tagged packet by g. With a
true chance of p, its density over the true one is g / (1 - p + p g) inside, and 1 / (1 - p + p g)
outside.
"""

import math

import numpy as np

from netsim.inputs.tilts.laws import Tilt
from schedulers.jit import Floats, entry

_GAINS = np.exp([0.3, 0.6, 1, 1.5, 2.1, 2.8, 3.7, 5, 7, 10])


class Bunching(Tilt):
    """A range is taken as a circle of length 1, on which each interval is an arc."""

    subject = "packets that coincide"

    def __init__(self, intervals: int) -> None:
        weights = np.ones((intervals, len(_GAINS)))
        weights[:1] *= 3
        super().__init__(weights, true_share=0.6)

    def draw(self, rng: np.random.Generator, law: int, starts: Floats, widths: Floats) -> Floats:
        """Each packet's place in its range, from the (intervals, packets) arcs."""
        places, choices = rng.random((2, starts.shape[1]))
        if law:
            interval, strength = divmod(law - 1, len(_GAINS))
            width = widths[interval]
            is_inside = choices * (1 - width + width * _GAINS[strength]) >= 1 - width
            along = np.where(is_inside, places * width, width + places * (1 - width))
            places = (starts[interval] + along) % 1
        _log_ratios(places, starts, widths, _GAINS, self.log_ratios[1:].reshape(-1, len(_GAINS)))
        drawn: Floats = places
        return drawn


@entry
def _log_ratios(places: Floats, starts: Floats, widths: Floats, gains: Floats, out: Floats) -> None:
    for interval in range(len(out)):
        for strength, gain in enumerate(gains):
            log_ratio = 0.0
            ratio = 1.0
            for packet, place in enumerate(places):
                width = widths[interval, packet]
                along = place - starts[interval, packet]
                is_inside = along + (along < 0) < width
                ratio *= (gain if is_inside else 1.0) / (1 - width + width * gain)
                if not 1e-100 < ratio < 1e100:
                    log_ratio += math.log(ratio)
                    ratio = 1.0
            out[interval, strength] = log_ratio + math.log(ratio)
