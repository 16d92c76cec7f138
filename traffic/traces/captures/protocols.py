"""The headers that are decoded: what their members mean, and what follows each."""

from collections.abc import Callable
from typing import Any

import dpkt
import numpy as np
from dpkt import ieee80211, pcap
from dpkt.ah import AH
from dpkt.ethernet import ETH_MTU, Ethernet, MPLSlabel, VLANtag8021Q
from dpkt.gre import GRE, GRE_RP, GRE_SP
from dpkt.ieee80211 import IEEE80211
from dpkt.ip import IP, IP_MF, IP_OFFMASK
from dpkt.ip6 import IP6, IP6FragmentHeader, IP6OptsHeader
from dpkt.llc import LLC
from dpkt.pppoe import PPP, PPPoE
from dpkt.radiotap import Radiotap
from dpkt.sctp import SCTP
from dpkt.sll import SLL
from dpkt.sll2 import SLL2
from dpkt.tcp import TCP
from dpkt.udp import UDP

from traffic.processes import Integers

# A step is a header to decode, a number of bytes to skip, or one of the marks below.
Steps = tuple[type[dpkt.Packet] | int | str, ...]
REPLAYED = "the packet to replay starts here"
IP_OR_ETHERNET = "the payload does not say which it is"
FIRST_FRAGMENT = "first fragment"
MIDDLE_FRAGMENT = "middle fragment"
LAST_FRAGMENT = "last fragment"
BROKEN = "cut short by the snap length or malformed"
ORPHAN = "in fragments whose first part is missing"
UNKNOWN_LINK = "of an unknown link type"
OPAQUE_WIFI = "in encrypted, aggregated or padded Wi-Fi frames"
PROBLEMS = BROKEN, ORPHAN, UNKNOWN_LINK, OPAQUE_WIFI  # the marks that end the decoding


def _header(name: str, **forms: str) -> Any:
    members = [(member, form, 0) for member, form in forms.items()]
    return type(name, (dpkt.Packet,), {"__hdr__": members})


# What dpkt lacks, or does not offer as a header of its own.
EtherType = _header("EtherType", type="H")
SourceMAC = _header("SourceMAC", src="6s")
RedundancyTag = _header("RedundancyTag", path="H", seq="H", type="H")  # of 802.1CB or HSR
ControlWord = _header("ControlWord", flags="H")  # of an MPLS pseudowire
WifiSNAP = _header("WifiSNAP", dsap="B", ssap="B")
IPVersion = _header("IPVersion", first="B")
ERSPAN3 = _header("ERSPAN3", session="10s", flags="H")
GTPU = _header("GTPU", flags="B", message="B", len="H")  # TS 29.281
TEID = _header("TEID", teid="I")
ExtensionType = _header("ExtensionType", type="B")
Extension = _header("Extension", words="B")

