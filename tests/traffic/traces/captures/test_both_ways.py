"""Requests with their replies are refused on every kind of link, and the advice picks one way."""

import re
import tomllib
from struct import pack

import pytest

from traffic.tables.errors import TableError
from traffic.traces.directions import refuse_both_ways

from .building import (
    GNB,
    SNAP,
    capture,
    ethernet,
    fragments,
    gtp,
    ipv4,
    ipv6,
    sll,
    sll2,
    typed,
    udp,
    wifi,
)


def swapped(packet, at, count):
    """With the two addresses or ports at this place exchanged."""
    first, second = packet[at : at + count], packet[at + count : at + 2 * count]
    return packet[:at] + second + first + packet[at + 2 * count :]


def mirrored(frame):
    return ethernet(ipv4(bytes.fromhex("000088be") + frame, 47, GNB))


DOWN, DOWN6, LOCAL = ipv4(udp()), ipv6(udp()), ipv4(udp(), to="10.0.0.1")
UP, UP6 = swapped(DOWN, 12, 4), swapped(DOWN6, 8, 16)
PROFINET = ethernet(bytes(46), "8100c000", ethertype=0x8892)
PROFINET_BACK = swapped(PROFINET, 0, 6)
PIECES = fragments(udp(bytes(2000)), 1480)
SECRET = wifi(bytes(60), flags=0x42)
# A link type, the frames that go down, and as many that go up.
CASES = {
    "IPv4": (1, [ethernet(DOWN)], [ethernet(UP)]),
    "IPv6": (101, [DOWN6], [UP6]),
    "fragments": (101, PIECES, [swapped(piece, 12, 4) for piece in PIECES]),
    "PROFINET": (1, [PROFINET], [PROFINET_BACK]),
    "GTP-U": (101, [ipv4(gtp(DOWN), to=GNB)], [ipv4(gtp(UP, teid=78), to="192.0.2.1")]),
    "PROFINET in GTP-U": (101, [ipv4(gtp(PROFINET))], [ipv4(gtp(PROFINET_BACK, teid=78))]),
    "ERSPAN": (1, [mirrored(ethernet(DOWN))], [mirrored(ethernet(UP))]),
    "cooked": (113, [sll(typed(DOWN), 4)], [sll(typed(UP))]),
    "cooked PROFINET": (113, [sll(PROFINET[12:], 4)], [sll(PROFINET[12:])]),
    "cooked v2 PROFINET": (276, [sll2(PROFINET[12:], 4)], [sll2(PROFINET[12:])]),
    "Wi-Fi": (105, [wifi(SNAP + DOWN)], [wifi(SNAP + UP, flags=0x01)]),
    "protected Wi-Fi": (105, [SECRET], [b"\x08\x41\0\0" + swapped(SECRET, 4, 6)[4:]]),
    "loopback": (0, [pack("<I", 2) + LOCAL], [pack("<I", 2) + swapped(LOCAL, 20, 2)]),
}


def replayed(recording, wanted):
    rows = recording.rows(wanted)
    refuse_both_ways(recording, rows, wanted)
    return rows.tolist()


@pytest.mark.parametrize("name", CASES)
def test_both_ways_are_refused_until_a_filter_decides(read, name):
    link_type, down, up = CASES[name]
    recording = read(capture(*down, *up, link_type=link_type))
    with pytest.raises(TableError, match="both ways") as refusal:
        replayed(recording, {})
    offered = [tomllib.loads(text) for text in re.findall(r"\{ (.*?) \}", str(refusal.value))]
    ways = [replayed(recording, {key: [one[key]] for key in one}) for one in offered]
    assert sorted(ways) == [[*range(len(down))], [*range(len(down), 2 * len(down))]]
    assert len(replayed(read(capture(*down, *down, link_type=link_type)), {})) == 2 * len(down)


def test_a_host_that_forwards_or_answers_arp_still_sends_one_way(read):
    arp = typed(bytes(28), ethertype=0x0806)
    frames = sll(typed(DOWN)), sll(typed(DOWN6), 4), sll(arp), sll(arp, 4)
    assert replayed(read(capture(*frames, link_type=113)), {}) == [0, 1, 2, 3]
