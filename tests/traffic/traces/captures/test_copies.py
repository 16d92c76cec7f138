"""A packet that was captured twice is replayed once, and one that was sent twice is not lost."""

from struct import pack

import pytest

from .building import GNB, SNAP, UE, block, ethernet, gtp, ipv4, ipv6, sll, typed, udp, wifi

COUNT = 20
CONSTANT = ipv4(udp())


def numbered(n):
    return ipv4(udp(), name=n)


def profinet(n, *tags, **keys):
    """Only its cycle counter changes."""
    return ethernet(bytes(100) + pack("!H2x", n), *tags, ethertype=0x8892, **keys)


def routed(packet):
    return packet[:8] + b"\x3f" + packet[9:10] + b"\1\2" + packet[12:]


def retried(n):
    frames = (wifi(SNAP + CONSTANT, flags=flags) for flags in (0x02, 0x0A, 0x0A))
    return [frame[:22] + pack("<H", n << 4) + frame[24:] for frame in frames]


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
    "802.1CB": cyclic(lambda n: [ethernet(CONSTANT, f"8100000{v} f1c10000{n:04x}") for v in "56"]),
    "HSR": cyclic(lambda n: [ethernet(CONSTANT, f"892f{lane}042{n:04x}") for lane in "01"]),
    "PRP": cyclic(lambda n: [profinet(0) + bytes([0, n, lan, 0, 0x88, 0xFB]) for lan in (10, 11)]),
    "mirror port": cyclic(lambda n: [ethernet(numbered(n))] * 2),
    "mirrored PROFINET": cyclic(lambda n: [profinet(n)] * 2),
    "mirrored IPv6": cyclic(lambda n: [ethernet(ipv6(udp(pack("!I28x", n))))] * 2),
    "three interfaces": cyclic(lambda n: [ethernet(numbered(n))] * 3, interfaces=3),
    "a router": cyclic(
        lambda n: [ethernet(numbered(n)), ethernet(routed(numbered(n)), "81000005")]
    ),
    "a tunnel's ends": cyclic(
        lambda n: [ethernet(numbered(n)), ethernet(ipv4(gtp(numbered(n)), to=GNB, name=7 * n))]
    ),
    "a Linux bridge": cyclic(lambda n: [sll(typed(numbered(n)), way) for way in (3, 3, 4)], 113),
    "Wi-Fi retries": cyclic(retried, 105),
}
NO_COPIES = {
    "constant bytes": cyclic(lambda n: [ethernet(CONSTANT)] * 2),
    "constant on two interfaces": cyclic(lambda n: [ethernet(CONSTANT)] * 2, interfaces=2),
    "sent twice": cyclic(lambda n: [ethernet(numbered(2 * n + k)) for k in (0, 1)]),
    "two devices": cyclic(lambda n: [profinet(n), profinet(n, to="02:00:00:00:00:08")]),
    "two hosts": cyclic(lambda n: [ethernet(ipv4(udp(), name=n, to=to)) for to in (UE, GNB)]),
    "a few sizes": cyclic(lambda n: [ethernet(ipv4(udp(bytes((n + k) % 5)))) for k in (0, 1)]),
}


@pytest.mark.parametrize("name", COPIES)
def test_only_the_first_copy_is_replayed(read, name):
    recording = read(COPIES[name])
    assert recording.time_s[recording.rows({})].tolist() == [n / 1000 for n in range(COUNT)]


@pytest.mark.parametrize("name", NO_COPIES)
def test_packets_that_only_look_alike_are_all_replayed(choose, name):
    assert len(choose(NO_COPIES[name])[0]) == 2 * COUNT


def test_a_filter_may_choose_the_later_path(choose):
    assert list(choose(COPIES["802.1CB"], vlan=6)[0]) == list(range(2, 2 * COUNT + 1, 2))


def test_a_packet_that_one_path_lost_is_kept(choose):
    def sightings(n):
        return [ethernet(CONSTANT, f"8100000{v} f1c10000{n:04x}") for v in ("56", "5", "6")[n % 3]]

    assert len(choose(cyclic(sightings))[0]) == COUNT
