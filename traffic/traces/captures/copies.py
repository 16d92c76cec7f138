"""Finding the packets that a capture holds more than once."""

import numpy as np

from traffic.processes import Floats, Integers
from traffic.tables.errors import Mask

_WINDOW_S = 0.05  # from one copy to the next
_MIRROR_WINDOW_S = 0.001
_MAX_COPIES = 8
_LEAST_PACKETS = 3  # a flow shows copies only if so many different packets have them


def later_copies(time_s: Floats, digest: Integers, flow: Integers, interface: Integers) -> Mask:
    """Which packets, in order of time, repeat one that came just before.

    A cyclic sender may repeat its bytes too. So a copy must have come by another path, unless
    most packets of its flow come in pairs, as from a mirror port.
    """
    later = np.zeros(len(digest), bool)
    if np.diff(np.sort(digest)).all():
        return later
    order = np.argsort(digest, kind="stable")
    digest, flow, gap_s = digest[order], flow[order], np.diff(time_s[order], prepend=0)
    is_repeat = np.append(False, np.diff(digest) == 0) & (gap_s <= _WINDOW_S)
    has_moved = np.append(False, (np.diff(flow) != 0) | (np.diff(interface[order]) != 0))
    packet = np.cumsum(~is_repeat) - 1
    sightings = np.bincount(packet)[packet]
    has_paths = np.bincount(packet, is_repeat & has_moved)[packet] > 0
    is_mirrored = is_repeat & (sightings == 2) & (gap_s <= _MIRROR_WINDOW_S)
    packets_in_flow = np.bincount(flow)
    is_mirrored &= (2 * np.bincount(flow, is_mirrored) > packets_in_flow / 2)[flow]
    is_copy = is_mirrored | (is_repeat & has_paths & (sightings <= _MAX_COPIES))
    _, different = np.unique(digest[is_copy] + flow[is_copy], return_index=True)
    packets_with_copies = np.bincount(flow[is_copy][different], minlength=len(packets_in_flow))
    later[order] = is_copy & (packets_with_copies[flow] >= _LEAST_PACKETS)
    return later
