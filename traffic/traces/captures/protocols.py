"""What each header holds, and which one follows it. The tables at the end list the protocols."""

import struct
from typing import NoReturn

import numpy as np
from dpkt import ah, ethernet, gre, ieee80211, ip, ip6, llc, pcap, sll, sll2, udp

from traffic.traces.captures.batch import MALFORMED, Batch, Fragments, Layer, Undecodable

NO_FIRST_FRAGMENT = "in fragments whose first part is missing"
_UNKNOWN_PAYLOAD = "with an unknown payload in a tunnel"
_LLC = 0x8870


def link(batch: Batch, number: int | None = None) -> Layer:
    number = batch.same(batch.link_type) if number is None else number
    return _LINK_TYPES.get(number) or _opaque(f"of unknown link type {number}")


def _opaque(cause: str) -> Layer:
    def layer(batch: Batch) -> NoReturn:
        raise Undecodable(cause)

    return layer


def _skip(count: int, layer: Layer) -> Layer:
    return lambda batch: batch.skip(count, layer)


def _added(count: int, layer: Layer) -> Layer:
    """A header that a capture tool or a mirror put before the packet."""

    def skip(batch: Batch) -> Layer:
        batch.at += count
        if not batch.count("teid"):  # inside GTP-U it is a part of the user's packet
            batch.unwrap()
            if batch.fragments:
                batch.size_bytes *= 0
        return layer

    return skip


def _ethernet(batch: Batch) -> Layer | None:
    batch.note("eth_dst", 0, 6)
    batch.note("eth_src", 6, 6)
    is_isl = (batch.each(0, 4) | 0x02000000) == 0x03000C00
    if batch.same(is_isl) and batch.number(4) == 0:
        tag = batch.decode(ethernet.VLANtagISL, "_id_bpdu")
        batch.fields[-2:] = [("vlan", tag.id.to_bytes(2))]
        return _ethernet
    return batch.skip(12, _type)


def _type(batch: Batch) -> Layer | None:
    batch.note("ethertype", 0, 2)
    return batch.skip(2, _ETHERTYPES.get(batch.same(_KNOWN_TYPES[batch.each(0, 2)])))


def _vlan(batch: Batch) -> Layer | None:
    earlier = [name for name, _ in batch.fields if name in ("eth_src", "vlan")]
    batch.note("inner_vlan" if earlier[-1:] == ["vlan"] else "vlan", 0, 2)
    return batch.skip(2, _type)


def _redundancy_tag(batch: Batch) -> Layer | None:
    """That of 802.1CB or HSR."""
    batch.sequence = batch.each(2, 2)
    return batch.skip(4, _type)


def _macsec(batch: Batch) -> Layer | None:
    flags = batch.number(0)
    return _ENCRYPTED if flags & 0x0C else batch.skip(14 if flags & 0x20 else 6, _type)


def _llc(batch: Batch) -> Layer | None:
    header = batch.decode(llc.LLC, "dsap", "ssap")
    if not header.is_snap:
        return _ip if header.dsap == 0x06 else None
    is_bridged = batch.number(1, 4) in (0x80C20001, 0x80C20007)
    return batch.skip(7, _ethernet) if is_bridged else batch.skip(3, _type)


def _cooked(batch: Batch) -> Layer | None:
    """Linux's header in place of the link's own."""
    is_first = batch.same(batch.link_type) == pcap.DLT_LINUX_SLL
    if batch.number(5 if is_first else 11) == 6:  # the address's length
        batch.note("eth_src", 6 if is_first else 12, 6)
    noted = {"type": "direction", "intindex": "path", "ethtype": "ethertype"}
    header = batch.decode(sll.SLL if is_first else sll2.SLL2, "hrd", "ethtype", **noted)
    linux_types = {} if header.hrd == 824 else {3: _ethernet, 4: _llc}  # Netlink has others
    return (_ETHERTYPES | linux_types).get(header.ethtype)


