"""The tagged packet's transmission opportunities, in frames and grant units, and laws over them."""

import numpy as np

from netsim.inputs.tilts.window import Window, WindowLayout
from schedulers.jit import Floats, Ints

_MOST_UNITS = 6  # of a grant that fades in parts; a wider one seldom loses a large part alone


def most_chances(layout: WindowLayout) -> int:
    """The most frames with a downlink in a packet's life, and at least one."""
    return max(1, *map(len, layout.downlink_lives))


def chances(window: Window, count: int) -> Ints:
    """So many frames of the tagged packet's life with a downlink; the last makes up the number."""
    if not len(window.downlink):
        return np.zeros(count, np.int64)
    return window.downlink.take(np.arange(count), mode="clip")


def parts_of(weights: Floats) -> list[Floats]:
    """The weights of each run of a quarter, a half and three quarters of a grant's few units.

    An RE carries no more than its modulation does, so the other units cannot make up for these.
    """
    units, parts = np.flatnonzero(weights), []
    lengths = {(len(units) * quarters + 2) // 4 for quarters in (1, 2, 3)} - {0, len(units)}
    for length in sorted(lengths) if len(units) <= _MOST_UNITS else ():
        for first in range(len(units)):
            part, members = (
                np.zeros(len(weights)),
                units.take(range(first, first + length), mode="wrap"),
            )
            part[members] = weights[members] / weights[members].sum()
            parts.append(part)
    return parts


def octaves(count: int) -> Floats:
    """Rows that average item 0, item 1, items 2 and 3, items 4 to 7, and so on."""
    octave = np.frexp(np.arange(count))[1]
    members = octave == np.arange(octave[-1] + 1)[:, None]
    shares: Floats = members / members.sum(axis=1, keepdims=True)
    return shares


def pooled(shares: Floats, log_ratios: Floats) -> Floats:
    """The log-ratios of laws that pick one of the rows by these shares."""
    mixed: Floats = np.log(shares @ np.exp(log_ratios.clip(-600, 600)))
    return mixed
