"""The frames in which the tagged packet may be sent, and laws that pick one of them."""

import numpy as np

from netsim.inputs.tilts.window import Layout, Window
from schedulers.jit import Floats, Ints


def most_chances(layout: Layout) -> int:
    """The most frames with a downlink in a packet's life, and at least one."""
    return max(1, *map(len, layout.downlink_lives))


def chances(window: Window, count: int) -> Ints:
    """So many frames of the tagged packet's life with a downlink; the last makes up the number."""
    if not len(window.downlink):
        return np.zeros(count, np.int64)
    return window.downlink.take(np.arange(count), mode="clip")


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