def _ppp(batch: Batch) -> Layer | None:
    """The address and control bytes may be left out, and the protocol's first byte too."""
    first = batch.number(0)
    if first in (0xFF, 0x0F, 0x8F):  # the last two are Cisco HDLC
        return batch.skip(2, _ppp if first == 0xFF else _type)
    count = 1 if first & 1 else 2
    protocol = batch.number(0, count)
    unknown = _opaque(f"with unknown PPP protocol {protocol:#06x}")
    is_control = protocol >= 0x8000
    return None if is_control else batch.skip(count, _PPP_PROTOCOLS.get(protocol, unknown))


def _little_endian(batch: Batch, offset: int) -> int:
    return batch.number(offset) | batch.number(offset + 1) << 8


def _radiotap(batch: Batch) -> Layer | None:
    present, offset = batch.number(4), 8
    while batch.number(offset - 1) & 0x80:  # a further word of presence bits
        offset += 4
    if present & 1:  # the timer, aligned to its 8 bytes
        offset += -offset % 8 + 8
    is_padded = bool(present & 2 and batch.number(offset) & 0x20)
    return _added(_little_endian(batch, 2), lambda batch: _wifi(batch, is_padded))


def _ppi(batch: Batch) -> Layer | None:
    return _added(_little_endian(batch, 2), link(batch, _little_endian(batch, 4)))


def _prism_or_avs(batch: Batch) -> Layer | None:
    is_avs = batch.number(0, 2) == 0x8021
    return _added(batch.number(4, 4) if is_avs else 144, _wifi)


def _wifi(batch: Batch, is_padded: bool = False) -> Layer | None:
    start, wifi = batch.at, ieee80211.IEEE80211
    frame = batch.decode(wifi, "framectl")
    if frame.type not in (ieee80211.MGMT_TYPE, ieee80211.DATA_TYPE):
        return None
    batch.fields.append(("path", bytes([frame.retry])))
    if frame.to_ds and frame.from_ds:
        batch.decode(wifi.DataInterDS, da="eth_dst", sa="eth_src")
    else:
        kind = wifi.DataToDS if frame.to_ds else wifi.DataFromDS if frame.from_ds else wifi.Data
        batch.decode(kind, dst="eth_dst", src="eth_src")
    batch.sequence = batch.each(start + 22 - batch.at, 2)
    if frame.type == ieee80211.MGMT_TYPE or frame.subtype & ieee80211.D_NULL:
        return None
    if frame.wep:
        return _ENCRYPTED
    if batch.same(batch.sequence & 0x0F00):
        raise Undecodable("in later 802.11 fragments")
    is_aggregate = False
    if frame.subtype & ieee80211.D_QOS_DATA:
        is_aggregate = bool(batch.number(0) & 0x80)
        batch.at += 6 if frame.order else 2
    if is_padded:
        batch.at += (start - batch.at) % 4
    if is_aggregate:
        return _subframe
    return _llc if batch.number(0) == 0xAA else _opaque("with an unknown 802.11 payload")


def _subframe(batch: Batch) -> Layer | None:
    """One of those in an A-MSDU."""
    start, end = batch.at, batch.end
    size_bytes = 14 + batch.number(12, 2)
    batch.decode(ethernet.Ethernet, dst="eth_dst", src="eth_src")
    batch.walk(_llc)
    batch.at, batch.end = start + size_bytes + -size_bytes % 4, end
    return _subframe if batch.same(batch.at + 14 < end) else None


def _ip(batch: Batch) -> Layer | None:
    start, first = batch.at, batch.number(0)
    if first >> 4 == 6:
        batch.limit(batch.each(4, 2), start + ip6.IP6.__hdr_len__)
    elif 0x45 <= first <= 0x4F:
        batch.limit(batch.each(2, 2), start)
    else:
        raise Undecodable(MALFORMED)
    if batch.count("teid") == 1 and batch.fields[-1][0] == "teid":  # GTP-U may have padded it
        batch.size_bytes = np.minimum(batch.size_bytes, batch.end - start)
    if first >> 4 == 6:
        batch.ip_id = 0
        return _IP_PROTOCOLS.get(batch.decode(ip6.IP6, "nxt", nxt="protocol", **_ADDRESSES).nxt)
    batch.ip_id = batch.each(4, 4)  # with the fragment's offset
    header = batch.decode(ip.IP, "_flags_offset", "p", p="protocol", **_ADDRESSES)
    batch.at = start + 4 * header.hl
    return _fragment(batch, range(start + 4, start + 6), header.p, header.offset, header.mf)


