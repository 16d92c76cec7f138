"""Filters on every link type and encapsulation, and the packets that cannot be decoded."""

import pytest

from traffic.tables.errors import TableError

from .building import (
    GNB,
    MAC,
    SNAP,
    SOURCE_MAC,
    UE,
    UE6,
    capture,
    ethernet,
    ipv4,
    ipv6,
    mixed_capture,
    sll,
    sll2,
    stacks,
    tcp,
    typed,
    udp,
    wifi,
)

PACKET = ipv4(udp())
FRAME = ethernet(PACKET)
STACKS = stacks(PACKET)
# The bytes that a capture tool or a mirror has put before the packet.
ADDED = {"PPP with direction": 1, "netANALYZER": 4, "radiotap": 8}
ADDED |= {"ERSPAN I": 38, "ERSPAN II": 50, "ERSPAN III": 62}
# Their payloads are not decoded.
CLOSED = ["MACsec in clear", "ISL", "PPP bridging", "A-MSDU", "PPI", "Prism", "AVS", "GRE, routed"]
CLOSED += ["PIM register", "VXLAN-GPE", "Geneve", "L2TP"]


@pytest.mark.parametrize("name", CLOSED)
def test_what_is_not_decoded_keeps_its_length_and_matches_nothing(choose, name):
    content = mixed_capture(STACKS[name])
    assert choose(content) == ({1: len(STACKS[name][1])}, ())
    with pytest.raises(TableError, match=f"no row has ip_dst = '{UE}'"):
        choose(content, ip_dst=UE)


@pytest.mark.parametrize("name", [name for name in STACKS if name not in CLOSED])
def test_ip_is_found_in_every_stack(choose, name):
    packets = PACKET, ipv4(udp(port=6000)), ipv4(udp(), to="10.0.0.8"), ipv6(tcp(), 6)
    linked = [stacks(packet)[name] for packet in packets]
    content = mixed_capture(*linked)
    sizes = [len(frame) - ADDED.get(name, 0) for _, frame in linked]
    assert choose(content, ip_dst=UE, dst_port=5000) == ({1: sizes[0]}, ())
    assert choose(content, ip_dst=UE6, protocol="tcp", src_port=40000)[0] == {4: sizes[3]}


@pytest.mark.parametrize(
    ("packet", "protocol"),
    [
        (ipv4(udp(), options=b"\1" * 8), "udp"),
        (ipv4(tcp(), 6, total_bytes=0), "tcp"),
        (ipv6(b"", 6) + tcp(), "6"),
        (ipv4(udp(), 132), "sctp"),
        (ipv4(udp(), 136), "136"),
        (ipv4(udp(), 33), "dccp"),
        (ipv4(b"\x11\4" + bytes(22) + udp(), 51), "udp"),
        (ipv4(b"\x11\4" + bytes(22) + udp(), 51), "51"),
        (ipv6(b"\x2b\0" + bytes(6) + b"\x3c\2" + bytes(22) + b"\x11\0" + bytes(6) + udp(), 0), 17),
        (ipv6(b"\x11" + bytes(7) + udp(), 44), "udp"),
    ],
    ids=range(10),
)
def test_ports_are_found_behind_options_and_extensions(choose, packet, protocol):
    content = capture(packet, link_type=101)
    assert choose(content, protocol=protocol, dst_port=5000) == ({1: len(packet)}, ())


def test_vlan_is_the_outer_tag_and_ethertype_is_any_type(choose):
    tags = ["88a8e005", "81000006"], ["f1c100000001", "81000006"], []
    content = capture(*(ethernet(PACKET, *each) for each in tags))
    assert list(choose(content, vlan=6)[0]) == [2]
    assert list(choose(content, vlan=5, inner_vlan=6)[0]) == [1]
    assert list(choose(content, vlan="")[0]) == [3]
    assert list(choose(content, ethertype="0x0800")[0]) == [1, 2, 3]
    assert list(choose(content, ethertype="0xf1c1")[0]) == [2]


def test_link_fields_are_found_on_other_links(choose):
    tagged = typed(PACKET, "81000005")
    to_access_point = wifi(SNAP + PACKET, flags=0x01)
    linked = (
        (113, sll(tagged)),
        (276, sll2(tagged)),
        STACKS["R-TAG before VLAN"],
        STACKS["radiotap"],
    )
    content = mixed_capture(*linked, (105, to_access_point))
    assert list(choose(content, eth_src=SOURCE_MAC, ethertype=0x0800)[0]) == [1, 2, 3, 4]
    assert list(choose(content, eth_dst=MAC)[0]) == [3, 4]
    assert list(choose(content, eth_dst=SOURCE_MAC)[0]) == [5]
    assert list(choose(content, vlan=5)[0]) == [1, 2, 3]


