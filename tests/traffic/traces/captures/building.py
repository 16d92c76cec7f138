"""Packets and files, packed field by field so that the reader is not checked against itself."""

from ipaddress import ip_address
from struct import pack

EPOCH_S = 1_700_000_000
SOURCE_MAC, MAC = "02:00:00:00:00:01", "02:00:00:00:00:07"
UE, UE6, GNB, GNB6 = "10.0.0.7", "2001:db8::7", "192.0.2.9", "2001:db8:1::9"
SNAP = bytes.fromhex("aaaa03 000000 0800")


def capture(*frames, link_type=1, snap_bytes=None, times_ms=None):
    """A pcap file, by default with one frame each millisecond."""
    content = pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type)
    for time_ms, frame in zip(times_ms or range(len(frames)), frames, strict=True):
        data, (time_s, part_ms) = frame[:snap_bytes], divmod(time_ms, 1000)
        content += pack("<4I", EPOCH_S + time_s, 1000 * part_ms, len(data), len(frame)) + data
    return content


def block(order, kind, form, *values, data=b""):
    body = pack(order + form, *values) + data + bytes(-len(data) % 4)
    length = pack(order + "I", len(body) + 12)
    return pack(order + "I", kind) + length + body + length


def mixed_capture(*linked_frames):
    """A pcapng file of (link type, frame), each on an interface of its own."""
    content = block("<", 0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)
    for n, (link_type, frame) in enumerate(linked_frames):
        content += block("<", 1, "HHI HHB3x I", link_type, 0, 65535, 9, 1, 3, 0)
        content += block("<", 6, "5I", n, 0, n, len(frame), len(frame), data=frame)
    return content


def mac(text):
    return bytes.fromhex(text.replace(":", ""))


def typed(payload, *tags, ethertype=None):
    """Tags, written in hexadecimal, and then a type: by default that of the IP packet."""
    if ethertype is None:
        ethertype = 0x0800 if payload[0] >> 4 == 4 else 0x86DD
    return bytes.fromhex("".join(tags)) + pack("!H", ethertype) + payload


def ethernet(payload, *tags, ethertype=None, to=MAC):
    return mac(to) + mac(SOURCE_MAC) + typed(payload, *tags, ethertype=ethertype)


def sll(typed, way=0):
    return pack("!HHH8s", way, 1, 6, mac(SOURCE_MAC)) + typed


def sll2(typed, way=0):
    return typed[:2] + pack("!HIHBB8s", 0, 1, 1, way, 6, mac(SOURCE_MAC)) + typed[2:]


def wifi(body, control=0x08, flags=0x02, more=b""):
    """By default a data frame from the access point."""
    addresses = mac(MAC) + mac("02:00:00:00:00:aa") + mac(SOURCE_MAC)
    return bytes([control, flags, 0, 0]) + addresses + bytes(2) + more + body


