"""The error of a noisy report, leaning towards the true channel or against it.

Its part along the channel is one real Gaussian number x, of the variance 1/2. A law adds a shift m
to it, and has the log ratio 2 m x - m^2.
"""

import numpy as np

from netsim.inputs.channel.link import Links
from netsim.inputs.tilts.laws import NATS, Tilt
from schedulers.jit import Ints

_SHIFTS = np.sqrt(np.append(0, NATS.repeat(2))) * (-1) ** np.arange(1 + 2 * len(NATS))


class ReportNoise(Tilt):
    """Of the first report that the tagged packet's scheduler uses."""

    subject = "noisy reports"

    def __init__(self, links: Links) -> None:
        self._links = links
        super().__init__(1 / (2 + _SHIFTS[1:] ** 2) if links.noise else None, true_share=0.7)

    def draw(self, law: int, frame: int, flows: Ints) -> None:
        """`flows` are the users on the tagged one's device, whose channel has been drawn."""
        leaning = self._links.leaning
        leaning["frame"][flows] = frame
        leaning["shift"][flows] = _SHIFTS[law]
        self._links.reports(frame, flows[:1])
        self.log_ratios = 2 * _SHIFTS * leaning["along"][flows[0]] - _SHIFTS**2