@pytest.mark.parametrize(
    ("packet", "field", "value", "needed_bytes"),
    [
        (PACKET, "eth_dst", MAC, 6),
        (PACKET, "vlan", 5, 16),
        (PACKET, "protocol", "udp", 28),
        (PACKET, "ip_src", "10.0.0.1", 34),
        (PACKET, "ip_dst", UE, 38),
        (PACKET, "src_port", 40000, 40),
        (ipv6(tcp(), 6), "protocol", "tcp", 25),
        (ipv6(tcp(), 6), "dst_port", 5000, 62),
    ],
    ids=range(8),
)
def test_a_field_matches_as_soon_as_its_bytes_are_captured(
    choose, packet, field, value, needed_bytes
):
    frame = ethernet(packet, "81000005")
    found = choose(capture(frame, snap_bytes=needed_bytes), **{field: value})
    assert found == ({1: len(frame)}, ())
    with pytest.raises(TableError, match=r"no row has .* is cut short by the snap length"):
        choose(capture(frame, snap_bytes=needed_bytes - 1), **{field: value})


@pytest.mark.parametrize(
    ("link_type", "frame", "cause"),
    [
        (147, FRAME, "of an unknown link type"),
        (105, wifi(SNAP + PACKET, flags=0x42), "in encrypted"),
        (*STACKS["A-MSDU"], "aggregated"),
        (105, wifi(SNAP + PACKET, 0x88, more=bytes(4)), "padded"),
        (101, b"\x41" + PACKET[1:], "malformed"),
        (1, b"\1\2", "malformed"),
        (1, ethernet(PACKET, "81000005" * 1000), "malformed"),
    ],
    ids=range(7),
)
def test_what_cannot_be_decoded_is_counted(choose, link_type, frame, cause):
    content = mixed_capture((1, FRAME), (link_type, frame), (link_type, frame))
    sizes, (note,) = choose(content, dst_port=5000)
    assert sizes == {1: 74}
    assert note.startswith("2 of its 3 packets could not be decoded")
    assert "filter on dst_port may miss them: the first, packet 2, is" in note
    assert cause in note
    assert choose(content, interface=1) == ({2: len(frame)}, ())


def test_a_snap_length_that_cuts_off_only_the_ports_hides_no_address(choose):
    content = capture(FRAME, ethernet(ipv4(udp(), to=GNB)), snap_bytes=34)
    assert choose(content, ip_dst=UE) == ({1: 74}, ())


@pytest.mark.parametrize(
    "odd", [ipv4(udp(), total_bytes=22), PACKET[:21], b"\x41" + PACKET[1:]], ids=range(3)
)
def test_a_faulty_packet_does_not_hide_the_sound_ones_after_it(choose, odd):
    assert {2, 3} <= choose(capture(odd, PACKET, PACKET, link_type=101), dst_port=5000)[0].keys()


def test_packets_that_plainly_lack_the_field_are_not_counted(choose):
    content = mixed_capture(
        *[(1, ethernet(bytes(46), ethertype=kind)) for kind in (0x0806, 0x8892, 0x88A4, 0x88F7)],
        (1, ethernet(b"\x42\x42\3" + bytes(35), ethertype=38)),  # spanning tree
        (9, b"\xc0\x21" + bytes(8)),  # link control
        (105, wifi(b"", control=0x80, flags=0)),  # a beacon
        (105, wifi(b"", control=0x48)),  # null data
        (101, ipv4(bytes(24), 89)),
        (101, ipv4(b"\3\3" + bytes(6) + PACKET, 1, GNB)),  # an ICMP error only quotes the header
        (1, FRAME),
    )
    assert choose(content, dst_port=5000) == ({11: 74}, ())


def test_protected_wifi_hides_no_mac_address(choose):
    frames = [wifi(bytes(60), flags=flags) for flags in (0x42, 0x41)]
    assert choose(capture(*frames, link_type=105), eth_dst=MAC) == ({1: 84}, ())


def test_a_frame_in_a_pseudowire_has_its_own_outer_tag(choose):
    labelled = bytes.fromhex("00011140 00000000") + ethernet(PACKET, "81000006")
    content = capture(ethernet(labelled, "81000005", ethertype=0x8847))
    assert choose(content, vlan=6) == choose(content, vlan=5) == ({1: 104}, ())