def _ipv6_options(batch: Batch) -> Layer | None:
    header = batch.decode(ip6.IP6OptsHeader, "nxt", "len", nxt="protocol")
    return batch.skip(6 + 8 * header.len, _IP_PROTOCOLS.get(header.nxt))


def _authentication(batch: Batch) -> Layer | None:
    header = batch.decode(ah.AH, "nxt", "len", nxt="protocol")
    return batch.skip(4 * header.len - 4, _IP_PROTOCOLS.get(header.nxt))


def _ipv6_fragment(batch: Batch) -> Layer | None:
    header = batch.decode(ip6.IP6FragmentHeader, "nxt", "_frag_off_resv_m", nxt="protocol")
    batch.ip_id = batch.each(-4, 4) + (header.frag_off << 32)
    name = range(batch.at - 4, batch.at)
    return _fragment(batch, name, header.nxt, header.frag_off, header.m_flag)


def _fragment(batch: Batch, name: range, protocol: int, offset: int, more: int) -> Layer | None:
    """A first fragment is decoded as if it were whole. The others later get its fields."""
    if offset or more:
        route = [at for field, at in batch.fields if field not in ("protocol", "src_port")]
        datagram = batch.joined([*route, dict(batch.fields)["protocol"], name])
        level, size_bytes = batch.count("ip_src"), batch.end - batch.at
        batch.fragments.append(Fragments(level, datagram, 8 * offset, size_bytes, not more))
    if offset:
        return _IP_PROTOCOLS.get(protocol) and _opaque(NO_FIRST_FRAGMENT)
    if more:
        batch.end = np.full_like(batch.end, batch.at + ip.IP_LEN_MAX)
    return _IP_PROTOCOLS.get(protocol)


def _ports(batch: Batch) -> Layer | None:
    batch.note("src_port", 0, 2)
    batch.note("dst_port", 2, 2)
    return batch.skip(4, None)


def _udp(batch: Batch) -> Layer | None:
    batch.decode(udp.UDP, sport="src_port", dport="dst_port")
    port = batch.same(_TUNNEL_PORTS[batch.each(-6, 2)])
    if not port:
        source = batch.each(-8, 2)
        port = batch.same(_TUNNEL_PORTS[source] * (source < 2**15))  # a client may get any high one
    if port:
        batch.limit(batch.each(-4, 2), batch.at - 8)
    return _UDP_PORTS.get(port)


def _gtp(batch: Batch) -> Layer | None:
    """GTP-U (TS 29.281). Only a G-PDU carries a user's packet; echoes and end markers do not."""
    flags, message = divmod(batch.number(0, 2), 256)
    if flags >> 4 != 3:
        raise Undecodable("on GTP-U's port, but not GTP-U")
    if message != 255:
        return None
    start, stated_bytes = batch.at + 8, batch.each(2, 2)
    is_joined = batch.same((stated_bytes > 0) & (start + stated_bytes + 28 <= batch.end))
    batch.note("teid", 4, 4)
    batch.limit(stated_bytes, start)
    is_outermost, wire_bytes = batch.count("teid") == 1, batch.size_bytes
    if is_outermost:
        batch.size_bytes = 0 * wire_bytes
    batch.at += 12 if flags & 7 else 8
    while flags & 4 and batch.number(-1):  # the type of the next extension header
        if not (words := batch.number(0)):
            raise Undecodable(MALFORMED)
        batch.at += 4 * words
    if batch.same(batch.end <= batch.at):  # there is no packet after all
        batch.size_bytes = wire_bytes
        batch.fields.pop()
        return None
    if is_joined:
        batch.problem = "joined to other GTP-U packets by receive offload"
    elif is_outermost:
        batch.unwrap()
    return _ip_or_ethernet


