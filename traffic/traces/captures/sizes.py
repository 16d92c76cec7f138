"""How much of a packet goes over the air."""

import numpy as np

from traffic.processes import Integers
from traffic.traces.captures.batches import HeaderBatch
from traffic.traces.captures.protocols import FIRST_FRAGMENT, GTPU, REPLAYED

_LEAST_GTP_BYTES = 28  # of a message that carries a packet
_UNCOUNTED_BYTES = {2: 0, 4: 40}  # by where the length lies in the header of IPv4 and of IPv6


def replayed_from(batch: HeaderBatch) -> int:
    """Where the packet to replay starts. Tunnels inside GTP-U are a part of the user's packet."""
    start = 0
    for place in batch.find(REPLAYED):
        start = place.start
        if batch.before(place).find("teid"):
            break
    return start


def replayed_bytes(batch: HeaderBatch) -> Integers:
    """Each packet's size, or at most 0 if that is unknown."""
    start = replayed_from(batch)
    outer = batch.before(range(start, start))
    if not outer.find("teid"):
        if REPLAYED in batch.steps or GTPU in batch.steps or outer.find(FIRST_FRAGMENT):
            return np.zeros_like(batch.rows)  # the tunnel is cut short or fragmented
        return outer.end() - start
    udp_length = outer.find("udp_length")[-1]
    udp_end = udp_length.start - 4 + batch.numbers(udp_length)
    size_bytes = np.minimum(outer.end(), udp_end) - start
    for place in batch.find("ip_length"):  # GTP-U may have padded an IP packet
        if place.start - start in _UNCOUNTED_BYTES:
            stated_bytes = batch.numbers(place)
            ip_bytes = stated_bytes + _UNCOUNTED_BYTES[place.start - start]
            size_bytes = np.where(stated_bytes, np.minimum(size_bytes, ip_bytes), size_bytes)
    is_joined = udp_end - outer.end() >= _LEAST_GTP_BYTES  # to others, by receive offload
    return np.where(is_joined, 0, size_bytes)
