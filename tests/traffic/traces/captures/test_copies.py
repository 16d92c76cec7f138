"""Packets that were captured on two paths are refused, and all others are replayed as recorded."""

import re
import tomllib
from struct import pack

import pytest

from traffic.tables.errors import TableError
from traffic.traces.captures import FIELDS

from .building import GNB, UE, block, capture, ethernet, gtp, ipv4, ipv6, sll, typed, udp

COUNT = 20
CONSTANT = ipv4(udp())


def numbered(n):
    return ipv4(udp(), name=n)


def profinet(n, *tags, **keys):
    """Only its cycle counter changes."""
    return ethernet(bytes(100) + pack("!H2x", n), *tags, ethertype=0x8892, **keys)


def routed(packet):
    return packet[:8] + b"\x3f" + packet[9:10] + b"\1\2" + packet[12:]


def tagged(frames):
    """Both on VLAN 5 and on VLAN 6."""
    return cyclic(lambda n: [frames(n, f"8100000{vlan}") for vlan in "56"])


def checked(n):
    """A UDP datagram whose checksum follows its payload."""
    return udp(pack("!I", n))[:6] + pack("!HI", 0xFFFF - n, n)


def cyclic(sightings, link_type=1, interfaces=1):
    """A pcapng file with the frames `sightings(n)` in millisecond n, on each interface in turn."""
    content = block("<", 0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)
    content += block("<", 1, "HHI", link_type, 0, 65535) * interfaces
    for n in range(COUNT):
        for k, frame in enumerate(sightings(n)):
            fields = k % interfaces, 0, 1000 * n + 20 * k, len(frame), len(frame)
            content += block("<", 6, "5I", *fields, data=frame)
    return content


COPIES = {
    "802.1CB": tagged(lambda n, vlan: ethernet(CONSTANT, vlan, f"f1c10000{n:04x}")),
    "HSR": cyclic(lambda n: [ethernet(CONSTANT, f"892f{k}042{n:04x}") for k in "01"], 1, 2),
    "PRP": cyclic(
        lambda n: [profinet(0) + bytes([0, n, k, 0, 0x88, 0xFB]) for k in (10, 11)], 1, 2
    ),
    "PROFINET": tagged(profinet),
    "IPv6": tagged(lambda n, vlan: ethernet(ipv6(checked(n)), vlan)),
    "three interfaces": cyclic(lambda n: [ethernet(numbered(n))] * 3, interfaces=3),
    "a router": cyclic(
        lambda n: [ethernet(numbered(n)), ethernet(routed(numbered(n)), "81000005")]
    ),
    "a tunnel's ends": cyclic(
        lambda n: [ethernet(numbered(n)), ethernet(ipv4(gtp(numbered(n)), to=GNB, name=7 * n))]
    ),
    "a Linux bridge": cyclic(lambda n: [sll(typed(numbered(n)), way) for way in (3, 4)], 113),
}
NO_COPIES = {
    "a mirror port": cyclic(lambda n: [ethernet(numbered(n))] * 2),
    "constant on two interfaces": cyclic(lambda n: [ethernet(CONSTANT)] * 2, interfaces=2),
    "constant PROFINET": tagged(lambda n, vlan: profinet(7, vlan)),
    "shared out": cyclic(lambda n: [ethernet(numbered(2 * n + k)) for k in (0, 1)], interfaces=2),
    "two devices": cyclic(lambda n: [profinet(n), profinet(n, to="02:00:00:00:00:08")], 1, 2),
    "two hosts": cyclic(lambda n: [ethernet(ipv4(udp(), name=n, to=to)) for to in (UE, GNB)], 1, 2),
    "two sizes": cyclic(lambda n: [ethernet(ipv4(udp(bytes(k)), name=n)) for k in (8, 9)], 1, 2),
    "a few sizes": tagged(lambda n, vlan: ethernet(ipv4(udp(bytes(n % 5))), vlan)),
    "a few by chance": cyclic(
        lambda n: [ethernet(numbered(n + k * (n > 4))) for k in (0, 99)], 1, 2
    ),
}


@pytest.mark.parametrize("name", COPIES)
def test_copies_are_refused_with_the_filters_that_keep_one_path(read, name):
    recording = read(COPIES[name], FIELDS)
    with pytest.raises(TableError, match="same packets from two paths") as refusal:
        recording.rows({})
    offered = [tomllib.loads(text) for text in re.findall(r"\{ (.*?) \}", str(refusal.value))]
    (key,) = offered[0]
    one, other = (each[key] for each in offered)
    assert len(recording.rows({key: [one]})) == COUNT
    assert len(recording.rows({key: [other]})) == COUNT
    assert len(recording.rows({key: [one, other]})) == 2 * COUNT


@pytest.mark.parametrize("name", NO_COPIES)
def test_all_other_packets_are_replayed_as_recorded(choose, name):
    assert len(choose(NO_COPIES[name])[0]) == 2 * COUNT


def test_one_copied_flow_among_others_is_refused(choose):
    def sightings(n):
        others = [ethernet(ipv4(udp(), name=4 * n + k, to=GNB)) for k in range(4)]
        return [*others, *(ethernet(numbered(n), f"8100000{v}") for v in ("56", "56", "6")[n % 3])]

    with pytest.raises(TableError, match='vlan = "5"'):
        choose(cyclic(sightings))
    assert len(choose(cyclic(sightings), ip_dst=GNB)[0]) == 4 * COUNT


def test_listing_the_paths_by_any_field_that_tells_them_apart_replays_both(read):
    content = cyclic(lambda n: [ethernet(numbered(n), f"8100000{v}") for v in "56"], interfaces=2)
    assert len(read(content, ["vlan"]).rows({"vlan": ["5", "6"]})) == 2 * COUNT


def test_paths_that_a_mirror_port_doubles_are_still_found(choose):
    with pytest.raises(TableError, match='vlan = "5"'):
        choose(cyclic(lambda n: [ethernet(numbered(n), f"8100000{v}") for v in "5566"]))


def test_numbers_that_come_again_much_later_are_no_copies(choose):
    frames = [ethernet(numbered(n), f"8100000{vlan}") for vlan in "56" for n in range(COUNT)]
    assert len(choose(capture(*frames, times_ms=range(0, 20 * COUNT, 10)))[0]) == 2 * COUNT