def _mpls(batch: Batch) -> Layer | None:
    if not batch.same(batch.each(2) & 1):  # not yet the bottom of the stack
        return batch.skip(4, _mpls)
    has_control_word = batch.same(batch.each(4, 2) == 0)
    return batch.skip(8, _ethernet) if has_control_word else batch.skip(4, _ip_or_ethernet)


def _ip_or_ethernet(batch: Batch) -> Layer:
    """GTP-U and MPLS do not say which they carry, and a MAC address can start as IP does."""
    first = batch.each(0)
    if batch.same(first == 0x45):  # as a MAC address it would be a group that no one uses
        return _ip
    stated_bytes = np.where(first >> 4 == 6, 40 + batch.each(4, 2), batch.each(2, 2))
    padding_bytes = batch.end - batch.at - stated_bytes
    is_ip = np.isin(first >> 4, (4, 6)) & (padding_bytes >= 0) & (padding_bytes <= 4)
    return _ip if batch.same(is_ip) else _ethernet


def _gre(batch: Batch) -> Layer | None:
    header = batch.decode(gre.GRE, "flags", "p")
    batch.at += struct.calcsize("!" + "".join(header.opt_fields_fmts()[1]))
    while header.flags & gre.GRE_RP:
        batch.at += 4 + (route_bytes := batch.number(3))
        if not route_bytes:
            break
    if not header.p or batch.same(batch.end == batch.at):  # a keepalive or an acknowledgement
        return None
    is_erspan_1 = header.p == 0x88BE and not header.flags & gre.GRE_SP
    return _added(0, _ethernet) if is_erspan_1 else _ETHERTYPES.get(header.p)


def _erspan_3(batch: Batch) -> Layer | None:
    flags = batch.number(10, 2)
    return _added(20 if flags & 1 else 12, _ip if flags >> 10 & 0x1F == 2 else _ethernet)


def _vxlan_gpe(batch: Batch) -> Layer | None:
    payloads = {1: _ip, 2: _ip, 3: _ethernet, 5: _mpls}
    return batch.skip(8, payloads.get(batch.number(3), _opaque(_UNKNOWN_PAYLOAD)))


def _geneve(batch: Batch) -> Layer | None:
    return batch.skip(8 + 4 * (batch.number(0) & 0x3F), _ETHERTYPES.get(batch.number(2, 2)))


def _l2tp(batch: Batch) -> Layer | None:
    flags = batch.number(0, 2)
    if flags & 0x8000:  # a control message
        return None
    if flags & 0x0F != 2:
        raise Undecodable(_UNKNOWN_PAYLOAD)
    batch.at += 6 + (2 if flags & 0x4000 else 0) + (4 if flags & 0x0800 else 0)
    return batch.skip(2 + batch.number(0, 2) if flags & 0x0200 else 0, _ppp)


def _pim(batch: Batch) -> Layer | None:
    """Only a register message carries a packet."""
    return batch.skip(8, _ip) if batch.number(0) == 0x21 else None