_ADDRESSES = {"src": "ip_src", "dst": "ip_dst"}
_MACS = {"src": "eth_src", "dst": "eth_dst"}
_PORTS = {"sport": "src_port", "dport": "dst_port"}
_COOKED = {"type": "direction", "hlen": "layout", "ethtype": "ethertype"}
_IP4 = {"_v_hl": "layout", "len": "ip_length", "id": "id", "_flags_offset": "ip4_fragment"}
# The role of each member that matters: a field of filters, a length, a sequence number, or one that
# is in DECISIVE.
ROLES: dict[type[dpkt.Packet], dict[str, str]] = {
    Ethernet: {**_MACS, "type": "ethertype"},
    **dict.fromkeys((SLL, SLL2), _COOKED),
    **dict.fromkeys((IEEE80211.Data, IEEE80211.DataToDS, IEEE80211.DataFromDS, SourceMAC), _MACS),
    IEEE80211.DataInterDS: {"sa": "eth_src", "da": "eth_dst"},
    IEEE80211: {"framectl": "layout"},
    Radiotap: {"length": "layout"},
    EtherType: {"type": "ethertype"},
    VLANtag8021Q: {"_pri_cfi_id": "vlan", "type": "ethertype"},
    RedundancyTag: {"seq": "tag_sequence", "type": "ethertype"},
    **{kind: {"dsap": "sap", "ssap": "sap"} for kind in (LLC, WifiSNAP)},
    MPLSlabel: {"_val_exp_s_ttl": "label"},
    ControlWord: {"flags": "presence"},
    PPP: {"p": "layout"},
    IPVersion: {"first": "layout"},
    IP: {**_IP4, "p": "protocol", **_ADDRESSES},
    IP6: {"plen": "ip_length", "nxt": "protocol", **_ADDRESSES},
    IP6FragmentHeader: {"nxt": "protocol", "_frag_off_resv_m": "ip6_fragment", "id": "id"},
    **{kind: {"nxt": "protocol", "len": "layout"} for kind in (IP6OptsHeader, AH)},
    **{kind: {**_PORTS, "seq": "sequence"} for kind in (TCP, SCTP)},
    UDP: {**_PORTS, "ulen": "udp_length", "sum": "sequence"},
    GRE: {"flags": "layout", "p": "layout"},
    ERSPAN3: {"flags": "layout"},
    GTPU: {"flags": "layout", "message": "layout", "len": "gtp_length"},
    TEID: {"teid": "teid"},
    ExtensionType: {"type": "presence"},
    Extension: {"words": "layout"},
}
LINK_TYPES: dict[int, Steps] = {
    pcap.DLT_EN10MB: (Ethernet,),
    pcap.DLT_NETANALYZER: (4, REPLAYED, Ethernet),
    pcap.DLT_LINUX_SLL: (SLL,),
    pcap.DLT_LINUX_SLL2: (SLL2,),
    **dict.fromkeys((pcap.DLT_NULL, pcap.DLT_LOOP), (4, IPVersion)),
    **dict.fromkeys((12, 14, 101, 228, 229), (IPVersion,)),  # raw IP has had several numbers
    **dict.fromkeys((pcap.DLT_PPP, pcap.DLT_PPP_SERIAL), (PPP,)),
    pcap.DLT_PPP_ETHER: (PPPoE, PPP),
    pcap.DLT_PPP_WITH_DIR: (1, REPLAYED, PPP),
    pcap.DLT_ATM_RFC1483: (LLC,),
    pcap.DLT_C_HDLC: (2, EtherType),
    pcap.DLT_IEEE802_11: (IEEE80211,),
    pcap.DLT_IEEE802_11_RADIO: (Radiotap,),
}
_ETHERTYPES: dict[int, Steps] = {
    0x0800: (IP,),
    0x86DD: (IP6,),
    **dict.fromkeys((0x8100, 0x88A8, 0x9100, 0x9200), (VLANtag8021Q,)),
    **dict.fromkeys((0xF1C1, 0x892F), (RedundancyTag,)),
    **dict.fromkeys((0x8847, 0x8848), (MPLSlabel,)),
    0x8864: (PPPoE, PPP),
    0x880B: (PPP,),
    0x6558: (Ethernet,),
    0x22EB: (ERSPAN3,),
    0x8926: (4, EtherType),  # VN-Tag
    0x893F: (6, EtherType),  # E-TAG
    0x88E7: (4, Ethernet),  # 802.1ah
}
# PPP is read by the byte, since it may leave out its address, its control byte and a leading zero.
_PPP_BYTES: dict[int, Steps] = {0xFF: (1, PPP), 0x00: (PPP,), 0x21: (IP,), 0x57: (IP6,)}
_PPP_BYTES |= {0x02: (PPP,), 0x81: (MPLSlabel,), 0x0F: (1, EtherType)}  # MPLS and Cisco HDLC
_IP_PROTOCOLS: dict[int, Steps] = {
    **dict.fromkeys((0, 43, 60), (IP6OptsHeader,)),  # a routing header starts as options do
    **dict.fromkeys((17, 33, 136), (UDP,)),  # DCCP and UDP-Lite start as UDP does
    4: (IP,),
    6: (TCP,),
    41: (IP6,),
    44: (IP6FragmentHeader,),
    47: (GRE,),
    51: (AH,),
    97: (2, Ethernet),  # EtherIP
    132: (SCTP,),
    137: (MPLSlabel,),
    143: (Ethernet,),
}
_UDP_PORTS: dict[int, Steps] = {2152: (GTPU,), 4789: (8, Ethernet)}  # the second is VXLAN
_UDP_PORTS |= {4754: (GRE,), 6635: (MPLSlabel,)}
_ERSPAN = 0x88BE


def _among(*numbers: int) -> Callable[[Integers], Integers]:
    return lambda values: np.where(np.isin(values, numbers), values, 0)


# For the roles that `following` may look at, the part of a value that it depends on.
DECISIVE: dict[str, Callable[[Integers], Any]] = {
    **dict.fromkeys(("layout", "protocol"), lambda values: values),
    **dict.fromkeys(("src_port", "dst_port"), _among(*_UDP_PORTS)),
    "ethertype": lambda values: _among(*_ETHERTYPES)(values) + (values <= ETH_MTU),
    "sap": _among(0xAA, 0x06),
    "presence": lambda values: values > 0,
    "label": lambda values: values & 0x100,
    "ip4_fragment": lambda values: (values & IP_MF) + (values & IP_OFFMASK > 0),
    "ip6_fragment": lambda values: (values & 1) + 2 * (values >> 3 > 0),
}


