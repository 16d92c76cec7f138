import pytest

import netsim
from traffic.tables.errors import TableError

from .building import GNB, GNB6, UE, UE6, capture, ethernet, fragments, gtp, ipv4, ipv6, tcp, udp

PACKET = ipv4(udp())  # 60 bytes
CONTAINER = "000000 85 01000900"  # the PDU session container
ERSPAN = bytes.fromhex("0000 88be")


def n3(payload, **keys):
    return ethernet(ipv4(gtp(payload, **keys), to=GNB))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (0x30, ""),
        (0x32, "0001 00 85"),
        (0x34, CONTAINER),
        (0x36, "000100c0 01000185 0200090000000000"),
    ],
)
@pytest.mark.parametrize(
    ("inner", "address"),
    [
        (PACKET, UE),
        (ipv6(udp()), UE6),
        (ethernet(PACKET, "81000005"), UE),
        (ethernet(PACKET, to="48:00:00:20:00:07"), UE),  # these start as IP does
        (ethernet(PACKET, to="60:00:00:00:00:07"), UE),
    ],
    ids=range(5),
)
def test_a_packet_chosen_inside_has_the_inner_size(choose, flags, options, inner, address):
    datagram = gtp(inner, flags, options)
    content = capture(ethernet(ipv4(datagram, to=GNB)), ethernet(ipv6(datagram, to=GNB6)))
    assert choose(content, ip_dst=address, dst_port=5000) == ({1: len(inner), 2: len(inner)}, ())


@pytest.mark.parametrize(
    ("wanted", "sizes"),
    [
        ({}, {1: 60, 2: 60, 3: 50, 4: 58, 5: 60, 6: 74}),
        ({"ip_dst": GNB}, {1: 60, 2: 60, 3: 50, 4: 58, 5: 60}),
        ({"dst_port": 2152, "protocol": "udp"}, {1: 60, 2: 60, 3: 50, 4: 58, 5: 60}),
        ({"ip_dst": UE}, {1: 60, 2: 60, 5: 60, 6: 74}),
        ({"ip_dst": GNB, "dst_port": 5000}, {1: 60, 2: 60, 5: 60}),
        ({"ip_dst": UE, "protocol": "udp"}, {1: 60, 5: 60, 6: 74}),
        ({"protocol": "tcp"}, {2: 60}),
        ({"teid": "0x4d"}, {1: 60, 2: 60}),
        ({"teid": 78, "length": 110}, {5: 60}),
    ],
)
def test_outer_inner_and_mixed_filters(choose, wanted, sizes):
    end_marker, empty = n3(b"", message=254), n3(b"", flags=0x34, options=CONTAINER)
    frames = n3(PACKET), n3(ipv4(tcp(), 6)), end_marker, empty, n3(PACKET, teid=78)
    assert choose(capture(*frames, ethernet(PACKET)), **wanted) == (sizes, ())


def test_an_ethernet_session_is_filtered_by_its_own_link_fields(choose):
    profinet = ethernet(bytes(46), "8100c005", ethertype=0x8892, to="02:00:00:00:00:33")
    content = capture(n3(profinet), n3(PACKET))
    assert choose(content, eth_dst="02:00:00:00:00:33", vlan=5, ethertype=0x8892) == ({1: 64}, ())


def test_the_inner_size_needs_neither_the_whole_packet_nor_its_padding(choose):
    content = capture(n3(ipv4(udp(bytes(972)))), n3(PACKET + bytes(4)), snap_bytes=70)
    assert choose(content, ip_dst=UE) == ({1: 1000, 2: 60}, ())


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (n3(PACKET, flags=0x34, options=CONTAINER), "cut short"),
        (n3(PACKET, flags=0x34, options="000000 85 00000000"), "malformed"),
        (ethernet(fragments(gtp(PACKET), 48, to=GNB)[1]), "first part is missing"),
    ],
    ids=range(3),
)
def test_a_tunnel_that_cannot_be_decoded_is_counted(choose, frame, cause):
    sizes, (note,) = choose(capture(n3(PACKET), frame, snap_bytes=70), ip_dst=UE)
    assert sizes[1] == 60
    assert note.startswith("1 of its 2 packets") and cause in note