_ADDRESSES = {"src": "ip_src", "dst": "ip_dst"}
_ENCRYPTED = _opaque("encrypted")
_LINK_TYPES: dict[int, Layer] = {
    pcap.DLT_EN10MB: _ethernet,
    pcap.DLT_NETANALYZER: _added(4, _ethernet),
    **dict.fromkeys((pcap.DLT_LINUX_SLL, pcap.DLT_LINUX_SLL2), _cooked),
    **dict.fromkeys((pcap.DLT_NULL, pcap.DLT_LOOP), _skip(4, _ip)),
    **dict.fromkeys((12, 14, 101, 228, 229), _ip),  # raw IP has had several numbers
    **dict.fromkeys((pcap.DLT_PPP, pcap.DLT_PPP_SERIAL), _ppp),
    pcap.DLT_PPP_ETHER: _skip(6, _ppp),
    pcap.DLT_PPP_WITH_DIR: _added(1, _ppp),
    pcap.DLT_C_HDLC: _skip(2, _type),
    pcap.DLT_ATM_RFC1483: _llc,
    pcap.DLT_IEEE802_11: _wifi,
    pcap.DLT_IEEE802_11_RADIO: _radiotap,
    **dict.fromkeys((pcap.DLT_PRISM_HEADER, pcap.DLT_IEEE802_11_RADIO_AVS), _prism_or_avs),
    pcap.DLT_PPI: _ppi,
}
_ETHERTYPES: dict[int, Layer] = {
    **dict.fromkeys((ethernet.ETH_TYPE_IP, ethernet.ETH_TYPE_IP6), _ip),
    **dict.fromkeys((0x8100, 0x88A8, 0x9100, 0x9200), _vlan),
    **dict.fromkeys((0xF1C1, 0x892F), _redundancy_tag),
    **dict.fromkeys((ethernet.ETH_TYPE_MPLS, ethernet.ETH_TYPE_MPLS_MCAST), _mpls),
    ethernet.ETH_TYPE_TEB: _ethernet,
    ethernet.ETH_TYPE_PPP: _ppp,
    ethernet.ETH_TYPE_PPPoE: _skip(6, _ppp),
    _LLC: _llc,
    0x88E5: _macsec,
    0x8926: _skip(4, _type),  # VN-Tag
    0x893F: _skip(6, _type),  # 802.1BR E-TAG
    0x88E7: _skip(4, _ethernet),  # 802.1ah I-TAG
    0x88BE: _added(8, _ethernet),  # ERSPAN II
    0x22EB: _erspan_3,
}
_PPP_PROTOCOLS = {0x21: _ip, 0x57: _ip, 0x31: _skip(2, _ethernet), 0x281: _mpls, 0x283: _mpls}
# Mobile IP, IPIP, ENCAP, IPComp, L2TPv3, Shim6, WESP, ROHC, AGGFRAG and NSH.
_UNDECODED_PROTOCOLS = 55, 94, 98, 108, 115, 140, 141, 142, 144, 145
_IP_PROTOCOLS: dict[int, Layer] = {
    **{n: _opaque(f"with unknown IP protocol {n}") for n in _UNDECODED_PROTOCOLS},
    **dict.fromkeys((ip.IP_PROTO_TCP, ip.IP_PROTO_SCTP, 33, 136), _ports),  # DCCP, UDP-Lite
    **dict.fromkeys((ip.IP_PROTO_IPIP, ip.IP_PROTO_IP6), _ip),
    **dict.fromkeys((ip.IP_PROTO_HOPOPTS, ip.IP_PROTO_ROUTING, ip.IP_PROTO_DSTOPTS), _ipv6_options),
    ip.IP_PROTO_UDP: _udp,
    ip.IP_PROTO_FRAGMENT: _ipv6_fragment,
    ip.IP_PROTO_AH: _authentication,
    ip.IP_PROTO_ESP: _ENCRYPTED,
    ip.IP_PROTO_GRE: _gre,
    ip.IP_PROTO_ETHERIP: _skip(2, _ethernet),
    ip.IP_PROTO_PIM: _pim,
    137: _mpls,
    143: _ethernet,  # as in SRv6
}
_UNDECODED_PORTS = {3544: "Teredo", 4341: "LISP", 5072: "AYIYA", 5247: "CAPWAP", 37008: "TZSP"}
_UDP_PORTS: dict[int, Layer] = {
    **{port: _opaque(f"in {name} tunnels") for port, name in _UNDECODED_PORTS.items()},
    **dict.fromkeys((4500, 51820), _ENCRYPTED),  # IPsec behind NAT, WireGuard
    1701: _l2tp,
    2152: _gtp,
    4754: _gre,
    4789: _skip(8, _ethernet),  # VXLAN
    4790: _vxlan_gpe,
    6081: _geneve,
    6635: _mpls,
}
# Batches are split only by the numbers that matter. A small type is a length, which LLC follows.
_NUMBERS = np.arange(2**16)
_TUNNEL_PORTS = _NUMBERS * np.isin(_NUMBERS, [*_UDP_PORTS])
_KNOWN_TYPES = _NUMBERS * np.isin(_NUMBERS, [*_ETHERTYPES])
_KNOWN_TYPES[: ethernet.ETH_MTU + 1] = _LLC
