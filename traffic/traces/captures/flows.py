"""The fields that a filter can name, for all packets that have the same ones."""

import io
import ipaddress
from collections.abc import Iterable
from functools import lru_cache

from traffic.traces.captures.batch import CUT_SHORT, Field
from traffic.traces.captures.protocols import NO_FIRST_FRAGMENT

# How deep in a packet each field lies.
DEPTHS = {"eth_src": 0, "eth_dst": 0, "direction": 1, "ethertype": 1, "vlan": 1, "inner_vlan": 1}
DEPTHS |= {"ip_src": 2, "ip_dst": 2, "protocol": 2, "src_port": 3, "dst_port": 3, "teid": 4}
PROTOCOLS: dict[object, str] = {1: "icmp", 2: "igmp", 6: "tcp", 17: "udp", 33: "dccp", 47: "gre"}
PROTOCOLS |= {50: "esp", 51: "ah", 58: "icmpv6", 132: "sctp", 136: "udplite"}


class Flow:
    """Each field is a name and a value. `problem` is why the rest are unknown."""

    def __init__(self, layout: Iterable[Field], problem: str, joined: bytes) -> None:
        read = io.BytesIO(joined).read
        raw = [(name, read(len(at)) if isinstance(at, range) else at) for name, at in layout]
        fields = [(name, _text(name, value)) for name, value in raw if name in DEPTHS]
        names = [name for name, _ in fields]
        tunnel = names.index("teid") if "teid" in names else len(names)
        absent = [(name, "") for name in DEPTHS if name not in names]
        # A filter is met outside GTP-U or inside it, where the tunnel's own UDP does not count.
        self.outside = {*fields[:tunnel], *absent}
        self.inside = {field for field in self.outside if field[0] != "protocol"}
        self.inside.update(fields[tunnel:], absent)
        self.problem = problem
        self.innermost: dict[str, str] = {}  # without the deeper fields of the tunnels around it
        self._depth = 0
        for name, value in fields:
            if DEPTHS[name] < self._depth:
                for key in [key for key in self.innermost if DEPTHS[key] >= DEPTHS[name]]:
                    del self.innermost[key]
            self.innermost[name], self._depth = value, DEPTHS[name]
        self.innermost.update(fields[tunnel : tunnel + 1])
        # Addresses tell the direction better than a host that may forward, and ARP is no traffic.
        if self._depth >= DEPTHS["ip_src"] or self.innermost.get("ethertype") == "0x0806":
            self.innermost.pop("direction", None)

    def ends(self) -> tuple[str | None, ...]:
        """Its sender and receiver, whatever path it takes."""
        names = ("ip_src", "ip_dst", "src_port", "dst_port")
        is_ip = self._depth >= DEPTHS["ip_src"]
        return tuple(map(self.innermost.get, names if is_ip else ("eth_src", "eth_dst")))

    def meets(self, wanted: list[set[tuple[str, str]]]) -> bool:
        """Whether it has a field from each set."""
        return any(all(map(view.intersection, wanted)) for view in (self.outside, self.inside))

    def may_hide(self, name: str, beside_gtp: bool) -> bool:
        """Whether the part that could not be decoded may hold this field."""
        if not self.problem:
            return False
        is_missing = name not in self.innermost and DEPTHS[name] >= self._depth
        if self.problem == CUT_SHORT:
            is_tunnel = "dst_port" in self.innermost
        else:  # any fragment with unknown ports may be a part of GTP-U
            is_tunnel = beside_gtp or self.problem != NO_FIRST_FRAGMENT
        return is_missing or (is_tunnel and name != "teid" and DEPTHS[name] >= DEPTHS["ip_src"])


@lru_cache(maxsize=2**16)
def _text(name: str, value: bytes) -> str:
    if name in ("eth_src", "eth_dst"):
        return value.hex(":")
    if name in ("ip_src", "ip_dst"):
        return str(ipaddress.ip_address(value))
    number = int.from_bytes(value)
    if name == "protocol":
        return PROTOCOLS.get(number, str(number))
    if name == "direction":
        return "out" if number == 4 else "in"
    if name == "ethertype":
        return f"{number:#06x}"
    return str(number & 0xFFF if "vlan" in name else number)