def test_fragments_inside_the_tunnel_are_packets_of_their_own(choose):
    pieces = fragments(udp(bytes(1992)), 1400)
    assert choose(capture(*map(n3, pieces[::-1])), dst_port=5000) == ({1: 620, 2: 1420}, ())


@pytest.mark.parametrize("version", [4, 6])
def test_a_fragmented_tunnel_delivers_one_packet_with_its_last_fragment(choose, version):
    to = GNB if version == 4 else GNB6
    first, second = map(ethernet, fragments(gtp(ipv4(udp(bytes(1472)))), 1440, version, to=to))
    content = capture(second, first)
    assert choose(content, ip_dst=UE) == ({2: 1500}, ())
    assert choose(content, dst_port=2152) == ({2: 1500}, ())
    assert choose(capture(first), ip_dst=UE) == ({1: 1500}, ())


@pytest.mark.parametrize(("version", "to"), [(4, GNB), (6, GNB6)])
def test_fragments_inside_fragments(choose, version, to):
    inner = fragments(udp(bytes(1992)), 1480)
    whole = (ipv4 if version == 4 else ipv6)(gtp(inner[1]), to=to)
    frames = [*map(ethernet, [*fragments(gtp(inner[0]), 1000, version, to=to), whole])]
    assert choose(capture(*frames), dst_port=5000) == ({2: 1500, 3: 540}, ())
    assert choose(capture(frames[0], frames[2]), dst_port=5000) == ({1: 1500, 2: 540}, ())


def test_a_run_replays_the_inner_packets_and_warns_once(tmp_path, one_user, even_power):
    frames = [n3(ipv4(udp(), to=f"10.0.0.{7 + n % 2}")) for n in range(6)]
    (tmp_path / "n3.pcap").write_bytes(
        capture(*frames, ethernet(fragments(gtp(PACKET), 48, to=GNB)[1]))
    )
    source = {"kind": "trace", "file": tmp_path / "n3.pcap", "filter": {"ip_dst": UE}}
    scenario = one_user(12, traffic=source)
    del scenario["users"][0]["bits"]
    with pytest.warns(UserWarning, match="n3.pcap: 1 of its 7 packets") as told:
        packets = netsim.run(scenario, scheduler=even_power(), frames=20).packets
    assert len(told) == 1
    assert packets.arrival_s.round(9).tolist() == [0, 0.002, 0.004]
    assert packets.bits.tolist() == [480] * 3


def test_a_users_own_tunnel_is_part_of_its_packet(choose):
    users_packet = ipv4(gtp(PACKET, teid=5), to="10.0.0.9")
    assert choose(capture(n3(users_packet)), ip_dst=UE) == ({1: 96}, ())


@pytest.mark.parametrize(
    ("frames", "snap_bytes"),
    [
        *[([n3(PACKET, flags=0x34, options=CONTAINER)], count) for count in (42, 46, 50, 54)],
        ([ethernet(ipv4(udp(gtp(PACKET)[8:] * 2, 2152), to=GNB))], None),  # receive offload
        (map(ethernet, fragments(ERSPAN + ethernet(PACKET), 64, protocol=47, to=GNB)), None),
    ],
    ids=range(6),
)
def test_a_packet_whose_size_is_unknown_is_refused(choose, frames, snap_bytes):
    with pytest.raises(TableError, match=r"packet \d has no known size"):
        choose(capture(*frames, snap_bytes=snap_bytes))


def test_a_wrong_teid_is_told_the_right_one(choose):
    with pytest.raises(TableError, match="commonest values are '77'"):
        choose(capture(n3(PACKET)), teid=7)