def ipv4(payload, protocol=17, to=UE, name=1, flags=0, options=b"", total_bytes=None):
    header_bytes = 20 + len(options)
    total_bytes = header_bytes + len(payload) if total_bytes is None else total_bytes
    start = pack("!BxHHHBB2x", 0x40 + header_bytes // 4, total_bytes, name, flags, 64, protocol)
    return start + ip_address("10.0.0.1").packed + ip_address(to).packed + options + payload


def ipv6(payload, protocol=17, to=UE6):
    start = pack("!IHBB", 6 << 28, len(payload), protocol, 64)
    return start + ip_address("2001:db8::1").packed + ip_address(to).packed + payload


def udp(payload=bytes(32), port=5000):
    return pack("!4H", 40000, port, 8 + len(payload), 0) + payload


def tcp(port=5000):
    return pack("!HHIIBBHI", 40000, port, 1, 1, 0x50, 0x10, 1000, 0) + bytes(20)


def gtp(payload, flags=0x30, options="", message=255, teid=77):
    """A UDP datagram."""
    body = bytes.fromhex(options) + payload
    return udp(pack("!BBHI", flags, message, len(body), teid) + body, 2152)


def fragments(payload, size_bytes, version=4, protocol=17, name=1, **to):
    pieces = []
    for start in range(0, len(payload), size_bytes):
        data, more = payload[start : start + size_bytes], start + size_bytes < len(payload)
        if version == 4:
            pieces.append(ipv4(data, protocol, name=name, flags=more << 13 | start // 8, **to))
        else:
            pieces.append(ipv6(pack("!BxHI", protocol, start | more, name) + data, 44, **to))
    return pieces


def stacks(ip):
    """By name, a link type and a frame that carry this IP packet, outside any GTP-U tunnel."""
    hexa = bytes.fromhex
    is_4 = ip[0] >> 4 == 4
    frame, type_and_ip = ethernet(ip), typed(ip)
    ppp = (b"\x00\x21" if is_4 else b"\x00\x57") + ip
    pppoe = pack("!BBHH", 0x11, 0, 1, len(ppp)) + ppp
    snap = SNAP[:6] + type_and_ip
    labels = hexa("00010040 00011140")
    isl = hexa("01000c000000 020000000009") + pack("!H", len(frame) + 16)
    subframe = mac(MAC) + mac(SOURCE_MAC) + pack("!H", len(snap)) + snap
    arp_subframe = subframe[:12] + hexa("0025 aaaa03000000 0806") + bytes(29)

    def over_ip(payload, protocol):
        return 1, ethernet(ipv4(payload, protocol, GNB))

    return {
        "Ethernet": (1, frame),
        "five tags": (1, ethernet(ip, "88a80005", "91000006", "81000007" * 3)),
        "0x9200 tag": (1, ethernet(ip, "92000005", "81000006")),
        "R-TAG after VLAN": (1, ethernet(ip, "81000005", "f1c100000001")),
        "R-TAG before VLAN": (1, ethernet(ip, "f1c100000001", "81000005")),
        "HSR": (1, ethernet(ip, "892f00420001")),
        "E-TAG": (1, ethernet(ip, "893f000000010000")),
        "VN-Tag": (1, ethernet(ip, "892600010002")),
        "MACsec in clear": (1, ethernet(ip, "88e5 2000 00000001 0200000000010001") + bytes(16)),
        "802.1ah": (1, ethernet(hexa("00000009") + frame, ethertype=0x88E7)),
        "ISL": (1, isl + hexa("aaaa03 00000c 000a 0000 0000") + frame + bytes(4)),
        "SNAP": (1, ethernet(snap, ethertype=len(snap))),
        "SNAP after VLAN": (1, ethernet(snap, "81000005", ethertype=len(snap))),
        "LLC": (1, ethernet(hexa("060603") + ip, ethertype=3 + len(ip))),
        "MPLS": (1, ethernet(labels + ip, "81000005", ethertype=0x8847)),
        "pseudowire": (1, ethernet(labels + frame, ethertype=0x8847)),
        "control word": (1, ethernet(labels + bytes(4) + frame, ethertype=0x8848)),
        "PPPoE": (1, ethernet(pppoe, "81000005", ethertype=0x8864)),
        "SLL": (113, sll(type_and_ip)),
        "SLL with VLAN": (113, sll(typed(ip, "81000005"))),
        "SLL with LLC": (113, sll(typed(snap, ethertype=4))),
        "SLL2 with tags": (276, sll2(typed(ip, "88a80005", "81000006", "f1c100000001"))),
        "null": (0, pack("<I", 2 if is_4 else 30) + ip),
        "null, big-endian": (0, pack(">I", 2 if is_4 else 28) + ip),
        "loop": (108, pack(">I", 2 if is_4 else 24) + ip),
        "raw": (101, ip),
        "raw by version": (228 if is_4 else 229, ip),
        "PPP": (9, hexa("ff03") + ppp),
        "PPP, compressed": (9, ppp[1:]),
        "PPP bridging": (9, hexa("ff03 0031 0001") + frame),
        "PPP with direction": (204, hexa("01 ff03") + ppp),
        "serial PPP": (50, hexa("ff03") + ppp),
        "serial Cisco HDLC": (50, hexa("0f00") + type_and_ip),
        "PPPoE link": (51, pppoe),
        "Cisco HDLC": (104, hexa("0f00") + type_and_ip),
        "ATM": (100, snap),
        "netANALYZER": (240, hexa("00040000") + frame + bytes(4)),
        "802.11": (105, wifi(snap)),
        "802.11 QoS, HT": (105, wifi(snap, 0x88, 0x82, bytes(6))),
        "802.11, four addresses": (105, wifi(snap, 0x88, 0x03, mac(SOURCE_MAC) + bytes(2))),
        "A-MSDU": (105, wifi(arp_subframe + b"\0" + subframe, 0x88, more=b"\x80\0")),
        "radiotap": (127, hexa("00000800 00000000") + wifi(snap)),
        "PPI": (192, hexa("00000800 69000000") + wifi(snap)),
        "Prism": (119, hexa("44000000 90000000") + bytes(136) + wifi(snap)),
        "AVS": (163, hexa("80211001 00000040") + bytes(56) + wifi(snap)),
        "IP in IPv4": over_ip(ip, 4 if is_4 else 41),
        "IP in IPv6": (1, ethernet(ipv6(ip, 4 if is_4 else 41, GNB6))),
        "AH tunnel": over_ip(bytes([4 if is_4 else 41, 4]) + bytes(22) + ip, 51),
        "GRE": over_ip(bytes(2) + type_and_ip, 47),
        "GRE, all options": over_ip(hexa("b000") + type_and_ip[:2] + bytes(12) + ip, 47),
        "GRE, routed": over_ip(
            hexa("4000") + type_and_ip[:2] + hexa("00000000 08000004 0a000001 00000000") + ip, 47
        ),
        "GRE bridge": over_ip(hexa("2000 6558 00000001") + frame, 47),
        "PPTP": over_ip(hexa("3081 880b") + pack("!H10x", len(ppp)) + ppp, 47),
        "ERSPAN I": over_ip(hexa("0000 88be") + frame, 47),
        "ERSPAN II": over_ip(hexa("1000 88be 00000001 10000001 00000000") + frame, 47),
        "ERSPAN III": over_ip(
            hexa("1000 22eb 00000001 20" + "00" * 10 + "01" + "00" * 8) + frame, 47
        ),
        "EtherIP": over_ip(hexa("3000") + frame, 97),
        "Ethernet in IP": over_ip(frame, 143),
        "MPLS in IP": over_ip(labels + ip, 137),
        "PIM register": over_ip(hexa("21000000 00000000") + ip, 103),
        "VXLAN": over_ip(udp(hexa("08000000 00000100") + frame, 4789), 17),
        "VXLAN-GPE": over_ip(udp(hexa("0c000003 00000100") + frame, 4790), 17),
        "Geneve": over_ip(udp(hexa("0100 6558 00000100 ffff0100") + frame, 6081), 17),
        "GRE in UDP": over_ip(udp(bytes(2) + type_and_ip, 4754), 17),
        "MPLS in UDP": over_ip(udp(labels + ip, 6635), 17),
        "L2TP": over_ip(udp(hexa("0202 0001 0001 0002 0000 ff03") + ppp, 1701), 17),
    }
