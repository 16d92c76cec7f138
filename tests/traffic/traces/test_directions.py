import pytest

from traffic.tables.errors import TableError
from traffic.tables.names import name_key
from traffic.traces.directions import refuse_both_ways

PORTS = "ip.src,ip.dst,udp.srcport,udp.dstport"


@pytest.fixture
def chosen(read):
    def choose(header, rows, wanted):
        lines = [f"{time},{row}" for time, row in enumerate(rows.split())]
        fields = frozenset(map(name_key, wanted))
        recording = read("\n".join([f"time_ms,{header}", *lines]), fields=fields)
        found = recording.rows(wanted)
        refuse_both_ways(recording, found, wanted)
        return found.tolist()

    return choose


@pytest.mark.parametrize(
    ("header", "rows", "field", "down", "up"),
    [
        ("Source,Destination", "plc,drive drive,PLC plc,drive", "Destination", "drive", "plc"),
        ("src_mac,dst_mac", "a,b b,a a,b", "dst_mac", "b", "a"),
        ("from,to", "1,2 2,1 1,2", "to", "2", "1"),
        (PORTS, "a,b,7,7 b,a,7,7 a,b,7,7", "ip.dst", "b", "a"),
        (PORTS, "a,a,5,7 a,a,7,5 a,a,5,7", "udp.dstport", "7", "5"),
        ("sport,dport", "5,7 7,5 5,7", "dport", "7", "5"),
        ("direction", "0 1 0", "direction", "0", "1"),
        ("kind", "DL UL dl", "kind", "dl", "ul"),
    ],
)
def test_both_ways_need_a_filter(chosen, header, rows, field, down, up):
    with pytest.raises(TableError, match=f'(?i)both ways.*{field}"? = "{down}"'):
        chosen(header, rows, {})
    assert chosen(header, rows, {field: [down]}) == [0, 2]
    assert chosen(header, rows, {field: [down, up]}) == [0, 1, 2]
    assert chosen(header, rows, {field: ["*"]}) == [0, 1, 2]


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("src,dst", "plc,a plc,b switch,all"),
        ("src,dst", "a,a a,a a,a"),
        (PORTS, "a,b,5,7 a,b,7,5 ,,,"),
        ("tx_count,rx_count", "1,2 2,1 1,1"),
        ("direction", "DL dl DL"),
    ],
)
def test_one_way_needs_none(chosen, header, rows):
    assert chosen(header, rows, {}) == [0, 1, 2]


def test_only_a_filter_that_tells_the_directions_apart_is_a_decision(chosen):
    with pytest.raises(TableError, match="both ways"):
        chosen(PORTS, "a,b,7,7 b,a,7,7 a,b,5,9", {"udp.dstport": ["7", "9"]})
    assert chosen(PORTS, "a,b,5,7 b,a,7,5", {"udp.dstport": ["7", "5"]}) == [0, 1]
