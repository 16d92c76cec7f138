from itertools import permutations

import pytest

from .building import UE, capture, ethernet, fragments, ipv4, udp

WANTED, OTHER = udp(bytes(3992)), udp(bytes(3992), port=6000)
A0, A1, A2 = fragments(WANTED, 1480)
B0, B1, B2 = fragments(OTHER, 1480)  # with the same identification and the same data


def raw(*packets, **keys):
    return capture(*packets, link_type=101, **keys)


@pytest.mark.parametrize("snap_bytes", [None, 38])
def test_every_fragment_has_its_datagrams_ports(choose, snap_bytes):
    content = capture(*map(ethernet, [A0, A1, A2]), snap_bytes=snap_bytes)
    assert choose(content, dst_port=5000) == ({1: 1514, 2: 1514, 3: 1074}, ())


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("gap_ms", [0, 1000])
def test_any_order_with_the_identification_used_again(choose, version, gap_ms):
    wanted, other = fragments(WANTED, 1480, version), fragments(OTHER, 1480, version)
    packets = [p for order in permutations(range(3)) for p in (*other, *(wanted[n] for n in order))]
    content = raw(*packets, times_ms=[n * gap_ms for n in range(36)])
    sizes, notes = choose(content, protocol="udp", dst_port=5000)
    assert (list(sizes), notes) == ([n + 1 for n in range(36) if n % 6 >= 3], ())


def test_interleaved_datagrams_are_told_apart(choose):
    others = fragments(OTHER, 1480, name=2), fragments(OTHER, 1480, to="10.0.0.8")
    packets = [p for three in zip([A0, A1, A2], *others, strict=True) for p in three]
    assert list(choose(raw(*packets), dst_port=5000)[0]) == [1, 4, 7]
    tagged = [(ethernet(a, "81000005"), ethernet(b)) for a, b in [(A0, B0), (A1, B1), (A2, B2)]]
    assert list(choose(capture(*sum(tagged, ())), dst_port=5000)[0]) == [1, 3, 5]


@pytest.mark.parametrize(
    ("packets", "chosen"),
    [
        ([A0, A0, A1, A1, A2, A2], [1, 2, 3, 4, 5, 6]),
        ([A0, A1, A1, A2, B0, B1, B2], [1, 2, 3, 4]),
        ([B0, B2, A0, A1, A2], [3, 4, 5]),
        ([A0, A2, B0, B1, B2], [1, 2]),
    ],
)
def test_copies_and_losses(choose, packets, chosen):
    sizes, notes = choose(raw(*packets), dst_port=5000)
    assert (list(sizes), notes) == (chosen, ())


def test_fragments_without_their_first_are_counted_and_join_no_later_datagram(choose):
    content = raw(B1, B2, A0, A1, A2, times_ms=[0, 1, 5000, 5001, 5002])
    sizes, (note,) = choose(content, dst_port=5000)
    assert list(sizes) == [3, 4, 5]
    assert note.startswith("2 of its 5 packets")
    assert "packet 1, is in fragments whose first part is missing" in note
    assert choose(content, ip_dst=UE, protocol="udp")[1] == ()
    late = raw(A0, B1, B2, times_ms=[0, 100_000, 100_001])
    assert list(choose(late, dst_port=5000)[0]) == [1]


def test_a_fragment_of_icmp_plainly_has_no_port(choose):
    content = raw(fragments(bytes(2000), 1480, protocol=1)[1], ipv4(udp()))
    assert choose(content, dst_port=5000) == ({2: 60}, ())
