"""The files are packed here field by field, so that dpkt is not checked against itself."""

import gzip
import struct
import sys

import pytest

from traffic.tables.errors import TableError
from traffic.traces.captures import records
from traffic.traces.recording import Request

from .building import EPOCH_S, block

pytestmark = pytest.mark.filterwarnings("ignore:.*could not be decoded")

MACS = bytes.fromhex("020000000002 020000000001")
UDP = bytes.fromhex("45000020 00000000 40110000 0a000001 0a000002 1388 0035 000c 0000 00000000")
UDP6 = bytes.fromhex("60000000 0008 1140" + ("fe80" + "00" * 13 + "01") * 2 + "0007 0009 00080000")
FRAMES = [
    MACS + b"\x08\x00" + UDP,
    MACS + b"\x88\xa4" + bytes(46),
    MACS + b"\x81\x00\x80\x05\x88\xba" + bytes(42),
    MACS + b"\x86\xdd" + UDP6,
    b"\x01\x02",
]


def pcap(packets, order="<", magic=0xA1B2C3D4, link_type=1):
    content = struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, link_type)
    for ticks, length, data in packets:
        content += struct.pack(order + "IIII", EPOCH_S, ticks, len(data), length) + data
    return content


def section(order, resolutions, packets, offset_s=0):
    content = block(order, 0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)
    for resolution in resolutions:
        options = 9, 1, resolution, 14, 8, offset_s, 0
        content += block(order, 1, "HHI HHB3x HHq I", 1, 0, 65535, *options)
    for interface, ticks, length in packets:
        fields = interface, *divmod(ticks, 2**32), len(FRAMES[0]), length
        content += block(order, 6, "IIIII", *fields, data=FRAMES[0])
    return content + block(order, 5, "III", 0, 0, 0)


PCAP = pcap([(n, 100, frame) for n, frame in enumerate(FRAMES)])
PCAPNG = section("<", [6], [(0, n, 100) for n in range(5)])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("magic", "gap_s"), [(0xA1B2C3D4, 3e-6), (0xA1B23C4D, 3e-9)])
def test_pcap_gives_exact_times_and_lengths_on_the_wire(read, order, magic, gap_s):
    recording = read(pcap([(7, 1514, FRAMES[0]), (10, 60, FRAMES[1])], order, magic))
    assert recording.time_s.tolist() == [0, gap_s]
    assert recording.bits.tolist() == [8 * 1514, 8 * 60]


@pytest.mark.parametrize("orders", ["<>", "><"])
def test_pcapng_keeps_the_clock_of_each_interface_and_section(read, orders):
    packets = [(0, EPOCH_S * 10**6, 1514), (1, EPOCH_S * 10**9 + 3, 61)]
    later = section(orders[1], [0x80 | 10], [(0, 512, 62)], offset_s=EPOCH_S + 1)
    recording = read(section(orders[0], [6, 9], packets) + later, ["interface"])
    assert recording.time_s.tolist() == [0, 3e-9, 1.5]
    assert recording.bits.tolist() == [8 * 1514, 8 * 61, 8 * 62]
    assert recording.rows({"interface": ["1"]}).tolist() == [1]


@pytest.mark.parametrize(
    ("field", "value", "rows"),
    [
        ("ethertype", "0x88A4", [1]),
        ("ethertype", str(0x88BA), [2]),
        ("vlan", "5", [2]),
        ("eth.src", "02-00-00-00-00-01", [0, 1, 2, 3]),
        ("eth_dst", "02:00:00:00:00:02", [0, 1, 2, 3]),
        ("ip_src", "10.0.0.1", [0]),
        ("ip_dst", "10.0.0.2", [0]),
        ("ip_dst", "FE80::0001", [3]),
        ("protocol", "UDP", [0, 3]),
        ("src_port", "5000", [0]),
        ("dst_port", "9", [3]),
        ("length", "100", [0, 1, 2, 3, 4]),
    ],
)
def test_filter(read, field, value, rows):
    assert read(PCAP, [field]).rows({field: [value]}).tolist() == rows


@pytest.mark.parametrize("content", [PCAP[:-1], PCAP[:-10], PCAPNG[:-30]], ids=range(3))
def test_a_file_cut_short_gives_its_whole_packets_and_says_so(read, content):
    recording = read(content)
    assert len(recording.time_s) == 4
    assert "cut short" in recording.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pcap([]), "no whole packet"),
        (PCAP + b"\xff" * 40, "damaged at packet 6 "),
        (PCAPNG + bytes(40), "damaged at packet 6 "),
        (PCAPNG + block("<", 3, "I", 0), "without times"),
        (PCAPNG[:-4] + bytes(4), "damaged at packet"),
        (PCAPNG + block("<", 6, "5I", 0, 0, 0, 60, 60), "damaged at packet"),
        (section("<", [0], [(0, 0, 60), (0, 2**63, 60)]), r"is dated \d+ years after"),
        (section("<", [0], [(0, EPOCH_S, 60), (0, 0, 60)]), "packet 1 is dated 54 years after"),
    ],
    ids=range(8),
)
def test_refusals(read, content, message):
    with pytest.raises(TableError, match=message):
        read(content)


@pytest.mark.parametrize("content", [PCAP, PCAPNG], ids=["pcap", "pcapng"])
def test_too_many_packets_are_refused(read, monkeypatch, content):
    monkeypatch.setattr(records, "MAX_RECORDS", 5)
    assert len(read(content).time_s) == 5
    monkeypatch.setattr(records, "MAX_RECORDS", 4)
    with pytest.raises(TableError, match="above the limit of 4 packets"):
        read(content)


def test_every_key_for_tables_is_refused(read):
    for key in set(Request._fields) - {"from_first_row", "with_sizes", "fields"}:
        with pytest.raises(TableError, match=f"its own times and sizes; remove {key}"):
            read(PCAP, **{key: "1"})


@pytest.mark.parametrize("content", [PCAP, PCAPNG], ids=["pcap", "pcapng"])
def test_a_compressed_capture_is_read(read, content):
    recording = read(gzip.compress(content), ["dst_port"])
    assert recording.time_s.tolist() == [0, 1e-6, 2e-6, 3e-6, 4e-6]
    assert recording.rows({"dst_port": ["53"]})[0] == 0
    assert "cut short" in read(gzip.compress(content, 0)[:-40]).notes[0]
    with pytest.raises(TableError, match="the file is damaged"):
        read(gzip.compress(content)[:-8] + bytes(8))


def test_the_size_limit_applies_to_the_unpacked_bytes(read, monkeypatch):
    monkeypatch.setattr(records, "MAX_BYTES", len(PCAP))
    assert len(read(gzip.compress(PCAP)).time_s) == 5
    with pytest.raises(TableError, match=r"above the limit .* when unpacked"):
        read(gzip.compress(PCAP + bytes(16)))


def test_without_dpkt_the_message_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "dpkt", None)
    for name in [name for name in sys.modules if name.startswith("traffic.traces.captures")]:
        monkeypatch.delitem(sys.modules, name)
    with pytest.raises(TableError, match="pip install dpkt"):
        read(PCAP)