def following(header: Any) -> Steps:
    """The steps after the fixed part of a header."""
    match header:
        case Ethernet() | VLANtag8021Q() | RedundancyTag() | EtherType():
            return _by_ethertype(header.type)
        case SLL() | SLL2():
            back = 10 if isinstance(header, SLL) else 8  # to an address of any length
            source = (-back, SourceMAC, back - 6) if header.hlen == 6 else ()
            return *source, *_by_ethertype(header.ethtype)
        case Radiotap():
            return max(header.length - 4, 0), REPLAYED, IEEE80211
        case IEEE80211(type=ieee80211.DATA_TYPE | ieee80211.MGMT_TYPE):
            return _in_wifi(header)
        case WifiSNAP():
            return (4, EtherType) if header.dsap == header.ssap == 0xAA else (OPAQUE_WIFI,)
        case LLC(is_snap=True):
            return 3, EtherType
        case LLC(dsap=0x06):
            return (IPVersion,)
        case MPLSlabel():
            return (ControlWord,) if header.s else (MPLSlabel,)
        case ControlWord():
            return (-2, IP_OR_ETHERNET) if header.flags else (2, Ethernet)
        case PPP():
            return _PPP_BYTES.get(header.p, ())
        case IPVersion():
            return -1, IP6 if header.first >> 4 == 6 else IP
        case IP(v=4) if header.hl >= 5:
            return 4 * header.hl - 20, *_in_datagram(header.p, header.offset, header.mf)
        case IP():
            return (BROKEN,)
        case IP6():
            return _IP_PROTOCOLS.get(header.nxt, ())
        case IP6FragmentHeader():
            return _in_datagram(header.nxt, header.frag_off, header.m_flag)
        case IP6OptsHeader():
            return 8 * header.len + 6, *_IP_PROTOCOLS.get(header.nxt, ())
        case AH():
            return 4 * header.len - 4, *_IP_PROTOCOLS.get(header.nxt, ())
        case GRE() if not header.flags & GRE_RP:
            erspan = 8 if header.flags & GRE_SP else 0, REPLAYED, Ethernet
            payload = erspan if header.p == _ERSPAN else _ETHERTYPES.get(header.p, ())
            return len(header) - GRE.__hdr_len__, *payload
        case ERSPAN3():
            frame = IPVersion if header.flags >> 10 & 0x1F == 2 else Ethernet
            return 8 if header.flags & 1 else 0, REPLAYED, frame
        case UDP():
            return _UDP_PORTS.get(header.dport, (GTPU,) if header.sport == 2152 else ())
        case GTPU(message=255) if header.flags >> 4 == 3:  # only a G-PDU carries a user's packet
            options = (3, ExtensionType) if header.flags & 4 else (4 if header.flags & 3 else 0,)
            return TEID, *options, REPLAYED, IP_OR_ETHERNET
        case ExtensionType() if header.type:
            return (Extension,)
        case Extension():
            return (4 * header.words - 2, ExtensionType) if header.words else (BROKEN,)
    return ()


def _by_ethertype(number: int) -> Steps:
    return (LLC,) if number <= ETH_MTU else _ETHERTYPES.get(number, ())


def _in_wifi(frame: IEEE80211) -> Steps:
    forms = IEEE80211.Data, IEEE80211.DataToDS, IEEE80211.DataFromDS, IEEE80211.DataInterDS
    addresses = forms[frame.to_ds + 2 * frame.from_ds]
    if frame.type == ieee80211.MGMT_TYPE or frame.subtype & ieee80211.D_NULL:
        return (addresses,)
    qos_bytes = 0
    if frame.subtype & ieee80211.D_QOS_DATA:
        qos_bytes = 6 if frame.order else 2  # `order` adds an HT control field
    return addresses, qos_bytes, OPAQUE_WIFI if frame.wep else WifiSNAP


def _in_datagram(protocol: int, offset: int, has_more: int) -> Steps:
    """A first fragment is decoded as if it were whole. The others later get its fields."""
    payload = _IP_PROTOCOLS.get(protocol, ())
    if not offset:
        return (FIRST_FRAGMENT, *payload) if has_more else payload
    mark = MIDDLE_FRAGMENT if has_more else LAST_FRAGMENT
    return (mark, ORPHAN) if payload else (mark,)
